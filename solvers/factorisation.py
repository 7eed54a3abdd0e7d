"""Factorise a matrix once, then solve for a block of right-hand sides at every step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from ..core import simd
from ..core.arrays import Array
from ..core.errors import CdromError

# From right-hand sides to solutions, both this rank's (unknowns, runs).
type Solver = Callable[[Array], Array]
# A lower triangle in panels of four rows: their starts, columns, values and inverted diagonals.
type _Panels = tuple[Array, Array, Array, Array]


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
    padding = sparse.eye_array(-len(order) % 4)
    lower, upper = (sparse.block_diag([half, padding], format="csr") for half in (lu.L, lu.U))
    # Read backwards, the upper factor is a lower one, and both sweeps stream through memory.
    factors = _in_panels(lower), _in_panels(upper[::-1, ::-1])
    size = lower.shape[0]

    def solve(right: Array) -> Array:
        work, solution = np.zeros((size, right.shape[1])), np.empty_like(right)
        _substitute(*factors, rows, columns, scale, right, work, solution, (0,) * right.shape[1])
        return solution

    return solve


def _in_panels(triangle: Any) -> _Panels:
    """Neighbouring rows of a factor have nearly the same columns: let four share an index."""
    entries = triangle.tocoo()
    (rows, columns), values = entries.coords, entries.data
    near = rows // 4 == columns // 4
    diagonal = np.zeros((triangle.shape[0] // 4, 4, 4))
    diagonal[rows[near] // 4, rows[near] % 4, columns[near] % 4] = values[near]
    rest = sparse.csr_array((values[~near], (rows[~near], columns[~near])), triangle.shape)
    rest = rest.tobsr((4, 1))
    # NumPy's own copy gets huge pages.
    panels = rest.data[..., 0].copy()
    return rest.indptr, rest.indices.astype(np.uint32), panels, np.linalg.inv(diagonal)


@simd.kernel
def _substitute(
    lower: _Panels,
    upper: _Panels,
    rows: Array,
    columns: Array,
    scale: Array,
    right: Array,
    work: Array,
    solution: Array,
    runs: simd.Lanes,
) -> None:
    for i, row in enumerate(rows):
        simd.store(work, i, 0, scale[row] * simd.load(right, row, 0, runs))
    if len(runs) == 1:
        _sweep_one(lower, work[:, 0])
        _sweep_one(upper, work[::-1, 0])
    else:
        _sweep(lower, work, runs)
        _sweep(upper, work[::-1], runs)
    for i, row in enumerate(columns):
        simd.store(solution, row, 0, scale[row] * simd.load(work, i, 0, runs))


@simd.kernel
def _sweep(factor: _Panels, x: Array, runs: simd.Lanes) -> None:
    starts, all_columns, all_values, inverses = factor
    for panel in range(len(inverses)):
        top = 4 * panel
        a, b = simd.load(x, top, 0, runs), simd.load(x, top + 1, 0, runs)
        c, d = simd.load(x, top + 2, 0, runs), simd.load(x, top + 3, 0, runs)
        span = slice(starts[panel], starts[panel + 1])
        columns, values = all_columns[span], all_values[span]
        for k in range(len(columns)):
            known = simd.load(x, columns[k], 0, runs)
            a, b = a - values[k, 0] * known, b - values[k, 1] * known
            c, d = c - values[k, 2] * known, d - values[k, 3] * known
        for i in range(4):
            w = inverses[panel, i]
            simd.store(x, top + i, 0, w[0] * a + w[1] * b + w[2] * c + w[3] * d)


@simd.kernel
def _sweep_one(factor: _Panels, x: Array) -> None:
    """For a single run, the four rows of a panel fill the lanes instead."""
    starts, all_columns, all_values, inverses = factor
    rows = (0, 0, 0, 0)
    for panel in range(len(inverses)):
        span = slice(starts[panel], starts[panel + 1])
        columns, values = all_columns[span], all_values[span]
        even = odd = simd.zeros(values, rows)
        for k in range(len(columns) // 2):
            even += x[columns[2 * k]] * simd.load(values, 2 * k, 0, rows)
            odd += x[columns[2 * k + 1]] * simd.load(values, 2 * k + 1, 0, rows)
        if len(columns) % 2:
            even += x[columns[-1]] * simd.load(values, len(columns) - 1, 0, rows)
        top, known = x[4 * panel :], even + odd
        a, b, c, d = top[0], top[1], top[2], top[3]
        for i in range(4):
            w = inverses[panel, i]
            missing = simd.total(known * simd.load(inverses[panel], i, 0, rows))
            top[i] = w[0] * a + w[1] * b + w[2] * c + w[3] * d - missing
