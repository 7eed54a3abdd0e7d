"""Calibrate a trained model's error bars by forecasts on validation data.

The bar is level(t) * growth(t)**p * (drift / median drift)**q. The growth is that of the spread of
a small ensemble, and the drift is the error of a short hindcast divided by its duration. The powers
p and q come from a least-squares fit of the logarithm of the error. The level is the 90 % quantile
of the error divided by the other two factors, and is then scaled by cross-validation over the runs.
Histories that are too short for a hindcast, and starts from sensors, have calibrations of their
own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..model.error_bars import Calibration, ErrorBars, OutputCalibration, held
from ..model.hindcast import LOST, hindcast
from ..model.integration import StateAt
from ..model.model_file import ModelFile
from ..trajectory import Trajectory
from .validation_forecasts import Trials, plan_forecasts, run_trials

_SHARE = 0.9
# The validation runs also helped to choose the model, so new runs have somewhat larger errors.
_OPTIMISM = 1.15
# The number of forecasts from a checked history, and from each other kind of start.
_FORECASTS, _OTHER_FORECASTS = 192, 96
# A hindcast error gives a warning above this multiple of the largest one in validation, but never
# below the second value.
_MARGIN, _HARMLESS = 2, 0.1
# All drifts below this quantile of those in validation give the same bar.
_SMALLEST_DRIFTS = 0.05
# The powers of the spread's growth and of the drift are drawn towards these values, as strongly
# as by one more run in which the logarithm of each varies by 1.
_USUAL_POWERS = np.array([1, 0.5])
# The number of folds of the cross-validation, and the fewest runs for which it is done. It may
# narrow the bars only if there are more runs than folds.
_FOLDS, _FEWEST_RUNS = 16, 4
# An output's sensitivity counts as at least this fraction of its typical value.
_LEAST_SENSITIVITY = 0.5
_TINY = 1e-30


def calibrate(stored: ModelFile, runs: Sequence[Trajectory]) -> ErrorBars | None:
    """Calibrate the error bars from forecasts that start all along the validation runs.

    Return None if there are no such runs.
    """
    if not (runs := _long_enough(runs)):
        return None
    dynamics = stored.dynamics

    def with_history(run: Trajectory, at: int) -> Array:
        return dynamics.state_after(run.until(at + 1))

    def with_no_history(run: Trajectory, at: int) -> Array:
        now = run.times[at : at + 1]
        return dynamics.initial_state(now, run.states[at : at + 1], run.conditions(now))

    times, places = plan_forecasts(dynamics, runs, _FORECASTS)
    pasts = [run.times[run.first] - run.times[0] for run in runs if run.first]
    duration = float(min([dynamics.half_period, *(past / 2 for past in pasts)]))
    noise = float(np.linalg.norm(stored.filter_statistics.roughness))
    hindcasts = [hindcast(dynamics, runs[n].until(at + 1), duration, noise) for n, at in places]
    trials = run_trials(stored, runs, places, times, with_history, with_outputs=True)
    trials = replace(trials, drifts=np.array([each.drift for each in hindcasts]))
    if (is_checked := ~np.isnan(trials.drifts)).any():
        trials = trials.only(is_checked)
    checked = _cross_validated(trials, times, _size(stored, runs))
    largest = max((each.error for each in hindcasts if np.isfinite(each.error)), default=0)
    return ErrorBars(
        checked,
        calibrate_from(stored, runs, with_no_history) or checked,
        _of_outputs(stored, runs, trials, checked),
        duration,
        float(np.clip(_MARGIN * largest, _HARMLESS, LOST)),
    )


def calibrate_from(
    stored: ModelFile, runs: Sequence[Trajectory], state_at: StateAt
) -> Calibration | None:
    """Calibrate the bar of forecasts whose initial state comes from `state_at`."""
    if not (runs := _long_enough(runs)):
        return None
    times, places = plan_forecasts(stored.dynamics, runs, _OTHER_FORECASTS)
    return _cross_validated(
        run_trials(stored, runs, places, times, state_at), times, _size(stored, runs)
    )


def _long_enough(runs: Sequence[Trajectory]) -> list[Trajectory]:
    return [run for run in runs if len(run.times) - run.first > 1]


def _size(stored: ModelFile, runs: Sequence[Trajectory]) -> float:
    """Return twice the larger of the rms fluctuations in training and in validation."""
    if stored.dynamics.parameter_names:  # the differences between points are no fluctuation
        return 2 * float(np.sqrt(np.mean([run.states[run.first :].var(0).sum() for run in runs])))
    training = stored.dynamics.coordinates(stored.filter_statistics.states)
    validation = np.vstack([run.states[run.first :] for run in runs])
    return 2 * max(float(np.linalg.norm(each.std(axis=0))) for each in (training, validation))


def _cross_validated(trials: Trials, times: Array, size: float) -> Calibration:
    """Fit a calibration, and scale it so that it holds for runs that were left out of the fit.

    Forecasts along one run are correlated, so bars from a few runs are too narrow. The bars must
    also hold for the first start of each run, which is the case of a user who starts a flow.
    """
    calibration, count = _fitted(trials, times, size), np.count_nonzero(trials.is_first)
    if count < _FEWEST_RUNS:
        return calibration
    ratios = np.full(trials.errors.shape, np.nan)
    for fold in np.unique(trials.runs % _FOLDS):
        out = trials.runs % _FOLDS == fold
        bars = _bars(_fitted(trials.only(~out), times, size), trials.only(out))
        ratios[out] = trials.errors[out] / (bars + _TINY)
    factor = _OPTIMISM * float(_quantile_for_both(ratios, trials.is_first))
    return replace(
        calibration, levels=calibration.levels * (factor if count > _FOLDS else max(factor, 1))
    )


def _fitted(trials: Trials, times: Array, size: float) -> Calibration:
    """Fit the powers by least squares in the logarithms, and then the 90 % level at each time."""
    calibration = Calibration(times, np.ones(len(times)), size)
    if len(known := trials.drifts[np.isfinite(trials.drifts)]):
        smallest, typical = np.maximum(np.quantile(known, [_SMALLEST_DRIFTS, 0.5]), _TINY).tolist()
        calibration = replace(calibration, typical_drift=typical, smallest_drift=smallest)
    relative = _factors(replace(calibration, drift_power=1), trials)
    columns = np.stack([trials.growth, relative, np.clip(trials.errors, _TINY, size + _TINY)], -1)
    logarithms = np.ma.masked_invalid(np.log(columns[:, 1:]))
    logarithms[np.isnan(trials.errors[:, 1:])] = np.ma.masked
    *arguments, errors = (logarithms - logarithms.mean(axis=0)).filled(0).reshape(-1, 3).T
    prior, given = len(errors) / np.count_nonzero(trials.is_first), np.array(arguments)
    powers = np.linalg.solve(
        given @ given.T + prior * np.eye(2), given @ errors + prior * _USUAL_POWERS
    )
    spread_power, drift_power = np.clip(powers, 0, 1).tolist()
    calibration = replace(calibration, spread_power=spread_power, drift_power=drift_power)
    ratios = trials.errors / _factors(calibration, trials)
    reached, levels = ~np.isnan(ratios).all(axis=0), np.zeros(len(times))
    levels[reached] = np.nanquantile(ratios[:, reached], _SHARE, axis=0)
    levels = _OPTIMISM * np.interp(times, times[reached], levels[reached])
    return replace(calibration, levels=held(levels))


def _factors(calibration: Calibration, trials: Trials) -> Array:
    return calibration.factor(trials.growth, trials.drifts[:, None])


def _bars(calibration: Calibration, trials: Trials) -> Array:
    """Return the bar of each forecast, (forecasts, times)."""
    return calibration.levels * _factors(calibration, trials)


def _quantile_for_both(ratios: Array, is_first: Array) -> Array:
    """Return the larger of two 90 % quantiles: over all forecasts, and over each run's first.

    `ratios` is (forecasts, times, ...). The start of a forecast is left out.
    """
    groups = [each[:, 1:].reshape(-1, *ratios.shape[2:]) for each in (ratios, ratios[is_first])]
    known = [each for each in groups if not np.isnan(each).all()]
    quantiles = [np.nanquantile(each, _SHARE, axis=0) for each in known]
    return np.max(quantiles, axis=0) if known else np.ones(ratios.shape[2:])


def _of_outputs(
    stored: ModelFile, runs: Sequence[Trajectory], trials: Trials, checked: Calibration
) -> OutputCalibration:
    """Calibrate the interval of each output. Its floor is its error at the start of a forecast."""
    if np.isnan(trials.output_errors).all():
        return OutputCalibration(*np.full((3, len(stored.outputs.names)), np.nan))
    floors = np.nanquantile(trials.output_errors[:, 0], _SHARE, axis=0)
    least = _LEAST_SENSITIVITY * np.nanmean(trials.sensitivities, axis=(0, 1))
    found = OutputCalibration(floors, least, np.ones(len(floors)))
    propagated = found.propagated(
        np.minimum(_bars(checked, trials), checked.size), trials.sensitivities
    )
    beyond_floor = np.sqrt(np.maximum(trials.output_errors**2 - floors**2, 0))
    return replace(
        found,
        factors=_OPTIMISM
        * _quantile_for_both(beyond_floor / (propagated + _TINY), trials.is_first),
    )
