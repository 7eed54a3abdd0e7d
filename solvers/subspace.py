"""Impose the constraints on one field by projection, as the iterative solver does."""

from typing import Any

import numpy as np
from scipy import sparse

from ..core import parallel
from ..core.arrays import Array
from .constraints import Constraints
from .sharing import SharedMatrix


class Subspace:
    """The velocities or the pressures that satisfy the constraints.

    `span` is the range of slots that the field has, and `slots` are those of this rank. The methods
    change arrays of the shape (slots, runs) in place, and also return them.
    """

    def __init__(self, constraints: Constraints, span: slice, slots: Array, comm: Any) -> None:
        self._comm, projector, free = comm, constraints.projector, constraints.null_space
        is_of_field = np.zeros(projector.shape[0])
        is_of_field[span] = 1
        change = sparse.diags_array(is_of_field) @ (projector - sparse.eye_array(len(is_of_field)))
        self._ties = SharedMatrix(change, slots, comm)
        self._prescribed = np.flatnonzero(np.isin(slots, np.flatnonzero(constraints.fixed)))
        of_field = free.vectors[:, span].any(axis=1)
        means, self._vectors = free.means[of_field][:, slots], free.vectors[of_field][:, slots]
        self._means = np.linalg.solve(parallel.total(means @ self._vectors.T, comm), means)

    def admit(self, field: Array, values: Array | float = 0.0) -> Array:
        """Tie a field, give it the prescribed `values`, and remove its part in the null space."""
        return self._project(field, values, self._means, self._vectors)

    def restrict(self, residual: Array) -> Array:
        """Remove the part of a residual that the constraints balance."""
        return self._project(residual, 0.0, self._vectors, self._means)

    def _project(self, block: Array, values: Array | float, tests: Array, shapes: Array) -> Array:
        self._ties.add(block, block)
        block[self._prescribed] = values
        if len(tests):
            block -= shapes.T @ parallel.total(tests @ block, self._comm)
        return block
