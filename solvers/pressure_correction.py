"""Advance the velocity with a guess of the pressure, and then correct that pressure.

The velocity solves `rate * u`, diffusion and convection by a reference flow. That is one constant
scalar matrix for all components and runs. A Poisson equation then gives the potential whose
gradient would remove the divergence. The velocity itself is not corrected: the potential is
added to the pressure of the next steps instead, which has the same effect and needs no solve.
"""

import weakref

import numpy as np

from ..core.arrays import Array
from .bdf import BDF
from .discretisation import Discretisation
from .linear.blocks import IncompleteFactors
from .linear.krylov import Krylov

# The tolerance is relative to the error of the guess, which is already small.
_VELOCITY_SOLVER = {"ksp_type": "gmres", "ksp_rtol": 3e-2, "ksp_max_it": 500}
# These are the weights of the last three velocities in BDF3, over that of the new one.
_CARRIED = BDF[3][1][0] / BDF[3][0]


class PressureCorrection:
    """The two solves of a step. All arrays hold this rank's rows, and a column for each run."""

    def __init__(
        self, problem: Discretisation, rate: float, viscosity: float, reference: Array
    ) -> None:
        self._problem, self._rate, self._viscosity = problem, rate, viscosity
        self._operators, self._components = problem.operators, problem.mesh.dimension
        self._matrix = self._operators.transport(rate, viscosity, reference)
        own = self._matrix.own_part()
        self._factors = IncompleteFactors(own, self._operators.held)
        self.diagonal: Array = np.abs(own.diagonal()).repeat(self._components)[:, None]
        self._solvers: dict[int, Krylov] = {}

    def transported(self, velocity: Array) -> Array:
        """Return the product of the scalar matrix and each component of a velocity."""
        return self._matrix.times(velocity, self._components)

    def smoothed(self, residual: Array) -> Array:
        """Return a rough change of the velocity that removes a residual of the momentum."""
        return self._operators.velocities.admit(self._factors.solve(residual, self._components))

    def velocity_change(self, residual: Array) -> Array:
        """Return the change of the velocity that removes a residual, which is overwritten."""
        restrict, runs = self._operators.velocities.restrict, residual.shape[1]
        if runs not in self._solvers:
            me = weakref.proxy(self)  # a cycle through PETSc would never be collected
            functions = (lambda u: restrict(me.transported(u)), lambda r: me.smoothed(r))
            self._solvers[runs] = Krylov.of_functions(
                "velocity",
                functions,
                residual.shape,
                self._problem.comm,
                _VELOCITY_SOLVER,
                self._operators.options,
            )
        return self._solvers[runs](restrict(residual))

    def pressure_change(self, divergence: Array) -> tuple[Array, Array]:
        """Return the change of the pressure for an excess of divergence, and its inviscid part.

        The viscous part is that of the rotational form, and of Cahouet and Chabard.
        """
        operators, pressures = self._operators, self._operators.pressures
        divergence = pressures.restrict(divergence)
        potential = self._rate * operators.potential(divergence) if self._rate else 0 * divergence
        viscous = pressures.admit(self._viscosity * divergence / operators.volumes)
        return potential + viscous, potential

    def step(
        self, right: Array, guess: Array, pressures: Array, values: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """Take a BDF3 step, and return the new velocity and `pressures`. `guess` is overwritten.

        `right` is the known part of the momentum equation, and `values` are the prescribed ones.
        `pressures`, (4, pressures, runs), holds the last pressure and the last three potentials.
        """
        operators = self._operators
        velocity = operators.velocities.admit(guess, values)
        residual = right - self.transported(velocity)
        residual -= operators.gradient.times(
            pressures[0] + np.tensordot(_CARRIED, pressures[1:], 1)
        )
        velocity += self.velocity_change(residual)
        change, potential = self.pressure_change(operators.divergence.times(velocity))
        return velocity, np.array([pressures[0] + change, potential, *pressures[1:3]])

    def measure(self, unknowns: Array, right: Array) -> Array:
        """Return the signals, where `right` holds every term that the scalar matrix lacks."""
        problem, velocity = self._problem, unknowns[self._problem.velocity]
        residual = right[problem.velocity] - self.transported(velocity)
        residual -= self._operators.gradient.times(unknowns[problem.pressure])
        tests, stresses = problem.forces.tests, problem.forces.stresses
        forces = tests[:, problem.velocity] @ residual
        forces -= self._viscosity * (stresses[:, problem.velocity] @ velocity)
        forces -= stresses[:, problem.pressure] @ unknowns[problem.pressure]
        return problem.signals(forces, unknowns)
