"""Select a model among linear, quadratic and polynomial models and a trained closure."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...core.artefacts import Tree
from ...core.checkpoints import Checkpoint
from ...core.errors import warn
from ...rom.quadratic import QuadraticModel
from ..model.dynamics import Dynamics, empty_model
from ..model.neural import NeuralDynamics
from ..settings import ClosureSettings, TrainingSettings
from ..training.scales import scale_to_data
from ..trajectory import Trajectory
from .candidates import Candidate, dmd_candidates, latent_candidates, operator_candidates
from .parameters import parameter_range, with_parameters
from .scoring import PRECISE, Scorer
from .splits import Fold, further_folds, steady_state, with_history

log = logging.getLogger(__name__)

# No further candidate is tried once a linear or a quadratic model has a score under this.
_EXACT = 1e-5
# A polynomial model is cross-validated if its score is under this multiple of the best other one.
# Its score must also be under the second multiple of that of the best polynomial model.
_CONTENDS, _KEEPS_UP = 1.2, 2
# The training of a closure is given up if its score is this many times that of the best other
# model, after its first, second and any later stage.
_HOPELESS = (10, 4, 2)
# A closure needs the shortest of these histories, in periods, that raises its error by less than
# this factor.
_HISTORIES, _HARMLESS = (0, 0.25, 0.5, 1, 2, 4), 2
# Training continues on all the data at this fraction of the learning rate.
_CONTINUED_RATE = 0.5


@dataclass(frozen=True)
class FitOptions:
    """Hold the choices that the user made for a fit."""

    closure: ClosureSettings
    training: TrainingSettings
    operators: QuadraticModel | None = None
    keeps_form: bool = False
    """Whether the model must have a closure of the given form, even if its correction is zero."""
    threads: int = 1
    checkpoint: Checkpoint | None = None
    inputs: Sequence[str] = ()
    """The names of the inputs."""
    parameters: Sequence[str] = ()
    """The names of the parameters."""


@dataclass(frozen=True)
class SelectionResult:
    """Hold the selected model, and what it was compared with."""

    winner: Candidate
    final: Dynamics
    """The winner as fitted to all the data."""
    baselines: dict[str, Candidate]
    """The best linear model, and the best quadratic one or else the user's operators."""
    scorer: Scorer
    record: Tree
    """The record of the training, which is empty if no closure was trained."""
    validation: Sequence[Trajectory]
    """The data that chose the winner."""
    folds: Sequence[Fold]
    """Further ways to divide the data, to test the winner."""
    runs: Sequence[Trajectory]
    """All the data."""


def select_model(
    runs: Sequence[Trajectory],
    training: Sequence[Trajectory],
    validation: Sequence[Trajectory],
    options: FitOptions,
) -> SelectionResult:
    """Fit the candidates to the training data, and return the one that forecasts best.

    The cheap candidates come first. A closure is then trained on the best operators, if it can
    still gain. `runs` is all the data, of which `training` and `validation` are the parts.
    The DMD and the latent models cannot take parameters, so they are tried only if there are none.
    """
    nothing = empty_model(runs[0].states.shape[1]).with_inputs(list(options.inputs))
    nothing, ranges = with_parameters(nothing, options.parameters, runs), parameter_range(runs)
    if options.parameters:
        options = _with_own_step(nothing, training, options)
    settings = options.closure, options.training
    base = scale_to_data(nothing, training, *settings, parameter_range=ranges)[0]
    scorer, folds = Scorer(base, runs, validation), further_folds(base, runs)
    starts = list(operator_candidates(base, training, scorer, options.operators))
    start = min(starts, key=_score)
    is_free = options.operators is None and not options.keeps_form
    others: list[Candidate] = [each for each in starts if each.kind == "linear"]
    if not (options.inputs or options.parameters):
        others += dmd_candidates(base, training, scorer)
    may_be_latent = (is_free or options.inputs) and not options.parameters
    if (lowest := min(map(_score, [start, *others]))) > _EXACT and may_be_latent:
        others += latent_candidates(base, training, scorer, is_free, lowest)
    linear = [each for each in others if each.kind == "linear"]
    baselines: dict[str, Candidate] = {
        each.kind: each for each in starts if each.kind == "quadratic"
    }
    baselines |= {"linear": min(linear, key=_penalised)} if linear else {}
    best: Candidate = start
    record: Tree = {}
    if is_free:
        polynomials = [each for each in others if each.kind == "polynomial"]
        best = _cross_validated(min([start, *linear], key=_penalised), polynomials, folds, scorer)

    def is_hopeless(closure: Dynamics, stages: int) -> bool:
        return is_free and scorer.score(closure) > _HOPELESS[:stages][-1] * best.score

    if not (is_free and (best.score < PRECISE or scorer.is_at_noise(best.dynamics))):
        log.info("training a closure, which is kept only if it beats the simpler models")
        tested = [with_history(run) for run in validation]
        trained, record = _train(start.dynamics, training, tested, options, is_hopeless)
        if scorer.prefers(trained, best.dynamics):
            trained = replace(trained, needed_history=_needed_history(trained, scorer))
            retrain = partial(_retrain, start, options)
            extend = partial(_continued, trained, record, options)
            best = Candidate("closure", scorer.score(trained), trained, retrain, extend)
        elif options.keeps_form:
            best = Candidate(
                start.kind, start.score, _with_zero_correction(trained, start.dynamics)
            )
            if options.parameters:
                best = replace(best, refit=partial(_refit_in_form, trained, start))
        if best.kind != "closure":
            log.info("the closure is not kept, because the %s model is as good", best.kind)
    final = best.completed(runs, scorer)
    return SelectionResult(best, final, baselines, scorer, record, validation, folds, runs)


