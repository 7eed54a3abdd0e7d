"""Convert tetrahedra, pyramids, prisms and hexahedra to ten-node tetrahedra."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .simplex import edge_nodes, with_midpoints, without_duplicates
from .tagged import corners_of

# These tables follow gmsh's order of the nodes, and are indexed by the number of corners. The first
# lists the faces of a cell. The second lists the corners around each further node of second order.
_FACES = {
    4: "123 023 013 012",
    5: "0123 014 124 234 304",
    6: "012 345 0143 1254 2035",
    8: "0123 4567 0154 1265 2376 3047",
}
_MIDDLES = {
    4: "01 12 02 03 23 13",
    5: "01 03 04 12 14 23 24 34 0123",
    6: "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    8: "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
}
# No edge of a real mesh is at a right angle to this direction.
_SWEEP = np.array([1, np.pi / 10, np.e / 100])


def tetrahedralise(points: Array, blocks: Sequence[Array], source: str) -> tuple[Array, Array]:
    """Return the points, (points, 3), and the ten-node tetrahedra, (cells, 10), of cell blocks.

    New points are appended to the given ones. Duplicate cells are removed.
    """
    ranks = np.argsort(np.argsort(points @ _SWEEP, kind="stable"))
    parts = [part for cells in blocks for part in _split(cells, ranks)]
    if len({part.shape[1] for part in parts}) > 1:
        raise CdromError(f"{source} mixes cells of first and second order")
    cells = without_duplicates(np.concatenate(parts), 3)
    return with_midpoints(points, cells) if cells.shape[1] == 4 else (points, cells)


def _split(cells: Array, ranks: Array) -> list[Array]:
    """Join the first corner of each cell to the triangles of the faces that do not touch it.

    Corners come in the order of their `ranks`, and a face is cut from its own first corner. Two
    neighbours therefore cut their common face alike, and so do two periodic copies of a face.
    """
    corners = corners_of(cells, 3)
    count, order = corners.shape[1], ranks[corners]
    if count == 4:
        return [cells[:, _nodes([0, 1, 2, 3], count, cells.shape[1])]]
    parts, apexes = [], order.argmin(axis=1)
    for face in ([int(digit) for digit in word] for word in _FACES[count].split()):
        firsts = order[:, face].argmin(axis=1)
        for first in range(len(face)):
            start, *rest = face[first:] + face[:first]
            for apex in sorted(set(range(count)) - set(face)):
                chosen = cells[(apexes == apex) & (firsts == first)]
                for pair in pairwise(rest):
                    parts.append(chosen[:, _nodes([apex, start, *pair], count, cells.shape[1])])
    return parts


def _nodes(vertices: list[int], corners: int, size: int) -> list[int]:
    """Return the nodes of a tetrahedron within a cell that has `size` nodes."""
    if size == corners:
        return vertices
    middles, nodes = _MIDDLES[corners].split(), list(vertices)
    for one, other, _ in edge_nodes(3):
        ends = {str(vertices[one]), str(vertices[other])}
        nodes.append(corners + next(i for i, around in enumerate(middles) if ends <= set(around)))
    return nodes
