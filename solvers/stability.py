"""The least stable eigenvalues of a steady flow."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from ..core.arrays import Array
from ..core.errors import CdromError
from .discretisation import Discretisation
from .factorisation import factorise


class _Propagator:
    """Crank-Nicolson steps of the linearised flow, and one implicit Euler step to damp stiff modes.

    Its largest eigenvalues belong to the least stable modes whatever their frequency, which
    a shift would have to know. Its eigenvectors are exactly those of the flow.
    """

    def __init__(self, problem: Discretisation, viscosity: float, field: Array, step: float):
        self._problem, self._step = problem, step
        self._solve = factorise(problem.matrix(1 / step, viscosity, field)[0])

    def euler(self, velocity: Array) -> Array:
        load = self._problem.load(velocity / self._step, np.zeros_like(velocity))
        return self._solve(self._problem.constrained(load, None))[self._problem.velocity]

    def mult(self, _: Any, given: Any, result: Any) -> None:
        velocity = self.euler(given.array_r[:, None].copy())
        for _ in range(8):
            velocity = 2 * self.euler(velocity) - velocity
        result.array[:] = velocity[:, 0]


def leading_eigenvalues(
    problem: Discretisation, viscosity: float, field: Array, time_scale: float, count: int
) -> tuple[Array, Array]:
    """Up to `count` eigenvalues, one of each conjugate pair, and a real field of the first."""
    step = time_scale / 5
    propagator = _Propagator(problem, viscosity, field, step)
    sizes = (len(problem.components), problem.mesh.points.size)
    operator = PETSc.Mat().createPython((sizes, sizes), propagator, comm=problem.comm)
    real, imaginary = operator.createVecs()
    noise = np.random.default_rng(0).standard_normal(len(field))
    real.array[:] = propagator.euler(problem.scatter(noise))[:, 0]

    solver = SLEPc.EPS().create(problem.comm)
    solver.setOperators(operator)
    solver.setDimensions(2 * count, 4 * count + 24)
    solver.setTolerances(1e-8, 12)
    solver.setInitialSpace(real)
    solver.solve()

    pairs = []
    for index in range(solver.getConverged()):
        if solver.getEigenpair(index, real, imaginary).imag >= 0:
            parts = np.column_stack([real.array, imaginary.array])
            images = np.column_stack([propagator.euler(part[:, None].copy()) for part in parts.T])
            mode, image = [1, 1j] @ problem.gather(parts), [1, 1j] @ problem.gather(images)
            value = (1 - np.vdot(mode, mode) / np.vdot(mode, image)) / step
            # The projection on the noise fixes the phase, the same on any number of ranks.
            pairs.append((complex(value.real, abs(value.imag)), (mode / (noise @ mode)).real))
    if not pairs:
        raise CdromError(
            "no eigenvalue of the base flow converged: check that flow.reference_length and "
            "flow.reference_speed match the mesh, or set flow.eigenvalues: 0"
        )
    pairs.sort(key=lambda pair: -pair[0].real)
    return np.array([value for value, _ in pairs[:count]]), pairs[0][1]
