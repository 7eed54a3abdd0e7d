"""The POD of what known modes miss."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from .snapshots import Snapshots

# Spare directions, and passes through the snapshots. The modes then hold all but about a
# hundredth of the energy that the best ones would, which is all that they are for.
_SPARE, _PASSES = 20, 3
# Of the size of the snapshots, which may be in single precision, and of the first singular value.
_NOISE = 1e-6


def remainder_modes(
    snapshots: Snapshots, mass: Any, mean: Array, known: Array, count: int
) -> Array:
    """Up to `count` modes of the snapshots less `mean`, orthonormal and orthogonal to `known`.

    There are fewer if the rest would be rounding errors. The method is subspace iteration.
    """
    floor = _NOISE**2 * snapshots.count * mean @ (mass @ mean)
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((snapshots.count, count + _SPARE))
    for _ in range(_PASSES):
        weights = np.linalg.qr(weights).Q
        shapes = snapshots.combine(weights) - np.outer(mean, weights.sum(axis=0))
        for least in (floor, 0):  # once more, for what rounding left of the known modes
            shapes = _orthonormal(shapes - known.T @ (known @ (mass @ shapes)), mass, least)
        weighted = mass @ shapes
        weights = snapshots.times(weighted) - mean @ weighted
    modes = np.linalg.svd(weights, full_matrices=False).Vh[:count] @ shapes.T
    # Signs that do not depend on rounding, and so not on the number of ranks.
    return modes * np.sign(modes @ rng.standard_normal(len(mean)))[:, None]


def _orthonormal(columns: Array, mass: Any, least: float) -> Array:
    """Columns with the same span, but for directions whose squared size is under `least`."""
    squares, rotation = np.linalg.eigh(columns.T @ (mass @ columns))
    kept = squares > max(least, _NOISE**2 * squares.max(initial=0))
    return columns @ (rotation[:, kept] / np.sqrt(squares[kept]))
