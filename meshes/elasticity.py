"""Extend displacements of the boundary into a mesh, as if it were an elastic solid."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from ..core.arrays import Array
from .mesh import Mesh, velocity_slots
from .quadrature import assemble
from .simplex import linear_pieces

_TOLERANCE = 1e-7


def extended(mesh: Mesh, nodes: Array, given: Array, reach: float) -> Array:
    """Return displacements of all nodes from those of some, (count, len(nodes), dimension).

    Cells that are smaller than `reach`, the largest displacement, are stiffer in inverse proportion
    to their volume (Stein, Tezduyar and Benney, 2003). Thin cells on a wall then move with it, and
    the larger ones further out take up the strain.
    """
    dimension = mesh.dimension
    pieces = linear_pieces(dimension)
    simplices = mesh.cells[:, pieces].reshape(-1, dimension + 1)
    stiffness = _stiffness(mesh.points, simplices, reach**dimension / len(pieces))
    fixed, free = (velocity_slots(n, dimension) for n in (nodes, np.setdiff1d(simplices, nodes)))
    values = np.zeros((mesh.points.size, len(given)))
    values[fixed] = given.reshape(len(given), -1).T
    matrix, right = stiffness[free][:, free], -(stiffness @ values)[free]
    if dimension == 2:
        values[free] = splu(matrix.tocsc()).solve(right)
    else:
        jacobi = sparse.diags_array(1 / matrix.diagonal())
        values[free] = np.transpose([cg(matrix, b, rtol=_TOLERANCE, M=jacobi)[0] for b in right.T])
    return values.T.reshape(len(given), -1, dimension)


def _stiffness(points: Array, simplices: Array, soft_size: float) -> sparse.csr_array:
    """Assemble linear elasticity on linear simplices, with a Poisson ratio of zero."""
    dimension = points.shape[1]
    spans = points[simplices[:, 1:]] - points[simplices[:, :1]]
    slopes = np.linalg.inv(spans).mT
    slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)
    blocks = np.einsum("cak,cbk,ij->caibj", slopes, slopes, np.eye(dimension))
    blocks += np.einsum("caj,cbi->caibj", slopes, slopes)
    weights = np.maximum(np.abs(np.linalg.det(spans)), soft_size)
    slots = velocity_slots(simplices, dimension)
    blocks = weights[:, None, None] * blocks.reshape(len(slots), slots.shape[1], -1)
    return assemble(blocks, slots, slots, (points.size,) * 2)
