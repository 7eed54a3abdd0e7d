"""The two integrals over boundaries that the equations have: on slip walls and on outflows."""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..meshes.edges import CLOCKWISE, SHAPES, SLOPES, Edges

# (6, 6): on any edge, the integral of v . (grad u)^T n, if u has no divergence. It is the part of
# the stress that the viscous term, in gradient form, leaves out.
TRANSPOSED_STRESS = np.kron(SHAPES.T @ SLOPES, CLOCKWISE)


def components(nodes: Array) -> Array:
    """The velocity slots of each row of nodes."""
    return (2 * nodes[..., None] + [0, 1]).reshape(len(nodes), 2 * nodes.shape[1])


def assemble(blocks: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    """The sparse sum of blocks, (n, i, j), each at its rows, (n, i), and columns, (n, j)."""
    blocks, rows, columns = np.broadcast_arrays(blocks, rows[:, :, None], columns[:, None])
    return sparse.coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape).tocsr()


def slip_matrix(edges: Edges, size: int) -> Any:
    """Times the viscosity, this frees a curved slip boundary of shear. A straight one has none."""
    slots = components(edges.nodes)
    return assemble(TRANSPOSED_STRESS, slots, slots, (size, size))


class Backflow:
    """The traction (u . n) u / 2, where flow enters through an outflow.

    It takes out exactly the kinetic energy that this flow carries in. Its methods take and give
    the `slots` alone, as (slots, runs).
    """

    def __init__(self, edges: Edges) -> None:
        self.slots, local = np.unique(components(edges.nodes), return_inverse=True)
        points = np.arange(len(local) * len(SHAPES)).reshape(-1, len(SHAPES))
        shape = (2 * points.size, len(self.slots))
        self._velocity = assemble(np.kron(SHAPES, np.eye(2)), components(points), local, shape)
        # The flux at each point, twice: once beside each component of the velocity.
        fluxes = (SHAPES[:, :, None] * edges.normals[:, :, None]).reshape(*points.shape, 6)
        self._flux = assemble(np.repeat(fluxes, 2, axis=1), components(points), local, shape)

    def enters(self, velocity: Array) -> bool:
        return bool((self._flux @ velocity < 0).any())

    def load(self, velocity: Array) -> Array:
        entering = np.minimum(self._flux @ velocity, 0)
        return self._velocity.T @ (entering * (self._velocity @ velocity)) / 2

    def jacobian(self, velocity: Array) -> Any:
        """The sparse derivative of the load, at a single velocity."""
        flux, speed = self._flux @ velocity, self._velocity @ velocity
        change = self._velocity * flux[:, None] + self._flux * speed[:, None]
        return sparse.csr_array(self._velocity.T @ (change * (flux < 0)[:, None]) / 2)

    def add_tensor(self, fields: Array, tensor: Array) -> None:
        """Add to T_ijk the load of the fields j and k, tested with i, where field 0 enters."""
        flux, speed = self._flux @ fields, self._velocity @ fields
        entering = flux[:, 0] < 0
        flux, speed = flux[entering], speed[entering]
        for test, matrix in zip(speed.T, tensor):
            product = (speed.T * test) @ flux / 2
            matrix += (product + product.T) / 2
