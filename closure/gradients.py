"""Differentiable rollouts: each way to take the gradient, through each integrator."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
import torchdiffeq
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ..core.arrays import Array
from .compiled import CompiledPath
from .module import CdRom, Conditions, Weights
from .rollout import KAR_FRACTIONS, kar_inverses
from .safeguard import Safeguard
from .settings import TrainingSettings

type Function = Callable[[Tensor], Tensor]


class Diverged(Exception):
    """The adaptive integrator ran out of steps."""


class Integrator:
    """Gives x at every step of a batch of windows: (steps + 1, batch, rank).

    Past the radius `limit` a window counts as diverged. A safeguard out there keeps it finite, so
    it cannot spoil the gradients of its batch, nor stall an adaptive step.
    """

    def __init__(self, module: CdRom, settings: TrainingSettings, threads: int = 1) -> None:
        self.module, self._scheme, self._tolerance = module, settings.integrator, settings.tolerance
        self.limit = 2 * module.base.safeguard.certified
        self._guard = Safeguard(self.limit, 2 * self.limit, module.base.safeguard.decay)
        self.gradient = settings.gradient
        if self.gradient == "auto":
            compiles = module.log_rates.device.type == "cpu" and self._scheme != "rk45"
            self.gradient = "compiled" if compiles else "backprop"
        self._compiled = CompiledPath(module, self._guard, threads)

    def __call__(self, start: Tensor, parameters: Array, weights: Weights, steps: int) -> Tensor:
        base, at = self.module.base, self.module.conditions(parameters)
        inverses = self._inverses(parameters) if self._scheme == "semi_implicit" else None
        if self.gradient == "compiled":
            return self._compiled(start, at, weights, steps, inverses)
        function = partial(self._guarded, at=at, weights=weights)
        if inverses is not None:
            advance = partial(kar_step, function, self.module.tensor(inverses), base.step)
        elif self._scheme == "rk4" and self.gradient != "adjoint":
            advance = partial(rk4_step, function, base.step)
        else:
            # Times stay in double precision, where a late step is not lost in rounding.
            times = torch.arange(steps + 1, dtype=torch.float64, device=start.device) * base.step
            return self._through_torchdiffeq(function, start, times, weights)[..., : base.rank]
        states = [start]
        for _ in range(steps):
            states.append(self._step(advance, states[-1]))
        return torch.stack(states)[..., : base.rank]

    def encode(self, x: Tensor, inputs: Tensor, weights: Weights) -> Tensor:
        """E along histories, (batch, samples, rank), which costs as much as a short rollout."""
        if self.gradient == "compiled" and weights.encoder:
            return self._compiled.encode(x, inputs, weights)
        return self.module.encode(x, inputs, weights)

    def _step(self, advance: Function, z: Tensor) -> Tensor:
        if self.gradient == "checkpoint" and torch.is_grad_enabled():
            return checkpoint(advance, z, use_reentrant=False)
        return advance(z)

    def _inverses(self, parameters: Array) -> Array:
        base = self.module.base
        distinct, index = np.unique(base.galerkin.weights(parameters), axis=0, return_inverse=True)
        return kar_inverses(np.tensordot(distinct, base.scaled_galerkin.linear, 1), base.step)[
            index
        ]

    def _guarded(self, z: Tensor, at: Conditions, weights: Weights) -> Tensor:
        rank, (inner, outer, decay) = self.module.base.rank, self._guard
        x = z[:, :rank]
        radius = x.detach().norm(dim=1, keepdim=True)
        depth = ((radius - inner) / (outer - inner)).clamp(0, 1)
        s = depth**2 * (3 - 2 * depth)
        change = self.module(z * (outer / radius).clamp(max=1), at, weights)
        return (1 - s) * change - s * decay * z

    def _through_torchdiffeq(
        self, function: Function, start: Tensor, times: Tensor, weights: Weights
    ) -> Tensor:
        def timed(_: Tensor, z: Tensor) -> Tensor:
            return function(z)

        options: dict = {"method": "rk4"}
        if self._scheme == "rk45":
            limits = {"max_num_steps": 1000}  # between two outputs
            options = {"rtol": self._tolerance, "atol": self._tolerance, "options": limits}
        try:
            if self.gradient == "adjoint":
                # It restarts from the stored state at every output. Without that, the backward
                # solve of the decaying memory would blow up.
                wanted = [tensor for tensor in weights.tensors() if tensor.numel()]
                return torchdiffeq.odeint_adjoint(
                    timed, start, times, adjoint_params=wanted, **options
                )
            if self.gradient == "backprop":
                return torchdiffeq.odeint(timed, start, times, **options)
            return self._adaptive_checkpoints(function, start, times, options)
        except (
            AssertionError
        ) as error:  # how torchdiffeq says "underflow in dt" or "too many steps"
            raise Diverged(str(error)) from None

    def _adaptive_checkpoints(
        self, function: Function, start: Tensor, times: Tensor, options: dict
    ) -> Tensor:
        """Choose steps without a graph, then take them again, keeping only their end states."""
        accepted: list[tuple[float, float]] = []

        def timed(_: Tensor, z: Tensor) -> Tensor:
            return function(z)

        timed.callback_accept_step = lambda t, z, h: accepted.append((float(t), float(h)))  # type: ignore[attr-defined]
        with torch.no_grad():
            options = options | {"options": options["options"] | {"step_t": times[1:]}}
            torchdiffeq.odeint(timed, start, times, **options)
        states, z = [start], start
        for time, step in accepted:
            z = self._step(partial(dormand_prince_step, function, step), z)
            if len(states) < len(times) and time + step >= float(times[len(states)]) * (1 - 1e-12):
                states.append(z)
        return torch.stack(states)


def rk4_step(function: Function, h: float, z: Tensor) -> Tensor:
    first = function(z)
    second = function(z + h / 2 * first)
    third = function(z + h / 2 * second)
    return z + h / 6 * (first + 2 * (second + third) + function(z + h * third))


def kar_step(function: Function, inverses: Tensor, h: float, z: Tensor) -> Tensor:
    """Kar's semi-implicit scheme: implicit in L x, and explicit in the rest and in the memory."""
    stage, rank = z, inverses.shape[-1]
    for inverse, fraction in zip(inverses.unbind(1), KAR_FRACTIONS):
        push = fraction * h * function(stage) + 2 * (z - stage)
        solved = (inverse @ push[:, :rank, None])[..., 0]
        stage = 2 * stage - z + torch.cat([solved, push[:, rank:]], 1)
    return stage


def dormand_prince_step(function: Function, h: float, z: Tensor) -> Tensor:
    from scipy.integrate import RK45

    slopes: list[Tensor] = []
    for row in RK45.A.tolist():
        slopes.append(function(z + h * sum(a * slope for a, slope in zip(row, slopes))))
    return z + h * sum(b * slope for b, slope in zip(RK45.B.tolist(), slopes))
