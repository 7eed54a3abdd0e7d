"""Convert triangles and quadrilaterals of first or second order to six-node triangles."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .simplex import with_midpoints, without_duplicates
from .tagged import corners_of

# Angles whose cosines differ by less than this are equal up to the mesh generator's rounding.
_SAME_ANGLE = 1e-6


def triangulate(points: Array, blocks: Sequence[Array], source: str) -> tuple[Array, Array]:
    """Return the points, (points, 3), and the six-node triangles, (cells, 6), of cell blocks.

    New points are appended to the given ones. Duplicate cells are removed.
    """
    corners = np.unique(np.concatenate([corners_of(block, 2).ravel() for block in blocks]))
    centre, triangles = points[corners].mean(axis=0), []
    for cells in blocks:
        if corners_of(cells, 2).shape[1] == 4:
            points, cells = _split_quadrilaterals(points, cells, centre)
        triangles.append(cells)
    if len({cells.shape[1] for cells in triangles}) > 1:
        raise CdromError(f"{source} mixes cells of first and second order")
    cells = without_duplicates(np.concatenate(triangles), 2)
    if cells.shape[1] == 3:
        return with_midpoints(points, cells)
    return points, cells[:, [0, 1, 2, 4, 5, 3]]


def _split_quadrilaterals(points: Array, cells: Array, centre: Array) -> tuple[Array, Array]:
    """Split each quadrilateral along the diagonal from its widest corner.

    Among equally wide corners, the one farthest from the centre is taken. The result therefore does
    not depend on the numbering or rotation of the mesh, and a symmetric mesh stays symmetric. Nodes
    are in gmsh's order.
    """
    if cells.shape[1] == 8:
        middles = points[cells[:, 4:]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
        cells = np.column_stack([cells, len(points) + np.arange(len(cells))])
        points = np.concatenate([points, middles])
    corners = points[cells[:, :4]]
    sides = np.roll(corners, -1, axis=1) - corners
    sides /= np.maximum(np.linalg.norm(sides, axis=2, keepdims=True), np.finfo(float).tiny)
    width = (sides * np.roll(sides, 1, axis=1)).sum(axis=2)
    widest = width > width.max(axis=1, keepdims=True) - _SAME_ANGLE
    turn = np.argmax(widest * np.linalg.norm(corners - centre, axis=2), axis=1) % 2 == 1
    turned = cells[:, [1, 2, 3, 0, 5, 6, 7, 4, 8][: cells.shape[1]]]
    cells = np.where(turn[:, None], turned, cells)
    halves = np.array([[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]])
    return points, np.concatenate(cells[:, halves if cells.shape[1] == 9 else halves[:, :3]])
