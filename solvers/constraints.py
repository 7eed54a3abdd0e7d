"""What the boundary conditions and the body force impose on the unknowns of a mesh.

Each type of boundary condition is turned into prescribed values or ties here. The unknowns are
numbered by their slots, as `meshes/mesh.py` defines them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import Vector, evaluate
from ..meshes.facets import Facets, pieces
from ..meshes.mesh import Mesh, velocity_slots
from ..meshes.periodicity import partner_nodes
from ..meshes.quadrature import assemble, tested
from .boundaries import Boundary, periodic_pairs
from .inputs import Actuation, Input
from .motion import asked_flow, prescribed_fields
from .null_space import NullSpace, null_space_of
from .slip import sliding_directions

# The pressure may balance a body force. The fluid is then at rest, and its errors are measured
# against this share of the speed of a free fall.
_AT_REST = 1e-3


@dataclass(frozen=True)
class Constraints:
    """The boundary conditions and the body force on a mesh, with the inputs at rest."""

    mesh: Mesh
    boundaries: dict[str, Boundary]
    """The condition on every boundary of the mesh."""
    fixed: Array
    """Whether each component of the velocity is prescribed, (nodes, dimension)."""
    values: Callable[[float], Array]
    """A function from the time to the prescribed components, in the order of `velocity[fixed]`."""
    originals: Array
    """The node that each node is a periodic copy of, or else the node itself, (nodes,)."""
    ties: Any
    """A sparse matrix on the slots, with x = ties @ x. It holds periodicity, and slip along a wall
    that follows no axis. The column of a slot that follows others is empty."""
    projector: Any
    """The orthogonal projection on the vectors that satisfy the ties, as a sparse matrix."""
    null_space: NullSpace
    body_force: Array
    """The integral of the body force against each shape function, (nodes, dimension)."""
    speed: float
    """The largest prescribed speed."""
    actuation: Actuation

    def of_type(self, *types: str) -> list[str]:
        """Return the names of the boundaries of some types. A jet counts as a wall."""
        return _of_type(self.boundaries, *types)

    def moving(self, kind: str) -> list[str]:
        """Return the boundaries of a type, except for those whose input is zero at rest."""
        rest = dict(zip(self.actuation.names, self.actuation.rest))
        return [name for name in self.of_type(kind) if _factor(self.boundaries[name], rest)]

    def driving_speed(self, field: Array) -> float:
        """Return the speed that drives the flow. With a body force, that is the field's own."""
        peak = self.mesh.largest(self.mesh.speeds(field)) if self.has_body_force else 0
        return max(self.speed, peak)

    @property
    def has_body_force(self) -> bool:
        """Whether a body force acts anywhere on the whole mesh."""
        return self.mesh.largest(np.abs(self.body_force)) > 0


def constrain(
    mesh: Mesh,
    given: Mapping[str, Boundary],
    body_force: Vector = (0.0, 0.0),
    inputs: Mapping[str, Input] = {},
) -> Constraints:
    """Turn the boundary conditions into constraints, and check that a flow can meet them.

    A boundary of the mesh that has no condition is a periodic partner, or the wall of a solid.
    """
    pairs = periodic_pairs(given)
    boundaries = dict(given)
    for name in sorted(mesh.boundaries.keys() - given.keys()):
        boundaries[name] = Boundary(type="periodic" if name in pairs.values() else "wall")
    originals = _originals(mesh, pairs)
    sliding = sliding_directions(mesh, _of_type(boundaries, "slip"), originals)
    prescribed = {name: boundaries[name] for name in _of_type(boundaries, "inflow", "wall")}
    held = np.isin(originals, originals[Facets.of(mesh, *prescribed).nodes])
    identity = np.eye(mesh.dimension)
    along_axes = np.abs(sliding * (1 - identity)).max(axis=(1, 2)) < 1e-10
    fixed = held[:, None] | (along_axes[:, None] & (sliding.diagonal(0, 1, 2) < 0.5))
    slanted = np.where((held | along_axes)[:, None, None], identity, sliding)
    ties, projector = _ties(originals, slanted), _projector(originals, slanted)

    fields = prescribed_fields(mesh, prescribed, originals, sliding)
    actuation = _actuation(mesh, inputs, boundaries, fields)
    rest = dict(zip(inputs, actuation.rest))
    fields = {name: _factor(boundaries[name], rest) * field for name, field in fields.items()}
    shapes = np.array([field[fixed] for field in fields.values()]).reshape(len(fields), fixed.sum())
    signals = [boundaries[name].signal for name in fields]

    def values(time: float) -> Array:
        return np.array([signal.at(time) if signal else 1.0 for signal in signals]) @ shapes

    force = _tested(mesh, body_force, "flow.body_force")
    force += (actuation.rest @ actuation.forces).reshape(force.shape)
    speeds = [_peak_speed(mesh, n, boundaries[n]) * _factor(boundaries[n], rest) for n in fields]
    speed = max(map(abs, speeds), default=0.0)
    free_fall = np.sqrt(mesh.nodes.total(np.linalg.norm(force, axis=1)) / mesh.volume * mesh.length)
    speed = max(speed, _AT_REST * float(free_fall))
    if speed == 0:
        raise CdromError(
            "flow.boundaries: nothing drives the flow; add an inflow, move a wall, or give "
            "flow.body_force" + ". An input drives it only if its rest is not 0" * bool(inputs)
        )
    outflow = Facets.of(mesh, *_of_type(boundaries, "outflow")).nodes
    null_space = null_space_of(mesh, originals, fixed, ties, outflow)
    null_space.check_force(mesh, force)
    for signal in {repr(signal) for signal in signals}:  # each must balance by itself
        inflows = [field for field, own in zip(fields.values(), signals) if repr(own) == signal]
        null_space.check_flux(Facets.of(mesh, *prescribed), np.sum(inflows, axis=0))
    for name, velocity, own_force in zip(inputs, actuation.velocities, actuation.forces):
        try:
            null_space.check_flux(Facets.of(mesh, *prescribed), velocity.reshape(force.shape))
            null_space.check_force(mesh, own_force.reshape(force.shape))
        except CdromError as error:
            raise CdromError(f"with flow.inputs.{name} off its rest, {error}") from None
    on_boundaries = boundaries, fixed, values, originals, ties, projector
    return Constraints(mesh, *on_boundaries, null_space, force, speed, actuation)


