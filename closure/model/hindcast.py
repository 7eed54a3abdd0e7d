"""Check a history by a hindcast: a forecast over its last part, where the truth is known."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .integration import continue_from

# At this relative error a forecast has lost the trajectory, whatever the validation data showed.
LOST = 0.5
# A history that moves less than this, in scaled coordinates, is at rest. Rounding in single
# precision moves a model about a hundredth as far.
_AT_REST = 1e-3
# A history counts as moving by at least this multiple of its noise, which no model can follow.
_IN_NOISE = 8
# The short hindcast lasts about this fraction of the long one.
_SHORT = 0.25
# The relative tolerance for the rounding of times.
_SLACK = 1e-6


@dataclass(frozen=True)
class Hindcast:
    """Hold the error of a hindcast. It is NaN if the history is too short or too coarse for one."""

    distance: float = np.nan
    """The rms distance between the hindcast and the history, in scaled coordinates."""
    error: float = np.nan
    """That distance, relative to how far the history moved in the same time."""
    drift: float = np.nan
    """The distance per unit of time by which a much shorter hindcast misses the last sample."""


def hindcast(dynamics: Dynamics, history: Trajectory, duration: float, noise: float) -> Hindcast:
    """Forecast the last `duration` of a history, and compare the result with it.

    `noise` is the norm of the noise in the scaled training data.
    """
    if reason_unchecked(history.times, duration):
        return Hindcast()
    # With whole steps, the short hindcast has no error from the interpolation between them.
    lead = min(dynamics.step * max(round(_SHORT * duration / dynamics.step), 1), duration)
    with np.errstate(all="ignore"):
        _, x, misses = _compared(dynamics, history, duration)
        distance = np.sqrt(np.mean(misses**2))
        moved = max(np.linalg.norm(x - x[0]) / np.sqrt(len(x)), _AT_REST, _IN_NOISE * noise)
        times, _, misses = _compared(dynamics, history, lead)
        found = np.array([distance, distance / moved, misses[-1] / times[-1]])
    return Hindcast(*np.where(np.isnan(found), np.inf, found).tolist())


def _compared(dynamics: Dynamics, history: Trajectory, lead: float) -> tuple[Array, Array, Array]:
    """Return the times of a hindcast, the true x, and the distance of the hindcast from it."""
    at = _first_sample(history.times, lead)
    times, x = history.times[at:] - history.times[at], dynamics.scaled(history.states[at:])
    (z,) = continue_from(dynamics, [(history, at)], times)
    return times, x, np.linalg.norm(z[:, : dynamics.rank] - x, axis=1)


def reason_unchecked(times: Array, duration: float) -> str | None:
    """Return why a history allows no hindcast of this duration, or None if it allows one.

    The history must be twice as long as the hindcast, because the memory needs a past too.
    """
    if (span := times[-1] - times[0]) < 2 * duration * (1 - _SLACK):
        return (
            f"the history spans {span:.3g} time units, which is too short to check it against the "
            f"model: give at least {2 * duration:.3g}, and check the unit of time"
        )
    at = _first_sample(times, duration)
    if times[-1] - times[at] > 2 * duration:
        return (
            f"the last valid samples of the history are {np.diff(times[at:]).max():.3g} time units "
            f"apart, which is too coarse to check it against the model: give one at least every "
            f"{duration:.3g}, and check the unit of time"
        )
    return None


def _first_sample(times: Array, duration: float) -> int:
    return int(np.searchsorted(times, times[-1] - duration * (1 - _SLACK), "right")) - 1
