"""Compute a latent state as a linear function of delayed samples."""

from dataclasses import dataclass

import numpy as np

from ...core import parallel
from ...core.arrays import Array

# The outer nodes of a cubic lie at least this fraction of the inner interval away from it. Closer
# nodes would amplify noise.
_APART = 0.3
# A history counts as reaching a delay if it misses it by less than this fraction of the lag.
_SLACK = 1e-3
# The delayed samples of this many times are held in memory at once.
_BLOCK = 1024


def interpolate(times: Array, values: Array, at: Array) -> Array:
    """Interpolate `values`, (samples, columns), to the times `at`, (n,), by local cubics.

    The samples need not be evenly spaced. Outside them the values are held constant.
    """
    last, at = len(times) - 1, np.clip(at, times[0], times[-1])
    left = np.clip(np.searchsorted(times, at, "right") - 1, 0, max(last - 1, 0))
    right = np.minimum(left + 1, last)
    gap = _APART * (times[right] - times[left])
    before = np.searchsorted(times, times[left] - gap) - 1
    after = np.searchsorted(times, times[right] + gap, "right")
    # At an end of the samples, both outer nodes lie on the other side.
    further = np.searchsorted(times, times[np.minimum(after, last)] + gap, "right")
    earlier = np.searchsorted(times, times[np.maximum(before, 0)] - gap) - 1
    outer = np.where(before < 0, further, before), np.where(after > last, earlier, after)
    nodes = np.array([left, np.where(right > left, right, -1), *outer])
    exists = (nodes >= 0) & (nodes <= last)
    nodes = np.clip(nodes, 0, last)
    places = times[nodes]
    pairs = exists & exists[:, None] & ~np.eye(4, dtype=bool)[..., None]
    factors = np.divide(at - places, places[:, None] - places, np.ones(pairs.shape), where=pairs)
    return np.einsum("kn,knc->nc", factors.prod(axis=1) * exists, values[nodes])


@dataclass(frozen=True)
class DelayEncoder:
    """Map the newest samples of a history, which lie `lag` apart, to a latent state.

    There is one affine map for each of several lengths, and the longest that fits is used.
    """

    lag: float
    lengths: Array
    """The increasing numbers of samples that the maps use, (maps,). The first is 1."""
    gains: Array
    """The weights, (maps, samples, columns, latent), with the newest sample first."""
    biases: Array
    """The constant terms, (maps, latent)."""

    @property
    def window(self) -> float:
        """Return the duration of the history that the longest map uses."""
        return float(self.lag * (self.lengths[-1] - 1))

    def encode(self, times: Array, values: Array, at: Array) -> Array:
        """Return the latent state, (n, latent), at the times `at` of a history of `values`."""
        reached = (at - times[0]) / self.lag + 1 + _SLACK
        maps = np.searchsorted(self.lengths, reached, "right") - 1
        latent = self.biases[maps]
        for index in np.unique(maps).tolist():
            chosen, gain = np.flatnonzero(maps == index), self.gains[index, : self.lengths[index]]
            for block in parallel.blocks(range(len(chosen)), _BLOCK):
                rows = chosen[block]
                delayed = _samples_at(times, values, at[rows], self.lag, len(gain))
                latent[rows] += delayed.reshape(len(rows), -1) @ gain.reshape(-1, gain.shape[2])
        return latent


def _samples_at(times: Array, values: Array, at: Array, lag: float, count: int) -> Array:
    """Return `count` samples back from each time, with no interpolation if all were measured."""
    wanted = (at[:, None] - lag * np.arange(count)).ravel()
    nearest = np.searchsorted(times, wanted - 1e-7 * lag)
    if np.abs(times[nearest] - wanted).max() <= 1e-7 * lag:
        return values[nearest]
    return interpolate(times, values, wanted)
