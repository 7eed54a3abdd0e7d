"""Find the directions in which the fluid may slide, at each node of the slip walls."""

import numpy as np

from ..core.arrays import Array
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh

# A slip boundary that turns by more than this has a corner, or in 3-D an edge. A circle drawn with
# ten straight edges is still round, and an octagon is not.
CORNER = np.radians(40)


def sliding_directions(mesh: Mesh, names: list[str], originals: Array) -> Array:
    """Return the projection on those directions at every node, (nodes, dimension, dimension).

    It is the identity away from the walls, and zero in a corner. The normals are weighted so that a
    flow along the wall has exactly no flux through it. In 3-D, the vertices of a flat facet carry
    no flux, so their normals are weighted by area instead.
    """
    facets = Facets.of(mesh, *names)
    nodes, normals = originals[facets.nodes], facets.nodal_normals
    if mesh.dimension == 3:
        normals[:, :3] = facets.unit_normals[:, :3] * facets.areas[:, None, None]

    def summed(values: Array) -> Array:
        sums = np.zeros((len(mesh.points), *values.shape[2:]))
        np.add.at(sums, nodes, values)
        return sums

    weighted, units = _unit(summed(normals)), _unit(normals)
    sliding = np.eye(mesh.dimension) - _outer(weighted)
    count = summed(np.ones(nodes.shape))
    is_sharp = np.linalg.norm(summed(units), axis=1) < count * np.cos(CORNER / 2)
    if mesh.dimension == 2:
        sliding[is_sharp] = 0
    else:  # the normals at an edge span only a plane
        spreads, axes = np.linalg.eigh(summed(_outer(units))[is_sharp])
        is_edge = spreads[:, 0] < np.tan(CORNER / 2) ** 2 * spreads[:, 1]
        along = _unit(np.vecdot(sliding[is_sharp], axes[:, None, :, 0]))
        sliding[is_sharp] = _outer(along * is_edge[:, None])
    return sliding[originals]


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
