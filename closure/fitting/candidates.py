"""Fit the candidates of a model selection that need no training of a network."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from ...rom.quadratic import QuadraticModel
from ..model.dynamics import Dynamics
from ..model.neural import NeuralDynamics
from ..trajectory import Trajectory
from .dmd import linear_models, windows_for
from .inference import Ridges, inferred
from .latent_search import best_latent_models
from .parameters import inverted
from .scoring import Scorer
from .splits import Fold

log = logging.getLogger(__name__)

# A model with no closure cannot learn to offset the integrator's error, so it takes more steps.
_SUBSTEPS = 4
# The selected model is refitted to all data, unless its score then grows by over the first factor.
# A polynomial gets the second, since its first fit was picked from many for its low score.
_REFIT_SLACK, _POLYNOMIAL_SLACK = 1.1, 1.5
# The inverse of a parameter replaces it if that lowers the score by this factor.
_POWER_GAIN = 0.8

# Returns a model of some runs, or None if there is none.
type Refit = Callable[[Sequence[Trajectory]], Dynamics | None]


@dataclass(frozen=True)
class Candidate[D: Dynamics]:
    """Hold a fitted model and its score. A lower score is better."""

    kind: str
    """One of linear, quadratic, polynomial, empty and closure."""
    score: float
    dynamics: D
    refit: Refit = lambda runs: None
    """Fits the same kind of model to other data, with no knowledge of the earlier data."""
    extend: Refit | None = None
    """Fits the model to all the data in the end. By default `refit` does that."""
    penalty: float = 1.0
    """A factor on the score, by which a smaller model wins a close comparison."""
    _fits: dict[Fold, Dynamics | None] = field(default_factory=dict)

    def fitted_in(self, fold: Fold) -> Dynamics | None:
        """Return the same kind of model as fitted to the training data of a fold."""
        if fold not in self._fits:
            self._fits[fold] = self.refit(fold.training)
        return self._fits[fold]

    def completed(self, runs: Sequence[Trajectory], scorer: Scorer) -> Dynamics:
        """Return the model as fitted to all the data, unless that makes it clearly worse."""
        again = (self.extend or self.refit)(runs)
        slack = _POLYNOMIAL_SLACK if self.kind == "polynomial" else _REFIT_SLACK
        if again is None or scorer.score(again) > slack * self.score:
            return self.dynamics
        return again


def operator_candidates(
    base: NeuralDynamics, runs: Sequence[Trajectory], scorer: Scorer, given: QuadraticModel | None
) -> Iterator[Candidate[NeuralDynamics]]:
    """Yield the user's operators, or else the best empty, linear and quadratic models.

    Each positive parameter gets the power -1 instead of 1 if the forecasts are clearly better.
    """
    if given is not None:
        model = _alone(base, given)
        yield Candidate("quadratic", scorer.score(model), model, lambda _: model)
        return
    yield Candidate("empty", scorer.score(base), base, lambda _: base)
    best = list(_inferred_candidates(base, runs, scorer))
    for name, lowest in zip(base.parameter_names, base.parameter_range[0]):
        if lowest > 0:
            other = replace(base, galerkin=inverted(base.galerkin, name))
            found = list(_inferred_candidates(other, runs, scorer))
            if min(each.score for each in found) < _POWER_GAIN * min(each.score for each in best):
                base, best = other, found
    yield from best


def _inferred_candidates(
    base: NeuralDynamics, runs: Sequence[Trajectory], scorer: Scorer
) -> Iterator[Candidate[NeuralDynamics]]:
    def refit(ridges: Ridges) -> Refit:
        return lambda others: _alone(base, inferred(base, others)[ridges])

    models = inferred(base, runs)
    for kind in ("linear", "quadratic"):
        keys = [key for key in models if math.isinf(key[1]) == (kind == "linear")]
        if found := scorer.best((key, _alone(base, models[key])) for key in keys):
            score, ridges, dynamics = found
            yield Candidate(kind, score, dynamics, refit(ridges))


def _alone(base: NeuralDynamics, operators: QuadraticModel) -> NeuralDynamics:
    return replace(base, galerkin=operators, step=base.step / _SUBSTEPS)


def dmd_candidates(base: Dynamics, runs: Sequence[Trajectory], scorer: Scorer) -> list[Candidate]:
    """Return the best DMD model in a list, which is empty if there is none."""
    if not (found := scorer.best(linear_models(base, runs, windows_for(base, runs)))):
        return []
    score, form, dynamics = found

    def refit(others: Sequence[Trajectory]) -> Dynamics | None:
        return dict(linear_models(base, others, form[:1])).get(form)

    # A DMD of rank r has fitted a matrix of r by r entries.
    return [
        Candidate("linear", score, dynamics, refit, penalty=scorer.penalty(score, form[1] ** 2))
    ]


def latent_candidates(
    base: Dynamics,
    runs: Sequence[Trajectory],
    scorer: Scorer,
    may_be_polynomial: bool,
    rival: float,
) -> Iterator[Candidate]:
    """Yield the best models of a few latent variables. `rival` is the best score so far."""
    log.info("fitting models of a few latent variables")
    for each in best_latent_models(base, runs, scorer, may_be_polynomial, rival):
        model, refit = each.dynamics, partial(each.form.fitted_to, base)
        yield Candidate(model.kind, each.score, model, refit, each.extended_to, each.penalty)
