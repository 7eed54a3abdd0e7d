"""Compare the skill of a fitted model with simpler baselines, in numbers and in words."""

from collections.abc import Iterator

import numpy as np

from ...core.artefacts import Tree
from ..model.hindcast import LOST
from .model_selection import SelectionResult

# A model is better than another if its score is under this fraction of the other's.
_BETTER = 0.9
BASELINES = {
    "mean": "holding the mean",
    "linear": "the best linear model",
    "quadratic": "the quadratic model alone",
}
_KINDS = {
    "closure": "a trained closure",
    "linear": "linear",
    "quadratic": "quadratic, with no closure",
    "empty": "empty: it holds its last sample",
}


def skill_of(result: SelectionResult) -> Tree:
    """Return the content of `Model.skill`.

    `error` is the rms of each error curve up to the `horizon`, which is the last time before the
    model's relative error exceeds `LOST`.
    """
    forecasts, winner = result.scorer.unseen, result.winner
    curves = {"model": forecasts.errors(winner.dynamics), "mean": forecasts.errors_of_the_mean()}
    curves |= {name: forecasts.errors(each.dynamics) for name, each in result.baselines.items()}
    followed = slice(1, 1 + max(int(np.sum(np.maximum.accumulate(curves["model"][1:]) <= LOST)), 1))
    skill: Tree = {
        "kind": winner.kind,
        "times": forecasts.times,
        "curves": curves,
        "horizon": float(forecasts.times[followed][-1]),
        "error": {name: float(np.sqrt(np.mean(e[followed] ** 2))) for name, e in curves.items()},
    }
    return skill | {"verdict": " ".join(_verdict(skill, result)), "warnings": _warnings(result)}


def percent(share: float) -> str:
    """Format a fraction as a percentage with two significant digits."""
    return f"{float(f'{100 * share:.2g}'):,.10g} %" if share < 10 else "over 1,000 %"


def _verdict(skill: Tree, result: SelectionResult) -> Iterator[str]:
    errors, horizon, dynamics = skill["error"], skill["horizon"], result.winner.dynamics
    window = dynamics.required_history
    history = f", and is at its best after {window:.3g} time units of history" if window else ""
    yield f"The model is {_KINDS[skill['kind']]}{history}."
    yield (
        f"On validation data, over {horizon:.3g} time units, its forecasts are off by "
        f"{percent(errors['model'])} of the data's fluctuation."
    )
    others = [
        f"{percent(errors[name])} for {BASELINES[name]}" for name in BASELINES if name in errors
    ]
    yield f"The same error is {', '.join(others[:-1])}{' and ' * (len(others) > 1)}{others[-1]}."
    if horizon < skill["times"][-1]:
        yield f"After that it is off by over {percent(LOST)}."
    else:
        yield "Longer forecasts were not tried."


def _warnings(result: SelectionResult) -> list[str]:
    score, kind = result.winner.score, result.winner.kind
    if score > _BETTER * result.scorer.score_of_the_mean or kind == "empty":
        return [
            "the model is hardly better than holding the mean or the last sample: give more data, "
            "finer samples, or the coordinates that drive these"
        ]
    baseline = min(result.baselines, key=lambda name: result.baselines[name].score)
    if score < _BETTER * result.baselines[baseline].score:
        return []
    consequence = ", so that is what was kept" if kind == baseline else ""
    return [
        f"a closure is no better than {BASELINES[baseline]} on this data{consequence}. It knows "
        "only the motion that the data shows: to teach it more, add runs from other starts"
    ]
