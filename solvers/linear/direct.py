"""Factorise a matrix once, then solve for a block of right-hand sides at every step."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from ...core.arrays import Array, aligned
from ...core.errors import CdromError
from ...kernels.substitution import backward, forward, in_panels, lanes_for
from . import LinearSolver


def factorise(matrix: Any, many_solves: bool = True) -> LinearSolver:
    """Factorise a PETSc matrix, and return its solver. `matrix` may be destroyed.

    With `many_solves` on one rank, the factorisation is slower and each solve is faster.
    """
    if not many_solves or matrix.comm.size > 1:
        return _Mumps(matrix)
    return _SuperLu(sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.size))


class _Mumps:
    """A solver that uses the LU factorisation of MUMPS."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, self._lu = matrix, PETSc.PC().create(matrix.comm)
        self._lu.setOperators(matrix)
        self._lu.setType("lu")
        self._lu.setFactorSolverType("mumps")
        self._lu.setFactorSetUpSolverType()
        self._lu.getFactorMatrix().setMumpsIcntl(14, 100)  # room for pivoting
        if matrix.comm.size == 1:  # METIS would take as long as the factorisation
            self._lu.getFactorMatrix().setMumpsIcntl(7, 2)  # approximate minimum fill
        self._lu.setUp()
        if self._lu.getFailedReason():
            code = self._lu.getFactorMatrix().getMumpsInfog(1)
            raise CdromError(
                f"MUMPS could not factorise the flow equations (error {code}): check "
                "flow.boundaries and the quality of the mesh, or give the job more memory"
            )

    def __call__(self, right: Array) -> Array:
        sizes = (self._matrix.sizes[0], (None, right.shape[1]))
        given = PETSc.Mat().createDense(sizes, comm=self._matrix.comm)
        given.getDenseArray()[:] = right
        given.assemble()
        found = given.duplicate()
        self._lu.getFactorMatrix().matSolve(given, found)
        solution = found.getDenseArray().copy(order="C")
        given.destroy()
        found.destroy()
        return solution

    def __del__(self) -> None:
        # Collective objects are otherwise kept until PETSc next collects its garbage.
        self._lu.destroy()
        self._matrix.destroy()


class _SuperLu:
    """A solver that substitutes with the factors of SuperLU.

    Its speed is limited by reading the factors, so a block of runs costs little more than one run.
    """

    def __init__(self, matrix: Any) -> None:
        order = _nested_dissection(matrix)
        matrix.eliminate_zeros()
        # Scale the matrix so that each pivot is of order 1. Where the diagonal is zero, estimate
        # the value that elimination will put there.
        diagonal = np.abs(matrix.diagonal())
        inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        pivots = np.where(diagonal > 0, diagonal, matrix.power(2) @ inverse)
        scale = np.where(pivots > 0, pivots, 1) ** -0.5
        scaled = (matrix * scale * scale[:, None]).tocsr()[order][:, order].tocsc()
        lu = splu(scaled, "NATURAL", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
        rows, columns = order[np.argsort(lu.perm_r)], order[np.argsort(lu.perm_c)]
        self._rows, self._columns = (rows, scale[rows]), (columns, scale[columns])
        # In reverse order the upper factor is lower triangular, so both sweeps read memory
        # forwards.
        self._lower, self._upper = in_panels(lu.L.tocsr()), in_panels(lu.U.tocsr()[::-1, ::-1])

    def __call__(self, right: Array) -> Array:
        work, solution = (aligned(right.shape, make=np.empty) for _ in range(2))
        lanes = lanes_for(right.shape[1])
        forward(self._lower, *self._rows, right, work, lanes)
        backward(self._upper, *self._columns, work, solution, lanes)
        return solution


def _nested_dissection(matrix: Any) -> Array:
    """Return a fill-reducing order of the unknowns, from METIS."""
    matrix = matrix.sorted_indices()
    indices = (each.astype(PETSc.IntType) for each in (matrix.indptr, matrix.indices))
    own = PETSc.Mat().createAIJ(matrix.shape, csr=(*indices, matrix.data), comm=PETSc.COMM_SELF)
    return own.getOrdering("metisnd")[0].array.astype(int)