def _actuation(
    mesh: Mesh,
    inputs: Mapping[str, Input],
    boundaries: Mapping[str, Boundary],
    fields: Mapping[str, Array],
) -> Actuation:
    velocities, forces = np.zeros((2, len(inputs), mesh.points.size))
    for index, (name, each) in enumerate(inputs.items()):
        forces[index] = _tested(mesh, each.body_force, f"flow.inputs.{name}.body_force").ravel()
        for boundary, field in fields.items():
            if boundaries[boundary].input == name:
                velocities[index] += field.ravel()
    rest = np.array([each.at_rest for each in inputs.values()])
    limits = np.reshape([each.range for each in inputs.values()], (-1, 2)).T
    return Actuation(list(inputs), rest, limits, velocities, forces)


def _factor(boundary: Boundary, rest: Mapping[str, float]) -> float:
    return 1.0 if boundary.input is None else float(rest[boundary.input])


def _tested(mesh: Mesh, force: Vector, setting: str) -> Array:
    if not any(force):
        return np.zeros(mesh.points.shape)
    return tested(lambda points: evaluate(force, points, setting), mesh)


def _of_type(boundaries: Mapping[str, Boundary], *types: str) -> list[str]:
    return [name for name, boundary in boundaries.items() if boundary.kind in types]


def _peak_speed(mesh: Mesh, name: str, boundary: Boundary) -> float:
    speed = float(np.linalg.norm(asked_flow(mesh, name, boundary)[0], axis=2).max())
    return speed * boundary.signal.peak() if boundary.signal else speed


def _originals(mesh: Mesh, pairs: Mapping[str, str]) -> Array:
    partners = [partner_nodes(mesh, name, partner) for name, partner in pairs.items()]
    labels = pieces(np.vstack([np.empty((0, 2), int), *partners]), len(mesh.points))
    return np.unique(labels, return_index=True)[1][labels]


def _ties(originals: Array, sliding: Array) -> Any:
    """Tie each slot to its original. On a slanted slip wall, some components follow the others.

    In a plane, the component that is nearest to the normal follows. Along an edge, all follow the
    one that is nearest to the edge.
    """
    dimension, shares = sliding.shape[1], sliding.diagonal(0, 1, 2)
    blocks, freedoms = sliding.copy(), np.rint(shares.sum(axis=1))
    nodes = np.flatnonzero(freedoms == dimension - 1)
    follower = shares[nodes].argmin(axis=1)
    normals = np.eye(dimension)[follower] - sliding[nodes, follower]
    blocks[nodes] = np.eye(dimension)
    blocks[nodes, follower] -= normals / np.take_along_axis(normals, follower[:, None], axis=1)
    nodes = np.flatnonzero(freedoms == dimension - 2)
    leader = shares[nodes].argmax(axis=1)
    blocks[nodes] = 0
    blocks[nodes, :, leader] = sliding[nodes, leader] / shares[nodes, leader, None]
    return _from_originals(originals, blocks)


def _projector(originals: Array, sliding: Array) -> Any:
    """Average each slot with its periodic copies, and keep only the directions of sliding."""
    copies = _from_originals(originals, np.eye(sliding.shape[1]))
    shares = sparse.diags_array(1 / np.maximum(copies.sum(axis=0), 1))
    return sparse.csr_array(_from_originals(originals, sliding) @ shares @ copies.T)


def _from_originals(originals: Array, blocks: Array) -> Any:
    """Return the matrix that copies each node's original, with the velocity times a block."""
    count, dimension = len(originals), blocks.shape[-1]
    own, sources = np.arange(count)[:, None], originals[:, None]
    rows, columns = velocity_slots(own, dimension), velocity_slots(sources, dimension)
    velocity = assemble(blocks, rows, columns, (count * dimension,) * 2)
    pressure = assemble(np.ones(1), own, sources, (count, count))
    matrix = sparse.csr_array(sparse.block_diag([velocity, pressure]))
    matrix.eliminate_zeros()
    return matrix
