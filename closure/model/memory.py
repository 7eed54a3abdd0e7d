"""The memory along a known trajectory, exactly, for an E that is linear between samples.

m = lambda y obeys dm/dt = lambda (E - m). Before the first sample, E is taken as constant.
"""

import math
from typing import Any

import numpy as np

from ...core.arrays import Array


def history_length(slowest_rate: float, tolerance: float) -> float:
    """How far back the past still weighs more than `tolerance`."""
    return -math.log(tolerance) / slowest_rate


def memory_now(encoded: Any, ages: Any, rates: Any, xp: Any = np) -> Any:
    """m at age 0, from E, (..., samples, memory), at increasing `ages`, (..., samples).

    `xp` is the library of the arrays: numpy or torch.
    """
    spans = (ages[..., 1:] - ages[..., :-1])[..., None] * rates
    # The mean of exp(-lambda age) over each interval. A sample weighs the drop across it.
    means = xp.exp(-ages[..., :-1, None] * rates) * -xp.expm1(-spans) / spans
    one = xp.ones_like(ages[..., :1, None] * rates)
    weights = xp.concatenate([one, means], -2) - xp.concatenate([means, 0 * one], -2)
    return (weights * encoded).sum(-2)


def memory_along(encoded: Array, times: Array, rates: Array) -> Array:
    """m at every sample of a trajectory, (samples, memory)."""
    spans = np.diff(times)[:, None] * rates
    decay = np.exp(-spans)
    pushes = np.diff(encoded, axis=0) * np.expm1(-spans) / spans
    lag = np.zeros(encoded.shape)
    for n in range(len(spans)):
        lag[n + 1] = decay[n] * lag[n] + pushes[n]
    return encoded + lag
