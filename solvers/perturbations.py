"""Build localised perturbations: Gaussian patches of velocity that are made divergence-free."""

import numpy as np

from ..core.arrays import Array
from .discretisation import Discretisation
from .system import linearised


def gaussian_patches(points: Array, centres: Array, widths: Array, peaks: Array) -> Array:
    """Return a flattened Gaussian patch of velocity for each centre, (patches, size).

    `peaks`, (patches, dimension), holds the velocities at the centres.
    """
    squares = np.sum((points - centres[:, None]) ** 2, axis=2)
    shapes = np.exp(-squares / widths[:, None] ** 2)
    return (shapes[..., None] * peaks[:, None]).reshape(len(centres), -1)


def admissible(problem: Discretisation, fields: Array) -> Array:
    """Project fields, (fields, size), on those with no divergence and zero boundary values.

    The result is the velocity that an impulsive force leaves, once the pressure has responded.
    """
    pushes = problem.scatter(fields)
    system = linearised(problem, 1, 0, np.zeros(fields.shape[1]), many_solves=False)
    return problem.gather(system.solve(problem.right_side(pushes, np.zeros_like(pushes)), None))
