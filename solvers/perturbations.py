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


def admissible(problem: Discretisation, fields: Array, time: float | None = None) -> Array:
    """Project fields, (fields, size), on those with no divergence and zero boundary values.

    The result is the velocity that an impulsive force leaves, once the pressure has responded. With
    a `time`, it has the boundary values of that time instead.
    """
    pushes = problem.scatter(fields)
    system = linearised(problem, 1, 0, np.zeros(fields.shape[1]), many_solves=False)
    return problem.gather(system.solve(problem.right_side(pushes, np.zeros_like(pushes)), time))
