"""The velocities that inflows and walls prescribe."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import evaluate
from ..meshes.edges import CLOCKWISE, Edges, edge_rule, pieces
from ..meshes.mesh import Mesh
from .boundaries import Boundary

# A formula may have steps and peaks between the nodes, so it is sampled far more finely.
_FINE_SHAPES, _FINE_SLOPES = edge_rule(64)
# The derivatives of an edge's shape functions at its start, its end and its middle.
_NODAL_SLOPES = np.array([[-3, -1, 4], [1, 3, -4], [-1, 1, 0]])


def asked_flow(mesh: Mesh, name: str, boundary: Boundary) -> tuple[Array, Array]:
    """At many points of each of a boundary's `Edges`: the velocity, and the flux out there."""
    velocity = _asked_velocity(mesh, name, boundary, _FINE_SHAPES)
    normals = _FINE_SLOPES @ mesh.points[Edges.of(mesh, name).nodes] @ CLOCKWISE
    return velocity, np.vecdot(velocity, normals)


def _asked_velocity(mesh: Mesh, name: str, boundary: Boundary, shapes: Array) -> Array:
    """(edges, points, 2): where the edge's shape functions are `shapes`."""
    edges = Edges.of(mesh, name)
    points = shapes @ mesh.points[edges.nodes]
    velocity = evaluate(boundary.velocity, points, f"flow.boundaries.{name}.velocity")
    if boundary.profile == "parabolic":
        velocity *= _parabola(mesh, edges.nodes, points, name)[..., None]
    if boundary.type == "jet":
        velocity += boundary.flux * _jet(mesh, edges, shapes, name)
    if boundary.angular_velocity:
        middles = mesh.points[edges.nodes].mean(axis=1)
        centre = boundary.centre or np.average(middles, axis=0, weights=edges.lengths)
        velocity += boundary.angular_velocity * (points - centre)[..., ::-1] * [-1, 1]
    return velocity


def prescribed_fields(
    mesh: Mesh, boundaries: Mapping[str, Boundary], originals: Array, slip_normals: Array
) -> dict[str, Array]:
    """What each moving boundary adds to the velocity, (nodes, 2), of the `boundaries`.

    Where they meet, a fixed wall wins over a moving one, and that over an inflow. Equals take
    their mean, and no flow crosses a slip boundary. The middle of an edge then makes up for the
    flux that is missing, so that each edge passes what was asked of it.
    """
    edges = {name: Edges.of(mesh, name) for name in boundaries}
    nodes = {name: originals[each.nodes] for name, each in edges.items()}
    winning = np.zeros(len(mesh.points), int)
    for name, boundary in boundaries.items():
        np.maximum.at(winning, nodes[name], _precedence(boundary))
    wins = {name: winning[nodes[name]] == _precedence(boundaries[name]) for name in boundaries}
    winners = np.zeros(len(mesh.points))
    for name in boundaries:
        np.add.at(winners, nodes[name], wins[name])
    fields = {}
    for name in (name for name in boundaries if boundaries[name].moves):
        asked = _asked_velocity(mesh, name, boundaries[name], np.eye(3))
        asked_flux = asked_flow(mesh, name, boundaries[name])[1].sum(axis=1)
        field = np.zeros(mesh.points.shape)
        np.add.at(field, nodes[name], asked * (wins[name] / winners[nodes[name]])[..., None])
        field = field[originals]
        field -= slip_normals * np.vecdot(slip_normals, field)[:, None]
        for other, each in edges.items():
            lost = (asked_flux if other == name else 0) - each.fluxes(field)
            middle = each.nodal_normals[:, 2]
            field[each.nodes[:, 2]] += middle * (lost / np.vecdot(middle, middle))[:, None]
        fields[name] = field
    return fields


def _precedence(boundary: Boundary) -> int:
    if boundary.type == "inflow":
        return 1
    return 2 if boundary.moves else 3


def _parabola(mesh: Mesh, edges: Array, points: Array, name: str) -> Array:
    along = _across(mesh, edges, points, name, "parabolic profile")
    return 4 * along * (1 - along)


def _jet(mesh: Mesh, edges: Edges, shapes: Array, name: str) -> Array:
    """The velocity of a unit flux into the fluid."""
    nodes = mesh.points[edges.nodes]

    def profile(shapes: Array) -> Array:
        return np.sin(np.pi * _across(mesh, edges.nodes, shapes @ nodes, name, "jet"))

    flux = np.sum(profile(_FINE_SHAPES) * np.linalg.norm(_FINE_SLOPES @ nodes, axis=2))
    # The tangent is linear along an edge, so the shape functions give it from the nodes.
    outward = shapes @ _NODAL_SLOPES @ nodes @ CLOCKWISE
    return -outward * (profile(shapes) / np.linalg.norm(outward, axis=2) / flux)[..., None]


def _across(mesh: Mesh, edges: Array, points: Array, name: str, what: str) -> Array:
    """From 0 to 1 along the chord of each connected piece of the boundary."""
    labels, along = pieces(edges, len(mesh.points))[edges[:, 0]], np.zeros(points.shape[:2])
    for piece in (labels == label for label in np.unique(labels)):
        vertices, uses = np.unique(edges[piece, :2], return_counts=True)
        if (uses == 1).sum() != 2:
            raise CdromError(f"flow.boundaries.{name}: a closed curve has no {what}")
        start, end = mesh.points[vertices[uses == 1]]
        along[piece] = (points[piece] - start) @ (end - start) / np.sum((end - start) ** 2)
    return along
