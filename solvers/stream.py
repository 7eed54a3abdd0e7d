"""The directions in which forces are measured. The drag follows the main stream."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import point_text
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh
from .constraints import Constraints
from .motion import asked_flow

# A net direction under this share of the gross one is no direction, as with two opposing jets.
_CANCELS = 1e-2


def force_axes(
    mesh: Mesh,
    constraints: Constraints,
    drag: Sequence[float] | None = None,
    lift: Sequence[float] | None = None,
) -> Array:
    """Return the unit vectors of the drag, the lift and, in 3-D, the side force, as rows.

    By default, lift is a quarter turn from the drag, anticlockwise about z. If the drag is along z,
    it is y. Of a given `lift`, only the part at a right angle to the drag is used.
    """
    along = np.array(drag or _stream_direction(mesh, constraints), float)
    along /= np.linalg.norm(along)
    if mesh.dimension == 2:
        return np.array([along, [-along[1], along[0]]])
    turned = [-along[1], along[0], 0] if np.hypot(*along[:2]) > _CANCELS else [0, 1, 0]
    asked = np.array(lift or turned, float)
    across = asked - along * (along @ asked)
    if np.linalg.norm(across) < _CANCELS * np.linalg.norm(asked):
        raise CdromError(
            f"flow.lift_direction is parallel to the drag, which is along {point_text(along)}: "
            "give a vector at a right angle to that"
        )
    across /= np.linalg.norm(across)
    return np.array([along, across, np.cross(along, across)])


def _stream_direction(mesh: Mesh, constraints: Constraints) -> Array:
    """Return the default direction of the drag.

    It is that of the strongest inflow, or else of the body force, of the sliding walls, or of x.
    """
    sliding = [np.zeros((0, mesh.dimension))]
    for name in constraints.moving("wall"):
        velocity, _ = asked_flow(mesh, name, constraints.boundaries[name])
        sliding.append(velocity.mean(axis=1) * Facets.of(mesh, name).areas[:, None])
    for parts in (_strongest_inflow(mesh, constraints), constraints.body_force, np.vstack(sliding)):
        total = mesh.nodes.total if parts is constraints.body_force else partial(np.sum, axis=0)
        net: Any = total(parts)
        if np.linalg.norm(net) > _CANCELS * total(np.linalg.norm(parts, axis=1)):
            return net / np.linalg.norm(net)
    return np.eye(mesh.dimension)[0]


def _strongest_inflow(mesh: Mesh, constraints: Constraints) -> Array:
    """Return the momentum that the strongest inflow brings in at each point, (points, dimension).

    Inflows with the same velocity count as one, and so do inflows that are equally strong.
    """
    fluxes: dict[Any, float] = {}
    momenta = []
    for name in constraints.moving("inflow"):
        boundary = constraints.boundaries[name]
        velocity, leaving = asked_flow(mesh, name, boundary)
        entering = np.maximum(-leaving, 0)
        fluxes[boundary.velocity] = fluxes.get(boundary.velocity, 0) + entering.sum()
        momenta.append((boundary.velocity, np.concatenate(velocity * entering[..., None])))
    least = (1 - _CANCELS) * max(fluxes.values(), default=0)
    return np.vstack(
        [np.zeros((0, mesh.dimension)), *(each for key, each in momenta if fluxes[key] >= least)]
    )
