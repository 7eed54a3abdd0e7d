"""The basis of a reduced model: whole periods, the shift mode, and the spectrum."""

from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.errors import CdromError
from .pod import orthonormalise
from .snapshots import Snapshots


def whole_periods(source: Any, count: int, mass: Any) -> int:
    """The index of the closest return to the first sample, in the last third of `count`."""
    first, candidates = source[0, 0], range(2 * count // 3, count)
    gaps = (source[index, 0] - first for index in candidates)
    return candidates[int(np.argmin([gap @ (mass @ gap) for gap in gaps]))]


def with_shift_mode(modes: Array, rank: int, shift: Array, mass: Any) -> Array:
    """Put the part of `shift` (mean minus base flow) that the first modes miss after them."""
    missed = shift - modes.T @ (modes @ (mass @ shift))
    if missed @ (mass @ missed) <= 1e-10 * shift @ (mass @ shift):
        raise CdromError("the modes already span the base flow: set rom.shift_mode: false")
    return orthonormalise(np.insert(modes, rank, shift, axis=0), mass)


def whole_spectrum(snapshots: Snapshots, mass: Any, mean: Array, most: int) -> Array:
    """Every singular value of up to `most` snapshots drawn at random, scaled to all of them."""
    count = min(most, snapshots.count)
    chosen = np.sort(np.random.default_rng(0).choice(snapshots.count, count, replace=False))
    sample = np.zeros((count, snapshots.size), np.float64)
    for rows, block in snapshots.blocks():
        inside = (rows.start <= chosen) & (chosen < rows.stop)
        sample[inside] = block[chosen[inside] - rows.start] - mean
    gram = np.zeros((count, count))
    for rows in parallel.blocks(range(count), 16):
        sample[rows] = parallel.total(sample[rows], snapshots.comm)
    for rows in parallel.blocks(parallel.share(count, snapshots.comm), 128):
        gram[:, rows] = sample @ (mass @ sample[rows].T)
    squares = np.linalg.eigvalsh(parallel.total(gram, snapshots.comm))[::-1]
    return np.sqrt(np.maximum(squares, 0) * snapshots.count / count)
