"""Split the cells of another solver's mesh into simplices, or triangulate scattered points."""

from functools import cache

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..core.arrays import Array
from ..core.artefacts import Tree

# The simplices of each of VTK's linear cell types. A face with four corners may be warped, and
# neighbours may cut it along different diagonals. A second, overlapping split closes that gap.
_SPLITS = {
    3: "01",
    5: "012",
    9: "012 023",
    10: "0123",
    12: "0134 1236 1456 3467 1346 0125 0237 0457 2567 0257",
    13: "0123 1234 2345 0125 0145 0345",
    14: "0124 0234 0134 1234",
}
# The corners of each quadratic cell type, and the ends of the edges that its other nodes halve.
_QUADRATIC = {
    22: ("00 10 01", "01 12 20"),
    23: ("00 10 11 01", "01 12 23 30"),
    24: ("000 100 010 001", "01 12 20 03 13 23"),
    25: ("000 100 110 010 001 101 111 011", "01 12 23 30 45 56 67 74 04 15 26 37"),
}
_POLYGON = 7
# A simplex bridges a hole if it is this many times longer than the spacing at all of its corners.
_BRIDGE = 2
_FLAT = 1e-12


def split_cells(grid: Tree) -> tuple[Array, Array]:
    """Return the vertices of the simplices of a grid's cells, and the cell of each simplex.

    Cells of a lower dimension than the highest are left out.
    """
    sizes, types = grid["sizes"].astype(int), grid["types"]
    starts, parts = sizes.cumsum() - sizes, []
    for kind in np.unique(types).tolist():
        for size in np.unique(sizes[types == kind]).tolist():
            cells, table = np.flatnonzero((types == kind) & (sizes == size)), _split(kind, size)
            simplices = grid["cells"][starts[cells, None, None] + table]
            parts.append((simplices.reshape(-1, table.shape[1]), np.repeat(cells, len(table))))
    most = max(simplices.shape[1] for simplices, _ in parts)
    vertices, owners = zip(*(part for part in parts if part[0].shape[1] == most))
    return np.vstack(vertices), np.concatenate(owners)


def triangulate(points: Array) -> Array:
    """Return the Delaunay simplices of points, (points, dimension), without those across holes."""
    count, dimension = points.shape
    if dimension == 1:
        order = np.unique(points[:, 0], return_index=True)[1]
        simplices = np.column_stack([order[:-1], order[1:]])
    else:
        simplices = Delaunay(points).simplices
    simplices = simplices[have_volume(points[simplices])]
    corners = points[simplices]
    edges = zip(*np.triu_indices(dimension + 1, 1))
    lengths = np.max([np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in edges], 0)
    # The shortest simplex at a point measures the spacing of a stretched grid, and the distance
    # to a neighbour of higher order measures that of random points.
    shortest = np.full(count, np.inf)
    np.minimum.at(shortest, simplices, lengths[:, None])
    used = points[np.isfinite(shortest)]
    reach = KDTree(used).query(points, [min(4 * dimension + 1, len(used))])[0][:, 0]
    return simplices[lengths <= _BRIDGE * np.maximum(shortest, reach)[simplices].max(axis=1)]


def have_volume(corners: Array) -> Array:
    """Return which simplices, (simplices, dimension + 1, dimension), are not flat."""
    spans = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.det(spans)) > _FLAT * np.linalg.norm(spans, axis=2).prod(axis=1)


@cache
def _split(kind: int, size: int) -> Array:
    """Return the simplices of one cell with `size` nodes, as indices of those nodes."""
    if kind in _QUADRATIC:
        corners, edges = map(_digits, _QUADRATIC[kind])
        nodes = np.vstack([corners, corners[edges].mean(axis=1)])
        simplices = Delaunay(nodes).simplices
        return simplices[have_volume(nodes[simplices])]
    if kind == _POLYGON and size > 2:
        return np.array([[0, corner, corner + 1] for corner in range(1, size - 1)])
    return _digits(_SPLITS.get(kind, "0"))


def _digits(words: str) -> Array:
    return np.array([[int(digit) for digit in word] for word in words.split()])
