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
# It is also one if it misses a first fit by this multiple of what is typical in its sample.
_SPURIOUS = 4
# A sample is left out whole if more than this fraction of its values miss their predictions.
_SPOILED = 0.2
# The median of a squared standard Gaussian.
_MEDIAN_SQUARE = 0.455
# The diagonal of the normal equations is raised by this fraction, to outweigh rounding errors.
_RIDGE = 1e-10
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
    """Solve for the coefficients. A first solution sets the outliers, the scale and the weights.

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
    outliers |= known & (outliers.sum(axis=1) > _SPOILED * known.sum(axis=1))[:, None]
    innovation = np.where(known, innovation, 0)

    def posterior(weights: Array, size: float) -> tuple[Array, Array, Array]:
        """Return the mean, the covariance factor and the squared, standardised residuals."""
        scaled, diagonal = rows * np.sqrt(weights).ravel(), np.diag_indices(len(rows))
        precision = scaled @ scaled.T
        precision[diagonal] *= 1 + _RIDGE
        precision[diagonal] += np.repeat([1, size**-2], [members, len(errors)])
        root = dtrtri(np.linalg.cholesky(precision), lower=True)[0]
        mean = root @ (rows @ (weights * innovation).ravel()) @ root
        return mean, root, (innovation - (mean @ rows).reshape(innovation.shape)) ** 2 / variance

    used = known & ~outliers
    mean, factor, squares = posterior(used / variance, scale.value)
    if (spurious := used & (squares > _SPURIOUS**2 * _typical(squares, used))).any():
        outliers, used = outliers | spurious, used & ~spurious
        mean, factor, squares = posterior(used / variance, scale.value)
    freedom = len(errors) - np.sum(factor[:, members:] ** 2) / scale.value**2
    found = scale.updated(np.sum(mean[members:] ** 2), max(freedom, 0))
    # A sample whose residuals are larger than its noise gets less weight.
    excess = np.maximum(np.sum(used * squares, axis=1) / np.maximum(used.sum(axis=1), 1), 1)
    mean, factor, _ = posterior(used / variance / excess[:, None], _INFLATION * found.value)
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


def _typical(squares: Array, used: Array) -> Array:
    """Return a robust mean of the used squares in each sample, (samples, 1). It is at least 1."""
    ordered = np.sort(np.where(used, squares, np.inf), axis=1)
    medians = np.take_along_axis(ordered, used.sum(axis=1, keepdims=True) // 2, axis=1)
    return np.maximum(medians / _MEDIAN_SQUARE, 1)
