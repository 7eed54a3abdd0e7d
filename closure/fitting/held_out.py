"""Measure the error of the selected model and of the baselines on held-out data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.hindcast import LOST
from ..model.integration import continue_from
from .forecasts import LONG, SHORT, Forecasts
from .model_selection import SelectionResult
from .scoring import LEAD, after
from .splits import Fold

# The fluctuation of a stretch counts as at least this fraction of that of all the data.
_QUIETEST = 0.01
# The curves of sustained motion cover this many periods, or this many times the record if that is
# shorter. Two fits are compared at this many times.
_FORECAST_PERIODS, _FORECAST_RECORDS, _DRIFT_TIMES = 10, 6, 257


@dataclass(frozen=True)
class _Test:
    """Hold held-out data, and the winner and the baselines as fitted without it."""

    fold: Fold
    models: dict[str, Dynamics]


@dataclass(frozen=True)
class HeldOutErrors:
    """Hold relative errors against the time since the start of a forecast, each (times,)."""

    times: Array
    worst: dict[str, Array]
    """The largest error in any test, of the `model`, of the `mean` and of each baseline."""
    least: Array
    """The smallest error of the model in any test."""
    noise: Array
    """The part of the model's error that the noise on the data explains."""
    signal: Array
    """The part that it does not explain."""
    folds: Sequence[Fold]
    tested: float
    """The longest time over which forecasts were compared with data."""

    @classmethod
    def of(cls, result: SelectionResult) -> "HeldOutErrors":
        """Test the winner on the validation data and in further folds, for as long as it holds."""
        tests = _tests(result)
        errors = cls._over(result, tests, SHORT)
        if errors.signal.max() <= LOST:
            longer = cls._over(result, tests, LONG)
            errors = longer if longer.horizon >= errors.horizon else errors
        return _beyond_the_data(errors, result, tests)

    @property
    def horizon(self) -> float:
        """Return the last time before the model's error, less the noise, exceeds `LOST`."""
        followed = int(np.sum(np.maximum.accumulate(self.signal[1:]) <= LOST))
        return float(self.times[max(followed, 1)])

    def overall(self, curve: Array) -> float:
        """Return the root mean square of a curve over the time up to the horizon."""
        weights = np.diff(self.times) * (self.times[1:] <= self.horizon)
        return float(np.sqrt(np.average(curve[1:] ** 2, weights=weights)))

    @classmethod
    def _over(cls, result: SelectionResult, tests: Sequence[_Test], periods: float) -> Self:
        found: dict[str, list[tuple[Array, Array]]] = {}
        for test in tests:
            for forecasts in _forecasts(result, test.fold, periods):
                errors = {name: forecasts.errors(each) for name, each in test.models.items()}
                noise = np.minimum(forecasts.errors_of(result.scorer.noise), errors["model"])
                errors |= {"mean": forecasts.errors_of_the_mean(), "noise": noise}
                errors["signal"] = np.sqrt(errors["model"] ** 2 - noise**2)
                for name, curve in errors.items():
                    found.setdefault(name, []).append((forecasts.times, curve))
        times = max((own for own, _ in found["model"]), key=lambda own: own[-1])
        # After its end, a shorter test keeps its last error.
        curves = {name: [np.interp(times, *each) for each in own] for name, own in found.items()}
        worst = {name: np.max(own, axis=0) for name, own in curves.items()}
        noise, signal, least = worst.pop("noise"), worst.pop("signal"), np.min(curves["model"], 0)
        return cls(times, worst, least, noise, signal, [t.fold for t in tests], float(times[-1]))


def _tests(result: SelectionResult) -> list[_Test]:
    """Return the validation data that chose the winner, and further folds with new fits."""
    winner, validation, folds = result.winner, list(result.validation), result.folds
    candidates = {"model": winner} | result.baselines
    chosen = Fold([], validation, is_tail=bool(validation[0].first))
    if winner.kind == "closure":
        # A closure is slow to train, so it gets one more fold only if the validation data lacks
        # the transient, or has only one value of the parameters.
        needs_more = chosen.is_tail and result.scorer.has_transient
        needs_more |= bool(winner.dynamics.parameter_names)
        chosen = replace(chosen, shrinks_by=folds[0].shrinks_by if folds else 1)
        folds = [fold for fold in folds if not fold.is_tail][: int(needs_more)]
    tests = [_Test(chosen, {name: each.dynamics for name, each in candidates.items()})]
    for fold in folds:
        if winner.fitted_in(fold):
            models = {name: each.fitted_in(fold) for name, each in candidates.items()}
            tests.append(_Test(fold, {name: each for name, each in models.items() if each}))
    return tests


def _forecasts(result: SelectionResult, fold: Fold, periods: float) -> Iterator[Forecasts]:
    """Yield forecasts from all along the tested data, and from the start of each whole run."""
    base, size = result.scorer.base, result.scorer.size
    stretches = [run if run.first else after(run, LEAD) for run in fold.tested]
    along = Forecasts.along(base, stretches, size, periods, 1)
    yield replace(along, shrinks_by=fold.shrinks_by, quietest=_QUIETEST)
    if not fold.tested[0].first:
        history = result.winner.dynamics.required_history * (1 - 1e-6)
        firsts = [np.searchsorted(run.times, run.times[0] + history) for run in fold.tested]
        whole = [
            replace(run, first=min(int(first), len(run.times) // 2))
            for run, first in zip(fold.tested, firsts)
        ]
        yield Forecasts.along(base, whole, size, periods, 1, count=1)


def _beyond_the_data(
    errors: HeldOutErrors, result: SelectionResult, tests: Sequence[_Test]
) -> HeldOutErrors:
    """Raise the model's error to the distance between two fits that continue the first run.

    Users forecast past the end of their data, where a transient reaches new states, and for longer
    than a short record lasts. Fits to more and to less of the data then drift apart.
    """
    scorer, base, run = result.scorer, result.scorer.base, result.validation[0]
    fits = [result.final, *(test.models["model"] for test in tests if test.fold.is_tail)]
    others = [each for each in fits if each is not result.final]
    if not others or base.input_names:
        return errors
    times, curves = errors.times, errors.worst
    horizon = min(2 * _FORECAST_PERIODS * base.half_period, _FORECAST_RECORDS * np.ptp(run.times))
    if not scorer.has_transient and errors.horizon == times[-1] < horizon:
        times = np.append(times, np.linspace(times[-1], horizon, len(times))[1:])
    fine = np.linspace(0, times[-1], _DRIFT_TIMES)
    one, other = (
        continue_from(each, [(run, len(run.times) - 1)], fine)[0, :, : base.rank]
        for each in (result.final, others[0])
    )
    with np.errstate(all="ignore"):  # a forecast may diverge
        size = np.clip(np.linalg.norm(one.std(axis=0)), _QUIETEST * scorer.size, scorer.size)
        drift = np.nan_to_num(np.linalg.norm(one - other, axis=1) / size, nan=1, posinf=1)
    drift = np.interp(times, fine, np.maximum.accumulate(drift)) * (times > 0)

    def continued(curve: Array, is_of_the_model: bool = True) -> Array:
        return np.maximum(np.interp(times, errors.times, curve), drift * is_of_the_model)

    own = ["model", *(name for name, each in result.baselines.items() if each is result.winner)]
    return replace(
        errors,
        times=times,
        worst={name: continued(curve, name in own) for name, curve in curves.items()},
        least=continued(errors.least, False),
        noise=continued(errors.noise, False),
        signal=continued(errors.signal),
    )
