"""Uniform mesh refinement that preserves the curved edges of the coarse cells."""

from itertools import permutations, product

import numpy as np

from ..core.arrays import Array
from .mesh import Mesh
from .simplex import edge_nodes, linear_shapes, shape_functions

# Each of these orders of a tetrahedron's nodes makes the pieces share another of its diagonals,
# which is the one between the nodes at the places `_DIAGONAL`.
_ORDERS = np.array(
    [[0, 1, 2, 3, 4, 5, 6, 7, 8, 9], [0, 2, 1, 3, 5, 4, 6, 7, 9, 8], [1, 0, 2, 3, 4, 7, 8, 5, 6, 9]]
)
_DIAGONAL = [5, 8]


def subdivide(mesh: Mesh, parts: int) -> Mesh:
    """Cut every edge into `parts` pieces, and thus every cell into `parts ** dimension` cells."""
    if parts == 1:
        return mesh
    dimension, cells = mesh.dimension, mesh.cells
    if dimension == 3:  # the shortest diagonal gives the best shapes
        ends = mesh.points[cells[:, _ORDERS[:, _DIAGONAL]]]
        shortest = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).argmin(axis=1)
        cells = np.take_along_axis(cells, _ORDERS[shortest], axis=1)
    (lattice, pieces), (rim, rim_pieces) = (_pattern(d, parts) for d in (dimension, dimension - 1))
    labels = [_labels(cells, lattice, dimension)]
    labels += [_labels(facets, rim, dimension) for facets in mesh.boundaries.values()]
    _, first, nodes = np.unique(np.vstack(labels), axis=0, return_index=True, return_inverse=True)
    of_cells, *of_facets = np.split(nodes.ravel(), np.cumsum([len(each) for each in labels])[:-1])
    positions = shape_functions(lattice[:, 1:] / (2 * parts)) @ mesh.points[cells]
    boundaries = {
        name: each.reshape(-1, len(rim))[:, rim_pieces].reshape(-1, rim_pieces.shape[1])
        for name, each in zip(mesh.boundaries, of_facets)
    }
    fine = of_cells.reshape(-1, len(lattice))[:, pieces].reshape(-1, pieces.shape[1])
    return Mesh(positions.reshape(-1, dimension)[first], fine, boundaries)


def _pattern(dimension: int, parts: int) -> tuple[Array, Array]:
    """Return the nodes of one subdivided simplex, and its pieces as indices into those nodes.

    A node is given by whole barycentric weights, which add up to `2 * parts`. The pieces are those
    of Freudenthal: each follows a path along the edges of a cube in a grid.
    """
    cubes = np.array(list(product(range(parts), repeat=dimension)))
    steps = np.array(list(permutations(np.eye(dimension, dtype=int))))
    paths = np.insert(steps.cumsum(axis=1), 0, 0, axis=1)
    corners = (cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    weights = -np.diff(corners, prepend=parts, append=0)
    nodes = (2 * linear_shapes(dimension) @ weights[(weights >= 0).all(axis=(1, 2))]).astype(int)
    lattice, pieces = np.unique(nodes.reshape(-1, dimension + 1), axis=0, return_inverse=True)
    return lattice, pieces.reshape(-1, dimension + 1 + len(edge_nodes(dimension)))


def _labels(simplices: Array, lattice: Array, dimension: int) -> Array:
    """Label each node of each simplex by its vertices and weights, which neighbours agree on."""
    vertices = simplices[:, None, : lattice.shape[1]].astype(np.int64)
    terms = np.where(lattice > 0, vertices * (lattice.max() + 1) + lattice, 0)
    terms = np.pad(
        terms.reshape(-1, lattice.shape[1]), [(0, 0), (0, dimension + 1 - terms.shape[2])]
    )
    return np.sort(terms)
