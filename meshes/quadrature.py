"""Quadrature rules on curved cells, and the mass matrices and gradients of P2 fields.

On a part of a mesh, a matrix holds only the terms of the rank's own cells. A product with it must
then be summed over the ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np
from scipy import sparse

from ..core import parallel
from ..core.arrays import Array
from .mesh import Mesh
from .simplex import linear_shapes, reference_nodes, reference_slopes, shape_functions

# This degree is exact for convection on straight cells. All forms use it, so that they agree.
DEGREE = 5
# This one is exact for a product of three velocities on a curved edge.
FACET_DEGREE = 7
# Users' formulas may have steps and peaks inside a cell, so they are sampled more finely. On a
# tetrahedron, a rule of the second degree has about as many points as the first has on a triangle.
FORMULA_DEGREE, _FORMULA_DEGREE_IN_3D = 20, 10
# The rules of degree 5 by Radon and by Keast. Each entry has a weight and the barycentric
# coordinates of a point, which stands for all their permutations.
_ORBITS: dict[int, list[tuple[float, tuple[float, ...]]]] = {
    2: [
        (0.1125, (1 / 3,) * 3),
        (0.06619707639425309, (0.4701420641051151,) * 2 + (0.0597158717897698,)),
        (0.06296959027241358, (0.1012865073234563,) * 2 + (0.7974269853530873,)),
    ],
    3: [
        (0.030283678097089182, (1 / 4,) * 4),
        (0.006026785714285717, (1 / 3,) * 3 + (0,)),
        (0.011645249086028967, (1 / 11,) * 3 + (8 / 11,)),
        (0.010949141561386449, (0.0665501535736643, 0.4334498464263357) * 2),
    ],
}


@dataclass(frozen=True)
class Rule:
    """A quadrature rule on the reference cell, with Basix's tables of the P2 element."""

    points: Array
    """(points, dimension)"""
    weights: Array
    """(points,)"""
    values: Array
    """The shape functions, (points, nodes)."""
    slopes: Array
    """Their gradients, (points, dimension, nodes)."""


@cache
def basix_rule(dimension: int, degree: int) -> Rule:
    """Return the rule that DOLFINx uses for a degree, on an interval, triangle or tetrahedron."""
    import basix

    cell = basix.CellType[("interval", "triangle", "tetrahedron")[dimension - 1]]
    points, weights = basix.make_quadrature(cell, degree)
    element = basix.create_element(basix.ElementFamily.P, cell, 2, basix.LagrangeVariant.equispaced)
    table = element.tabulate(1, points)[..., 0]
    return Rule(points, weights, table[0], table[1:].swapaxes(0, 1))


def plain_rule(dimension: int) -> tuple[Array, Array]:
    """Return the points and the weights of Basix's rule of degree 5, without Basix.

    A forecast needs the mass matrix, and must work where Basix is not installed.
    """
    points, weights = [], []
    for weight, shares in _ORBITS[dimension]:
        orbit = sorted(set(permutations(shares)))
        points += [each[1:] for each in orbit]
        weights += [weight] * len(orbit)
    return np.array(points), np.array(weights)


def mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """Return the matrix of the L2 inner product of velocities, which are flattened by node."""
    scalar = _mass_of(mesh, np.eye(mesh.cells.shape[1]))
    return sparse.kron(scalar, sparse.eye_array(mesh.dimension), format="csr")


def pressure_mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """Return the matrix of the L2 inner product of values at the mesh's `vertices`."""
    return _mass_of(mesh, linear_shapes(mesh.dimension))[mesh.vertices][:, mesh.vertices]


def _mass_of(mesh: Mesh, shapes: Array) -> sparse.csr_array:
    """Assemble it for shape functions with given values at a cell's nodes, (nodes, functions)."""
    points, weights = plain_rule(mesh.dimension)
    volumes = weights * np.abs(determinants(mesh.points[mesh.own_cells], points))
    values, cells = shape_functions(points) @ shapes, mesh.own_cells[:, : shapes.shape[1]]
    local = np.einsum("cq,qi,qj->cij", volumes, values, values, optimize=True)
    return assemble(local, cells, cells, (len(mesh.points),) * 2)


def assemble(
    blocks: Array, rows: Array, columns: Array, shape: tuple[int, ...]
) -> sparse.csr_array:
    """Sum blocks, (n, i, j), into a sparse matrix at their rows, (n, i), and columns, (n, j)."""
    blocks, rows, columns = np.broadcast_arrays(blocks, rows[:, :, None], columns[:, None])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape)


def tested(force: Callable[[Array], Array], mesh: Mesh) -> Array:
    """Integrate a function of position against each shape function. Returns (nodes, dimension)."""
    degree = FORMULA_DEGREE if mesh.dimension == 2 else _FORMULA_DEGREE_IN_3D
    rule, integrals = basix_rule(mesh.dimension, degree), np.zeros(mesh.points.shape)
    for block in parallel.blocks(range(len(mesh.own_cells)), 2**19 // len(rule.weights)):
        corners = mesh.points[mesh.cells[block]]
        volumes = rule.weights * np.abs(determinants(corners, rule.points))
        local = rule.values.T @ (volumes[..., None] * force(rule.values @ corners))
        np.add.at(integrals, mesh.cells[block], local)
    return mesh.nodes.combined(integrals)


def derivative_matrices(mesh: Mesh) -> list[sparse.csr_array]:
    """Return the derivative along each axis, (nodes, nodes), averaged over the cells at a node."""
    cells, count = mesh.own_cells, mesh.dimension
    slopes = reference_slopes(reference_nodes(count))
    gradients = np.linalg.inv(slopes @ mesh.points[cells][:, None]) @ slopes
    uses = mesh.nodes.combined(np.bincount(cells.ravel(), minlength=len(mesh.points)))
    gradients /= uses[cells][..., None, None]
    shape = (len(mesh.points),) * 2
    return [assemble(gradients[:, :, axis], cells, cells, shape) for axis in range(count)]


def vorticity(mesh: Mesh, velocity: Array) -> Array:
    """Return the vorticity of flattened velocities, averaged over the cells at each node.

    The result is (..., nodes) in 2-D, and (..., nodes, 3) in 3-D.
    """
    count, d = mesh.dimension, derivative_matrices(mesh)

    def curl(i: int, j: int) -> Array:
        own = velocity[..., j::count] @ d[i].T - velocity[..., i::count] @ d[j].T
        return mesh.nodes.combined(own.T).T

    return curl(0, 1) if count == 2 else np.stack([curl(1, 2), curl(2, 0), curl(0, 1)], -1)


def determinants(corners: Array, points: Array) -> Array:
    """Return the Jacobian determinants, (cells, points), of cells whose nodes lie at `corners`."""
    return np.linalg.det(reference_slopes(points) @ corners[:, None])
