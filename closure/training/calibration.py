"""How a trained model's error grows on validation data."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.integration import integrate
from ..model.trust import LOST, Trust, half_period, misfit
from ..trajectory import Trajectory

_SHARE = 0.9
_DIVERGED = 1e30
_FORECASTS = 256
# A class of forecasts lies between one of these quantiles of the misfit and the next but one. Large
# misfits are rare and matter most. A quantile is left out if too few forecasts lie above it.
_EDGES, _FEWEST_ABOVE = (0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97), 6
# Times at which errors are kept, and the most periods that they span.
_TIMES, _PERIODS = 64, 32
# A misfit is unlike the validation data's at this multiple of their largest, but not under this.
_MARGIN, _HARMLESS = 2, 0.1


def calibrate(dynamics: Dynamics, runs: Sequence[Trajectory]) -> Trust | None:
    """From forecasts that start all along the runs. None if there are none."""
    runs = [run for run in runs if len(run.times) - run.first > 1]
    if not runs:
        return None
    horizon = min(np.median([run.duration for run in runs]), 2 * _PERIODS * half_period(dynamics))
    times = np.linspace(0, horizon, _TIMES)
    pasts = [run.times[run.first] - run.times[0] for run in runs if run.first]
    reach = min([half_period(dynamics), *(past / 2 for past in pasts)])
    starts = [(run, at) for run in runs for at in _starts(run, len(runs), horizon)]
    found = np.array([misfit(dynamics, run.until(at + 1), reach) for run, at in starts])
    errors = _errors(dynamics, starts, times, remembers=True)
    checked = np.flatnonzero(np.isfinite(found))
    classes = _classes(checked[np.argsort(found[checked])])
    states = np.vstack([run.states[run.first :] for run in runs])
    return Trust(
        reach=float(reach),
        times=times,
        misfits=np.array([max(np.median(found[members]), 1e-12) for members in classes]),
        errors=np.reshape([_bound(errors[members]) for members in classes], (-1, _TIMES)),
        unchecked=_bound(_errors(dynamics, starts, times, remembers=False)),
        largest_misfit=float(np.clip(_MARGIN * found[checked].max(initial=0), _HARMLESS, LOST)),
        size=2 * float(np.linalg.norm(states.std(axis=0))),
    )


def _starts(run: Trajectory, runs: int, horizon: float) -> list[int]:
    """Each has at least half of the horizon to follow. Early ones are the hardest, so most are."""
    latest = int(np.searchsorted(run.times, run.times[-1] - horizon / 2))
    latest = int(np.clip(latest, run.first, len(run.times) - 2))
    shares = np.linspace(0, 1, -(-_FORECASTS // runs)) ** 2
    return np.unique(run.first + (shares * (latest - run.first)).astype(int)).tolist()


def _errors(
    dynamics: Dynamics, starts: Sequence[tuple[Trajectory, int]], times: Array, remembers: bool
) -> Array:
    """(starts, times): the distance at the nearest sample, and NaN past the end of a run."""
    errors = np.full((len(starts), len(times)), np.nan)
    for row, (run, at) in zip(errors, starts):
        past = slice(0 if remembers else at, at + 1)
        state = dynamics.initial_state(run.times[past], run.states[past], run.parameters)
        ahead = run.times[at:] - run.times[at]
        wanted = times[times <= ahead[-1] * (1 + 1e-9)]
        samples = np.rint(np.interp(wanted, ahead, np.arange(len(ahead)))).astype(int)
        (z,) = integrate(dynamics, state[None], run.parameters[None], ahead[samples])
        misses = np.linalg.norm(dynamics.coordinates(z) - run.states[at + samples], axis=1)
        row[: len(wanted)] = np.nan_to_num(misses, nan=_DIVERGED)
    return errors


def _classes(ordered: Array) -> list[Array]:
    count = len(ordered)
    inner = [round(edge * count) for edge in _EDGES if (1 - edge) * count >= _FEWEST_ABOVE]
    edges = [0, *(inner or [0]), count]
    return [ordered[start:stop] for start, stop in zip(edges, edges[2:]) if stop > start]


def _bound(errors: Array) -> Array:
    """It never falls with time, so where no forecast reaches, it stays as it was."""
    columns = [column[~np.isnan(column)] for column in errors.T]
    bound = [np.quantile(column, _SHARE) if len(column) else 0 for column in columns]
    return np.maximum.accumulate(bound)
