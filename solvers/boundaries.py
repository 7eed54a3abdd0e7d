"""Boundary conditions: how users state them, and the velocities that they fix on a mesh."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.settings import Positive, Settings
from ..meshes.mesh import Mesh


class Signal(Settings):
    """The factor `mean + amplitude * sin(2 pi t / period + phase)`, or a table of factors."""

    period: Positive | None = None
    """The period of the sine."""
    mean: float = 0.0
    """Its mean."""
    amplitude: float = 1.0
    """Its amplitude."""
    phase: float = 0.0
    """Its phase, in radians."""
    table: list[tuple[float, float]] | None = None
    """Rows of `[time, factor]`, interpolated linearly and constant beyond the ends."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.period is None) == (not self.table):
            raise ValueError("give either a period or a table")
        if self.table and (np.diff(np.array(self.table)[:, 0]) <= 0).any():
            raise ValueError("the times in the table should increase")
        return self

    def at(self, time: float) -> float:
        if self.period is None:
            times, factors = np.array(self.table).T
            return float(np.interp(time, times, factors))
        return self.mean + self.amplitude * math.sin(2 * math.pi * time / self.period + self.phase)

    def peak(self) -> float:
        if self.table:
            return max(abs(factor) for _, factor in self.table)
        return abs(self.mean) + abs(self.amplitude)


