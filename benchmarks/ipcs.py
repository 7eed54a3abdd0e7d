"""Implement the baseline solver: incremental pressure correction in DOLFINx, tuned as usual.

It uses Crank-Nicolson with an extrapolated convecting velocity. Only convection is assembled at
each step, once for all components. The pressure matrix is factorised once. So is the mass matrix in
2-D, but in 3-D conjugate gradients are faster for it.
"""

from typing import Any

import numpy as np

from cdrom.core.arrays import Array
from cdrom.meshes.quadrature import DEGREE
from cdrom.solvers.discretisation import Discretisation

# isort: split
import dolfinx.fem.petsc
import ufl
from petsc4py import PETSc
from scipy import sparse

FAST = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}


class PressureCorrection:
    """A solver that starts from a velocity and a pressure on the nodes of the mesh file."""

    def __init__(
        self, problem: Discretisation, viscosity: float, step: float, field: Array, pressure: Array
    ):
        domain, self._step, axes = problem.elements.domain, step, range(problem.mesh.dimension)
        scalars, pressures = (dolfinx.fem.functionspace(domain, ("Lagrange", k)) for k in (2, 1))
        self._nodes, vertices = map(problem.elements.nodes_of, (scalars, pressures))
        u, v = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
        dx = ufl.dx(degree=DEGREE)
        self._wind = [dolfinx.fem.Function(scalars) for _ in axes]
        self._form = dolfinx.fem.form(
            ufl.dot(ufl.as_vector(self._wind), ufl.grad(u)) * v / 2 * dx, jit_options=FAST
        )
        self._mass = _assemble(u * v * dx)
        self._steady = _assemble(
            (u * v / step + viscosity / 2 * ufl.dot(ufl.grad(u), ufl.grad(v))) * dx
        )
        self._matrix, self._constrained = self._steady.copy(), self._steady.copy()
        self._divergence = [_scipy(_assemble(u.dx(axis) * q * dx)) for axis in axes]
        self._gradient = [_scipy(_assemble(p.dx(axis) * v * dx)) for axis in axes]
        self._fixed = [
            np.flatnonzero(each).astype(np.int32)
            for each in problem.constraints.fixed[self._nodes].T
        ]
        self._outlet = np.flatnonzero(np.isin(vertices, problem.mesh.boundaries["outlet"])).astype(
            np.int32
        )
        self._poisson = _factorised(_assemble(ufl.dot(ufl.grad(p), ufl.grad(q)) * dx), self._outlet)
        inverse = _factorised if len(axes) == 2 else _iterated
        self._projections = [inverse(self._mass.copy(), fixed) for fixed in self._fixed]
        self._momentum = PETSc.KSP().create()
        self._momentum.setType("bcgs")
        self._momentum.getPC().setType("ilu")
        self._momentum.setTolerances(rtol=1e-6)
        self._momentum.setInitialGuessNonzero(True)
        self._now = field.reshape(-1, len(axes))[self._nodes].T.copy()
        self._before, self._pressure = self._now.copy(), pressure[vertices]
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._constrained.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._inertia = 2 / step * _scipy(self._mass)

    def advance(self) -> None:
        """Take one time step."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        for wind, now, before in zip(self._wind, self._now, self._before):
            wind.x.array[:] = 1.5 * now - 0.5 * before
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        self._matrix.axpy(1, self._steady, same)
        new = 2 * self._now - self._before
        for axis, (now, fixed) in enumerate(zip(self._now, self._fixed)):
            right = np.empty_like(now)
            self._matrix.mult(_vector(now), _vector(right))
            right = self._inertia @ now - right + self._divergence[axis].T @ self._pressure
            right[fixed] = now[fixed]
            self._matrix.copy(self._constrained, same)
            self._constrained.zeroRows(fixed)
            self._momentum.setOperators(self._constrained)
            self._momentum.solve(_vector(right), _vector(new[axis]))
        source = -np.sum([each @ part for each, part in zip(self._divergence, new)], 0) / self._step
        change = _solve(self._poisson, source, self._outlet)
        for axis, fixed in enumerate(self._fixed):
            new[axis] -= self._step * _solve(
                self._projections[axis], self._gradient[axis] @ change, fixed
            )
        self._before, self._now, self._pressure = self._now, new, self._pressure + change

    def cross_flow(self, node: int) -> float:
        """Return the y component of the velocity at a node of the mesh file."""
        return float(self._now[1, self._nodes == node][0])


def _assemble(form: Any) -> Any:
    matrix = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
    matrix.assemble()
    return matrix


def _scipy(matrix: Any) -> Any:
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)


def _vector(array: Array) -> Any:
    return PETSc.Vec().createWithArray(array)


def _factorised(matrix: Any, fixed: Array) -> Any:
    matrix.zeroRowsColumns(fixed)
    factors = PETSc.PC().create()
    factors.setOperators(matrix)
    factors.setType("cholesky")
    factors.setFactorOrdering("metisnd")
    factors.setUp()
    return factors.apply


def _iterated(matrix: Any, fixed: Array) -> Any:
    matrix.zeroRowsColumns(fixed)
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-2)  # the solution is only a small correction
    return solver.solve


def _solve(inverse: Any, right: Array, fixed: Array) -> Array:
    right[fixed], solution = 0, np.empty_like(right)
    inverse(_vector(right), _vector(solution))
    return solution
