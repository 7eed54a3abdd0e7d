"""Find latent variables, as linear functions of the present and the delayed samples.

With no inputs they are principal components. With inputs and delays they come from subspace
identification: they are the combinations of the past that best predict the future.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arrays import Array
from ..model.delays import DelayEncoder

# A matrix of delayed samples has at most about this many rows, columns and delays.
_MOST_ROWS, _MOST_COLUMNS, _MOST_DELAYS = 4000, 300, 96
# A series is used if it has over this many samples beyond its first window.
_FEWEST = 4
# At most this many latent variables are kept, and none that is smaller than this fraction.
_MOST_LATENT, _ROUNDING = 16, 1e-7
# The ridge penalty of a regression on delayed samples, relative to their variance.
_RIDGE = 1e-9
# The further penalty of the subspace method, relative to its squared error times its terms.
_SHRINKAGE = 10


@dataclass(frozen=True)
class Embedding:
    """Hold latent variables along evenly spaced series of [x, u], and the map that gave them."""

    series: list[Array]
    """The series, each (samples, rank + inputs). All are longer than the window."""
    rank: int
    delays: Array
    """The evenly spaced delays in samples, from 0 upwards."""
    gain: Array
    """The map from the delayed samples, (delays, rank + inputs, latent)."""
    bias: Array
    sizes: Array
    """How much each latent variable counts, relative to the first, (latent,)."""
    latent: list[Array]
    """The latent variables, from the end of the first window on. They lie in [-1, 1]."""

    @property
    def window(self) -> int:
        """Return the longest delay in samples."""
        return int(self.delays[-1])

    @property
    def is_subspace(self) -> bool:
        """Return whether the variables only estimate the state of a driven system."""
        return self.window > 0 and self.series[0].shape[1] > self.rank

    @property
    def present(self) -> list[Array]:
        """Return the samples of [x, u] at which the latent variables are known."""
        return [each[self.window :] for each in self.series]

    def leading(self, count: int) -> Self:
        """Return the embedding with only its first latent variables."""
        return replace(
            self,
            gain=self.gain[..., :count],
            bias=self.bias[:count],
            sizes=self.sizes[:count],
            latent=[each[:, :count] for each in self.latent],
        )

    def applied(self, encoder: DelayEncoder, series: Sequence[Array]) -> Self:
        """Return the latent variables that a fitted encoder finds along other series."""
        gain, bias = encoder.gains[-1], encoder.biases[-1]
        series = [each for each in series if len(each) > self.window + _FEWEST]
        latent = [_encoded(each, self.delays, gain, bias) for each in series]
        return replace(self, series=series, gain=gain, bias=bias, latent=latent)

    def encoder(self, spacing: float, rows: Array, latent: Array) -> DelayEncoder:
        """Fit the encoder to the states `latent`, at those `rows` of the stacked `present`."""
        count, width = len(self.delays), self.gain.shape[1]
        lengths = np.unique(np.geomspace(1, count, 2 * count.bit_length()).round().astype(int))
        gains = np.zeros((len(lengths), *self.gain.shape))
        biases = np.zeros((len(lengths), len(self.bias)))
        thinned = slice(None, None, 1 + len(rows) // _MOST_ROWS)
        past = _delayed(self.series, self.delays, _rows(self.series, self.window)[rows[thinned]])
        mean, target = past.mean(axis=0), latent[thinned]
        gram, moments = (past - mean).T @ (past - mean), (past - mean).T @ target
        for gain, bias, length in zip(gains, biases, lengths):
            used = length * width
            weights = _solve(gram[:used, :used], moments[:used])
            gain[:length] = weights.reshape(length, width, -1)
            bias[:] = target.mean(axis=0) - mean[:used] @ weights
        if not self.is_subspace:
            gains[-1], biases[-1] = self.gain, self.bias
        return DelayEncoder(spacing * float(self.delays[:2].max() or 1), lengths, gains, biases)


def embed(series: Sequence[Array], rank: int, window: int, units: Array) -> Embedding | None:
    """Embed the series with delays of up to `window` samples. Return None if they are too short.

    The coordinates are multiplied by `units`, (rank,), before their components are ranked.
    """
    width = series[0].shape[1]
    most = int(np.clip(_MOST_COLUMNS // width, 2, _MOST_DELAYS))
    delays = np.arange(0, window + 1, max(-(-window // (most - 1)), 1))
    ahead = int(delays[-1]) if width > rank else 0
    series = [each for each in series if len(each) > delays[-1] + ahead + _FEWEST]
    if not series:
        return None
    rows = _rows(series, delays[-1], ahead)
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    past = _delayed(series, delays, rows)
    mean = past.mean(axis=0)
    if ahead:
        if len(rows) < 3 * past.shape[1]:
            return None
        weights = _future_from(past - mean, _delayed(series, -delays, rows), rank, width)
        weights = weights * np.tile(units, len(delays))
    else:
        weights = np.kron(np.eye(len(delays)), np.eye(width, rank) * units)
    reduced = (past - mean) @ weights
    sizes, directions = np.linalg.svd(np.linalg.qr(reduced, "r"), full_matrices=False)[1:]
    if not (count := min(int(np.sum(sizes > _ROUNDING * sizes[0])), _MOST_LATENT)):
        return None
    gain = (weights @ directions[:count].T).reshape(len(delays), width, count)
    bias = -mean @ gain.reshape(-1, count)
    latent = [_encoded(each, delays, gain, bias) for each in series]
    peaks = np.abs(np.vstack(latent)).max(axis=0)
    latent = [each / peaks for each in latent]
    return Embedding(series, rank, delays, gain / peaks, bias / peaks, peaks / peaks[0], latent)


def _encoded(x: Array, delays: Array, gain: Array, bias: Array) -> Array:
    return bias + sum(x[delays[-1] - lag : len(x) - lag] @ part for lag, part in zip(delays, gain))


def _future_from(past: Array, future: Array, rank: int, width: int) -> Array:
    """Regress the future coordinates on the past and the future inputs. Return the past's weights.

    Both matrices begin with the present sample, which counts as a part of the future.
    """
    future = (future - future.mean(axis=0)).reshape(len(future), -1, width)
    given = np.hstack([past[:, width:], future[..., rank:].reshape(len(future), -1)])
    target = future[..., :rank].reshape(len(future), -1)
    gram, moments = given.T @ given, given.T @ target
    # The past of a smooth input nearly determines its future. Unless a penalty holds their weights
    # back, they grow large and cancel, and the past alone then gives mostly noise.
    missed = np.mean((given @ _solve(gram, moments) - target) ** 2)
    weights = _solve(gram + _SHRINKAGE * len(gram) * missed * np.eye(len(gram)), moments)
    return np.pad(weights[: past.shape[1] - width], ((width, 0), (0, 0)))


def _solve(gram: Array, moments: Array) -> Array:
    ridge = _RIDGE * np.trace(gram) / len(gram) + 1e-300
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), moments)


def _rows(series: Sequence[Array], before: int, after: int = 0) -> Array:
    """Return the rows of the stacked series that have so many samples on each side."""
    ends = np.cumsum([len(each) for each in series])
    return np.concatenate(
        [np.arange(end - len(each) + before, end - after) for each, end in zip(series, ends)]
    )


def _delayed(series: Sequence[Array], delays: Array, rows: Array) -> Array:
    return np.vstack(series)[rows[:, None] - delays].reshape(len(rows), -1)
