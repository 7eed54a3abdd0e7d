"""The velocities that inflows and walls prescribe."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import evaluate
from ..meshes.edges import Edges, pieces
from ..meshes.mesh import Mesh
from .boundaries import Boundary


def asked_velocity(mesh: Mesh, name: str, boundary: Boundary) -> Array:
    """(edges, 3, 2): at the nodes of one boundary's `Edges`, whatever its neighbours ask."""
    edges = Edges.of(mesh, name)
    points = mesh.points[edges.nodes]
    velocity = evaluate(boundary.velocity, points, f"flow.boundaries.{name}.velocity")
    if boundary.profile == "parabolic":
        velocity *= _parabola(mesh.points, edges.nodes, name)[..., None]
    if boundary.angular_velocity:
        centre = boundary.centre or np.average(points.mean(axis=1), axis=0, weights=edges.lengths)
        velocity += boundary.angular_velocity * (points - centre)[..., ::-1] * [-1, 1]
    return velocity


def prescribed_fields(
    mesh: Mesh, boundaries: Mapping[str, Boundary], originals: Array, slip_normals: Array
) -> dict[str, Array]:
    """What each moving boundary adds to the velocity, (nodes, 2), of the `boundaries`.

    Where they meet, a fixed wall wins over a moving one, and that over an inflow. Equals take
    their mean, and no flow crosses a slip boundary. The middle of an edge then makes up for the
    flux that its ends have lost, so that each edge passes what was asked of it.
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
        asked, field = asked_velocity(mesh, name, boundaries[name]), np.zeros(mesh.points.shape)
        np.add.at(field, nodes[name], asked * (wins[name] / winners[nodes[name]])[..., None])
        field = field[originals]
        field -= slip_normals * np.vecdot(slip_normals, field)[:, None]
        for other, each in edges.items():
            lost = (asked if other == name else 0) - field[each.nodes]
            flux, middle = np.vecdot(lost, each.nodal_normals).sum(axis=1), each.nodal_normals[:, 2]
            field[each.nodes[:, 2]] += middle * (flux / np.vecdot(middle, middle))[:, None]
        fields[name] = field
    return fields


def _precedence(boundary: Boundary) -> int:
    if boundary.type == "inflow":
        return 1
    return 2 if boundary.moves else 3


def _parabola(points: Array, edges: Array, name: str) -> Array:
    """Across each connected piece of the boundary, 0 at the ends and 1 in the middle."""
    labels, profile = pieces(edges, len(points))[edges[:, 0]], np.zeros(edges.shape)
    for piece in (labels == label for label in np.unique(labels)):
        vertices, uses = np.unique(edges[piece, :2], return_counts=True)
        if (uses == 1).sum() != 2:
            raise CdromError(f"flow.boundaries.{name}: a closed curve has no parabolic profile")
        start, end = points[vertices[uses == 1]]
        along = (points[edges[piece]] - start) @ (end - start) / np.sum((end - start) ** 2)
        profile[piece] = 4 * along * (1 - along)
    return profile
