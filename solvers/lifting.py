"""Lifting functions: velocities that carry each input's boundary values into the flow."""

import numpy as np

from ..core.arrays import Array
from .discretisation import Discretisation
from .system import linearised


def lifting_functions(problem: Discretisation, viscosity: float, time: float) -> Array:
    """Return a divergence-free lifting function for each input, (inputs, size).

    Each solves `psi / time - viscosity lap(psi) + grad p = 0`, so it is close to the flow that the
    input produces from rest in that time. It is zero for an input that is only a body force.
    """
    count, size = problem.constraints.actuation.velocities.shape
    if not count:
        return np.empty((0, size))
    system = linearised(problem, 1 / time, viscosity, np.zeros(size), many_solves=False)
    return problem.gather(system.solve(np.zeros((problem.size, count)), None, np.eye(count)))
