"""Sparse matrices that act on a block of vectors, with each MPI rank holding some of the rows."""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

# isort: split
import dolfinx

from ...core.arrays import Array, aligned
from ...kernels.sparse_blocks import factorise_incompletely, multiply, substitute


class BlockMatrix:
    """A copy of a PETSc matrix, which multiplies arrays of the shape (this rank's columns, runs).

    A scalar matrix also multiplies a vector field, and then acts on each component alike.
    """

    def __init__(self, matrix: Any) -> None:
        starts, columns, values = matrix.getValuesCSR()
        (first, end), comm = matrix.getOwnershipRangeColumn(), matrix.comm.tompi4py()
        is_own, self._count = (first <= columns) & (columns < end), end - first
        ghosts = np.unique(columns[~is_own])
        owners = np.searchsorted(matrix.getOwnershipRangesColumn(), ghosts, side="right") - 1
        self._map = _index_map(comm, self._count, ghosts, owners) if comm.size > 1 else None
        columns = np.where(is_own, columns - first, self._count + np.searchsorted(ghosts, columns))
        self._rows = _unsigned(starts, columns, values)
        self._buffers: dict[int, Any] = {}

    def times(self, block: Array, components: int = 1) -> Array:
        """Return the product, for a block in which each column stands for `components` rows."""
        runs = block.shape[1]
        width = components * runs
        block = np.ascontiguousarray(block).reshape(self._count, width)
        if self._map is not None:
            if width not in self._buffers:
                self._buffers[width] = dolfinx.la.vector(self._map, width)
            buffer = self._buffers[width]
            buffer.array[: block.size] = block.ravel()
            buffer.scatter_forward()
            block = buffer.array.reshape(-1, width)
        product = aligned((len(self._rows[0]) - 1, width), make=np.empty)
        multiply(*self._rows, block, product, (0,) * width)
        return product.reshape(-1, runs)

    def own_part(self) -> sparse.csr_array:
        """Return this rank's rows, without the columns of other ranks."""
        starts, columns, values = self._rows
        shape = (len(starts) - 1, max(int(columns.max(initial=0)) + 1, self._count))
        return sparse.csr_array((values, columns, starts), shape)[:, : self._count]


class IncompleteFactors:
    """The ILU(0) factors of a square matrix, whose `held` rows and columns are left out."""

    def __init__(self, matrix: sparse.csr_array, held: Array) -> None:
        free = sparse.diags_array(1.0 - held)
        matrix = sparse.csr_array(free @ matrix @ free + sparse.diags_array(1.0 * held))
        matrix.sort_indices()
        rows = np.repeat(np.arange(len(held)), np.diff(matrix.indptr))
        diagonals, places = np.flatnonzero(matrix.indices == rows), np.full(len(held), -1)
        factorise_incompletely(matrix.indptr, matrix.indices, matrix.data, diagonals, places)
        self._pivots, self._ones = matrix.data[diagonals], np.ones(len(held))
        lower, upper = sparse.tril(matrix, -1, "csr"), sparse.triu(matrix, 1, "csr")[::-1]
        self._lower, self._upper = (_unsigned(m.indptr, m.indices, m.data) for m in (lower, upper))

    def solve(self, right: Array, components: int) -> Array:
        """Apply the inverse of the factors to each component of a block, (rows, runs)."""
        width = components * right.shape[1]
        block, lanes = np.ascontiguousarray(right).reshape(len(self._ones), width), (0,) * width
        solution = aligned(block.shape, make=np.empty)
        substitute(*self._lower, block, solution, self._ones, False, lanes)
        substitute(*self._upper, solution, solution, self._pivots, True, lanes)
        return solution.reshape(right.shape)


def _unsigned(starts: Array, columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Make the indices unsigned, which spares a kernel the test for negative ones."""
    return starts.astype(np.uint32), columns.astype(np.uint32), values


def _index_map(comm: MPI.Comm, count: int, ghosts: Array, owners: Array) -> Any:
    return dolfinx.common.IndexMap(comm, count, ghosts.astype(np.int64), owners.astype(np.int32), 0)
