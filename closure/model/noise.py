"""Estimate the noise in measurements, and find the outliers in a history of coordinates."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import Array
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .integration import continue_from, forecasts_between
from .named_values import LARGEST

# Differences of this order remove a smooth signal, and leave the noise.
_ORDER = 6
# The noise is estimated from at most this many of the last samples.
RECENT = 256
# The median of |x| is this many standard deviations for Gaussian noise.
_MEDIAN = 0.6745
# A deviation is estimated without the values that are over this many times the typical one.
_CLIP = 4
# A history is noisy if its noise is over this multiple of what the training data had, and over
# this fraction of the fluctuation.
_ROUGHER, _NEGLIGIBLE = 2, 0.002
# Coarse samples of the higher harmonics look like noise. So the noise must also be over this
# fraction of the fluctuation, times the square of the spacing in half periods.
_COARSE = 0.4
# Samples are fine if their spacing is under this many half periods.
_FINE = 1 / 12
# Fewer samples than this cannot tell noise from a fast motion.
_FEWEST_SAMPLES = 16
# Noise has differences of the same size at any order. Those of a signal fall below this ratio.
_WHITE = 0.7
# An outlier misses the forecast from the sample before it by this multiple of what other samples
# do, and by at least this fraction of the fluctuation.
_SPIKE, _SMALLEST_SPIKE = 8, 0.01
_NEIGHBOURS = 4
# At most this fraction of the samples can be outliers.
_MOST_OUTLIERS = 0.2


def differences(times: Array, values: Array, order: int = _ORDER) -> Array:
    """Return divided differences of high order, scaled so that white noise keeps its deviation.

    `values` is (samples, columns). The result has a few rows less, and none for under four samples.
    """
    if (order := min(order, len(times) - 2)) < 2:
        return values[:0]
    nodes = sliding_window_view(times, order + 1)
    gaps = (nodes[:, :, None] - nodes[:, None]) / np.ptp(nodes, axis=1)[:, None, None]
    weights = 1 / np.prod(gaps + np.eye(order + 1), axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("sn,scn->sc", weights, sliding_window_view(values, order + 1, axis=0))


def deviation(values: Array) -> Array:
    """Return the rms of each column of (samples, columns), without outliers. It is NaN if empty."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    sizes = np.abs(values)
    kept = sizes <= _CLIP / _MEDIAN * np.median(sizes, axis=0)
    return np.sqrt(np.sum(np.where(kept, sizes, 0) ** 2, axis=0) / kept.sum(axis=0))


def noise_level(times: Array, values: Array, pooled: bool = False) -> Array:
    """Estimate the noise in each column of (samples, columns) from its differences in time.

    With `pooled`, there is one estimate for all columns, (1,). Values may be missing. The result is
    too high if the samples do not resolve the motion.
    """
    if (known := np.isfinite(values)).all():
        columns = list(differences(times, values).T[..., None])
    else:
        columns = [differences(times[own], each[own, None]) for own, each in zip(known.T, values.T)]
    return np.concatenate(
        [deviation(each) for each in ([np.vstack(columns)] if pooled else columns)]
    )


