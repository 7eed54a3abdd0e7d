"""The velocities that inflows and walls prescribe."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import evaluate
from ..meshes.facets import Facets, pieces
from ..meshes.mesh import Mesh, velocity_slots
from ..meshes.quadrature import FORMULA_DEGREE, assemble, basix_rule
from ..meshes.simplex import reference_nodes, shape_functions
from .boundaries import Boundary

# A formula may have steps and peaks between the nodes, so an edge is cut into so many panels.
_PANELS = 64
# Where boundaries meet, the one with the highest precedence sets the velocity.
_INFLOW, _MOVING_WALL, _FIXED_WALL = 1, 2, 3


def asked_flow(mesh: Mesh, name: str, boundary: Boundary) -> tuple[Array, Array]:
    """Sample the velocity that a boundary asks for, at many points of each of its facets.

    Returns the velocity, (facets, points, dimension), and its outward flux, (facets, points).
    """
    facets = Facets.of(mesh, name)
    points, weights = _fine_rule(facets)
    velocity = _asked_velocity(facets, name, boundary, points)
    return velocity, weights * np.vecdot(velocity, facets.normals_at(points))


def _fine_rule(facets: Facets) -> tuple[Array, Array]:
    if facets.corners.shape[2] == 3:
        return (rule := basix_rule(2, FORMULA_DEGREE)).points, rule.weights
    points = np.add.outer(np.arange(_PANELS), facets.rule.points).reshape(-1, 1)
    return points / _PANELS, np.tile(facets.rule.weights, _PANELS) / _PANELS


def _asked_velocity(facets: Facets, name: str, boundary: Boundary, points: Array) -> Array:
    """Evaluate a boundary's velocity at reference points, as (facets, points, dimension)."""
    places = shape_functions(points) @ facets.corners
    velocity = evaluate(boundary.velocity, places, f"flow.boundaries.{name}.velocity")
    if boundary.profile == "parabolic":
        along = _along_chord(facets, points, name, "parabolic profile")
        velocity *= (4 * along * (1 - along))[..., None]
    if boundary.type == "jet":
        velocity += boundary.flux * _jet(facets, points, name)
    if spin := boundary.angular_velocity:
        centre = boundary.centre or _centroid(facets)
        arms = np.pad(places - centre, [(0, 0), (0, 0), (0, 3 - places.shape[2])])
        axis = spin if isinstance(spin, tuple) else (0, 0, spin)
        velocity += np.cross(axis, arms)[..., : places.shape[2]]
    return velocity


def _centroid(facets: Facets) -> Array:
    areas = np.linalg.norm(facets.normals, axis=2, keepdims=True)
    return np.sum(areas * (facets.rule.values @ facets.corners), axis=(0, 1)) / areas.sum()


def prescribed_fields(
    mesh: Mesh, boundaries: Mapping[str, Boundary], originals: Array, sliding: Array
) -> dict[str, Array]:
    """Return what each moving boundary adds to the prescribed velocity, (nodes, dimension).

    Where boundaries meet, a fixed wall wins over a moving one, and that over an inflow. Equals take
    their mean, and no flow crosses a slip wall. The midpoints of the edges then make up for the
    flux that was lost, so that each facet passes the flux that was asked of it. `sliding` is the
    result of `slip.sliding_directions`.
    """
    facets = {name: Facets.of(mesh, name) for name in boundaries}
    nodes = {name: originals[each.nodes] for name, each in facets.items()}
    winning, winners = np.zeros((2, len(mesh.points)))
    for name, boundary in boundaries.items():
        np.maximum.at(winning, nodes[name], _precedence(boundary))
    wins = {name: winning[nodes[name]] == _precedence(boundaries[name]) for name in boundaries}
    for name in boundaries:
        np.add.at(winners, nodes[name], wins[name])
    moving = [name for name in boundaries if boundaries[name].moves]
    together, fields = Facets.of(mesh, *moving), {}
    owners = np.repeat(moving, [len(nodes[name]) for name in moving])
    for name in moving:
        at_nodes = reference_nodes(mesh.dimension - 1)
        asked = _asked_velocity(facets[name], name, boundaries[name], at_nodes)
        field = np.zeros(mesh.points.shape)
        np.add.at(field, nodes[name], asked * (wins[name] / winners[nodes[name]])[..., None])
        field = np.vecdot(sliding, field[:, None])
        lost = -together.fluxes(field[originals])
        lost[owners == name] += asked_flow(mesh, name, boundaries[name])[1].sum(axis=1)
        field += _with_fluxes(together, originals, winning != _FIXED_WALL, sliding, lost)
        fields[name] = field[originals]
    return fields


def _with_fluxes(
    facets: Facets, originals: Array, may_move: Array, sliding: Array, fluxes: Array
) -> Array:
    """Return the smallest velocity at the midpoints of edges that has the given fluxes."""
    dimension = sliding.shape[1]
    nodes, normals = originals[facets.nodes[:, dimension:]], facets.nodal_normals[:, dimension:]
    normals = np.vecdot(sliding[nodes], normals[..., None, :])
    blocks = (normals * may_move[nodes, None]).reshape(len(nodes), 1, -1)
    rows, shape = np.arange(len(nodes))[:, None], (len(nodes), dimension * len(sliding))
    matrix = assemble(blocks, rows, velocity_slots(nodes, dimension), shape)
    normal_matrix = matrix @ matrix.T + sparse.diags_array(1e-15 * facets.areas**2)
    return (matrix.T @ spsolve(normal_matrix, fluxes)).reshape(-1, dimension)


def _precedence(boundary: Boundary) -> int:
    if boundary.type == "inflow":
        return _INFLOW
    return _MOVING_WALL if boundary.moves else _FIXED_WALL


def _jet(facets: Facets, points: Array, name: str) -> Array:
    """Return the velocity of a jet with a cosine profile and a unit flux into the fluid."""
    fine, weights = _fine_rule(facets)
    profile, shape = (
        np.sin(np.pi * _along_chord(facets, at, name, "jet")) for at in (fine, points)
    )
    flux = np.sum(profile * weights * np.linalg.norm(facets.normals_at(fine), axis=2))
    outward = facets.normals_at(points)
    return -outward * (shape / np.linalg.norm(outward, axis=2) / flux)[..., None]


def _along_chord(facets: Facets, points: Array, name: str, what: str) -> Array:
    """Return a coordinate from 0 to 1 along the chord of each connected piece of a curve."""
    if facets.corners.shape[2] == 3:
        raise CdromError(
            f"flow.boundaries.{name}: only a 2-D flow can have a {what}. Give the boundary the "
            "type inflow, and a velocity with formulas in x, y and z"
        )
    places = shape_functions(points) @ facets.corners
    labels = pieces(facets.nodes, facets.nodes.max() + 1)[facets.nodes[:, 0]]
    along = np.zeros(places.shape[:2])
    for piece in (labels == label for label in np.unique(labels)):
        _, first, uses = np.unique(facets.nodes[piece, :2], return_index=True, return_counts=True)
        if (uses == 1).sum() != 2:
            raise CdromError(f"flow.boundaries.{name}: a closed curve has no {what}")
        start, end = facets.corners[piece, :2].reshape(-1, 2)[first[uses == 1]]
        along[piece] = (places[piece] - start) @ (end - start) / np.sum((end - start) ** 2)
    return along
