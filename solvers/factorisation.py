"""Factorise a matrix once, then solve for a block of right-hand sides at every step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from ..core.arrays import Array, aligned
from ..core.errors import CdromError
from .substitution import in_panels, substitute

# From right-hand sides to solutions, both this rank's (unknowns, runs).
type Solver = Callable[[Array], Array]


def factorise(matrix: Any, many_solves: bool = True) -> Solver:
    """On one rank, and for many solves, a slower factorisation pays for a faster substitution."""
    return _substitution(matrix) if many_solves and matrix.comm.size == 1 else _Mumps(matrix)


class _Mumps:
    def __init__(self, matrix: Any) -> None:
        self._matrix, self._lu = matrix, PETSc.PC().create(matrix.comm)
        self._lu.setOperators(matrix)
        self._lu.setType("lu")
        self._lu.setFactorSolverType("mumps")
        self._lu.setFactorSetUpSolverType()
        self._lu.getFactorMatrix().setMumpsIcntl(14, 100)  # room for pivoting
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


def _substitution(matrix: Any) -> Solver:
    """A substitution is bound by reading the factors, so a block costs little more than one."""
    starts, columns, values = matrix.getValuesCSR()
    order = matrix.getOrdering("metisnd")[0].array.copy()
    whole = sparse.csr_array((values, columns, starts))
    whole.eliminate_zeros()
    # Scaled so that each diagonal, or what elimination will put there, is a fair pivot.
    diagonal = np.abs(whole.diagonal())
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    scale = np.where(diagonal > 0, diagonal, whole.power(2) @ inverse) ** -0.5
    scaled = (whole * scale * scale[:, None]).tocsr()[order][:, order].tocsc()
    lu = splu(scaled, "NATURAL", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    rows, columns = order[np.argsort(lu.perm_r)], order[np.argsort(lu.perm_c)]
    # Read backwards, the upper factor is a lower one, and both sweeps stream through memory.
    factors = in_panels(lu.L.tocsr()), in_panels(lu.U.tocsr()[::-1, ::-1])

    def solve(right: Array) -> Array:
        work, solution = (aligned(right.shape, make=np.empty) for _ in range(2))
        substitute(*factors, rows, columns, scale, right, work, solution, (0,) * right.shape[1])
        return solution

    return solve
