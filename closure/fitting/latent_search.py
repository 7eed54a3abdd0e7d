"""Search for the delays, the number of latent variables and the degree that forecast best."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.latent import LatentDynamics
from ..trajectory import Trajectory
from .embedding import Embedding, embed
from .polynomial import DEGREES, LatentFit
from .scoring import PRECISE, Scorer
from .series import evenly_spaced, period_of
from .shooting import Shot

log = logging.getLogger(__name__)

# The lengths of the delay window to try, in periods, and its limit as a fraction of a run.
_WINDOWS, _LONGEST = (0.08, 0.3, 1, 3), 0.15
# Those windows have at least so many samples, to show a few dimensions through one sensor. A
# driven system may be sampled only a few times in a period, and have many modes.
_SHORTEST, _SHORTEST_DRIVEN = (3, 6, 12, 16), (6, 6, 16, 48)
_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
# Too few variables all fail alike, so the search does not end before this number.
_ALWAYS_TRIED = 4
# A larger form must lower the score by this factor. A search ends after this many that do not.
_GAIN, _PATIENCE = 0.95, 2
# Once a score is under the first value, a longer window must lower it by the second factor.
_GOOD, _WINDOW_GAIN = 0.1, 0.8
# A form is given up if its score is this many times the best.
_BEHIND = 5
# The score of a model that can start from a single sample counts only this much.
_NO_HISTORY = 0.8
# A feedthrough makes the equations stiff, so the score of a model with one counts this much.
_FEEDTHROUGH = 1.15
# This many of the best forms of each kind are polished.
_POLISHED = {"linear": 2, "polynomial": 4}
# Components are also ranked in the units of the table if its scales differ by over this factor.
_UNLIKE = 2


@dataclass(frozen=True)
class Form:
    """Describe a latent model, so that it can be fitted again to other data."""

    window: int
    """The longest delay, in samples."""
    is_unscaled: bool
    """Whether components are ranked in the units of the table, as suits POD coordinates."""
    size: int = 0
    has_feedthrough: bool = False
    degree: int = 1
    polishes: int = 0
    """The number of thorough fits, each to longer pieces than the last."""
    is_anchored: bool = False
    """Whether those pieces start from the encoded states, and not from fitted ones."""

    def fitted_to(self, base: Dynamics, runs: Sequence[Trajectory]) -> LatentDynamics | None:
        """Fit a model of this form, or return None if the runs are too short for it."""
        embedding = self.embedding(base, [evenly_spaced(base, run) for run in runs])
        if embedding is None:
            return None
        fit = LatentFit(base, embedding.leading(self.size), self.has_feedthrough)
        shots = [shot for _, shot in fit.by_degree(self.degree)]
        shots += islice(fit.polished(shots[-1], self.is_anchored), self.polishes) if shots else []
        return fit.dynamics(shots[-1]) if shots else None

    def embedding(self, base: Dynamics, series: Sequence[Array]) -> Embedding | None:
        """Return the latent variables of evenly spaced series."""
        units = base.scale / base.scale.max() if self.is_unscaled else np.ones(base.rank)
        return embed(series, base.rank, self.window, units)


@dataclass(frozen=True)
class Trial:
    """Hold a fitted latent model with its score, and what is needed to polish it."""

    score: float
    penalty: float
    """A factor on the score that favours small models and those with no delays."""
    form: Form
    dynamics: LatentDynamics
    fit: LatentFit
    shot: Shot

    def extended_to(self, runs: Sequence[Trajectory]) -> LatentDynamics:
        """Continue the fit on more data, which is faster and surer than a new fit."""
        series = [evenly_spaced(self.fit.base, run) for run in runs]
        fit = replace(self.fit, embedding=self.fit.embedding.applied(self.dynamics.encoder, series))
        return fit.dynamics(
            fit.continued(self.shot.field, self.form.polishes, self.form.is_anchored)
        )


def best_latent_models(
    base: Dynamics,
    runs: Sequence[Trajectory],
    scorer: Scorer,
    may_be_polynomial: bool,
    rival: float,
) -> list[Trial]:
    """Return the best few linear models, and polynomial ones if those are allowed.

    `rival` is the best score of any other kind of model.
    """
    trials = _search(base, runs, scorer, DEGREES[-1] if may_be_polynomial else 1)
    lowest = min(map(_score, trials), default=np.inf)
    return [
        min(_polished(trial, scorer), key=_score)
        if trial.score < _BEHIND * min(lowest, rival)
        else trial
        for kind, count in _POLISHED.items()
        for trial in _varied([each for each in trials if each.dynamics.kind == kind])[
            : 1 if lowest < PRECISE else count
        ]
    ]


def _search(
    base: Dynamics, runs: Sequence[Trajectory], scorer: Scorer, highest: int
) -> list[Trial]:
    """Return quick fits with longer and longer delay windows, until that no longer helps."""
    series = [evenly_spaced(base, run) for run in runs]
    trials: list[Trial] = []
    misses, rankings = 0, _rankings(base)
    for window in _windows(base, series):
        before, scores = min(map(_score, trials), default=np.inf), {}
        for is_unscaled in rankings if window or base.rank > 2 else rankings[-1:]:
            form = Form(window, is_unscaled)
            if embedding := form.embedding(base, series):
                trials += (own := list(_by_size(base, embedding, form, scorer, highest)))
                scores[is_unscaled] = min(map(_score, own), default=np.inf)
        if not trials:
            continue
        allowed = _BEHIND * min(scores.values(), default=np.inf)
        rankings = [each for each in rankings if scores.get(each, 0) <= allowed]
        best = min(trials, key=_score)
        misses = misses + 1 if _WINDOW_GAIN * before < best.score < _GOOD else 0
        if misses == _PATIENCE or best.score < PRECISE or scorer.is_at_noise(best.dynamics):
            break
    return trials


def _varied(trials: Sequence[Trial]) -> list[Trial]:
    """Rank the trials, and keep at most two of each size, which differ in their degree."""
    kept: list[Trial] = []
    for trial in sorted(trials, key=_penalised):
        degrees = [each.form.degree for each in kept if each.form.size == trial.form.size]
        if len(degrees) < 2 and trial.form.degree not in degrees:
            kept.append(trial)
    return kept


def _score(trial: Trial) -> float:
    return trial.score


def _penalised(trial: Trial) -> float:
    return trial.score * trial.penalty


def _windows(base: Dynamics, series: Sequence[Array]) -> list[int]:
    """Return the increasing lengths of the delay windows to try, in samples. The first is 0."""
    period = period_of([each[:, : base.rank] for each in series])
    longest = _LONGEST * np.median([len(each) for each in series])
    shortest = _SHORTEST_DRIVEN if base.input_names else _SHORTEST
    windows = np.minimum(np.maximum(period * np.array(_WINDOWS), shortest), longest).astype(int)
    return np.unique([0, *windows]).tolist()


def _rankings(base: Dynamics) -> list[bool]:
    """Return the values of `Form.is_unscaled` to try."""
    return [True, False] if base.scale.max() > _UNLIKE * base.scale.min() else [False]


def _by_size(
    base: Dynamics, embedding: Embedding, form: Form, scorer: Scorer, highest: int
) -> Iterator[Trial]:
    """Yield models with more and more latent variables, until that no longer helps."""
    best, misses = np.inf, 0
    for size in np.unique(np.minimum(_SIZES, len(embedding.sizes))).tolist():
        trials = []
        for direct in (False, True)[: 1 + bool(base.input_names)]:
            fit = LatentFit(base, embedding.leading(size), direct)
            # A feedthrough is tried with higher degrees only if it helps the linear model.
            own = _by_degree(fit, replace(form, size=size, has_feedthrough=direct), scorer, highest)
            trials.append((next(own, None), own))
        started = [(first, rest) for first, rest in trials if first]
        if not started:
            return
        found = [first for first, _ in started]
        found += min(started, key=lambda each: _penalised(each[0]))[1]
        yield from found
        score = min(map(_score, found))
        misses = 0 if score < _GAIN * best else misses + 1
        if score < PRECISE or (misses >= _PATIENCE and size >= _ALWAYS_TRIED):
            return
        best = min(best, score)


def _by_degree(fit: LatentFit, form: Form, scorer: Scorer, highest: int) -> Iterator[Trial]:
    """Yield models of higher and higher degree, until that no longer helps."""
    best, misses = np.inf, 0
    for degree, shot in fit.by_degree(highest):
        trial = _trial(fit, replace(form, degree=degree), shot, scorer)
        yield trial
        # Quadratic terms do nothing for a symmetric system, so their failure says little.
        misses = 0 if trial.score < _GAIN * best else misses + (degree > 2)
        if misses == _PATIENCE or (misses and fit.embedding.is_subspace):
            return
        best = min(best, trial.score)


def _polished(trial: Trial, scorer: Scorer) -> Iterator[Trial]:
    """Yield a model and its fits to longer and longer pieces, until they no longer help."""
    yield trial
    for is_anchored in (False,) if trial.fit.embedding.is_subspace else (False, True):
        best, misses = np.inf, 0
        for count, shot in enumerate(trial.fit.polished(trial.shot, is_anchored), start=1):
            form = replace(trial.form, polishes=count, is_anchored=is_anchored)
            yield (longer := _trial(trial.fit, form, shot, scorer))
            misses = 0 if longer.score < best else misses + 1
            if misses == _PATIENCE:
                break
            best = min(best, longer.score)


def _trial(fit: LatentFit, form: Form, shot: Shot, scorer: Scorer) -> Trial:
    dynamics = fit.dynamics(shot)
    score = scorer.score(dynamics)
    log.debug("%s has the score %.3g", form, score)
    factor = (_FEEDTHROUGH if form.has_feedthrough else 1) * (1 if form.window else _NO_HISTORY)
    return Trial(
        score, scorer.penalty(score, dynamics.coefficients.size, factor), form, dynamics, fit, shot
    )
