"""Infer operators by ridge regression of da/dt on monomials of the scaled coordinates."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ...core.arrays import Array
from ...rom.quadratic import QuadraticModel, monomials
from ..model.neural import NeuralDynamics
from ..trajectory import Trajectory

# The regression has a column for each pair of coordinates. These limits keep it under 1 GB.
MAX_QUADRATIC_RANK = 60
_MOST_SAMPLES = 50_000
# On an attractor the monomials are nearly dependent, so weakly regularised operators can be very
# wrong close to it. The regularisation is therefore chosen by the error of forecasts.
_LINEAR_RIDGES = (1e-14, 1e-6, 1e-3)
_QUADRATIC_RIDGES = (1e-14, 1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10)

# The penalties on the linear terms, on the quadratic terms, and on the change of the quadratic
# terms with the parameters. An infinite penalty omits the terms.
type Ridges = tuple[float, float, float]


def inferred(base: NeuralDynamics, runs: Sequence[Trajectory]) -> dict[Ridges, QuadraticModel]:
    """Fit da/dt = C + L a + Q(a, a) for each set of penalties. The linear models come first.

    The operators are affine in the power of each parameter that `base` has. Q is also tried without
    that dependence, as in a Galerkin model of the Navier-Stokes equations.
    """
    states, slopes = slope_samples(runs, _MOST_SAMPLES)
    (centre, scale), form = base.scaling_with_inputs(), base.galerkin
    x, lower = (states - centre) / scale, 1 + len(scale)
    # The weights of the parts are scaled to [-1, 1], so that one penalty suits them all.
    ends = form.weights(base.parameter_range)[:, 1:]
    to_scaled = np.diag(np.append(1, 2 / np.ptp(ends, axis=0)))
    to_scaled[0, 1:] = -ends.sum(axis=0) / np.ptp(ends, axis=0)
    counts = [len(run.times) for run in runs]
    parameters = np.repeat([run.parameters for run in runs], counts, axis=0)
    weights = form.weights(parameters[_rows(sum(counts), _MOST_SAMPLES)]) @ to_scaled
    is_small, parts = len(scale) <= MAX_QUADRATIC_RANK, len(to_scaled)
    terms = monomials(x) if is_small else np.insert(x, 0, 1, axis=1)
    may_vary = is_small and 1 < parts <= (MAX_QUADRATIC_RANK / len(scale)) ** 2
    exists = np.zeros((parts, lower + len(scale) * lower // 2), bool)
    exists[:, :lower], exists[: parts if may_vary else 1, : terms.shape[1]] = True, True
    part, term = np.nonzero(exists)
    given = terms[:, term] * weights[:, part] if parts > 1 else terms
    gram, moments = given.T @ given / len(x), given.T @ (slopes / base.scale) / len(x)
    models = {}
    for upper, linear in product((np.inf, *_QUADRATIC_RIDGES[::-1] * is_small), _LINEAR_RIDGES):
        if linear > upper:
            continue
        for varying in sorted({np.inf, upper if may_vary else np.inf}, reverse=True):
            penalty = np.where(term < lower, linear, np.where(part, varying, upper))
            used = np.flatnonzero(penalty < np.inf)
            coefficients = np.zeros((*exists.shape, base.rank))
            matrix = gram[np.ix_(used, used)] + np.diag(penalty[used])
            coefficients[part[used], term[used]] = np.linalg.solve(matrix, moments[used])
            scaled = QuadraticModel.from_coefficients(
                np.tensordot(to_scaled, coefficients, 1), form.powers, form.inputs, form.signed
            )
            models[linear, upper, varying] = scaled.rescaled(-centre / scale, 1 / scale)
    return models


def slope_samples(runs: Sequence[Trajectory], most: int) -> tuple[Array, Array]:
    """Return up to `most` samples of [a, b], (samples, rank + inputs), and of da/dt."""
    states = np.vstack([run.with_inputs() for run in runs])
    slopes = np.vstack([run.derivative() for run in runs])
    rows = _rows(len(states), most)
    return states[rows], slopes[rows]


def _rows(count: int, most: int) -> Array:
    return np.unique(np.linspace(0, count - 1, most, dtype=int))
