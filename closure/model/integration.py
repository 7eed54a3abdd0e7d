"""Step through time in blocks of bounded memory, and continue known trajectories."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...core import parallel
from ...core.arrays import Array
from ...core.errors import CdromError
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .interpolation import FEWEST_STEPS, NODES, cubic_stencil

INTEGRATORS = ["rk4", "rk45", "semi_implicit"]

# The largest array of a forecast may hold this many values, which is 4 GB in double precision.
MAX_VALUES = 500_000_000
# The tolerances of rk45 are near the rounding error of weights trained in single precision.
_RELATIVE_TOLERANCE = 1e-7
_ABSOLUTE_TOLERANCE = 1e-9
# A diverging run takes ever smaller adaptive steps. It ends after this many for each fixed step.
_MOST_SUBSTEPS = 1000
# Beyond this many steps, double precision cannot tell one step from the next.
_MOST_STEPS = 1e15
# A long run is computed in blocks of this many steps, or of this many output times.
_BLOCK = 2**13
# This many short forecasts are made together.
_BATCH = 128

# A run, and the index of the sample at which a forecast begins.
type RunStart = tuple[Trajectory, int]
# Returns the initial state z of a forecast from a run and the index of a sample.
type StateAt = Callable[[Trajectory, int], Array]


def continue_from(
    dynamics: Dynamics, starts: Sequence[RunStart], times: Array, state_at: StateAt | None = None
) -> Array:
    """Forecast from one sample of each trajectory. Return z, (starts, times, size).

    `times` are counted from those samples. The initial states come from `state_at` if it is given,
    and otherwise from the earlier samples as the history.
    """
    state_at = state_at or (lambda run, at: dynamics.state_after(run.until(at + 1)))
    states = np.array([state_at(run, at) for run, at in starts])
    parameters = np.array([run.parameters for run, _ in starts])
    inputs = [run.inputs.since(run.times[at]) for run, at in starts]
    return dynamics.integrate(states, parameters, times, inputs=inputs)


def forecasts_between(
    dynamics: Dynamics, run: Trajectory, z: Array, first: Array, last: Array
) -> Array:
    """Forecast from the states z of a run at the samples `first` to the samples `last`.

    The result is (forecasts, size). A forecast over a gap is cut short after one period.
    """
    spans = np.minimum(run.times[last] - run.times[first], 2 * dynamics.half_period)
    found = np.empty((len(first), z.shape[1]))
    for rows in parallel.blocks(range(len(first)), _BATCH):
        # Single precision merges the spans of even samples, which differ only by rounding.
        distinct, index = np.unique(spans[rows].astype(np.float32), return_inverse=True)
        starts = run.times[first[rows]] if dynamics.input_names else ()
        parameters = np.tile(run.parameters, (len(index), 1))
        inputs = [run.inputs.since(time) for time in starts]
        states = dynamics.integrate(z[first[rows]], parameters, distinct.astype(float), "", inputs)
        found[rows] = states[np.arange(len(index)), index]
    return found


def fits_in_memory(samples: float, size: int) -> bool:
    """Return whether states of a given size can be interpolated at this many times."""
    return NODES * samples * size <= MAX_VALUES


def check_duration(times: Array, step: float, size: int = 0) -> None:
    """Refuse a forecast that has too many steps, or too many to store `size` values for each."""
    steps = float(times[-1]) / step
    if not (steps < _MOST_STEPS and fits_in_memory(max(steps / NODES, len(times)), size)):
        raise CdromError("that forecast is too long: shorten its duration")


def blocks_of(times: Array) -> Iterator[Array]:
    """Yield the output times in consecutive blocks."""
    return (times[rows] for rows in parallel.blocks(range(len(times)), _BLOCK))


def fixed_steps(
    advance: Callable[[Array, float, int], Array], starts: Array, times: Array, step: float
) -> Iterator[Array]:
    """Take blocks of fixed steps, and yield z, (runs, times, size), by cubic interpolation.

    `advance(z, time, steps)` returns the states from z onwards, as (steps + 1, runs, size).
    """
    steps = max(math.ceil(times[-1] / step - 1e-9), FEWEST_STEPS)
    positions, grid, done = times / step, starts[None], 0
    for block in parallel.blocks(range(steps), _BLOCK):
        taken = advance(grid[-1], block.start * step, block.stop - block.start)
        grid = np.concatenate([grid[-FEWEST_STEPS:-1], taken]) if block.start else taken
        covered = len(times) if block.stop == steps else np.searchsorted(positions, block.stop - 1)
        for rows in parallel.blocks(range(done, covered), _BLOCK):
            nodes, weights = cubic_stencil(positions[rows], steps)
            nearest = grid.reshape(len(grid), -1)[nodes - (block.stop + 1 - len(grid))]
            with np.errstate(all="ignore"):
                states = weights[:, None].astype(grid.dtype) @ nearest
            yield states.reshape(len(nodes), *starts.shape).swapaxes(0, 1)
        done = int(covered)


def adaptive_steps(
    function: Callable[[float, Array], Array],
    start: Array,
    times: Array,
    step: float,
    longest: float,
) -> Iterator[Array]:
    """Integrate one run by RK45, and yield z, (times, size), for each block of the times.

    No step exceeds `longest`. If the solver fails, or needs far more steps than the model's fixed
    `step` would, z is NaN from then on.
    """
    from scipy.integrate import RK45  # slow to import, and only needed here

    solver = RK45(function, 0, start, times[-1], longest, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE)
    allowed = _MOST_SUBSTEPS * (math.ceil(times[-1] / step) + 1)
    for block in blocks_of(times):
        states = np.full((len(block), len(start)), np.nan)
        done = int(np.searchsorted(block, 0, "right"))
        states[:done] = start
        while done < len(block) and allowed:
            if (reached := int(np.searchsorted(block, solver.t, "right"))) > done:
                states[done:reached] = solver.dense_output()(block[done:reached]).T
                done = reached
            else:
                allowed = allowed - 1 if solver.step() is None else 0
        yield states
