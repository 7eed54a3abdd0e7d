"""The linearised equations with their boundary conditions. Every solve goes through this."""

from typing import Protocol

from ..core.arrays import Array
from .direct_system import DirectSystem
from .discretisation import Discretisation
from .iterative_system import IterativeSystem


class System(Protocol):
    """The operator `rate * u` plus the steady equations, linearised about a reference field."""

    def solve(
        self,
        right: Array,
        time: float | None,
        offsets: Array | None = None,
        guess: Array | None = None,
        tolerance: float = 1e-8,
    ) -> Array:
        """Solve for right-hand sides, (unknowns, runs), with the boundary values of a time.

        `time` and `offsets` are those of `Discretisation.boundary_values`. An iterative solver
        starts from the `guess`, and multiplies its residual by the `tolerance` or less.
        """

    def measure(self, unknowns: Array, right: Array) -> Array:
        """Return the signals, (signals, runs), of the solution for a right-hand side."""


def linearised(
    problem: Discretisation,
    rate: float,
    viscosity: float,
    reference: Array,
    many_solves: bool = True,
) -> System:
    """Return the system with the solver that the problem has chosen."""
    if problem.is_iterative:
        return IterativeSystem(problem, rate, viscosity, reference)
    return DirectSystem(problem, rate, viscosity, reference, many_solves)
