"""Whether a set-up is its own mirror image, and its modes hold the images of its runs."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.formulas import Vector, evaluate
from ..meshes.edges import Edges
from ..meshes.mesh import Mesh
from ..meshes.sampling import sampling_matrix
from ..solvers.constraints import Constraints
from .mirror import Mirror

# What the cells alone may cause: the image of a node outside the mesh, in heights of a cell, and
# that of a boundary value off by a share of the largest.
_OUTSIDE, _VALUES = 0.02, 0.002
_ROUNDING = 1e-9
# Of the energy in the modes: what they may miss of its image.
_MISSED = 0.1


def find_mirror(
    mesh: Mesh, constraints: Constraints, body_force: Vector, field: Array, drag_direction: Array
) -> Mirror | None:
    """About the horizontal middle line. `field` is any velocity that has the boundary values."""
    heights = mesh.points[:, 1]
    images = np.column_stack([mesh.points[:, 0], heights.min() + heights.max() - heights])
    sampling, outside = sampling_matrix(mesh, images)
    if outside.max() > _OUTSIDE:
        return None
    partners = _partners(mesh, images)
    types = {name: boundary.type for name, boundary in constraints.boundaries.items()}
    if any(types[other] != types[name] for name in partners for other in partners[name]):
        return None
    mirror = Mirror(mesh, sampling, _forces(constraints, partners, drag_direction))
    change = (mirror.image("velocity", field) - field).reshape(-1, 2)
    prescribed = Edges.of(mesh, *constraints.of_type("inflow", "wall")).nodes
    if np.abs(change[prescribed]).max(initial=0) > _VALUES * constraints.driving_speed(field):
        return None
    here, there = (evaluate(body_force, at, "flow.body_force") for at in (mesh.points, images))
    return (
        mirror if np.abs(there * [1, -1] - here).max() <= _ROUNDING * np.abs(here).max() else None
    )


def holds_images(mirror: Mirror, mass: Any, mean: Array, modes: Array, deviations: Array) -> bool:
    """Not so if the flow has settled to one side: the image is then another attractor."""
    image = mirror.image("velocity", mean)
    moves = mirror.image("velocity", mean + deviations[:, None] * modes) - image
    left = moves - (moves @ mass @ modes.T) @ modes
    missed = (image - mean) @ mass @ (image - mean) + np.sum((left @ mass) * left)
    return bool(missed < _MISSED * np.sum(deviations**2))


def _partners(mesh: Mesh, images: Array) -> dict[str, set[str]]:
    """For each boundary, those that the middles of its edges are mirrored onto."""
    middles = {name: edges[:, 2] for name, edges in mesh.boundaries.items()}
    names = np.repeat(list(middles), [len(nodes) for nodes in middles.values()])
    tree = KDTree(mesh.points[np.concatenate(list(middles.values()))])
    return {name: set(names[tree.query(images[at])[1]].tolist()) for name, at in middles.items()}


def _forces(
    constraints: Constraints, partners: dict[str, set[str]], drag_direction: Array
) -> dict[str, tuple[str, int]]:
    walls = constraints.of_type("wall")
    along_the_line = abs(drag_direction[1]) <= _VALUES * abs(drag_direction[0])
    if not along_the_line or any(len(partners[wall]) > 1 for wall in walls):
        return {}
    pairs = [("", ""), *((f"{wall}.", f"{min(partners[wall])}.") for wall in walls)]
    signs = {"drag": 1, "lift": -1}
    return {own + part: (other + part, signs[part]) for own, other in pairs for part in signs}
