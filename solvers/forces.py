"""The forces on walls, as linear functions of the unknowns and of the momentum's residual.

The residual at a node is the traction around it, and converges faster than the stress does. A node
at the end of an edge is shared with the next. Each edge then takes the stress on itself, and a
share of what the stresses leave of the residual. So every edge has a force of its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..meshes.edges import LINEAR_SHAPES, SHAPES, Edges, pieces
from ..meshes.mesh import Mesh
from .boundary_terms import TRANSPOSED_STRESS, assemble, components
from .constraints import Constraints
from .motion import asked_flow

# A net direction under this share of the gross one is none: two jets that oppose, say.
_CANCELS = 1e-2


@dataclass(frozen=True)
class ForceRows:
    """The forces are `tests @ (load - matrix @ x) - (pressure + viscosity * shear) @ x`.

    Each is sparse, (forces, slots): drag and lift on the bodies, and then on each wall.
    """

    tests: Any
    pressure: Any
    shear: Any


def force_rows(mesh: Mesh, constraints: Constraints, along: Array) -> ForceRows:
    """Drag is `along` a unit vector, and lift a quarter turn anticlockwise from it."""
    names = constraints.of_type("wall", "inflow", "slip")
    edges, slots = Edges.of(mesh, *names), 3 * len(mesh.points)
    owner = np.repeat(np.arange(len(names)), [len(mesh.boundaries[name]) for name in names])
    types = np.array([constraints.boundaries[name].kind for name in names], str)[owner]
    chosen = [_bodies(mesh, constraints, edges, types == "wall")]
    chosen += [owner == names.index(name) for name in constraints.of_type("wall")]
    axes = np.array([along, [-along[1], along[0]]])
    total = sparse.kron(sparse.csr_array(np.repeat(chosen, 3, axis=1).astype(float)), axes).tocsr()

    # The traction has a row for each of two components, at each node of each edge.
    rows, originals = np.arange(6 * len(owner)).reshape(-1, 6), constraints.originals
    shape = (rows.size, slots)
    pressure, shear, transposed = _stresses(edges, rows, len(mesh.points))
    bears, shares = _shares(edges, originals, types == "slip")
    pairs = rows.reshape(-1, 2)
    homes = components(originals[edges.nodes].reshape(-1, 1))
    tests = total @ assemble(shares, pairs, homes, shape)
    own = total - tests @ assemble(bears, homes, pairs, shape[::-1])
    # The residual at a periodic node is the sum over its copies.
    every = components(np.arange(len(originals))[:, None])
    copies = assemble(np.eye(2), components(originals[:, None]), every, (slots, slots))
    return ForceRows(tests @ copies, own @ pressure, own @ shear + total @ transposed)


def _stresses(edges: Edges, rows: Array, nodes: int) -> tuple[Any, Any, Any]:
    """The tractions -p n, (grad u) n and (grad u)^T n, as sparse matrices on the slots."""
    shape = (rows.size, 3 * nodes)
    pressure = -np.einsum("qi,eqk,qj->eikj", SHAPES, edges.normals, LINEAR_SHAPES)
    slopes = np.einsum("qi,eqd,eqdj->eij", SHAPES, edges.normals, edges.gradients)
    return (
        assemble(pressure.reshape(-1, 6, 2), rows, 2 * nodes + edges.nodes[:, :2], shape),
        assemble(np.kron(slopes, np.eye(2)), rows, components(edges.cells), shape),
        assemble(TRANSPOSED_STRESS, rows, components(edges.nodes), shape),
    )


def _shares(edges: Edges, originals: Array, slips: Array) -> tuple[Array, Array]:
    """For each node of each edge, (2, 2): the directions that it bears, and its share in them."""
    normals = edges.nodal_normals / np.linalg.norm(edges.nodal_normals, axis=2, keepdims=True)
    bears = normals[..., :, None] * normals[..., None, :]
    bears[~slips] = np.eye(2)
    claims = bears * edges.lengths[:, None, None, None]
    together = np.zeros((len(originals), 2, 2))
    np.add.at(together, originals[edges.nodes], claims)
    shares = claims @ np.linalg.pinv(together[originals[edges.nodes]])
    return bears.reshape(-1, 2, 2), shares.reshape(-1, 2, 2)


def _bodies(mesh: Mesh, constraints: Constraints, edges: Edges, walls: Array) -> Array:
    """Which edges are walls that the flow surrounds; or all walls, if it surrounds none.

    With the fluid on its left, the rim of a body turns once clockwise.
    """
    rim = Edges.of(mesh, *constraints.of_type("wall", "inflow", "slip", "outflow")).nodes
    chords = (mesh.points[rim[:, 1]] - mesh.points[rim[:, 0]]) @ np.array([1, 1j])
    rim = constraints.originals[rim]
    leaving = np.ones(len(mesh.points), complex)
    leaving[rim[:, 0]] = chords
    loops = pieces(rim, len(mesh.points))
    turns = np.bincount(loops[rim[:, 0]], np.angle(leaving[rim[:, 1]] / chords))
    bodies = walls & (turns[loops[constraints.originals[edges.nodes[:, 0]]]] < -np.pi)
    return bodies if bodies.any() else walls


def stream_direction(mesh: Mesh, constraints: Constraints) -> Array:
    """That of the strongest inflow, else of the body force, else of the sliding walls, else x."""
    sliding = [np.zeros((0, 2))]
    for name in constraints.moving("wall"):
        velocity, _ = asked_flow(mesh, name, constraints.boundaries[name])
        sliding.append(velocity.mean(axis=1) * Edges.of(mesh, name).lengths[:, None])
    for parts in (_strongest_inflow(mesh, constraints), constraints.body_load, np.vstack(sliding)):
        net = parts.sum(axis=0)
        if np.linalg.norm(net) > _CANCELS * np.linalg.norm(parts, axis=1).sum():
            return net / np.linalg.norm(net)
    return np.array([1.0, 0.0])


def _strongest_inflow(mesh: Mesh, constraints: Constraints) -> Array:
    """The momentum that it brings in at each point. Inflows of one velocity count as one, and so
    do equally strong ones."""
    fluxes: dict[Any, float] = {}
    momenta = []
    for name in constraints.moving("inflow"):
        boundary = constraints.boundaries[name]
        velocity, leaving = asked_flow(mesh, name, boundary)
        entering = np.maximum(-leaving, 0)
        fluxes[boundary.velocity] = fluxes.get(boundary.velocity, 0) + entering.sum()
        momenta.append((boundary.velocity, (velocity * entering[..., None]).reshape(-1, 2)))
    least = (1 - _CANCELS) * max(fluxes.values(), default=0)
    return np.vstack([np.zeros((0, 2)), *(each for key, each in momenta if fluxes[key] >= least)])
