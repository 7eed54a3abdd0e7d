"""The basis of a reduced model: whole periods, the shift mode, and the spectrum."""

from typing import Any

import numpy as np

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


def whole_spectrum(sample: Snapshots, mass: Any, mean: Array) -> Array:
    """Every singular value of a few thousand snapshots at most, from their correlation matrix."""
    gram = np.zeros((sample.count, sample.count))
    for rows, block in sample.every_block():
        weighted = mass @ (block - mean).T
        gram[:, rows] = sample.times(weighted) - mean @ weighted
    return np.sqrt(np.maximum(np.linalg.eigvalsh(gram)[::-1], 0))
