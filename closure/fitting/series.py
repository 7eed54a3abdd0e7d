"""Resample runs evenly, and measure their period, their local amplitude and their noise."""

from collections.abc import Sequence
from math import comb

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from ...core.arrays import Array
from ..model.delays import interpolate
from ..model.dynamics import Dynamics
from ..trajectory import Trajectory

# The noise is estimated from differences of this order.
_ORDER = 8
# A spline is used if no two neighbouring intervals differ by more than this factor. Otherwise it
# would amplify the noise.
_UNEVEN = 10


def evenly_spaced(base: Dynamics, run: Trajectory) -> Array:
    """Return the scaled [x, u], (samples, rank + inputs), at the spacing of `base`."""
    x, times = base.scaled(run.states), run.times - run.times[0]
    count = min(int(times[-1] / base.spacing + 1e-3) + 1, 100 * len(times))
    even, spans = base.spacing * np.arange(count), np.diff(times)
    if count != len(times) or np.abs(even - times).max() > 1e-6 * base.spacing:
        is_mild = np.abs(np.diff(np.log(spans))).max(initial=0) < np.log(_UNEVEN)
        x = CubicSpline(times, x)(even) if is_mild else interpolate(times, x, even)
    return np.hstack([x, base.scaled_inputs(run.inputs.at(run.times[0] + even))])


def period_of(series: Sequence[Array]) -> float:
    """Return the period, in samples, at the median of the power spectrum. Noise hardly moves it."""
    count = max(map(len, series))
    power = sum(
        np.sum(np.abs(np.fft.rfft(each - each.mean(axis=0), count, axis=0)) ** 2, axis=1)
        for each in series
    )
    totals = np.cumsum(power)
    return count / max(int(np.searchsorted(totals, totals[-1] / 2)), 1)


def local_fluctuation(values: Array, width: float) -> Array:
    """Return the standard deviation, (samples,), of the `width` samples around each sample."""
    mean, square = (uniform_filter1d(v, max(int(width), 3), axis=0) for v in (values, values**2))
    return np.sqrt(np.maximum(np.sum(square - mean**2, axis=1), 0))


def noise_of(base: Dynamics, runs: Sequence[Trajectory]) -> float:
    """Estimate the rms norm of the white noise on the scaled coordinates.

    High-order differences remove a smooth signal and keep the noise. If a linear prediction from
    the same samples is better than that, the signal is only coarsely sampled.
    """
    series = [x for run in runs if len(x := base.scaled(run.states)) > _ORDER]
    windows = np.vstack(
        [np.lib.stride_tricks.sliding_window_view(x, _ORDER + 1, 0) for x in series]
    )
    variance = 0.0
    for column in windows[:: 1 + len(windows) // 5000].swapaxes(0, 1):
        rough = np.mean(np.diff(column, _ORDER) ** 2) / comb(2 * _ORDER, _ORDER)
        past = np.insert(column[:, :-1], 0, 1, axis=1)
        missed = column[:, -1] - past @ np.linalg.lstsq(past, column[:, -1])[0]
        variance += min(rough, np.mean(missed**2))
    return float(np.sqrt(variance))
