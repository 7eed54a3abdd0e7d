"""What training minimises."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..core.arrays import Array
from .gradients import Integrator
from .interpolation import cubic_stencil
from .memory import history_length, memory_now
from .module import CdRom, Weights
from .scales import residuals
from .settings import TrainingSettings
from .trajectory import Trajectory
from .windows import Windows


def initial_states(
    integrator: Integrator, weights: Weights, windows: Windows, starts: Array
) -> Tensor:
    """z at each start, with the memory of its history."""
    module = integrator.module
    slowest = float(weights.rates.detach().min()) if len(weights.rates) else np.inf
    history, ages = windows.history(starts, history_length(slowest, module.base.history_tolerance))
    inputs = module.conditions(windows.parameters(starts)).inputs
    x = module.tensor(history)
    encoded = integrator.encode(x, inputs[:, None].expand(-1, x.shape[1], -1), weights)
    return torch.cat([x[:, 0], memory_now(encoded, module.tensor(ages), weights.rates, torch)], 1)


def free_runs(
    integrator: Integrator,
    weights: Weights,
    windows: Windows,
    starts: Array,
    horizon: float,
    pushes: Array | float = 0.0,
) -> Tensor:
    """x at every step, from starts that `pushes` are added to."""
    module = integrator.module
    start = initial_states(integrator, weights, windows, starts) + module.tensor(np.array(pushes))
    steps = max(round(horizon / module.base.step), 3)
    return integrator(start, windows.parameters(starts), weights, steps)


def window_errors(
    integrator: Integrator, windows: Windows, starts: Array, states: Tensor
) -> Tensor:
    """The mean squared error of each free run.

    From the step where a run diverges, its error is a large constant that has no gradient.
    """
    module, steps = integrator.module, len(states) - 1
    targets = windows.targets(starts, steps)
    lost = (~(states[1:].detach().square().sum(-1) < integrator.limit**2)).cumsum(0) > 0
    offsets = targets.positions - np.arange(1, steps + 1)[:, None]
    if np.abs(offsets[targets.valid]).max(initial=0) < 1e-4:
        states = states[1:]
    else:
        nodes, shares = cubic_stencil(targets.positions, steps)
        stencils = states[nodes, np.arange(len(starts))[:, None]]
        states = (stencils * module.tensor(shares)[..., None]).sum(2)
    squares = (states - module.tensor(targets.states)).square().mean(-1)
    squares = torch.where(lost, integrator.limit**2 / module.base.rank, squares)
    valid = module.tensor(targets.valid)
    return (squares * valid).sum(0) / valid.sum(0).clamp(min=1)


class Objective:
    """The training loss of a batch: the error of its windows, and the regularisers."""

    def __init__(
        self, module: CdRom, runs: Sequence[Trajectory], settings: TrainingSettings, threads: int
    ) -> None:
        self._module, self._settings = module, settings
        self.integrator = Integrator(module, settings, threads)
        self.windows = Windows(module.base, runs)
        self.residuals = residuals(module.base.galerkin, runs) / module.base.scale
        self._radius = float(np.quantile(np.linalg.norm(self.windows.states, axis=1), 0.99))

    def __call__(self, rng: np.random.Generator, horizon: float) -> tuple[Tensor, float]:
        """The loss, and the mean squared error alone."""
        module, settings, weights = self._module, self._settings, self._module.weights()
        batch, rank = settings.batch, module.base.rank
        strays = -(-batch // 2) if settings.stray_penalty else 0
        starts = self.windows.random_starts(rng, batch + strays, horizon)
        deviations = np.repeat(
            [settings.state_noise, settings.memory_noise], [rank, len(weights.rates)]
        )
        pushes = rng.standard_normal((len(starts), len(deviations))) * deviations
        pushes[batch:, :rank] = self._stray_pushes(rng, starts[batch:])
        states = free_runs(self.integrator, weights, self.windows, starts, horizon, pushes)
        errors = window_errors(self.integrator, self.windows, starts[:batch], states[:, :batch])
        # A window that hardly moves, as near a steady state, is held to a tighter floor.
        motion = states[:, :batch].detach().var(0).mean(-1).clamp(1e-7, 1)
        loss = (errors + settings.error_floor * motion).log().mean()
        if strays:
            loss = loss + settings.stray_penalty * self._excess(states[:, batch:])
        if settings.size_penalty or settings.residual_penalty:
            loss = loss + self._residual_penalties(rng, weights)
        if module.mask is not None:
            loss = loss + settings.mask_penalty * module.mask.abs().sum()
        return loss, float(errors.detach().mean())

    def _stray_pushes(self, rng: np.random.Generator, starts: Array) -> Array:
        """To anywhere within the trusted radius, in a direction that is half the start's own."""
        x = self.windows.states[starts]
        directions = x + rng.standard_normal(x.shape)
        radii = rng.uniform(0.5 * self._radius, self._module.base.safeguard.trusted, (len(x), 1))
        return radii * directions / np.linalg.norm(directions, axis=1, keepdims=True) - x

    def _excess(self, states: Tensor) -> Tensor:
        """How far runs are outside the data's radius, with more weight on later steps."""
        radii = states.norm(dim=-1)
        lost = (radii.detach() >= self.integrator.limit).cumsum(0) > 0
        lateness = self._module.tensor(np.linspace(0, 2, len(states)))[:, None]
        return (lateness * (radii / self._radius - 1).relu() * ~lost).mean()

    def _residual_penalties(self, rng: np.random.Generator, weights: Weights) -> Tensor:
        """In units of the measured residual's size."""
        module, settings = self._module, self._settings
        samples = rng.choice(self.windows.usable, settings.penalty_samples)
        inputs = module.conditions(self.windows.parameters(samples)).inputs
        z = initial_states(self.integrator, weights, self.windows, samples)
        correction = module.correction(z, inputs, weights) / module.residual_scale
        miss = correction - module.tensor(self.residuals[samples]) / module.residual_scale
        size = settings.size_penalty * correction.square().mean()
        return size + settings.residual_penalty * miss.square().mean()
