"""Compare the skill of a fitted model with simpler baselines, in numbers and in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.artefacts import Tree
from ...core.wording import listed, percent
from ..model.dynamics import Dynamics
from ..model.hindcast import LOST
from ..model.latent import LatentDynamics
from .held_out import HeldOutErrors
from .model_selection import SelectionResult
from .parameters import are_independent, is_among

# A model is better than another if its score is under this fraction of the other's.
_BETTER = 0.9
# The verdict mentions the easiest test if its error is under this fraction of the worst.
_EASIER = 0.5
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


def skill_of(result: SelectionResult) -> Tree:
    """Return the content of `Model.skill`.

    Each curve is the worst of several tests on held-out data. `error` is its rms up to the
    `horizon`, which is the last time before the model's error, less the noise, exceeds `LOST`.
    """
    found = HeldOutErrors.of(result)
    skill: Tree = {
        "kind": result.winner.kind,
        "times": found.times,
        "curves": found.worst,
        "horizon": found.horizon,
        "error": {name: found.overall(curve) for name, curve in found.worst.items()},
    }
    sentences, warnings = list(_verdict(skill, result.final, found)), _warnings(result, found)
    if result.final.parameter_names:
        skill["has_transient"] = bool(result.scorer.has_transient)
        sentences += _about_parameters(result, found)
        warnings += _warnings_about_parameters(result, found)
    return skill | {"verdict": " ".join(sentences), "warnings": warnings}


def _verdict(skill: Tree, dynamics: Dynamics, found: HeldOutErrors) -> Iterator[str]:
    errors, horizon, window = skill["error"], found.horizon, dynamics.required_history
    kind = _KINDS[skill["kind"]]
    if isinstance(dynamics, LatentDynamics):
        size = len(dynamics.rates)
        kind += f" in {size} latent variable{'s' * (size > 1)}"
    history = f", and is at its best after {window:.3g} time units of history" if window else ""
    yield f"The model is {kind}{history}."
    has_runs = any(not fold.tested[0].first for fold in found.folds)
    tested = f"On held-out {'runs' if has_runs else 'stretches of the data'}"
    if has_runs and (names := dynamics.parameter_names):
        tested += f" at {_values_text(names, found)}"
    yield (
        f"{tested}, over {horizon:.3g} time units, its forecasts are off by up to "
        f"{percent(errors['model'])} of the fluctuation there."
    )
    if (least := found.overall(found.least)) < _EASIER * errors["model"]:
        yield f"In the easiest test it is {percent(least)}."
    if horizon > found.tested:
        yield (
            f"Only {found.tested:.3g} time units could be tested, and the rest is estimated from "
            "how far fits to different parts of the data drift apart."
        )
    if _is_decaying(found):
        yield "The motion is still decaying, so this allows for its smaller size after the data."
    if errors["model"] / 2 < (noise := found.overall(found.noise)) < errors["model"]:
        yield f"In the hardest test, the noise on the data alone accounts for {percent(noise)}."
    others = [
        f"{percent(errors[name])} for {BASELINES[name]}" for name in BASELINES if name in errors
    ]
    yield f"The same error is {', '.join(others[:-1])}{' and ' * (len(others) > 1)}{others[-1]}."
    if horizon < skill["times"][-1]:
        yield f"After that it can be off by over {percent(LOST)}."
    else:
        yield "Longer forecasts were not tried."
    if skill["kind"] == "polynomial":
        yield "A polynomial holds only near its data: for other starts, add runs from there."


def _new_values(found: HeldOutErrors) -> list[tuple[float, ...]]:
    """Return the parameters of the runs that were held out whole."""
    firsts = [fold.tested[0] for fold in found.folds]
    return sorted(tuple(run.parameters.tolist()) for run in firsts if not run.first)


def _values_text(names: Sequence[str], found: HeldOutErrors) -> str:
    rows = [", ".join(f"{value:g}" for value in row) for row in _new_values(found)]
    if len(names) == 1:
        return f"{names[0]} = {listed(rows)}"
    return f"({', '.join(names)}) = {listed([f'({row})' for row in rows])}"


def _about_parameters(result: SelectionResult, found: HeldOutErrors) -> Iterator[str]:
    """Yield the sentences that say what the tests show of new values of the parameters."""
    dynamics, tested = result.final, _new_values(found)
    ranges = zip(dynamics.parameter_names, *dynamics.parameter_range)
    covered = listed([f"{name} from {low:g} to {high:g}" for name, low, high in ranges])
    if not tested:
        yield (
            f"The sources cover {covered}, but they are too few to hold one out. These errors "
            "therefore say nothing about other values than theirs."
        )
    else:
        is_complete = dynamics is not result.winner.dynamics or result.winner.kind == "empty"
        yield f"The sources cover {covered}, and " + (
            "after these tests the model was fitted to all of them."
            if is_complete
            else "the final model leaves out the most central one, as it became worse with it."
        )
        values = np.array([run.parameters for run in result.runs])
        if is_among(np.array(tested[0]), values[(values != tested[0]).any(axis=1)]):
            yield "Only values between those of the sources were tested."
        else:
            yield "No source lies between the others, so each test was an extrapolation."
    if not result.scorer.has_transient:
        yield (
            "No source has a transient, so the model does not know how the motion settles: start "
            "it from a history that has the parameters of the forecast."
        )


def _warnings_about_parameters(result: SelectionResult, found: HeldOutErrors) -> list[str]:
    names, warnings = result.final.parameter_names, []
    if not are_independent(result.runs):
        warnings.append(
            f"the sources do not vary {listed(names)} independently, so the model cannot tell "
            "their effects apart: remove a parameter, or add sources that change one at a time"
        )
    if not _new_values(found):
        warnings.append(
            f"the model could not be tested at new values of {listed(names)}: add a source whose "
            "values lie between those of the others"
        )
    return warnings


def _is_decaying(found: HeldOutErrors) -> bool:
    return any(fold.shrinks_by < 1 for fold in found.folds)


def _warnings(result: SelectionResult, found: HeldOutErrors) -> list[str]:
    score, kind, base = result.winner.score, result.winner.kind, result.scorer.base
    if score > _BETTER * result.scorer.score_of_the_mean or kind == "empty":
        return [
            "the model is hardly better than holding the mean or the last sample: give more data, "
            "finer samples, or the coordinates that drive these"
        ]
    if _is_decaying(found) and found.horizon < found.times[-1]:
        return [
            f"forecasts of this decaying motion may be lost after {found.horizon:.3g} time units. "
            "The model cannot know amplitudes below those of the data: record a longer decay"
        ]
    if kind == "polynomial" or (kind == "linear" and base.input_names):
        return []
    baseline = min(result.baselines, key=lambda name: result.baselines[name].score)
    if score < _BETTER * result.baselines[baseline].score:
        return []
    consequence = ", so that is what was kept" if kind == baseline else ""
    return [
        f"a closure is no better than {BASELINES[baseline]} on this data{consequence}. It knows "
        "only the motion that the data shows: to teach it more, add runs from other starts"
    ]
