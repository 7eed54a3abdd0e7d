"""Collect the values on a boundary, whichever ranks own them, and apply matrices to them."""

from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array


class Shared:
    """Collects a few slots, whichever ranks own them, into one small array on every rank."""

    def __init__(self, slots: Array, own: Array, comm: Any) -> None:
        self.rows = np.flatnonzero(np.isin(own, slots))
        self.places = np.searchsorted(slots, own[self.rows])
        self._count, self._comm = len(slots), comm

    def collect(self, unknowns: Array) -> Array:
        """Return the values at the slots, (slots, runs), from this rank's (unknowns, runs)."""
        values = np.zeros((self._count, unknowns.shape[1]))
        values[self.places] = unknowns[self.rows]
        return parallel.total(values, self._comm)


class SharedMatrix:
    """A sparse matrix on all slots that has entries for only a few, such as those of a boundary."""

    def __init__(self, matrix: Any, own: Array, comm: Any) -> None:
        slots = np.union1d(*matrix.nonzero())
        self._shared = Shared(slots, own, comm)
        self._rows = matrix.tocsr()[slots[self._shared.places]][:, slots]

    def add(self, vector: Array, result: Array, factor: float = 1) -> None:
        """Add the product with a vector to `result`. Both are this rank's (slots, runs)."""
        if self._rows.shape[1]:
            result[self._shared.rows] += factor * (self._rows @ self._shared.collect(vector))
