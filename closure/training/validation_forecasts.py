"""Forecast from many samples of the validation runs, and record the errors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.error_bars import growth_of
from ..model.integration import StateAt
from ..model.members import DIVERGED, Members, sensitivity
from ..model.model_file import ModelFile
from ..trajectory import Trajectory

# The number of times at which errors are recorded, and the most periods that they span.
_TIMES, _PERIODS = 64, 32


@dataclass(frozen=True)
class Trials:
    """Hold forecasts with their ensembles. Every value is NaN past the end of a run."""

    runs: Array
    """The index of the run of each forecast, (forecasts,). Those of one run are in order."""
    errors: Array
    """The distance in coordinates from the data, (forecasts, times)."""
    growth: Array
    """The growth of the ensemble's spread, (forecasts, times)."""
    output_errors: Array
    """The absolute error of each output, (forecasts, times, outputs)."""
    sensitivities: Array
    """The spread of each output over that of the coordinates, (forecasts, times, outputs)."""
    drifts: Array
    """The drift of the hindcast before each forecast, or NaN if there is none, (forecasts,)."""

    def only(self, rows: Array) -> Self:
        """Return the forecasts that `rows` selects."""
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @property
    def is_first(self) -> Array:
        """Return whether each forecast is the earliest of its run."""
        return np.diff(self.runs, prepend=-1) != 0


def plan_forecasts(
    dynamics: Dynamics, runs: Sequence[Trajectory], count: int
) -> tuple[Array, list[tuple[int, int]]]:
    """Return the times of about `count` forecasts, and the run and the sample of each start.

    Most starts are early in a run, where forecasts are hardest. The times are denser early in a
    forecast, where its error changes fastest.
    """
    horizon = min(np.median([run.duration for run in runs]), 2 * _PERIODS * dynamics.half_period)
    shares, places = np.linspace(0, 1, -(-count // len(runs))) ** 2, []
    for n, run in enumerate(runs):
        samples = run.first + (shares * (latest_start(run, horizon) - run.first)).astype(int)
        places += [(n, at) for at in np.unique(samples).tolist()]
    return horizon * np.linspace(0, 1, _TIMES) ** 1.5, places


def latest_start(run: Trajectory, horizon: float) -> int:
    """Return the last sample after the history that has about half a horizon of data to follow."""
    latest = np.searchsorted(run.times, run.times[-1] - horizon / 2)
    return int(np.clip(latest, run.first, len(run.times) - 2))


def run_trials(
    stored: ModelFile,
    runs: Sequence[Trajectory],
    places: Sequence[tuple[int, int]],
    times: Array,
    state_at: StateAt,
    with_outputs: bool = False,
) -> Trials:
    """Forecast an ensemble around the state that `state_at` gives at each of the `places`."""
    dynamics, names = stored.dynamics, stored.outputs.names if with_outputs else []
    errors, growth = np.full((2, len(places), len(times)), np.nan)
    output_errors, sensitivities = np.full((2, *errors.shape, len(names)), np.nan)
    for row, (n, at) in enumerate(places):
        run, samples = runs[n], _samples_at(runs[n], at, times)
        past, reached = run.counted_from(run.times[at]), slice(len(samples))
        members = Members.around(dynamics, stored.filter_statistics, state_at(run, at), past)
        offsets = run.times[samples] - run.times[at]
        z = np.concatenate(list(members.forecasts(offsets)), axis=1, dtype=float)
        errors[row, reached] = _distances(dynamics, z[0], run.states[samples])
        growth[row, reached] = growth_of(spread := members.spread_of(z))
        if names and run.signals:
            conditions = past.conditions(offsets)
            true = np.column_stack([run.signals[name][samples] for name in names])
            found = stored.outputs.readout.along(dynamics, z[0], conditions)
            output_errors[row, reached] = np.abs(found - true)
            of_outputs = members.output_spread_of(stored.outputs, z, conditions)
            sensitivities[row, reached] = sensitivity(of_outputs, spread)
    owners = np.array([n for n, _ in places])
    return Trials(owners, errors, growth, output_errors, sensitivities, np.nan * owners)


def _samples_at(run: Trajectory, at: int, times: Array) -> Array:
    """Return the samples nearest to the `times` after the sample `at`, as far as the run goes."""
    ahead = run.times[at:] - run.times[at]
    wanted = times[times <= ahead[-1] * (1 + 1e-9)]
    return at + np.rint(np.interp(wanted, ahead, np.arange(len(ahead)))).astype(int)


def _distances(dynamics: Dynamics, z: Array, true: Array) -> Array:
    with np.errstate(all="ignore"):
        distances = np.linalg.norm(dynamics.coordinates(z) - true, axis=1)
    return np.fmin(distances, DIVERGED)
