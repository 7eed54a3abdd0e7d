"""Build baselines that correct or replace a Galerkin model, and search for their best settings."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..closure.model.integration import continue_from
from ..closure.model.neural import NeuralDynamics
from ..closure.settings import ClosureSettings
from ..closure.trajectory import Trajectory
from ..rom.quadratic import QuadraticModel
from .signals import distances
from .skill import spread_starts, stay_bounded

# A candidate is a model and the settings that made it.
type Candidate = tuple[NeuralDynamics, dict[str, Any]]

_MOST_SAMPLES = 10_000
_BOUNDED_STARTS = 16


def validation_error(
    dynamics: NeuralDynamics, runs: Sequence[Trajectory], horizons: Sequence[float]
) -> float:
    """Return the geometric mean, over free runs and horizons, of the scaled mean squared error.

    Errors are capped, so that diverging models can be ranked too. The short horizons keep a model
    that only decays to the mean from winning on chaotic data.
    """
    samples = min(
        round(max(horizons) / dynamics.spacing), *(len(run.times) - run.first for run in runs)
    )
    spread = spread_starts(runs, max(32 // len(runs), 1) * len(runs), samples)
    later = [(run, at) for run, at in spread if run.first < at <= len(run.times) - samples]
    starts = [(run, run.first) for run in runs] + later
    z = continue_from(dynamics, starts, dynamics.spacing * np.arange(samples))
    truths = np.array([dynamics.scaled(run.states[at : at + samples]) for run, at in starts])
    apart = np.minimum(distances(z[..., : dynamics.rank], truths), dynamics.rank**0.5 * 3)
    errors = [np.mean(apart[:, : round(h / dynamics.spacing)] ** 2, axis=1) for h in horizons]
    return float(np.exp(np.log(np.add(errors, 1e-30) / dynamics.rank).mean()))


def best(
    candidates: Iterable[Candidate], runs: Sequence[Trajectory], horizons: Sequence[float]
) -> Candidate:
    """Return the candidate with the lowest validation error, and add that error to its settings."""
    scored = [(validation_error(each[0], runs, horizons), each) for each in candidates]
    error, (dynamics, settings) = min(scored, key=lambda pair: pair[0])
    return dynamics, settings | {"validation_error": error, "candidates": len(scored)}


def bounded(
    candidates: Iterable[Candidate], runs: Sequence[Trajectory], duration: float
) -> list[Candidate]:
    """Return the candidates whose free runs all stay bounded for a `duration`.

    One run is tried first, because it rejects most of the unstable candidates.
    """
    starts = spread_starts(runs, _BOUNDED_STARTS, 1)
    data = np.vstack([run.states for run in runs])
    return [
        (dynamics, settings)
        for dynamics, settings in candidates
        if all(stay_bounded(dynamics, some, duration, data) for some in (starts[:1], starts))
    ]


def eddy_viscosities(bare: NeuralDynamics, viscous: QuadraticModel) -> Iterator[Candidate]:
    """Yield Galerkin models with an eddy viscosity, as a multiple of the `viscous` terms.

    It has either sign, is constant or grows with the mode index, and may act on the mean flow.
    """
    multiples = np.concatenate([[0], -np.geomspace(0.001, 0.9, 12), np.geomspace(0.001, 30, 28)])
    for multiple, growth, on_mean in product(multiples.tolist(), (0, 1, 2, 4), (False, True)):
        profile = multiple * (np.arange(1, bare.rank + 1) / bare.rank) ** growth
        constant, linear = bare.galerkin.constant.copy(), bare.galerkin.linear.copy()
        constant[0] += on_mean * profile * viscous.constant[0]
        linear[0] += profile[:, None] * viscous.linear[0]
        dynamics = replace(bare, galerkin=replace(bare.galerkin, constant=constant, linear=linear))
        yield dynamics, {"multiple": multiple, "growth": growth, "on_mean": on_mean}


def inferred_operators(bare: NeuralDynamics, runs: Sequence[Trajectory]) -> Iterator[Candidate]:
    """Yield models from operator inference by opinf, with the structure of the Galerkin model.

    They cover a grid of two Tikhonov weights: for the constant and linear terms, and for the
    quadratic term.
    """
    import opinf
    from opinf import operators

    rank, parts = bare.rank, len(bare.galerkin.linear)
    stride = 1 + sum(len(run.times) - run.first for run in runs) // _MOST_SAMPLES
    states = [bare.scaled(run.states)[run.first :: stride].T for run in runs]
    slopes = [(run.derivative() / bare.scale)[run.first :: stride].T for run in runs]
    weights = [bare.galerkin.weights(run.parameters) for run in runs]
    sizes = np.mean(np.abs(weights), axis=0)
    for lower, upper in product(
        np.geomspace(1e-3, 10, 5).tolist(), np.geomspace(1e-3, 1e3, 13).tolist()
    ):
        penalty = np.repeat([lower, upper], [parts * (1 + rank), rank * (rank + 1) // 2])
        terms = [operators.AffineConstantOperator(parts), operators.AffineLinearOperator(parts)]
        inferred = opinf.models.ParametricContinuousModel(
            [*terms, operators.QuadraticOperator()],
            solver=opinf.lstsq.TikhonovSolver(penalty, method="normal"),
        ).fit([w / sizes if parts > 1 else 1.0 for w in weights], states, slopes)
        constant, linear, square = (each.entries for each in inferred.operators)
        quadratic = np.zeros_like(bare.galerkin.quadratic)
        quadratic[0] = operators.QuadraticOperator.expand_entries(square).reshape((rank,) * 3)
        scaled = QuadraticModel(
            np.array(constant) / sizes[:, None],
            np.array(linear) / sizes[:, None, None],
            quadratic,
            bare.galerkin.powers,
            signed=bare.galerkin.signed,
        )
        galerkin = scaled.rescaled(-bare.centre / bare.scale, 1 / bare.scale)
        yield replace(bare, galerkin=galerkin), {"linear_weight": lower, "quadratic_weight": upper}


def without_memory(dynamics: NeuralDynamics, settings: ClosureSettings) -> ClosureSettings:
    """Return the settings of a Markovian closure, R(x), for comparison with a model.

    Its network is as deep as the model's, and has at least as many weights as the whole closure.
    """
    layers = dynamics.encoder + dynamics.corrector
    size = len(dynamics.rates) + sum(weight.size + bias.size for weight, bias in layers)
    depth = max(len(dynamics.corrector) - 1, 1)
    inputs = dynamics.rank + dynamics.condition_count

    def count(width: int) -> int:
        return sum((a + 1) * b for a, b in pairwise([inputs, *[width] * depth, dynamics.rank]))

    width = next(width for width in range(1, size + 1) if count(width) >= size)
    changes = {"memory": 0, "sees_state": True, "corrector": [width] * depth}
    return settings.model_copy(update=changes)
