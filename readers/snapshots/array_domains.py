"""Where the values of an array lie, from the arrays beside it, and what each stands for."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.given import numbers
from ..array_files import Stored
from .series import Domain, grid_of

_POINTS = ("points", "coordinates", "coords", "xy", "xyz")
_WEIGHTS = ("weights", "volumes", "areas")
GEOMETRY = (*_POINTS, *_WEIGHTS, "x", "y", "z")

type Shape = tuple[int, ...]


def array_domain(
    path: Path, arrays: Mapping[str, Stored], grid: Shape, labels: list[str]
) -> Domain:
    """`grid` has the sizes of a field's axes in space, and `labels` their names, if any."""
    count = math.prod(grid)
    found = {
        name.lower(): np.squeeze(numbers(each.whole(), f"{path}: {name}"))
        for name, each in arrays.items()
        if name.lower() in GEOMETRY and 1 < each.size <= 3 * count
    }
    places = {name: each for name, each in found.items() if name not in _WEIGHTS}
    if places:
        points = _points(path, places, grid, labels)
        weights = _spacings(points, grid)
    else:
        points, weights = np.indices(grid, float).reshape(len(grid), -1).T[:, ::-1], np.ones(count)
    for name in found.keys() - places.keys():
        weights = (found[name].T if found[name].shape != grid else found[name]).ravel()
        fits = found[name].shape in (grid, grid[::-1], (count,))
        if not (fits and np.isfinite(weights).all() and weights.min() >= 0):
            raise CdromError(f"{path}: {name} should have shape {grid}, and no negative number")
    return Domain(points, weights, _cells(points, grid), bool(places))


def _points(path: Path, places: Mapping[str, Array], grid: Shape, labels: list[str]) -> Array:
    """From one array of all coordinates, from one for each, or from the lines of a grid."""
    count = math.prod(grid)
    for points in (places[name] for name in _POINTS if name in places):
        for turned in (points[..., None], points, np.moveaxis(points, 0, -1)):
            if turned.shape[:-1] in (grid, (count,)):
                return turned.reshape(count, -1)
    axes = {name: places[name] for name in "xyz" if name in places}
    if axes and all(each.shape == grid for each in axes.values()):
        return np.column_stack([each.ravel() for each in axes.values()])
    names = list(axes)
    orders = dict.fromkeys(map(tuple, (labels, names[::-1], names, names[1::-1] + names[2:])))
    fitting = [
        order
        for order in orders
        if set(order) <= set(names) and [axes[name].shape for name in order] == [(n,) for n in grid]
    ]
    if not fitting:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in places.items())
        raise CdromError(
            f"{path}: the field has values on {grid} places, which {shapes} do not fit. Give it "
            "its time on the first axis, and its components on an axis of their own"
        )
    order = fitting[0]
    if len(fitting) > 1 and list(order) != labels:
        warnings.warn(
            f"{path}: the axes of the field are taken as {', '.join(order)}. If they are in "
            "another order, give the coordinates of every point, as meshgrid does",
            stacklevel=2,
        )
    spread = dict(zip(order, np.meshgrid(*(axes[name] for name in order), indexing="ij")))
    return np.column_stack([spread[name].ravel() for name in sorted(order)])


def _spacings(points: Array, grid: Shape) -> Array:
    """The volume around each point of a structured grid. Points in a list all count alike."""
    is_line = points.shape[1] == 1 and abs(np.sign(np.diff(points[:, 0])).mean()) == 1
    if len(grid) > points.shape[1] or (len(grid) == 1 and not is_line):
        return np.ones(len(points))
    laid_out = points.reshape(*grid, -1)
    edges = np.stack([np.gradient(laid_out, axis=axis) for axis in range(len(grid))], -2)
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(-1, -2)))).ravel()


def _cells(points: Array, grid: tuple[int, ...]) -> Tree:
    """The quadrilaterals or hexahedra between the points of a structured grid."""
    if len(grid) not in (2, 3):
        return {}
    square = [(0, 0), (0, 1), (1, 1), (1, 0)]
    corners = square if len(grid) == 2 else [(k, *corner) for k in (0, 1) for corner in square]
    index = np.arange(len(points)).reshape(grid)
    cells = np.column_stack(
        [index[*(slice(at, size - 1 + at) for at, size in zip(c, grid))].ravel() for c in corners]
    )
    sizes, types = (
        np.full(len(cells), n, np.uint8) for n in (len(corners), 9 if len(grid) == 2 else 12)
    )
    return grid_of(points, cells.ravel(), sizes, types, False, index.ravel())
