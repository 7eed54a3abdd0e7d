"""Implement the CD-ROM: Galerkin terms with a neural closure that has a continuous memory.

With the scaled coordinates x, the parameters mu and the inputs b, the equations are

    dx/dt = c + L [x, b] + Q([x, b], [x, b]) + R(m, x, mu, b),
    dm/dt = lambda (E(x, mu, b) - m).

The paper's memory y obeys dy/dt = E - Lambda y. Here m = Lambda y, which has the size of E.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...kernels import on_samples
from ...kernels.compilation import for_arguments
from ...kernels.dense import Layer
from ...kernels.networks import PackedNetworks, Wiring, new_tape, pack_networks
from ...kernels.packed_dynamics import (
    Batch,
    PackedDynamics,
    make_batch,
    pack_dynamics,
    pull_back,
    rhs,
)
from ...kernels.rollout import STAGE_TIMES, Rollout, kar_inverses
from ...kernels.safeguard import OFF, Safeguard, restrain_jacobian
from ...rom.quadratic import QuadraticModel
from ..trajectory import Inputs
from .dynamics import Dynamics, for_each, insert_zeros, layers_from_tree, layers_to_tree
from .integration import adaptive_steps, check_duration, fixed_steps
from .memory import history_length, memory_along, memory_now

_NETWORKS = ("encoder", "corrector")

# Maps times since the start of a batch of runs, (...), to their inputs, (..., runs, inputs).
type Drive = Callable[[Array], Array]
# Maps starts, conditions, the inputs of each stage and any implicit matrices to z at every step.
type RollOut = Callable[[Array, Array, Array, Array | None], Array]


@dataclass(frozen=True, kw_only=True)
class NeuralDynamics(Dynamics):
    """Hold a quadratic model and its closure, as plain arrays. With no networks it has no
    closure."""

    is_exact: ClassVar[bool] = False

    galerkin: QuadraticModel
    """The operators c, L and Q, for the unscaled coordinates a."""
    safeguard: Safeguard
    integrator: str = "rk4"
    encoder: list[Layer] = field(default_factory=list)
    """The network of E."""
    corrector: list[Layer] = field(default_factory=list)
    """The network of R."""
    identity: bool = True
    """Whether E begins with a copy of x."""
    sees_state: bool = True
    """Whether R receives x as well as the memory."""
    activation: str = "silu"
    history_tolerance: float = 1e-3
    """The paper's epsilon, which sets how much of a history initialises the memory."""
    needed_history: float = 0.0
    """The duration of history that `fit` found to be needed. It is 0 if one sample is enough."""

    @property
    def required_history(self) -> float:
        """Return the duration of history below which forecasts are clearly worse."""
        return self.needed_history

    @property
    def parameter_names(self) -> list[str]:
        """Return the names of the parameters that the operators depend on."""
        return list(self.galerkin.powers)

    @property
    def is_logarithmic(self) -> Array:
        """Return whether each parameter is positive, and is scaled by its logarithm."""
        return np.array([name not in self.galerkin.signed for name in self.galerkin.powers], bool)

    @property
    def input_names(self) -> list[str]:
        """Return the names of the inputs that the operators take."""
        return self.galerkin.inputs

    @property
    def trusted_radius(self) -> float:
        """Return the norm of x at which the safeguard begins to act."""
        return self.safeguard.trusted

    @property
    def condition_count(self) -> int:
        """Return the number of values that the networks receive besides the state."""
        return self.scaled_conditions(self.at_rest(self.parameter_range[0])).size

    def wiring(self, memory: int) -> Wiring:
        """Return how the networks are connected to a memory of the given size."""
        return Wiring(
            rank=self.rank,
            memory=memory,
            copied=min(self.rank, memory) if self.identity else 0,
            seen=self.rank if self.sees_state else 0,
            relu=self.activation == "relu",
            inputs=len(self.input_rest),
        )

    def encoded(self, x: Array, conditions: Array) -> Array:
        """Evaluate the encoder E(x, mu, b) on x, (samples, rank). Return (samples, memory)."""
        return on_samples.encoded(self._networks, x, self._for_networks(conditions, len(x)))

    def correction(self, z: Array, conditions: Array) -> Array:
        """Evaluate the closure R(m, x, mu, b), (samples, rank), in the units of da/dt."""
        scaled = self._for_networks(conditions, len(z))
        return self.scale * on_samples.corrections(self._networks, z, scaled)

    def initial_state(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (size,), at the end of a history. A single sample stands for a steady past.

        The memory is m(0) = lambda * integral of exp(lambda t) E(x(t)) dt over -tau_min < t < 0.
        """
        needed = history_length(self.rates.min(initial=np.inf), self.history_tolerance)
        first = max(int(np.searchsorted(times, times[-1] - needed, "right")) - 1, 0)
        x = self.scaled(states[first:][::-1])
        ages = times[-1] - times[first:][::-1]
        encoded = self.encoded(x, for_each(conditions, len(times))[first:][::-1])
        return np.concatenate([x[0], memory_now(encoded, ages, self.rates)])

    def states_along(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (samples, size), by integrating the memory along known coordinates."""
        x = self.scaled(states)
        return np.hstack([x, memory_along(self.encoded(x, conditions), times, self.rates)])

    def derivative(self, z: Array, conditions: Array) -> Array:
        """Evaluate dz/dt = [c + L x + Q(x, x) + R, lambda (E - m)], with the safeguard."""
        change = np.empty((1, len(z)))
        rhs(*self._rhs_arguments(conditions[None]), np.array([z]), change)
        return change[0]

    def jacobian(self, z: Array, conditions: Array) -> Array:
        """Differentiate dz/dt with respect to z and the scaled inputs: (size, size + inputs).

        The adjoint of the right-hand side is applied to each row of the identity matrix.
        """
        size, rank = len(z), self.rank
        packed, batch, tape = self._rhs_arguments(np.tile(conditions, (size, 1)))
        packed = packed._replace(safeguard=OFF)
        change, rows = np.empty((size, size)), np.empty((size, size))
        rhs(packed, batch, tape, np.tile(z, (size, 1)), change)
        pull_back(packed, batch, tape, np.eye(size), rows, np.zeros_like(packed.rates))
        rows = np.hstack([rows, batch.of_conditions[:, len(self.galerkin.powers) :]])
        rows[:rank] = restrain_jacobian(self.safeguard, z[:rank], change[0, :rank], rows[:rank])
        return rows

    def integrate_in_blocks(
        self, starts: Array, parameters: Array, times: Array, integrator: str, inputs: list[Inputs]
    ) -> Iterator[Array]:
        """Yield z, (runs, times in the block, size), in the precision of the time steps."""
        check_duration(times, self.step, starts.size)
        integrator = integrator or self.integrator
        if integrator == "rk45":
            # Near a steady state the steps could grow long enough to skip a pulse of an input.
            longest = self.step if len(self.input_rest) else np.inf
            runs = [
                adaptive_steps(self._ode(mu, own), start, times, self.step, longest)
                for start, mu, own in zip(starts, parameters, inputs)
            ]
            return map(np.array, zip(*runs))
        inverses = self.implicit_inverses(parameters) if integrator == "semi_implicit" else None
        chosen = _FOR_BATCHES.get() if len(starts) > 1 else None
        roll_out = chosen[1] if chosen and chosen[0] is self else self._roll_out

        def advance(z: Array, since: float, steps: int) -> Array:
            def drive(times: Array) -> Array:
                return np.stack([each.at(since + times) for each in inputs], -2)

            staged = self.staged_inputs(
                drive if self.input_names else None, len(z), steps, integrator
            )
            return roll_out(z, self.at_rest(parameters), staged, inverses)

        return fixed_steps(advance, starts, times, self.step)

    def staged_inputs(self, drive: Drive | None, runs: int, steps: int, integrator: str) -> Array:
        """Return the scaled inputs at each Runge-Kutta stage: (steps, stages, runs, inputs).

        If `drive` is None, the inputs are at rest.
        """
        times = self.step * (np.arange(steps)[:, None] + STAGE_TIMES[integrator])
        inputs = drive(times) if drive else np.tile(self.input_rest, (*times.shape, runs, 1))
        return self.scaled_inputs(inputs)

    def implicit_inverses(self, parameters: Array) -> Array:
        """Return the inverse matrices of the semi-implicit scheme: (runs, stages, rank, rank)."""
        distinct, index = np.unique(self.galerkin.weights(parameters), axis=0, return_inverse=True)
        linear = np.tensordot(distinct, self.scaled_galerkin.linear[..., : self.rank], 1)
        return kar_inverses(linear, self.step)[index.ravel()]

    def unguarded(self) -> Self:
        """Return the same equations with the safeguard switched off."""
        return replace(self, safeguard=OFF)

    def without_closure(self, galerkin: QuadraticModel | None = None) -> Self:
        """Return this quadratic model, or another one, with no closure and no safeguard."""
        bare = replace(self, encoder=[], corrector=[], rates=np.empty(0), safeguard=OFF)
        if galerkin is None:
            return bare
        rank = galerkin.rank
        return replace(bare, galerkin=galerkin, centre=np.zeros(rank), scale=np.ones(rank))

    def embedded(self, mask: Array) -> Self:
        """Pad the operators and the networks with zeros wherever `mask` is false."""
        galerkin = map_axes(self.galerkin, lambda term, axis: insert_zeros(term, mask, axis))
        if not self.corrector:
            return replace(self, galerkin=galerkin)
        wiring = self.wiring(len(self.rates))
        learned = np.ones(wiring.memory - wiring.copied, bool)
        memory = np.append(mask, learned) if wiring.copied else learned
        received = np.append(memory, mask) if wiring.seen else memory
        *hidden, (weight, bias) = _pad_first_layer(self.corrector, received)
        rates = insert_zeros(self.rates, memory, 0)
        return replace(
            self,
            galerkin=galerkin,
            encoder=_pad_first_layer(self.encoder, mask),
            corrector=[*hidden, (insert_zeros(weight, mask, 0), insert_zeros(bias, mask, 0))],
            rates=np.where(memory, rates, rates.max(initial=0)),
        )

    def describe(self) -> dict[str, Any]:
        """Return the integrator and the two radii of the safeguard, for `cdrom info`."""
        return {
            "integrator": f"{self.integrator}, step {self.step:g}",
            "trusted radius (scaled)": round(self.safeguard.trusted, 3),
            "certified radius (scaled)": round(self.safeguard.certified, 3),
        }

    def to_tree(self) -> Tree:
        """Return the stored form. The frequency is left out, as it equals the safeguard's decay."""
        tree = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "frequency"}
        if not self.needed_history:
            del tree["needed_history"]
        for name in _NETWORKS:
            tree[name] = layers_to_tree(tree[name])
        return tree | {"galerkin": self.galerkin.to_tree(), "safeguard": self.safeguard._asdict()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the model from its stored form."""
        tree = tree | {
            "galerkin": QuadraticModel.from_tree(tree["galerkin"]),
            "safeguard": Safeguard(**tree["safeguard"]),
            "frequency": tree["safeguard"]["decay"],
        }
        for name in _NETWORKS:
            tree[name] = layers_from_tree(tree[name])
        return cls(**tree)

    @cached_property
    def scaled_galerkin(self) -> QuadraticModel:
        """Return the operators for the scaled coordinates and the scaled inputs."""
        return self.galerkin.rescaled(*self.scaling_with_inputs())

    @cached_property
    def packed(self) -> PackedDynamics:
        """Pack the model for the kernels in double precision, for RK45 and for derivatives."""
        return self._pack(self._networks)

    @cached_property
    def packed_as_trained(self) -> PackedDynamics:
        """Pack the model in its training precision, which is enough for fixed time steps."""
        if not self.corrector:
            return self.packed
        first_weight, _ = self.corrector[0]
        return self._pack(self._pack_networks(first_weight.dtype))

    @cached_property
    def _networks(self) -> PackedNetworks:
        return self._pack_networks(np.dtype(float))

    def _pack_networks(self, kind: np.dtype) -> PackedNetworks:
        return pack_networks(self.wiring(len(self.rates)), self.encoder, self.corrector, kind)

    def _pack(self, networks: PackedNetworks) -> PackedDynamics:
        coefficients = self.scaled_galerkin.coefficients()
        return pack_dynamics(coefficients, networks, self.rates, self.safeguard)

    def _for_networks(self, conditions: Array, samples: int) -> Array:
        return for_each(self.scaled_conditions(conditions), samples)

    def _batch(self, packed: PackedDynamics, conditions: Array) -> Batch:
        scaled = self.scaled_conditions(conditions)
        return make_batch(packed, scaled, self.galerkin.weights(conditions))

    def _rhs_arguments(self, conditions: Array) -> tuple[PackedDynamics, Batch, Array]:
        """Return the first three arguments of `rhs`, for one state in each row of conditions."""
        packed = self.packed
        return packed, self._batch(packed, conditions), new_tape(packed.networks, len(conditions))

    def _roll_out(
        self, starts: Array, conditions: Array, inputs: Array, inverses: Array | None
    ) -> Array:
        """Take fixed steps with the compiled kernels. Return z, (steps + 1, runs, size)."""
        packed = self.packed_as_trained
        rollout = Rollout(packed, self._batch(packed, conditions), self.step, inverses)
        return rollout.forward(starts, inputs, starts.shape[1])

    def _ode(self, parameters: Array, inputs: Inputs) -> Callable[[float, Array], Array]:
        """Return dz/dt as a function of the time and z that reuses its work arrays."""
        state, change = np.empty((1, self.size)), np.empty((1, self.size))
        packed, batch, tape = self._rhs_arguments(self.at_rest(parameters[None]))
        arguments = (packed, batch, tape, state, change)
        unchecked = for_arguments(rhs, *arguments)
        scaled = Inputs(inputs.times, self.scaled_inputs(inputs.values))

        def function(time: float, z: Array) -> Array:
            state[0] = z
            if scaled.values.size:
                batch.conditions[0, len(parameters) :] = scaled.at(np.array(time))
            unchecked(*arguments)
            return change[0].copy()

        return function


_FOR_BATCHES: ContextVar[tuple[Dynamics, RollOut] | None] = ContextVar("for_batches", default=None)


@contextmanager
def batches_by(dynamics: NeuralDynamics, roll_out: RollOut) -> Iterator[None]:
    """Let `roll_out` take the fixed steps whenever these dynamics run from several starts."""
    token = _FOR_BATCHES.set((dynamics, roll_out))
    try:
        yield
    finally:
        _FOR_BATCHES.reset(token)


def map_axes(model: QuadraticModel, change: Callable[[Array, int], Array]) -> QuadraticModel:
    """Apply `change(array, axis)` along each coordinate axis of a model."""
    constant, linear, quadratic = (
        reduce(change, range(1, term.ndim), term)
        for term in (model.constant, model.linear, model.quadratic)
    )
    return replace(model, constant=constant, linear=linear, quadratic=quadratic)


def _pad_first_layer(layers: list[Layer], mask: Array) -> list[Layer]:
    return [(insert_zeros(weight, mask, 1), bias) for weight, bias in layers[:1]] + layers[1:]
