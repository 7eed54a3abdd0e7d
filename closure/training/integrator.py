"""Integrate differentiably in time, with each integrator and each way to take the gradient.

`rk4` is the classical Runge-Kutta scheme, and `rk45` is the adaptive one of torchdiffeq.
`semi_implicit` is Kar's scheme, which treats L a implicitly. Both fixed-step schemes treat the
memory explicitly, so its rates are kept below 2 / step. The continuous adjoint is unstable for a
decaying memory, so it restarts from the stored state at each step.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from ...core.arrays import Array
from ...core.errors import CdromError
from ...kernels.safeguard import Safeguard
from ..model.neural import Drive
from ..settings import TrainingSettings
from .compiled_rollout import CompiledRollout
from .fused_rollout import FusedRollout
from .steps import dormand_prince_step, fixed_step, smoothstep
from .torch_dynamics import Conditions, TorchDynamics, Weights

# An adaptive solve has stalled if it needs more steps than this between two outputs.
_MOST_SUBSTEPS = 1000

# Maps the time and the state to dz/dt.
type _Function = Callable[[Any, Tensor], Tensor]


class Diverged(Exception):
    """The adaptive integrator ran out of steps."""


class Integrator:
    """Integrate a batch of training windows so that the result can be differentiated.

    A window has diverged once the norm of x exceeds `limit`. A safeguard beyond that radius keeps
    it finite, so that it neither spoils the gradients of its batch nor stalls an adaptive step.
    """

    def __init__(
        self, dynamics: TorchDynamics, settings: TrainingSettings, threads: int = 1
    ) -> None:
        self.dynamics = dynamics
        self.limit = 2 * dynamics.base.safeguard.certified
        self._guard = Safeguard(self.limit, 2 * self.limit, dynamics.base.frequency)
        self._scheme = settings.integrator
        self._tolerance = settings.tolerance
        self._gradient = settings.gradient
        if self._gradient == "auto" and self._scheme == "rk45":
            self._gradient = "backprop"
        elif self._gradient == "auto":
            self._gradient = "compiled" if dynamics.log_rates.device.type == "cpu" else "fused"
        self._compiled = CompiledRollout(dynamics, self._guard, threads)
        self._fused = FusedRollout(self._fixed_step, settings.batch + settings.strays)

    def __call__(
        self,
        start: Tensor,
        parameters: Array,
        weights: Weights,
        steps: int,
        drive: Drive | None = None,
    ) -> Tensor:
        """Integrate from `start`, (batch, size). Return x, (steps + 1, batch, rank).

        If `drive` is None, the inputs are at rest.
        """
        base, tensor = self.dynamics.base, self.dynamics.tensor
        at = self.dynamics.conditions(base.at_rest(parameters))
        function = partial(self._guarded, at=at, weights=weights)
        if self._scheme == "rk45" or self._gradient == "adjoint":
            # Times stay in double precision, where a late step is not lost in rounding.
            times = torch.arange(steps + 1, dtype=torch.float64, device=start.device) * base.step

            def timed(time: Any, z: Tensor) -> Tensor:
                if not (drive and base.galerkin.inputs):
                    return function(at.seen[:, parameters.shape[1] :], z)
                now = np.array(time.item() if isinstance(time, Tensor) else time)
                return function(tensor(base.scaled_inputs(drive(now))), z)

            return self._through_torchdiffeq(timed, start, times, weights)[..., : base.rank]
        inputs = base.staged_inputs(drive, len(start), steps, self._scheme)
        inverses = base.implicit_inverses(parameters) if self._scheme == "semi_implicit" else None
        if self._gradient == "compiled":
            return self._compiled(start, at, weights, inputs, inverses)
        own = [*at] if inverses is None else [*at, tensor(inverses)]
        if self._gradient == "fused":
            return self._fused(start, tensor(inputs), own, weights.tensors())[..., : base.rank]
        advance, states = partial(self._fixed_step, own=own, tensors=weights.tensors()), [start]
        for stages in tensor(inputs):
            states.append(self._step(partial(advance, inputs=stages), states[-1]))
        return torch.stack(states)[..., : base.rank]

    def _fixed_step(
        self, z: Tensor, inputs: Tensor, own: Sequence[Tensor], tensors: Sequence[Tensor]
    ) -> Tensor:
        """Take one step. `own` holds each run's conditions, and its implicit matrices if any."""
        weights = Weights.of(tensors, len(self.dynamics.encoder))
        function = partial(self._guarded, at=Conditions(*own[:2]), weights=weights)
        return fixed_step(function, self.dynamics.base.step, inputs, z, *own[2:])

    def encode(self, x: Tensor, seen: Tensor, weights: Weights) -> Tensor:
        """Evaluate E along histories x, (batch, samples, rank). Return (batch, samples, memory).

        This costs as much as a short rollout, so it uses the compiled kernels if it can.
        """
        if self._gradient == "compiled" and weights.encoder:
            return self._compiled.encode(x, seen, weights)
        return self.dynamics.encode(x, seen, weights)

    def _step(self, advance: Callable[[Tensor], Tensor], z: Tensor) -> Tensor:
        if self._gradient == "checkpoint" and torch.is_grad_enabled():
            return checkpoint(advance, z, use_reentrant=False)
        return advance(z)

    def _guarded(self, inputs: Tensor, z: Tensor, at: Conditions, weights: Weights) -> Tensor:
        """Evaluate dz/dt, blended into a pure decay beyond the radius `limit`."""
        inner, outer, decay = self._guard
        radius = z[:, : self.dynamics.base.rank].detach().norm(dim=1, keepdim=True)
        s = smoothstep((radius - inner) / (outer - inner))
        change = self.dynamics(z * (outer / radius).clamp(max=1), at.with_inputs(inputs), weights)
        return (1 - s) * change - s * decay * z

    def _through_torchdiffeq(
        self, function: _Function, start: Tensor, times: Tensor, weights: Weights
    ) -> Tensor:
        """Integrate with torchdiffeq, and prepare the gradient that the settings ask for.

        `adjoint` solves d(mu)/dt = -mu df/dz backwards in time, and integrates mu df/d(theta).
        `checkpoint` is the adaptive checkpoint adjoint, which repeats the accepted steps.
        """
        import torchdiffeq  # slow to import, and the default gradient does without it

        options: dict[str, Any] = {"method": "rk4"}
        if self._scheme == "rk45":
            limits = {"max_num_steps": _MOST_SUBSTEPS}
            options = {"rtol": self._tolerance, "atol": self._tolerance, "options": limits}
        try:
            if self._gradient == "adjoint":
                # The adjoint restarts from the stored state at every output. Otherwise the decaying
                # memory would blow up when it is integrated backwards.
                wanted = [tensor for tensor in weights.tensors() if tensor.numel()]
                return torchdiffeq.odeint_adjoint(
                    function, start, times, adjoint_params=wanted, **options
                )
            if self._gradient == "backprop":
                return torchdiffeq.odeint(function, start, times, **options)
            # Choose the steps with no graph. Repeating them then stores only their end states.
            noting = _NotingSteps(function)
            options["options"]["step_t"] = times[1:]
            with torch.no_grad():
                torchdiffeq.odeint(noting, start, times, **options)
        except AssertionError as error:  # raised for a step underflow or too many steps
            raise Diverged(str(error)) from None
        return self._retrace(function, start, times, noting.accepted)

    def _retrace(
        self, function: _Function, start: Tensor, times: Tensor, steps: list[tuple[float, float]]
    ) -> Tensor:
        """Repeat the accepted steps, given as (time, size), and return z at the output times."""
        if not steps:
            raise CdromError(
                "training.gradient: checkpoint needs the callbacks of torchdiffeq 0.2.4 or later; "
                "upgrade it with pip, or use gradient: backprop"
            )
        states = [start]
        z = start
        for time, step in steps:
            z = self._step(partial(dormand_prince_step, function, time, step), z)
            if len(states) < len(times) and time + step >= float(times[len(states)]) * (1 - 1e-12):
                states.append(z)
        return torch.stack(states)


class _NotingSteps:
    """A right-hand side that records the steps which torchdiffeq accepts."""

    def __init__(self, function: _Function) -> None:
        self._function = function
        self.accepted: list[tuple[float, float]] = []

    def __call__(self, time: Tensor, z: Tensor) -> Tensor:
        return self._function(time, z)

    def callback_accept_step(self, time: Tensor, _: Tensor, step: Tensor) -> None:
        self.accepted.append((float(time), float(step)))