def _with_own_step(
    nothing: QuadraticModel, runs: Sequence[Trajectory], options: FitOptions
) -> FitOptions:
    """Take the default time step from the motion of each run about its own mean.

    The parameters also shift the means, which would make the motion seem slower than it is.
    """
    centred = [replace(run, states=run.states - run.states.mean(axis=0)) for run in runs]
    step = scale_to_data(nothing, centred, options.closure, options.training)[0].step
    return replace(options, training=options.training.model_copy(update={"step": step}))


def _score(candidate: Candidate) -> float:
    return candidate.score


def _penalised(candidate: Candidate) -> float:
    return candidate.score * candidate.penalty


def _cross_validated(
    best: Candidate, polynomials: Sequence[Candidate], folds: Sequence[Fold], scorer: Scorer
) -> Candidate:
    """Return the best candidate, by its score and by new fits to other parts of the data.

    A polynomial can follow its own data closely and fail just beside it, which the score of a
    single fit does not always show.
    """
    lowest = min(map(_penalised, polynomials), default=np.inf)
    allowed = min(_CONTENDS * _penalised(best), _KEEPS_UP * lowest)
    candidates, logs = [best, *(each for each in polynomials if _penalised(each) < allowed)], []
    for fold in folds if len(candidates) > 1 else ():
        models = [each.fitted_in(fold) for each in candidates]
        scores = [scorer.score_on(each, fold.tested) if each else np.nan for each in models]
        if np.isfinite(scores).any():
            logs.append(np.log(np.nan_to_num(scores, nan=np.nanmax(scores))))
    own = np.log([each.score for each in candidates])
    totals = (own + np.mean(logs or [own], axis=0)) / 2 + np.log([c.penalty for c in candidates])
    log.debug("scores %s, in the folds %s", np.exp(own), np.exp(logs))
    return candidates[int(np.argmin(totals))]


def _needed_history(closure: Dynamics, scorer: Scorer) -> float:
    """Return the duration of history that a closure needs for about its best forecasts."""
    allowed = _HARMLESS * scorer.unseen_error(closure)
    durations = [2 * periods * closure.half_period for periods in _HISTORIES]
    enough = (each for each in durations if scorer.unseen_error(closure, each) <= allowed)
    return next(enough, durations[-1])


def _retrain(start: Candidate, options: FitOptions, runs: Sequence[Trajectory]) -> Dynamics:
    """Train a closure on other data, with half the iterations and no validation."""
    log.info("training the closure again on a part of the data, to test it on the rest")
    operators = cast(NeuralDynamics, start.refit(runs) or start.dynamics)
    shorter = options.training.model_copy(update={"iterations": options.training.iterations // 2})
    return _train(operators, runs, [], replace(options, training=shorter, checkpoint=None))[0]


def _continued(
    trained: NeuralDynamics, record: Tree, options: FitOptions, runs: Sequence[Trajectory]
) -> Dynamics | None:
    """Continue the training of a closure on all runs, at the last two horizons that it reached.

    Only a model with parameters needs this, because its validation data leaves a gap in them.
    """
    if not (options.parameters and len(record["losses"])):
        return None
    log.info("continuing the training with all the sources")
    horizons = np.unique(record["losses"][:, 0])[-2:].tolist()
    rate = _CONTINUED_RATE * options.training.learning_rate
    changes = {"horizons": horizons, "learning_rate": rate, "mask_penalty": 0.0}
    options = replace(
        options,
        closure=ClosureSettings(**record["closure"] | {"memory": len(trained.rates)}),
        training=options.training.model_copy(update=changes),
        checkpoint=None,
    )
    again = _train(trained, runs, [], options)[0]
    return replace(again, needed_history=trained.needed_history)


def _refit_in_form(
    trained: NeuralDynamics, start: Candidate, runs: Sequence[Trajectory]
) -> Dynamics:
    return _with_zero_correction(trained, cast(NeuralDynamics, start.refit(runs)))


def _train(
    start: NeuralDynamics,
    training: Sequence[Trajectory],
    validation: Sequence[Trajectory],
    options: FitOptions,
    is_hopeless: Callable[[NeuralDynamics, int], bool] | None = None,
) -> tuple[NeuralDynamics, Tree]:
    """Train a closure on the operators of `start`, beginning with its networks if it has any.

    If training diverges, warn and return an untrained closure.
    """
    from ..training.trainer import Problem, TrainingDiverged, train  # PyTorch is slow to import

    task = Problem(
        *(start.galerkin, training, validation, steady_state(training)),
        is_hopeless=is_hopeless,
        earlier=start if start.corrector else None,
        parameter_range=start.parameter_range,
    )
    try:
        return train(task, options.closure, options.training, options.threads, options.checkpoint)
    except TrainingDiverged as error:
        warn(str(error))
        untrained = options.training.model_copy(update={"prefit_iterations": 0, "iterations": 0})
        return train(task, options.closure, untrained)


def _with_zero_correction(trained: NeuralDynamics, start: NeuralDynamics) -> NeuralDynamics:
    """Return `start` with networks of the trained form whose correction is zero."""
    encoder, corrector = (
        [(factor * weight.astype(float), factor * bias.astype(float)) for weight, bias in layers]
        for factor, layers in ((1, trained.encoder), (0, trained.corrector))
    )
    return replace(start, encoder=encoder, corrector=corrector, rates=trained.rates)
