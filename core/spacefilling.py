"""Spread points evenly over a range of parameters."""

from functools import cache
from itertools import product

import numpy as np

from .arrays import Array

# The corners are part of a design in up to this many dimensions, or on request in up to the second.
_FEW_DIMENSIONS, _MOST_DIMENSIONS = 4, 10


@cache
def space_filling(dimension: int, count: int, all_corners: bool = False) -> Array:
    """Return points in the unit cube, (count, dimension): its centre, corners and Sobol points.

    A longer design begins with the shorter ones. With `all_corners` it may exceed `count`.
    """
    from scipy.stats import qmc  # slow to import

    has_corners = dimension <= (_MOST_DIMENSIONS if all_corners else _FEW_DIMENSIONS)
    corners = np.array(list(product((0, 1), repeat=dimension)) if has_corners else [])
    sobol = qmc.Sobol(dimension, scramble=False).random_base2(count.bit_length() + 1)
    points = np.vstack([sobol[1], corners.reshape(-1, dimension), sobol[2:]])
    return points[: count + len(corners) * all_corners]


@cache
def scattered(dimension: int, count: int, seed: tuple[int, ...]) -> Array:
    """Return random points in the unit cube that are evenly spread: a scrambled Halton sequence."""
    from scipy.stats import qmc

    return qmc.Halton(dimension, seed=np.random.default_rng(seed)).random(count)
