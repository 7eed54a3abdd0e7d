"""Solve the linearised equations with the LU factors of their whole matrix."""

from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from .discretisation import Discretisation
from .linear.direct import factorise


class DirectSystem:
    """A `System` whose constraints are written into its matrix.

    The row of a prescribed unknown is replaced by its value. That of a tied unknown is added to the
    rows that it follows, and replaced by the tie. Each vector of the null space is held at a mean
    of zero by a Lagrange multiplier. That would make a dense row, so one unknown is pinned instead,
    and `solve` corrects for it.
    """

    def __init__(
        self,
        problem: Discretisation,
        rate: float,
        viscosity: float,
        reference: Array,
        many_solves: bool = True,
    ) -> None:
        self._problem = problem
        matrix = problem.matrix(rate, viscosity, reference)
        self._force_rows = problem.forces.stresses.copy()
        self._force_rows[:, problem.velocity] *= viscosity
        self._force_rows += _combine_rows(matrix, problem.forces.tests)
        matrix = problem.with_slip_and_ties(matrix, viscosity)
        self._pinned_rows = _combine_rows(matrix, problem.pins)
        pinned = np.append(problem.prescribed, problem.pins.nonzero()[1])
        matrix.zeroRows((pinned + matrix.owner_range[0]).astype(np.int32))
        self._solve, self._pinned = factorise(matrix, many_solves), pinned
        if len(problem.pins):
            sources = problem.tie(problem.means.T)
            self._responses = self._solve(np.hstack([problem.pins.T, self._pin(sources)]))
            self._defects = self._defect(self._responses, np.hstack([0 * sources, sources]))

    def solve(
        self,
        right: Array,
        time: float | None,
        offsets: Array | None = None,
        guess: Array | None = None,
        tolerance: float = 0,
    ) -> Array:
        """Solve as `System.solve` describes. The result is exact, so it needs no guess."""
        problem = self._problem
        right = problem.tie(right)
        constrained = self._pin(right)
        constrained[problem.prescribed] = problem.boundary_values(time, offsets)
        unknowns = self._solve(constrained)
        if len(problem.pins):
            defects = self._defect(unknowns, right)
            unknowns -= self._responses @ np.linalg.solve(self._defects, defects)
        return unknowns

    def measure(self, unknowns: Array, right: Array) -> Array:
        """Return the signals, (signals, runs), of the solution for a right-hand side."""
        forces = self._problem.forces.tests @ right - self._force_rows @ unknowns
        return self._problem.signals(forces, unknowns)

    def _pin(self, right: Array) -> Array:
        pinned = right.copy()
        pinned[self._pinned] = 0
        return pinned

    def _defect(self, unknowns: Array, right: Array) -> Array:
        """Return the means and the residuals of the pinned rows, which should all be zero."""
        problem = self._problem
        residuals = self._pinned_rows @ unknowns - problem.pins @ right
        return parallel.total(np.vstack([problem.means @ unknowns, residuals]), problem.comm)


def _combine_rows(matrix: Any, tests: Array) -> Array:
    """Return this rank's columns of `tests @ matrix`."""
    test, row = matrix.createVecs()
    rows = np.empty(tests.shape)
    for index, weights in enumerate(tests):
        test.array[:] = weights
        matrix.multTranspose(test, row)
        rows[index] = row.array
    return rows