def noise_off_patterns(values: Array, patterns: Array) -> float:
    """Estimate the noise from the part of each sample, (samples, values), that no pattern fits.

    `patterns` is (patterns, values). The result is too high if they do not span the motion, and
    NaN if there are too few values to tell.
    """
    residuals = [np.empty(0)]
    for sample in values:
        known = np.isfinite(sample)
        if used := min(len(patterns), int(known.sum()) // 3):
            basis = np.linalg.qr(patterns[:used, known].T)[0]
            left = sample[known] - basis @ (sample[known] @ basis)
            residuals.append(left / np.sqrt(1 - used / known.sum()))
    return float(deviation(np.concatenate(residuals)[:, None])[0])


@dataclass(frozen=True)
class Screening:
    """Hold what a history of coordinates needs before a forecast can start from it."""

    noise: Array | None = None
    """The noise of each scaled coordinate, (rank,), if there is enough to need the filter."""
    outliers: tuple[int, ...] = ()
    """The indices of the bad samples in a history that is otherwise exact."""

    @classmethod
    def of(cls, dynamics: Dynamics, history: Trajectory, usual_noise: float | None) -> Self:
        """Look for noise and outliers. Both must be rough in time and unexplained by the model.

        The first test alone would take coarse samples for noise, and the second a wrong model.
        `usual_noise` is the norm of the noise in the scaled training data, if that is known.
        """
        first = max(len(history.times) - RECENT, 0)
        history = replace(history, times=history.times[first:], states=history.states[first:])
        times, x = history.times, dynamics.scaled(history.states)
        if np.abs(x).max() > LARGEST:
            return cls()
        rough, size = differences(times, x), np.sqrt(dynamics.rank)
        if not len(rough) or (spacing := np.median(np.diff(times))) > dynamics.half_period:
            return cls()
        # A bad last sample has a weight of about 1 / 30 in the last difference.
        if np.linalg.norm(rough, axis=1).max() < _SMALLEST_SPIKE * size / 30:
            return cls()
        misses = _step_errors(dynamics, history)
        noise = np.fmin(deviation(rough), deviation(misses[len(misses) // 2 :]) / np.sqrt(2))
        is_white = deviation(rough) > _WHITE * deviation(differences(times, x, _ORDER - 2))
        level, spacing = float(np.linalg.norm(noise[is_white])), spacing / dynamics.half_period
        least = max(_ROUGHER * (usual_noise or 0), size * max(_NEGLIGIBLE, _COARSE * spacing**2))
        # Fine samples that are rougher than the training data need no further evidence.
        is_plain = usual_noise is not None and spacing < _FINE
        if level > least and len(times) >= _FEWEST_SAMPLES and (is_plain or _alternate(misses)):
            return cls(noise)
        outliers: list[int] = []
        kept, smallest = list(range(len(times))), max(_SMALLEST_SPIKE * size, _SPIKE * level)
        while len(outliers) < _MOST_OUTLIERS * len(times):
            if (index := _spike(misses, differences(times[kept], x[kept]), smallest)) is None:
                break
            outliers.append(first + kept.pop(index))
            cleaned = replace(history, times=times[kept], states=history.states[kept])
            misses = _step_errors(dynamics, cleaned)
        return cls(None, tuple(sorted(outliers)))

    def repaired(self, dynamics: Dynamics, history: Trajectory) -> Trajectory:
        """Replace each outlier by the model's forecast from the sample before it."""
        history = replace(history, states=history.states.copy())
        for index in self.outliers:
            span = np.diff(history.times[index - 1 : index + 1])
            z = continue_from(dynamics, [(history, index - 1)], span)
            history.states[index] = dynamics.coordinates(z[0, 0])
        return history


def _step_errors(dynamics: Dynamics, history: Trajectory) -> Array:
    """Return the error of x in the forecast of each sample from the one before it."""
    first = np.arange(len(history.times) - 1)
    with np.errstate(all="ignore"):
        z = dynamics.states_along(history.times, history.states, history.conditions())
        errors = z[1:] - forecasts_between(dynamics, history, z, first, first + 1)
    return np.nan_to_num(errors[:, : dynamics.rank], nan=LARGEST, posinf=LARGEST, neginf=LARGEST)


def _alternate(misses: Array) -> bool:
    """Return whether successive step errors tend to be opposed, as noise makes them."""
    directions = misses / np.maximum(np.linalg.norm(misses, axis=1, keepdims=True), 1 / LARGEST)
    return bool(np.sum(directions[1:] * directions[:-1]) < 0)


def _spike(misses: Array, rough: Array, smallest: float) -> int | None:
    """Return the first sample that is an outlier both to the model and in time, if there is one.

    `misses` are the results of `_step_errors`, and `rough` are the `differences` of the history.
    The model's own errors change slowly, so an outlier shows as a jump in them.
    """
    jumps = np.linalg.norm(np.diff(misses, axis=0, prepend=0), axis=1)
    jumps = np.append(0, np.minimum(jumps, np.linalg.norm(misses, axis=1)))
    order, roughness = len(jumps) - len(rough), np.linalg.norm(rough, axis=1)
    for index in np.flatnonzero(jumps > max(smallest, _SPIKE * np.median(jumps))).tolist():
        before = jumps[max(index - _NEIGHBOURS, 1) : index]
        if len(before) < 2 or jumps[index] < _SPIKE * np.median(before):
            continue
        # This is the largest weight that an evenly spaced sample has in any difference.
        weight = math.comb(order, min(len(jumps) - 1 - index, order // 2))
        expected = jumps[index] * weight / math.sqrt(math.comb(2 * order, order))
        if roughness[max(index - order, 0) : index + 1].max(initial=0) > expected / 2:
            return index
    return None