class Boundary(Settings):
    """A type alone, such as `wall`, is short for `{type: wall}`."""

    type: Literal["inflow", "wall", "slip", "outflow"]
    """A slip boundary must be parallel to an axis. An outflow is stress-free."""
    velocity: tuple[float, float] = (0.0, 0.0)
    """Of an inflow (the peak, if parabolic), or of a sliding wall."""
    profile: Literal["uniform", "parabolic"] = "uniform"
    """Of an inflow."""
    angular_velocity: float = 0.0
    """Of a rotating wall, anticlockwise."""
    centre: tuple[float, float] | None = None
    """Of the rotation. By default, the centroid of the wall."""
    signal: Signal | None = None
    """A factor on the motion that varies in time. Needs `goal: simulation`."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: Any) -> Any:
        return {"type": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        allowed = {
            "inflow": {"velocity", "profile", "signal"},
            "wall": {"velocity", "angular_velocity", "centre", "signal"},
        }.get(self.type, set())
        for key in self.model_dump(exclude_defaults=True).keys() - allowed - {"type"}:
            raise ValueError(f"'{key}' does not apply to a boundary of type {self.type}")
        if self.type == "inflow" and not any(self.velocity):
            raise ValueError("an inflow needs a velocity, such as velocity: [1, 0]")
        return self


@dataclass(frozen=True)
class Constraints:
    """What the boundaries impose, for the whole mesh."""

    fixed: Array
    """(nodes, 2): whether each component of the velocity is prescribed."""
    values: Callable[[float], Array]
    """From a time to the prescribed components, in the order of `velocity[fixed]`."""
    walls: dict[str, Array]
    """The nodes of each wall."""
    bodies: list[str]
    """The walls that the flow surrounds, or all walls if it surrounds none."""
    closed: bool
    """With no outflow, the pressure is known only up to a constant."""
    speed: float
    """The largest prescribed speed."""


def constrain(mesh: Mesh, boundaries: Mapping[str, Boundary]) -> Constraints:
    """Where boundaries meet, a fixed wall wins over a moving one, that over an inflow or slip."""

    def precedence(name: str) -> tuple[int, bool, str]:
        each = boundaries[name]
        moves = any(each.velocity) or each.angular_velocity != 0
        return ["outflow", "slip", "inflow", "wall"].index(each.type), not moves, name

    fixed = np.zeros(mesh.points.shape, bool)
    velocity = np.zeros(mesh.points.shape)
    owner = np.zeros(mesh.points.shape, int)
    names = sorted(boundaries, key=precedence)
    for index, name in enumerate(names):
        boundary, edges = boundaries[name], mesh.boundaries[name]
        nodes = np.unique(edges)
        if boundary.type == "slip":
            fixed[edges, _normal_axes(mesh.points, edges, name)[:, None]] = True
        elif boundary.type != "outflow":
            fixed[nodes], owner[nodes] = True, index
            velocity[nodes] = _motion(mesh.points, edges, boundary, name)[nodes]
    signals = [boundaries[name].signal for name in names]
    peaks = np.array([signal.peak() if signal else 1.0 for signal in signals])
    speed = float(np.linalg.norm(velocity * peaks[owner], axis=1).max())
    if speed == 0:
        raise CdromError("flow.boundaries: nothing drives the flow; add an inflow or move a wall")
    closed = all(boundary.type != "outflow" for boundary in boundaries.values())
    if closed:
        _check_balance(mesh, boundaries)
    shape, source = velocity[fixed], owner[fixed]

    def values(time: float) -> Array:
        return shape * np.array([signal.at(time) if signal else 1.0 for signal in signals])[source]

    walls = {n: np.unique(mesh.boundaries[n]) for n, b in boundaries.items() if b.type == "wall"}
    rim = [mesh.boundaries[name].ravel() for name in boundaries if name not in walls]
    rim.append(mesh.points[:, 0].argmin(keepdims=True))
    bodies = [name for name in walls if not np.isin(walls[name], np.concatenate(rim)).any()]
    return Constraints(fixed, values, walls, bodies or list(walls), closed, speed)


def _normal_axes(points: Array, edges: Array, name: str) -> Array:
    extent = np.ptp(points[edges], axis=1)
    if (extent.min(axis=1) > 1e-5 * extent.max(axis=1)).any():
        raise CdromError(
            f"flow.boundaries.{name}: a slip boundary must be parallel to the x or y axis; "
            "use an inflow at the far-field velocity, or a wall"
        )
    return extent.argmin(axis=1)


def _motion(points: Array, edges: Array, boundary: Boundary, name: str) -> Array:
    velocity = np.tile(boundary.velocity, (len(points), 1))
    if boundary.profile == "parabolic":
        velocity *= _parabola(points, edges, name)[:, None]
    if boundary.angular_velocity:
        lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
        centre = boundary.centre or np.average(points[edges].mean(axis=1), axis=0, weights=lengths)
        velocity += boundary.angular_velocity * (points - centre)[:, ::-1] * [-1, 1]
    return velocity


def _parabola(points: Array, edges: Array, name: str) -> Array:
    """Across each connected piece of the boundary, 0 at the ends and 1 in the middle."""
    links = coo_array((np.ones(len(edges)), edges[:, :2].T), shape=(len(points),) * 2)
    pieces = connected_components(links, directed=False)[1][edges[:, 0]]
    profile = np.zeros(len(points))
    for piece in (edges[pieces == label] for label in np.unique(pieces)):
        vertices, uses = np.unique(piece[:, :2], return_counts=True)
        if (uses == 1).sum() != 2:
            raise CdromError(f"flow.boundaries.{name}: a closed curve has no parabolic profile")
        start, end = points[vertices[uses == 1]]
        along = (points[piece] - start) @ (end - start) / np.sum((end - start) ** 2)
        profile[piece] = 4 * along * (1 - along)
    return profile


def _check_balance(mesh: Mesh, boundaries: Mapping[str, Boundary]) -> None:
    """Without an outflow, as much must leave as enters, whatever the signals do."""
    inner = np.zeros(mesh.points.shape)
    inner[mesh.cells[:, 3:]] = mesh.points[mesh.cells[:, :3]]
    net: dict[str, float] = {}
    gross = 0.0
    for name, boundary in boundaries.items():
        edges = mesh.boundaries[name]
        start, end, middle = mesh.points[edges].transpose(1, 0, 2)
        normals = (end - start)[:, ::-1] * [1, -1]
        normals *= np.sign(((middle - inner[edges[:, 2]]) * normals).sum(axis=1))[:, None]
        motion = _motion(mesh.points, edges, boundary, name)[edges]
        mean = np.einsum("enk,n->ek", motion, [1 / 6, 1 / 6, 2 / 3])
        net[repr(boundary.signal)] = net.get(repr(boundary.signal), 0) + (mean * normals).sum()
        gross += np.linalg.norm(mean, axis=1) @ np.linalg.norm(normals, axis=1)
    if max(map(abs, net.values())) > 1e-4 * gross:
        raise CdromError(
            "flow.boundaries: what flows in has no way out; make one boundary an outflow"
        )
