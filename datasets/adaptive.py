"""Choose new starts or points of the parameters, where a model is least certain."""

import numpy as np
from scipy.spatial.distance import cdist

from ..core.arrays import Array

# The error at a candidate is expected to be the median of those at this many places near it.
_NEIGHBOURS = 4


def errors_near(candidates: Array, places: Array, errors: Array) -> Array:
    """Return for each candidate the median of the errors at the places nearest to it."""
    return np.median(errors[np.argsort(cdist(candidates, places), axis=1)[:, :_NEIGHBOURS]], axis=1)


def least_certain(candidates: Array, known: Array, expected: Array, count: int) -> list[int]:
    """Choose the candidates that are far from all known points, and have large expected errors.

    Both sets are (points, dimension). A chosen candidate counts as known for the later choices.
    """
    gaps = cdist(candidates, known).min(axis=1)
    chosen: list[int] = []
    for _ in range(count):
        scores = np.minimum(expected, 1) * gaps
        scores[chosen] = -1
        chosen.append(int(scores.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen
