"""Compare the skill of a fitted model with simpler baselines, in numbers and in words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ..model.dynamics import Dynamics
from ..model.error_bounds import LOST
from ..model.integration import continue_from
from ..model.latent import LatentDynamics
from .forecasts import LONG, SHORT, Forecasts
from .model_selection import SelectionResult
from .scoring import LEAD, after
from .splits import Fold

# A model is better than another if its score is under this fraction of the other's.
_BETTER = 0.9
# The verdict on sustained motion covers this many periods, or this many times the record if that
# is shorter, at this many times.
_FORECAST_PERIODS, _FORECAST_RECORDS, _EXTENDED_TIMES = 10, 6, 65
BASELINES = {
    "mean": "holding the mean",
    "linear": "the best linear model",
    "quadratic": "the quadratic model alone",
}
_KINDS = {
    "closure": "a trained closure",
    "linear": "linear",
    "polynomial": "polynomial",
    "quadratic": "quadratic, with no closure",
    "empty": "empty: it holds its last sample",
}


@dataclass(frozen=True)
class _Test:
    """Hold held-out data, and the winner and the baselines as fitted without it."""

    fold: Fold
    models: dict[str, Dynamics]


def skill_of(result: SelectionResult) -> Tree:
    """Return the content of `Model.skill`.

    Each curve is the worst of several tests on held-out data. `error` is its rms up to the
    `horizon`, which is the last time before the model's error, less the noise, exceeds `LOST`.
    """
    tests = _tests(result)
    times, curves = _curves(result, tests, SHORT)
    if curves["signal"].max() <= LOST:
        longer = _curves(result, tests, LONG)
        if longer[0][_followed(longer[1]["signal"])][-1] >= times[-1]:
            times, curves = longer
    tested = float(times[-1])
    if curves["signal"].max() <= LOST:
        times, curves = _extended(result, tests, times, curves)
    followed = _followed(curves.pop("signal"))
    noise = float(np.sqrt(np.mean(curves.pop("noise")[followed] ** 2)))
    skill: Tree = {
        "kind": result.winner.kind,
        "times": times,
        "curves": curves,
        "horizon": float(times[followed][-1]),
        "error": {name: float(np.sqrt(np.mean(e[followed] ** 2))) for name, e in curves.items()},
    }
    verdict = " ".join(_verdict(skill, result.winner.dynamics, tests, noise, tested))
    return skill | {"verdict": verdict, "warnings": _warnings(result, skill, tests)}


def _followed(errors: Array) -> slice:
    return slice(1, 1 + max(int(np.sum(np.maximum.accumulate(errors[1:]) <= LOST)), 1))


def _tests(result: SelectionResult) -> list[_Test]:
    """Return the validation data that chose the winner, and further folds with new fits."""
    winner, validation = result.winner, list(result.validation)
    candidates = {"model": winner} | result.baselines
    folds = result.folds
    chosen = Fold([], validation, is_tail=bool(validation[0].first))
    if winner.kind == "closure":
        # A closure is slow to train, so it gets one more fold only if the validation data lacks
        # the transient.
        needs_more = chosen.is_tail and result.scorer.has_transient
        chosen = replace(chosen, shrinks_by=folds[0].shrinks_by)
        folds = [fold for fold in folds if not fold.is_tail][: int(needs_more)]
    tests = [_Test(chosen, {name: each.dynamics for name, each in candidates.items()})]
    for fold in folds:
        if winner.fitted_in(fold):
            models = {name: each.fitted_in(fold) for name, each in candidates.items()}
            tests.append(_Test(fold, {name: each for name, each in models.items() if each}))
    return tests


def _curves(
    result: SelectionResult, tests: Sequence[_Test], periods: float
) -> tuple[Array, dict[str, Array]]:
    """Return the times of forecasts over at most so many periods, and each model's worst error.

    The curves `noise` and `signal` are the parts of the winner's error that the noise on the data
    does and does not explain.
    """
    found: dict[str, list[tuple[Array, Array]]] = {}
    for test in tests:
        for forecasts in _forecasts(result, test.fold, periods):
            errors = {name: forecasts.errors(each) for name, each in test.models.items()}
            errors["mean"] = forecasts.errors_of_the_mean()
            errors["noise"] = np.minimum(forecasts.errors_of(result.scorer.noise), errors["model"])
            errors["signal"] = np.sqrt(errors["model"] ** 2 - errors["noise"] ** 2)
            for name, curve in errors.items():
                found.setdefault(name, []).append((forecasts.times, curve))
    times = max((own for own, _ in found["model"]), key=lambda own: own[-1])
    # After its end, a shorter test keeps its last error.
    return times, {
        name: np.max([np.interp(times, *curve) for curve in curves], axis=0)
        for name, curves in found.items()
    }


def _extended(
    result: SelectionResult, tests: Sequence[_Test], times: Array, curves: dict[str, Array]
) -> tuple[Array, dict[str, Array]]:
    """Continue the curves of a short record of sustained motion, which users forecast for longer.

    The winner's error grows by the distance between its forecast and that of a fit to less data.
    """
    scorer, base, run = result.scorer, result.scorer.base, result.validation[0]
    horizon = min(2 * _FORECAST_PERIODS * base.half_period, _FORECAST_RECORDS * np.ptp(run.times))
    shorter = [test.models["model"] for test in tests[1:] if test.fold.is_tail]
    if not shorter or horizon <= times[-1] or scorer.has_transient or base.input_names:
        return times, curves
    later = np.linspace(0, horizon, _EXTENDED_TIMES)
    one, other = (
        each.coordinates(continue_from(each, [(run, len(run.times) - 1)], later)[0])
        for each in (result.winner.dynamics, *shorter)
    )
    drift = np.linalg.norm((one - other) / base.scale, axis=1) / scorer.size
    drift = np.maximum.accumulate(np.nan_to_num(drift, nan=1)) * (later > times[-1])
    curves = {name: np.interp(later, times, curve) for name, curve in curves.items()}
    own = ["model", "signal", *(name for name, b in result.baselines.items() if b is result.winner)]
    return later, curves | {name: np.hypot(curves[name], drift) for name in own}


def _forecasts(result: SelectionResult, fold: Fold, periods: float) -> Iterator[Forecasts]:
    """Yield forecasts from all along the tested data, and from the start of each whole run."""
    base, size = result.scorer.base, result.scorer.size
    stretches = [run if run.first else after(run, LEAD) for run in fold.tested]
    yield replace(Forecasts.along(base, stretches, size, periods, 1), shrinks_by=fold.shrinks_by)
    if not fold.tested[0].first:
        history = result.winner.dynamics.required_history * (1 - 1e-6)
        firsts = [np.searchsorted(run.times, run.times[0] + history) for run in fold.tested]
        whole = [
            replace(run, first=min(int(first), len(run.times) // 2))
            for run, first in zip(fold.tested, firsts)
        ]
        yield Forecasts.along(base, whole, size, periods, 1, count=1)


def percent(share: float) -> str:
    """Format a fraction as a percentage with two significant digits."""
    return f"{float(f'{100 * share:.2g}'):,.10g} %" if share < 10 else "over 1,000 %"


def _verdict(
    skill: Tree, dynamics: Dynamics, tests: Sequence[_Test], noise: float, tested: float
) -> Iterator[str]:
    errors, horizon, window = skill["error"], skill["horizon"], dynamics.required_history
    kind = _KINDS[skill["kind"]]
    if isinstance(dynamics, LatentDynamics):
        size = len(dynamics.rates)
        kind += f" in {size} latent variable{'s' * (size > 1)}"
    history = f", and is at its best after {window:.3g} time units of history" if window else ""
    yield f"The model is {kind}{history}."
    has_runs = any(not test.fold.tested[0].first for test in tests)
    yield (
        f"On held-out {'runs' if has_runs else 'stretches of the data'}, over {horizon:.3g} time "
        f"units, its forecasts are off by {percent(errors['model'])} of the fluctuation there."
    )
    if horizon > tested:
        yield (
            f"Only {tested:.3g} time units could be tested, and the rest is estimated from how far "
            "fits to different parts of the data drift apart."
        )
    if any(test.fold.shrinks_by < 1 for test in tests):
        yield "The motion is still decaying, so this allows for its smaller size after the data."
    if errors["model"] / 2 < noise < errors["model"]:
        yield f"The noise on the data alone accounts for {percent(noise)}."
    others = [
        f"{percent(errors[name])} for {BASELINES[name]}" for name in BASELINES if name in errors
    ]
    yield f"The same error is {', '.join(others[:-1])}{' and ' * (len(others) > 1)}{others[-1]}."
    if horizon < skill["times"][-1]:
        yield f"After that it is off by over {percent(LOST)}."
    else:
        yield "Longer forecasts were not tried."


def _warnings(result: SelectionResult, skill: Tree, tests: Sequence[_Test]) -> list[str]:
    score, kind = result.winner.score, result.winner.kind
    if score > _BETTER * result.scorer.score_of_the_mean or kind == "empty":
        return [
            "the model is hardly better than holding the mean or the last sample: give more data, "
            "finer samples, or the coordinates that drive these"
        ]
    if any(test.fold.shrinks_by < 1 for test in tests) and skill["horizon"] < skill["times"][-1]:
        return [
            f"forecasts of this decaying motion are lost after {skill['horizon']:.3g} time units. "
            "The model cannot know amplitudes below those of the data: record a longer decay"
        ]
    if kind == "polynomial" or (kind == "linear" and result.scorer.base.input_names):
        return []
    baseline = min(result.baselines, key=lambda name: result.baselines[name].score)
    if score < _BETTER * result.baselines[baseline].score:
        return []
    consequence = ", so that is what was kept" if kind == baseline else ""
    return [
        f"a closure is no better than {BASELINES[baseline]} on this data{consequence}. It knows "
        "only the motion that the data shows: to teach it more, add runs from other starts"
    ]
