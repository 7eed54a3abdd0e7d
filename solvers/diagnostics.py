"""Warnings about set-ups and results that may not be what the user meant."""

from collections.abc import Iterator

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh
from ..meshes.quadrature import mass_matrix
from .boundaries import Boundary
from .constraints import Constraints
from .motion import asked_flow
from .slip import CORNER

# Smaller turns of a boundary are the rounding of a smooth curve.
_KINK = np.radians(0.5)
# One or two kinks are a ramp or a wedge. More are likely to stand for a curve.
_MOST_KINKS = 2
_NET_FORCE = 1e-4
# A wall whose `_share_through` is larger than this lets fluid pass.
_THROUGH = 0.02
# This is the `interpolation_error` of a wave that is between two and three cells long.
_UNRESOLVED = 0.45


def about_set_up(mesh: Mesh, constraints: Constraints) -> Iterator[str]:
    """Yield a warning for each questionable boundary condition or body force."""
    for name in constraints.of_type("slip") if mesh.dimension == 2 else ():
        if (kinks := _lone_kinks(Facets.of(mesh, name), len(mesh.points))) > _MOST_KINKS:
            yield (
                f"the slip boundary '{name}' is a polygon, and its {kinks} corners hold the flow "
                "back more as the cells shrink. If it stands for a curve, give mesh.file as a "
                "second-order mesh or a .geo script"
            )
    for name, boundary in constraints.boundaries.items():
        if boundary.type == "wall" and _share_through(mesh, name, boundary) > _THROUGH:
            yield (
                f"the velocity of the wall '{name}' is not along that wall. The mesh does not "
                "move, so fluid passes through the wall, and the forces are not those of a moving "
                "body. If you mean blowing or suction, give it the type inflow"
                + " or jet"
                * (mesh.dimension == 2)
            )
    if (share := constraints.null_space.unopposed(mesh, constraints.body_force)) > _NET_FORCE:
        yield (
            f"flow.body_force: {share:.2%} of it is a net force that no wall holds back. That part "
            "is left out, so that the mean flow stays zero"
        )


def _share_through(mesh: Mesh, name: str, boundary: Boundary) -> float:
    """Return the flux through a wall, relative to that of its peak speed along the normal."""
    velocity, fluxes = asked_flow(mesh, name, boundary)
    most = np.linalg.norm(velocity, axis=-1).max() * Facets.of(mesh, name).areas.sum()
    # The net flux of each facet is used, which is zero for a polygon that stands for a rotor.
    return float(np.abs(fluxes.sum(axis=1)).sum() / most) if most else 0.0


def _lone_kinks(edges: Facets, nodes: int) -> int:
    """Count the kinks between straight pieces. A curve that turns at every vertex is harmless."""
    start, end, _ = edges.nodes.T
    normals = edges.nodal_normals @ np.array([1, 1j])
    leaving = np.zeros(nodes, complex)
    leaving[start] = normals[:, 0]
    turns = np.zeros(nodes)
    turns[end] = np.where(leaving[end] != 0, np.abs(np.angle(leaving[end] / normals[:, 1])), 0)
    return int(np.sum((turns[end] > _KINK) & (turns[end] < CORNER) & (turns[start] < _KINK / 10)))


def about_mode(mesh: Mesh, mode: Array) -> Iterator[str]:
    """Yield a warning if an unstable mode may be an artefact of a coarse mesh."""
    if interpolation_error(mesh, mode) > _UNRESOLVED:
        yield (
            f"the unstable mode changes from one cell to the next, {mesh.describe_peak(mode)}, so "
            "it may belong to the mesh and not to the flow: see whether it stays at a higher "
            "mesh.resolution"
        )


def interpolation_error(mesh: Mesh, field: Array) -> float:
    """Return the relative error of interpolating a field linearly from the vertices."""
    edges, velocity = mesh.edges, field.reshape(mesh.points.shape)
    missed = np.zeros_like(velocity)
    missed[edges[..., 2]] = velocity[edges[..., 2]] - velocity[edges[..., :2]].mean(axis=2)
    mass = mass_matrix(mesh)
    squares = np.array([each @ mass @ each for each in (missed.ravel(), field)])
    error, whole = parallel.total(squares, mesh.comm)
    return float(np.sqrt(error / whole))
