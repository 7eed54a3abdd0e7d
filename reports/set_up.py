"""Tabulate what was simulated, and the forces on each body."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core.artefacts import Tree
from ..meshes.mesh import Mesh
from ..solvers.boundaries import Boundary
from .report import Metric, Table


@dataclass(frozen=True)
class SetUp:
    """Hold the settings that define a flow."""

    reynolds: list[float]
    length: float
    speed: float
    boundaries: Mapping[str, Boundary]
    body_force: tuple[float | str, ...]
    area: float | None = None
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The range of each of the case's parameters."""

    def tables(self, mesh: Mesh, flow: Tree, coordinates: int = 0) -> list[Table]:
        """Return the tables of the set-up and the forces. `flow` is that part of metrics.json."""
        unit, length_times_speed = self.length / self.speed, self.length * self.speed
        rows: list[list[Any]] = [
            ["Reynolds number, U L / nu", self.reynolds],
            ["Reference length L", self.length],
            ["Reference speed U", self.speed],
            ["Kinematic viscosity nu", [length_times_speed / each for each in self.reynolds]],
            ["Convective time L / U", unit],
        ]
        rows += [[f"Parameter {name}", f"{a:g} to {b:g}"] for name, (a, b) in self.ranges.items()]
        if mesh.dimension == 3:
            rows.append(["Reference area A", self.area or self.length**2])
        if period := flow.get("period"):
            rows.append(["Period of the flow", f"{period:.4g}, or {period / unit:.3g} L / U"])
        if any(self.body_force):
            rows.append(["Body force", list(self.body_force)])
        rows.append(["Cells", f"{len(mesh.cells):,}"])
        rows += [["Coordinates of the model", coordinates]] if coordinates else []
        note = "Lengths, speeds and times have the units of the mesh and the boundary velocities."
        note += " The other values are for the middle of the ranges." * bool(self.ranges)
        conditions = [[name, *_condition(each)] for name, each in self.boundaries.items()]
        return [
            Table("The set-up", ["Quantity", "Value"], rows, note),
            Table("The boundaries", ["Name", "Type", "Settings"], conditions),
            *_forces(flow.get("forces", {}), mesh.dimension),
        ]


def _condition(boundary: Boundary) -> list[str]:
    given = boundary.model_dump(mode="json", exclude_defaults=True, exclude={"type"})
    return [boundary.type, ", ".join(f"{key}: {value}" for key, value in given.items())]


def _forces(forces: Tree, dimension: int) -> list[Table]:
    if not forces:
        return []
    keys = list(next(iter(forces.values())))
    rows = [[name, *each.values()] for name, each in forces.items()]
    scaled = " per unit depth, divided by U^2 L / 2" if dimension == 2 else ", divided by U^2 A / 2"
    note = f"These are coefficients: the simulated force{scaled}."
    return [Table("The forces on each wall", ["Wall", *map(Metric, keys)], rows, note)]
