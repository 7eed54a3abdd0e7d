"""Compute the analysis step of an ensemble Kalman filter that adapts to errors and outliers.

The innovation d is the measurements minus their prediction. It is modelled as

    d = w @ ensemble + v @ errors + noise,        w ~ N(0, I),    v ~ N(0, scale^2 I).

The rows of `ensemble` are the members' deviations from their mean, and the rows of `errors` are
the typical errors of the model. The scale of those errors is estimated from the measurements.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from ...core.arrays import Array

# A value is an outlier if it misses its prediction by this many standard deviations.
_OUTLIER = 6
# After the update, the weight of a value falls once its residual is this many standard deviations.
_HUBER = 3
# The evidence about the scale from earlier windows is multiplied by this factor in each window.
_FORGETTING = 0.1
# Without evidence, the scale returns to 1: it is raised to this power in each window.
_PERSISTENCE = 0.8
# The errors of successive windows are alike, so they add up to more than independent ones would.
_INFLATION = 1.4
# The scale stays between these limits. If most of a window is rejected, it grows by the last value.
_LOWEST, _HIGHEST, _RECOVERY = 1 / 64, 1e4, 4


@dataclass(frozen=True)
class ErrorScale:
    """Hold the factor on the model's typical errors, and the degrees of freedom that support it."""

    value: float = 1.0
    weight: float = 0.0

    def updated(self, squares: float, freedom: float) -> Self:
        """Add the sum of squares of fitted errors, which had `freedom` degrees of freedom.

        This is MacKay's fixed-point iteration for the maximum of the marginal likelihood.
        """
        earlier, relaxed = _FORGETTING * self.weight, self.value**_PERSISTENCE
        total = 1 + earlier + freedom
        value = np.sqrt((relaxed**2 + earlier * self.value**2 + squares) / total)
        return type(self)(float(np.clip(value, _LOWEST, _HIGHEST)), float(total))


@dataclass(frozen=True)
class Analysis:
    """Hold the distribution of the coefficients [w, v], given one window of samples."""

    mean: Array
    """(members + errors,)"""
    factor: Array
    """The covariance is factor.T @ factor."""
    scale: ErrorScale
    outliers: Array
    """Whether each value was rejected, (samples, values)."""


def analyse(
    innovation: Array, ensemble: Array, errors: Array, variance: Array, scale: ErrorScale
) -> Analysis:
    """Solve for the coefficients twice. The first solution sets the scale and the weights.

    `innovation` is (samples, values), with NaN for a missing value. `ensemble` and `errors` are
    (rows, samples, values), and `ensemble` is divided by sqrt(members - 1). `variance` is that of
    the noise, (values,).
    """
    from scipy.linalg.lapack import dtrtri  # slow to import, and most forecasts do not need it

    members, known = len(ensemble), np.isfinite(innovation)
    rows = np.concatenate([ensemble, errors]).reshape(members + len(errors), -1)
    doubled = (2 * max(scale.value, 1)) ** 2  # the errors may have grown since the last window
    expected = np.sum(ensemble**2, axis=0) + doubled * np.sum(errors**2, axis=0) + variance
    outliers = np.abs(innovation) > _OUTLIER * np.sqrt(expected)
    used = known & ~outliers
    innovation = np.where(used, innovation, 0)

    def posterior(weights: Array, size: float) -> tuple[Array, Array]:
        scaled = rows * np.sqrt(weights).ravel()
        precision = scaled @ scaled.T
        precision[np.diag_indices(len(rows))] += np.repeat([1, size**-2], [members, len(errors)])
        root = dtrtri(np.linalg.cholesky(precision), lower=True)[0]
        return root @ (rows @ (weights * innovation).ravel()) @ root, root

    mean, factor = posterior(used / variance, scale.value)
    freedom = len(errors) - np.sum(factor[:, members:] ** 2) / scale.value**2
    found = scale.updated(np.sum(mean[members:] ** 2), max(freedom, 0))
    residuals = used * (innovation - (mean @ rows).reshape(innovation.shape))
    weights = used / variance / _inflation(residuals**2 / variance, used)
    mean, factor = posterior(weights, _INFLATION * found.value)
    if outliers.sum() > known.sum() / 2:  # the flow may really have changed
        found = ErrorScale(min(_RECOVERY * max(scale.value, 1), _HIGHEST))
    return Analysis(mean, factor, found, outliers)


def draw_members(factor: Array, weights: Array, count: int) -> Array:
    """Return deviations, (count, size), with no mean and the covariance factor.T @ factor.

    If there are too few members for all its directions, the largest are kept. Their sizes are
    compared after a multiplication by `weights`, (size,).
    """
    weighted = factor * weights
    directions = weighted @ np.linalg.eigh(weighted.T @ weighted)[1][:, :-count:-1]
    leading = np.linalg.qr(directions)[0].T @ factor
    return _unit_members(count)[:, : len(leading)] @ leading


@cache
def _unit_members(count: int) -> Array:
    """Return random members, (count, count - 1), with no mean and the identity as covariance."""
    members = np.random.default_rng(0).standard_normal((count, count - 1))
    return np.sqrt(count - 1) * np.linalg.qr(members - members.mean(axis=0))[0]


def _inflation(squares: Array, used: Array) -> Array:
    """Return the factors on the noise variance that squared, standardised residuals call for.

    A sample with large residuals gets less weight as a whole, and so does each extreme value in it.
    """
    counts = np.maximum(used.sum(axis=1, keepdims=True), 1)
    of_sample = np.maximum(squares.sum(axis=1, keepdims=True) / counts, 1)
    return np.maximum(of_sample, squares / _HUBER**2)
