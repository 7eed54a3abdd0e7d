"""Free runs of the dynamics for a batch of starts, and their derivatives at one state."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ...core.arrays import Array
from ...core.compilation import for_arguments
from ...core.errors import CdromError
from ..kernels.networks import new_tape
from ..kernels.packed_dynamics import Batch, PackedDynamics, make_batch, pull_back, rhs
from ..kernels.rollout import Rollout
from ..kernels.safeguard import OFF, restrain_jacobian
from ..trajectory import Inputs, Trajectory
from .dynamics import Dynamics
from .interpolation import FEWEST_STEPS, NODES, cubic_stencil
from .linear import LinearDynamics

INTEGRATORS = ["rk4", "rk45", "semi_implicit"]

# Of a forecast's largest array: 4 GB in double precision.
MAX_VALUES = 500_000_000
# Of rk45: about the rounding of the weights, which are trained in single precision.
_RELATIVE_TOLERANCE = 1e-7
_ABSOLUTE_TOLERANCE = 1e-9
# A diverging run takes ever smaller adaptive steps. It ends after this many for each fixed one.
_MOST_SUBSTEPS = 1000

# From dynamics, starts, conditions, staged inputs and any implicit matrices, to z at every step.
type RollOut = Callable[[Dynamics, Array, Array, Array, Array | None], Array]


def _by_the_kernels(
    dynamics: Dynamics, starts: Array, conditions: Array, inputs: Array, inverses: Array | None
) -> Array:
    packed = dynamics.packed_as_trained
    rollout = Rollout(packed, _batch(dynamics, packed, conditions), dynamics.step, inverses)
    return rollout.forward(starts, inputs, starts.shape[1])


_FOR_BATCHES: ContextVar[RollOut] = ContextVar("for_batches", default=_by_the_kernels)


@contextmanager
def batches_by(roll_out: RollOut) -> Iterator[None]:
    """Within it, the fixed steps of several starts at once are taken by another function."""
    token = _FOR_BATCHES.set(roll_out)
    try:
        yield
    finally:
        _FOR_BATCHES.reset(token)


def fits_in_memory(samples: float, size: int) -> bool:
    """Whether states of a size can be interpolated at so many times."""
    return NODES * samples * size <= MAX_VALUES


def integrate(
    dynamics: Dynamics,
    starts: Array,
    parameters: Array,
    times: Array,
    integrator: str = "",
    inputs: Sequence[Inputs] = (),
) -> Array:
    """z = [x, m], (starts, times, size), at increasing `times` after the starts at time 0.

    Without `inputs` for each start, they are at rest. A run that diverges, as only an unguarded one
    can, is not finite from then on.
    """
    if isinstance(dynamics, LinearDynamics):
        return np.array([dynamics.solve(start, times) for start in starts])
    integrator = integrator or dynamics.integrator
    steps = max(math.ceil(times[-1] / dynamics.step - 1e-9), FEWEST_STEPS)
    if not fits_in_memory(max(steps / NODES, len(times)), starts.size):
        raise CdromError("that forecast is too long to hold in memory: shorten its duration")
    inputs = inputs or [Inputs(values=dynamics.input_rest[None])] * len(starts)
    if integrator == "rk45":
        runs = zip(starts, parameters, inputs)
        return np.array([_adaptive(dynamics, *each, times) for each in runs])

    def drive(times: Array) -> Array:
        return np.stack([each.at(times) for each in inputs], -2)

    inverses = dynamics.implicit_inverses(parameters) if integrator == "semi_implicit" else None
    staged = dynamics.staged_inputs(drive, len(starts), steps, integrator)
    roll_out = _FOR_BATCHES.get() if len(starts) > 1 else _by_the_kernels
    grid = roll_out(dynamics, starts, dynamics.at_rest(parameters), staged, inverses)
    nodes, weights = cubic_stencil(times / dynamics.step, steps)
    with np.errstate(all="ignore"):
        states = weights[:, None].astype(grid.dtype) @ grid.reshape(steps + 1, -1)[nodes]
    return states.reshape(len(times), *starts.shape).swapaxes(0, 1).astype(float)


def continue_from(
    dynamics: Dynamics, starts: Sequence[tuple[Trajectory, int]], times: Array
) -> Array:
    """Like `integrate`, from one sample of each trajectory, with what came before as history."""
    states = np.array([dynamics.state_after(run.until(at + 1)) for run, at in starts])
    return integrate_along(dynamics, states, starts, times)


def integrate_along(
    dynamics: Dynamics, states: Array, starts: Sequence[tuple[Trajectory, int]], times: Array
) -> Array:
    """From given states, with the parameters and inputs of each trajectory after one sample."""
    parameters = np.array([run.parameters for run, _ in starts])
    inputs = [run.inputs.since(run.times[at]) for run, at in starts]
    return integrate(dynamics, states, parameters, times, inputs=inputs)


def derivative(dynamics: Dynamics, z: Array, conditions: Array) -> Array:
    """dz/dt at one state."""
    if isinstance(dynamics, LinearDynamics):
        return dynamics.derivative(z)
    change = np.empty((1, len(z)))
    rhs(*_rhs_arguments(dynamics, conditions[None]), np.array([z]), change)
    return change[0]


def jacobian(dynamics: Dynamics, z: Array, conditions: Array) -> Array:
    """Of dz/dt at one state, with respect to z and then the scaled inputs.

    It is the adjoint, applied to each row of the identity.
    """
    if isinstance(dynamics, LinearDynamics):
        return dynamics.matrix
    size, rank = len(z), dynamics.rank
    packed, batch, tape = _rhs_arguments(dynamics, np.tile(conditions, (size, 1)))
    packed = packed._replace(safeguard=OFF)
    change = np.empty((size, size))
    rows = np.empty((size, size))
    rhs(packed, batch, tape, np.tile(z, (size, 1)), change)
    pull_back(packed, batch, tape, np.eye(size), rows, np.zeros_like(packed.rates))
    rows = np.hstack([rows, batch.of_conditions[:, len(dynamics.galerkin.powers) :]])
    rows[:rank] = restrain_jacobian(dynamics.safeguard, z[:rank], change[0, :rank], rows[:rank])
    return rows


def _batch(dynamics: Dynamics, packed: PackedDynamics, conditions: Array) -> Batch:
    seen = dynamics.scaled_conditions(conditions)
    return make_batch(packed, seen, dynamics.galerkin.weights(conditions))


def _rhs_arguments(dynamics: Dynamics, conditions: Array) -> tuple[PackedDynamics, Batch, Array]:
    """The first three, in double precision, for a state with each row of conditions."""
    packed = dynamics.packed
    return packed, _batch(dynamics, packed, conditions), new_tape(packed.networks, len(conditions))


def _for_a_solver(
    dynamics: Dynamics, parameters: Array, inputs: Inputs
) -> Callable[[float, Array], Array]:
    """Like `derivative`, for many calls."""
    state = np.empty((1, dynamics.rank + len(dynamics.rates)))
    change = np.empty_like(state)
    packed, batch, tape = _rhs_arguments(dynamics, dynamics.at_rest(parameters[None]))
    arguments = (packed, batch, tape, state, change)
    unchecked = for_arguments(rhs, *arguments)
    scaled = Inputs(inputs.times, dynamics.scaled_inputs(inputs.values))

    def function(time: float, z: Array) -> Array:
        state[0] = z
        if scaled.values.size:
            batch.conditions[0, len(parameters) :] = scaled.at(np.array(time))
        unchecked(*arguments)
        return change[0].copy()

    return function


def _adaptive(
    dynamics: Dynamics, start: Array, parameters: Array, inputs: Inputs, times: Array
) -> Array:
    from scipy.integrate import RK45  # slow to import, and only needed here

    states = np.full((len(times), len(start)), np.nan)
    done = int(np.searchsorted(times, 0, "right"))
    states[:done] = start
    function = _for_a_solver(dynamics, parameters, inputs)
    # From a steady state its steps would grow so long that they could pass over a pulse.
    longest = dynamics.step if inputs.values.size else np.inf
    solver = RK45(function, 0, start, times[-1], longest, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE)
    for _ in range(_MOST_SUBSTEPS * (math.ceil(times[-1] / dynamics.step) + 1)):
        if done == len(times) or solver.step() is not None:
            break
        reached = int(np.searchsorted(times, solver.t, "right"))
        if reached > done:
            states[done:reached] = solver.dense_output()(times[done:reached]).T
            done = reached
    return states
