"""Solve the linearised equations by flexible GMRES, with pressure correction as preconditioner."""

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from .discretisation import Discretisation
from .linear.krylov import Krylov
from .pressure_correction import PressureCorrection
from .step_size import stable_step

# For a steady flow, the preconditioner takes this many steps in a pseudo-time, each of which is
# this multiple of the Courant limit.
_PSEUDO_STEPS, _PSEUDO_COURANT = 10, 10
# Each Krylov vector holds up to this many runs, which limits the memory.
_TOGETHER = 8
# A residual of this fraction of the velocity is rounding.
_ROUNDING = 1e-13


class IterativeSystem:
    """A `System` that needs no factors, so that its memory is proportional to the mesh."""

    def __init__(
        self, problem: Discretisation, rate: float, viscosity: float, reference: Array
    ) -> None:
        self._problem, self._operators, mesh = problem, problem.operators, problem.mesh
        self._reference, speed = problem.scatter(reference), mesh.largest(mesh.speeds(reference))
        self._pseudo_rate = 0.0
        if speed and not rate:
            self._pseudo_rate = 1 / (
                _PSEUDO_COURANT * stable_step(mesh, reference, speed, viscosity)
            )
        self._correction = PressureCorrection(
            problem, rate + self._pseudo_rate, viscosity, reference
        )
        self._on_boundaries = problem.boundary_terms(viscosity, reference)
        self._slip = problem.boundary_terms(viscosity, 0 * reference)
        # These weights give each row of a residual the units of a velocity.
        masses, areas = (
            self._correction.diagonal,
            self._operators.volumes ** (1 - 1 / mesh.dimension),
        )
        self._weights = 1 / np.vstack([masses, areas])

    def solve(
        self,
        right: Array,
        time: float | None,
        offsets: Array | None = None,
        guess: Array | None = None,
        tolerance: float = 1e-8,
    ) -> Array:
        """Solve as `System.solve` describes."""
        problem, operators = self._problem, self._operators
        unknowns = np.zeros(right.shape) if guess is None else guess.copy()
        operators.velocities.admit(
            unknowns[problem.velocity], problem.boundary_values(time, offsets)
        )
        for runs in parallel.blocks(range(right.shape[1]), _TOGETHER):
            solver = self._solver(right[:, runs].shape, tolerance)
            residual = self._weighted(right[:, runs] - self._times(unknowns[:, runs]))
            floor = _ROUNDING * solver.norm(unknowns[problem.velocity, runs])
            unknowns[:, runs] += solver(residual, floor)
        return unknowns

    def measure(self, unknowns: Array, right: Array) -> Array:
        """Return the signals, (signals, runs), of the solution for a right-hand side."""
        velocity = unknowns[self._problem.velocity]
        known = right - self._beyond_transport(velocity)
        self._slip.add(velocity, known)  # the forces have their own term for a slip wall
        return self._correction.measure(unknowns, known)

    def _solver(self, shape: tuple[int, ...], tolerance: float) -> Krylov:
        restart = 100 if shape[1] == 1 else 20
        defaults = {"ksp_type": "fgmres", "ksp_gmres_restart": restart, "ksp_rtol": tolerance}
        defaults["ksp_max_it"] = 500
        functions = (
            lambda unknowns: self._weighted(self._times(unknowns)),
            lambda residual: self._corrected(residual / self._weights),
        )
        comm, options = self._problem.comm, self._operators.options
        return Krylov.of_functions("coupled", functions, shape, comm, defaults, options)

    def _beyond_transport(self, velocity: Array) -> Array:
        """Return the terms of the momentum equation that the scalar matrix lacks."""
        reference = np.broadcast_to(self._reference, velocity.shape)
        terms = -self._problem.right_side(self._pseudo_rate * velocity, reference, carrier=velocity)
        self._on_boundaries.add(velocity, terms)
        return terms

    def _times(self, unknowns: Array) -> Array:
        """Return the product of the whole operator and some unknowns."""
        problem, velocity = self._problem, unknowns[self._problem.velocity]
        product = self._beyond_transport(velocity)
        product[problem.velocity] += self._correction.transported(velocity)
        product[problem.velocity] += self._operators.gradient.times(unknowns[problem.pressure])
        product[problem.pressure] = self._operators.divergence.times(velocity)
        return product

    def _weighted(self, residual: Array) -> Array:
        self._operators.velocities.restrict(residual[self._problem.velocity])
        self._operators.pressures.restrict(residual[self._problem.pressure])
        return self._weights * residual

    def _corrected(self, right: Array) -> Array:
        """Solve roughly, by Euler steps with pressure correction that start from zero."""
        problem, correction = self._problem, self._correction
        unknowns, potential = np.zeros(right.shape), np.zeros(right[problem.pressure].shape)
        velocity, pressure = unknowns[problem.velocity], unknowns[problem.pressure]
        for step in range(_PSEUDO_STEPS if self._pseudo_rate else 1):
            left = self._times(np.vstack([velocity, pressure + potential])) if step else 0
            velocity += correction.velocity_change((right - left)[problem.velocity])
            excess = self._operators.divergence.times(velocity) - right[problem.pressure]
            change, potential = correction.pressure_change(excess)
            pressure += change
        velocity -= correction.velocity_change(self._operators.gradient.times(potential))
        return unknowns
