"""The quadratic Lagrange element on an interval, a triangle or a tetrahedron.

Nodes are in Basix's order: the vertices, and then the midpoints of the edges. This module needs
only NumPy, so that a forecast can evaluate fields where Basix is not installed.
"""

from itertools import combinations

import numpy as np

from ..core.arrays import Array


def edge_nodes(dimension: int) -> Array:
    """Return the two ends and the midpoint of each edge of a cell, (edges, 3)."""
    ends = list(combinations(range(dimension + 1), 2))[::-1]
    return np.column_stack([ends, dimension + 1 + np.arange(len(ends))])


def facet_nodes(dimension: int) -> Array:
    """Return the nodes of the facet opposite each vertex, (facets, nodes of a facet)."""
    vertices, edges = np.arange(dimension + 1), edge_nodes(dimension)
    return np.array([[*np.delete(vertices, v), *edges[(edges != v).all(1), 2]] for v in vertices])


def linear_shapes(dimension: int) -> Array:
    """Return the linear shape functions at the nodes of a cell, (nodes, vertices)."""
    identity = np.eye(dimension + 1)
    return np.vstack([identity, identity[edge_nodes(dimension)[:, :2]].mean(axis=1)])


def reference_nodes(dimension: int) -> Array:
    """Return the coordinates of the nodes of the reference cell, (nodes, dimension)."""
    return linear_shapes(dimension)[:, 1:]


def linear_pieces(dimension: int) -> Array:
    """Return the nodes of the linear simplices into which a quadratic cell is cut for drawing."""
    edges = edge_nodes(dimension)
    corners = [[vertex, *edges[(edges == vertex).any(1), 2]] for vertex in range(dimension + 1)]
    inner = (
        [[3, 4, 5]] if dimension == 2 else [[4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]]
    )
    return np.array(corners + inner)


def without_duplicates(cells: Array, dimension: int) -> Array:
    """Return the cells without those that have the same vertices as an earlier one."""
    vertices = np.sort(cells[:, : dimension + 1])
    return cells[np.sort(np.unique(vertices, axis=0, return_index=True)[1])]


def with_midpoints(points: Array, cells: Array) -> tuple[Array, Array]:
    """Turn linear cells into quadratic ones, by appending a point for each edge."""
    local = edge_nodes(cells.shape[1] - 1)[:, :2]
    edges, index = np.unique(np.sort(cells[:, local]).reshape(-1, 2), axis=0, return_inverse=True)
    cells = np.column_stack([cells, len(points) + index.reshape(-1, len(local))])
    return np.concatenate([points, points[edges].mean(axis=1)]), cells


def shape_functions(points: Array) -> Array:
    """Evaluate the shape functions at points of the reference cell. Returns (points, nodes)."""
    share, (i, j, _) = _barycentric(points), edge_nodes(points.shape[1]).T
    return np.hstack([share * (2 * share - 1), 4 * share[:, i] * share[:, j]])


def reference_slopes(points: Array) -> Array:
    """Evaluate their gradients in the reference cell. Returns (points, dimension, nodes)."""
    share, (i, j, _) = _barycentric(points)[:, None], edge_nodes(points.shape[1]).T
    slope = np.insert(np.eye(points.shape[1]), 0, -1, axis=1)
    on_edges = 4 * (share[..., i] * slope[:, j] + share[..., j] * slope[:, i])
    return np.concatenate([(4 * share - 1) * slope, on_edges], axis=2)


def _barycentric(points: Array) -> Array:
    return np.column_stack([1 - points.sum(axis=1), points])
