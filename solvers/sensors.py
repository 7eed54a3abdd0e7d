"""Sensors and probes: what is measured of a flow at every sample."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ..core import parallel
from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import Point
from ..core.settings import Name, Settings, suggest
from ..meshes.mesh import Mesh
from ..meshes.sampling import sampling_matrix

# A point may lie this many cell heights outside a straight cell, as it does on a curved wall.
_SLACK = 0.2
FORCES = ("drag", "lift", "side")


class Sensor(Settings):
    """A sensor measures a velocity component or the pressure at a point, or a force coefficient."""

    quantity: Literal["u", "v", "w", "p", "drag", "lift", "side"]
    """The sensor measures `u`, `v`, `w` or `p` at a point, or the `drag`, `lift` or `side` force on
    a wall. Only a 3-D flow has `w` and `side`."""
    at: Point | None = None
    """A sensor of a velocity or of the pressure is at this point."""
    wall: Name | None = None
    """A sensor of a force measures it on this wall. By default it measures the total on all
    bodies."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if self.is_force and self.at:
            raise ValueError(f"the {self.quantity} is of a wall: remove at, or give wall")
        if not self.is_force and (self.at is None or self.wall is not None):
            raise ValueError(f"{self.quantity} is at a point: give at, as in [3, 0], and no wall")
        return self

    @property
    def is_force(self) -> bool:
        """Whether the sensor measures a force coefficient."""
        return self.quantity in FORCES


def force_names(walls: list[str], dimension: int) -> list[str]:
    """Return the names of the forces on all bodies together, and then on each wall."""
    parts = FORCES[:dimension]
    return [wall + part for wall in ("", *(f"{w}." for w in walls)) for part in parts]


def sensor_rows(mesh: Mesh, walls: list[str], sensors: Mapping[str, Sensor]) -> tuple[Array, Array]:
    """Return the two matrices for which the readings are `first @ forces + second @ unknowns`."""
    forces = force_names(walls, mesh.dimension)
    of_forces = np.zeros((len(sensors), len(forces)))
    of_slots = np.zeros((len(sensors), mesh.slot_count))
    for row, (name, sensor) in enumerate(sensors.items()):
        where = f"flow.sensors.{name}"
        if name in forces or name.removeprefix("pressure.").isdigit():
            raise CdromError(f"{where}: a force or a probe has that name; choose another")
        if sensor.at:
            of_slots[row] = point_row(mesh, sensor.at, sensor.quantity, where)
        elif sensor.wall is None or sensor.wall in walls:
            prefix = "" if sensor.wall is None else f"{sensor.wall}."
            of_forces[row, forces.index(prefix + sensor.quantity)] = 1
        else:
            raise CdromError(
                f"{where}.wall: '{sensor.wall}' is no wall{suggest(sensor.wall, walls)}"
            )
    return of_forces, of_slots


def point_row(mesh: Mesh, point: Sequence[float], quantity: str, setting: str) -> Array:
    """Return the weights on the slots that give u, v, w or p at a point."""
    dimension, size = mesh.dimension, mesh.points.size
    vertices = mesh.cells[:, : dimension + 1]
    corners = np.insert(mesh.points[vertices], dimension, 1, axis=2)
    weights = np.linalg.solve(corners.transpose(0, 2, 1), [*point, 1])
    cell = weights.min(axis=1).argmax()
    found = weights[cell], mesh.nodes.rows[vertices[cell]]
    shapes, numbers = parallel.best(weights[cell].min(), found, mesh.comm)
    if shapes.min() < -_SLACK:
        raise CdromError(f"{setting}: {list(point)} is outside the mesh")
    if quantity != "p":
        sampling = sampling_matrix(mesh, np.array([point]))[0]
        shapes, numbers = parallel.agreed((sampling.data, sampling.indices), mesh.comm)
    is_held, row = np.isin(numbers, mesh.nodes.rows), np.zeros(mesh.slot_count)
    nodes = mesh.nodes.places(numbers[is_held])
    slots = size + nodes if quantity == "p" else dimension * nodes + "uvw".index(quantity)
    row[slots] = shapes[is_held]
    return row
