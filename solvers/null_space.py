"""The null space that the boundary conditions leave, whose components are given a mean of zero.

It holds the constant pressure of a domain without an outflow, and any rigid motion that no wall or
inflow prevents, such as the drift of the flow in a periodic box.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from ..core.arrays import Array
from ..core.errors import CdromError
from ..meshes.facets import Facets, pieces
from ..meshes.mesh import Mesh, velocity_slots
from ..meshes.quadrature import mass_matrix, pressure_mass_matrix

# A motion that breaks the conditions by less than this share of its speed is free.
_FREE = 1e-3
# These shares of a net flux or force may remain, to allow for formulas on a coarse mesh.
_FLUX_SLACK, _FORCE_SLACK = 1e-3, 1e-2


@dataclass(frozen=True)
class NullSpace:
    """The constant pressures and rigid motions that the equations do not determine."""

    means: Array
    """The product of each row, (vectors, slots), with the unknowns is held at zero."""
    pins: Array
    """Slots that would remove the null space if their values were prescribed, (vectors,)."""
    vectors: Array
    """The constant pressures and the rigid motions themselves, (vectors, slots)."""

    def unopposed(self, mesh: Mesh, force: Array) -> float:
        """Return the largest share of an assembled body force that acts along a free motion."""
        motions = self.vectors[:, : force.size].reshape(-1, *force.shape)
        gross = mesh.nodes.total(
            (np.linalg.norm(motions, axis=2) * np.linalg.norm(force, axis=1)).T
        )
        net = np.abs(mesh.nodes.total(np.vecdot(motions, force).T))
        return float((net[gross > 0] / gross[gross > 0]).max(initial=0))

    def check_force(self, mesh: Mesh, force: Array) -> None:
        """Refuse a body force that would accelerate the flow without end."""
        if (share := self.unopposed(mesh, force)) > _FORCE_SLACK:
            raise CdromError(
                f"flow.body_force would speed the flow up for ever: on this mesh {share:.0%} of it "
                "is a net force, and no wall holds that back. Give it a mean of zero, or add a wall"
            )

    def check_flux(self, facets: Facets, field: Array) -> None:
        """Refuse a prescribed velocity with a net flux into a domain that has no outflow."""
        closed = self.means[:, field.size + facets.nodes[:, 0]] != 0
        gross = np.linalg.norm(field[facets.nodes], axis=2).max(axis=1) * facets.areas
        if (np.abs(closed @ facets.fluxes(field)) > _FLUX_SLACK * closed @ gross).any():
            raise CdromError(
                "flow.boundaries: what flows in has no way out; make one boundary an outflow"
            )


def null_space_of(
    mesh: Mesh, originals: Array, fixed: Array, ties: Any, outflow: Array
) -> NullSpace:
    """Find the null space of each connected part of the domain.

    `outflow` holds the nodes of the outflows.
    """
    count, size, nodes = len(mesh.points), mesh.points.size, mesh.nodes
    parts = _connected_parts(mesh, originals)
    # Choices are made on the boundary, where all ranks have the same nodes.
    rim = np.unique(np.vstack(list(mesh.boundaries.values())))
    slots = velocity_slots(rim, mesh.dimension)
    may_be_pinned = ((ties.diagonal() == 1)[:size] & ~fixed.ravel())[slots]
    means, pins, free = [], [], []
    for part in (parts == label for label in np.unique(parts)):
        closed = not part[outflow].any()
        if closed:
            volumes = np.zeros(count)
            volumes[mesh.vertices] = pressure_mass_matrix(mesh).sum(axis=1)
            volumes = nodes.combined(volumes) * part
            means.append(np.append(np.zeros(size), volumes / nodes.total(volumes)))
            free.append(np.append(np.zeros(size), volumes != 0))
            pins.append(size + originals[rim[np.argmax(volumes[rim])]])
        motions = _free_motions(mesh.points, part, rim, fixed, ties, may_spin=closed)
        for motion in motions.reshape(-1, *mesh.points.shape):
            momentum = nodes.combined((mass_matrix(mesh) @ motion.ravel()).reshape(motion.shape))
            means.append(
                np.append(momentum / nodes.total(np.vecdot(motion, momentum)), np.zeros(count))
            )
            free.append(np.append(motion, np.zeros(count)))
        if len(motions):
            order = linalg.qr(motions[:, slots] * may_be_pinned, mode="r", pivoting=True)[1]
            pins += list(slots[order[: len(motions)]])
    shape = (-1, mesh.slot_count)
    return NullSpace(np.reshape(means, shape), np.array(pins, int), np.reshape(free, shape))


def _connected_parts(mesh: Mesh, originals: Array) -> Array:
    """Label each node with the lowest number of the nodes that the fluid connects it to."""
    local, labels = pieces(originals[mesh.cells], len(mesh.points))[originals], mesh.nodes.rows
    while True:
        lowest = np.full(len(labels), mesh.nodes.count)
        np.minimum.at(lowest, local, labels)
        agreed = np.minimum(lowest[local], mesh.nodes.combined(lowest[local], np.minimum))
        if not mesh.largest(agreed != labels):
            return labels
        labels = agreed


def _free_motions(
    points: Array, part: Array, rim: Array, fixed: Array, ties: Any, may_spin: bool
) -> Array:
    """Return the rigid motions of one part that every condition allows, (motions, size).

    `rim` holds the nodes on the boundary.
    """
    outer, axes = rim[part[rim]], np.eye(points.shape[1])
    arms = points - points[outer].mean(axis=0)
    motions = [np.broadcast_to(axis, points.shape) for axis in axes]
    for one, other in combinations(axes, 2) if may_spin else ():
        spin = np.outer(one, other) - np.outer(other, one)
        motions.append(arms @ spin / np.abs(arms[outer]).max())
    fields = np.array([(motion * part[:, None]).ravel() for motion in motions])
    untied = fields - fields @ ties[: points.size, : points.size].T
    breaches = np.where(fixed.ravel(), fields, untied)[:, velocity_slots(rim, points.shape[1])]
    mixes = np.linalg.eigh(breaches @ breaches.T)[1].T
    return mixes[np.abs(mixes @ breaches).max(axis=1) < _FREE] @ fields
