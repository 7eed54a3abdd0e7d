"""Test whether a set-up is its own mirror image, and whether its modes span their images."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..core import parallel
from ..core.arrays import Array
from ..core.formulas import Vector, evaluate
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh
from ..meshes.sampling import sampling_matrix
from ..solvers.constraints import Constraints
from ..solvers.inputs import Input
from ..solvers.sensors import FORCES, Sensor
from .mirror import Mirror, reflection

# These tolerances allow for asymmetric cells. The image of a node may lie outside the mesh by the
# first, in cell heights. A boundary value may differ by the second, as a share of the largest.
_OUTSIDE, _VALUES = 0.02, 0.002
_ROUNDING = 1e-9
# The modes may miss this share of the energy of their mirror image.
_MISSED = 0.1


def find_mirror(
    mesh: Mesh, constraints: Constraints, body_force: Vector, field: Array, axes: Array
) -> Mirror | None:
    """Return the reflection in the horizontal middle line, or None if the set-up is asymmetric.

    `field` is any velocity that has the prescribed boundary values. The rows of `axes` are the
    directions of the forces.
    """
    images = _images(mesh, mesh.points)
    sampling, outside = sampling_matrix(mesh, images)
    if mesh.largest(outside) > _OUTSIDE:
        return None
    partners = _partners(mesh, images)
    types = {name: boundary.type for name, boundary in constraints.boundaries.items()}
    if any(types[other] != types[name] for name in partners for other in partners[name]):
        return None
    mirror = Mirror(mesh, sampling, _forces(constraints, partners, axes))
    change = (mirror.image("velocity", field) - field).reshape(mesh.points.shape)
    prescribed = Facets.of(mesh, *constraints.of_type("inflow", "wall")).nodes
    if _peak(mesh, change[prescribed]) > _VALUES * constraints.driving_speed(field):
        return None
    here, there = (evaluate(body_force, at, "flow.body_force") for at in (mesh.points, images))
    change = there * reflection(mesh.dimension) - here
    return mirror if _peak(mesh, change) <= _ROUNDING * _peak(mesh, here) else None


def with_inputs(
    mirror: Mirror, constraints: Constraints, inputs: Mapping[str, Input], liftings: Array
) -> Mirror | None:
    """Return the mirror with its action on the inputs, or None if they are asymmetric.

    The image of each input must be an input too, up to a sign, and must have the same range.
    """
    mesh, actuation = mirror.mesh, constraints.actuation
    prescribed = Facets.of(mesh, *constraints.of_type("inflow", "wall")).nodes.ravel()

    def actions(velocities: Array, points: Array, signs: Array | int) -> list[tuple[Array, Array]]:
        forces = [evaluate(each.body_force, points, "flow.inputs") for each in inputs.values()]
        return [
            (v.reshape(mesh.points.shape)[prescribed], f * signs)
            for v, f in zip(velocities, forces)
        ]

    own = actions(liftings, mesh.points, 1)
    images = actions(
        mirror.image("velocity", liftings), _images(mesh, mesh.points), reflection(mesh.dimension)
    )
    reach, matrix = (actuation.limits - actuation.rest).T, np.zeros((len(inputs),) * 2)
    for one, other, sign in product(range(len(own)), range(len(own)), (1, -1)):
        pairs = [*zip(images[one], own[other]), (reach[one][::sign], reach[other])]
        if all(
            _peak(mesh, a - sign * b) <= _VALUES * _peak(mesh, b) + _ROUNDING**2 for a, b in pairs
        ):
            matrix[one, other] = sign
    is_permutation = np.array_equal(matrix @ matrix.T, np.eye(len(matrix)))
    return replace(mirror, inputs=matrix) if is_permutation else None


def _peak(mesh: Mesh, values: Array) -> float:
    return parallel.largest(np.abs(values).max(initial=0), mesh.comm)


def with_sensors(mirror: Mirror, sensors: Mapping[str, Sensor]) -> Mirror:
    """Return the mirror with the images of the sensors added.

    A point sensor has an image if a sensor of the same quantity, which may be itself, lies at the
    mirrored point.
    """
    found, slack = {}, _ROUNDING * np.ptp(mirror.mesh.points)
    for name, sensor in sensors.items():
        force = f"{sensor.wall}.{sensor.quantity}" if sensor.wall else sensor.quantity
        if force in mirror.forces:
            found[name] = mirror.forces[force]
        if not sensor.at:
            continue
        (image,) = _images(mirror.mesh, np.array([sensor.at]))
        for other, partner in sensors.items():
            if partner.quantity == sensor.quantity and np.abs(image - partner.at).max() <= slack:
                found[name] = (other, -1 if sensor.quantity == "v" else 1)
    return replace(mirror, forces=mirror.forces | found)


def holds_images(mirror: Mirror, mass: Any, mean: Array, modes: Array, deviations: Array) -> bool:
    """Return whether the mean and the modes also represent the mirror image of the flow.

    They do not if the flow has settled to one side, because its image is then another attractor.
    `deviations` holds the standard deviation of each coordinate.
    """
    image = mirror.image("velocity", mean)
    moves = mirror.image("velocity", mean + deviations[:, None] * modes) - image
    left = moves - parallel.total(moves @ mass @ modes.T, mirror.mesh.comm) @ modes
    missed = (image - mean) @ mass @ (image - mean) + np.sum((left @ mass) * left)
    return bool(parallel.total(missed, mirror.mesh.comm) < _MISSED * np.sum(deviations**2))


def _images(mesh: Mesh, points: Array) -> Array:
    heights = mesh.points[:, 1]
    images = points.astype(float)
    images[:, 1] = heights.min() + heights.max() - points[:, 1]
    return images


def _partners(mesh: Mesh, images: Array) -> dict[str, set[str]]:
    """Return for each boundary the boundaries onto which its midpoints are mirrored."""
    middles = {name: facets[:, -1] for name, facets in mesh.boundaries.items()}
    names = np.repeat(list(middles), [len(nodes) for nodes in middles.values()])
    tree = KDTree(mesh.points[np.concatenate(list(middles.values()))])
    return {name: set(names[tree.query(images[at])[1]].tolist()) for name, at in middles.items()}


def _forces(
    constraints: Constraints, partners: dict[str, set[str]], axes: Array
) -> dict[str, tuple[str, int]]:
    """Return the counterpart and the sign of each force, or nothing if they have no images."""
    walls = constraints.of_type("wall")
    signs = np.vecdot(axes, axes * reflection(len(axes)))
    is_slanted = np.abs(signs).min() < 1 - 2 * _VALUES**2
    if is_slanted or any(len(partners[wall]) > 1 for wall in walls):
        return {}
    pairs = [("", ""), *((f"{wall}.", f"{min(partners[wall])}.") for wall in walls)]
    return {
        own + part: (other + part, round(sign))
        for own, other in pairs
        for part, sign in zip(FORCES, signs.tolist())
    }
