"""Boundary conditions, as users state them."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from ..core.formulas import Vector
from ..core.settings import Name, Positive, Settings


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

    type: Literal["inflow", "wall", "jet", "slip", "outflow", "periodic"]
    """`inflow`, `wall`, `jet` (a part of a wall that blows), `slip` (no flux and no shear),
    `outflow` (no stress) or `periodic`."""
    velocity: Vector = (0.0, 0.0)
    """Of an inflow (the peak, if parabolic), or of a sliding wall. Numbers or formulas."""
    profile: Literal["uniform", "parabolic"] = "uniform"
    """Of an inflow."""
    angular_velocity: float = 0.0
    """Of a rotating wall, anticlockwise."""
    centre: tuple[float, float] | None = None
    """Of the rotation. By default, the centroid of the wall."""
    flux: float = 1.0
    """Of a jet, into the fluid. It blows along the normal, with a cosine profile."""
    input: Name | None = None
    """One of `flow.inputs`, which multiplies the motion. Boundaries may share one, and a negative
    `velocity`, `angular_velocity` or `flux` gives the opposite sign."""
    signal: Signal | None = None
    """A factor on the motion that varies in time. Needs `goal: simulation`."""
    partner: Name | None = None
    """The boundary that a periodic one is a translated copy of, which then needs no entry. Without
    it, the boundary must be in two pieces, as the `sides` of a geometry are."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: Any) -> Any:
        return {"type": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        allowed = {
            "inflow": {"velocity", "profile", "signal", "input"},
            "wall": {"velocity", "angular_velocity", "centre", "signal", "input"},
            "jet": {"flux", "signal", "input"},
            "periodic": {"partner"},
        }.get(self.type, set())
        for key in self.model_dump(exclude_defaults=True).keys() - allowed - {"type"}:
            raise ValueError(f"'{key}' does not apply to a boundary of type {self.type}")
        if self.type == "inflow" and not any(self.velocity):
            raise ValueError("an inflow needs a velocity, such as velocity: [1, 0]")
        if self.profile == "parabolic" and any(isinstance(part, str) for part in self.velocity):
            raise ValueError("a formula is the whole profile: remove profile: parabolic")
        if self.input is not None and self.signal:
            raise ValueError("give an input or a signal, and not both")
        if self.input is not None and not self.moves:
            raise ValueError(
                "an input multiplies the motion, and there is none: give an angular_velocity, a "
                "velocity or a flux"
            )
        return self

    @property
    def moves(self) -> bool:
        blows = self.type == "jet" and self.flux != 0
        return blows or any(self.velocity) or self.angular_velocity != 0

    @property
    def kind(self) -> str:
        """Its type, but that a jet is a wall: the force on a body includes its jets."""
        return "wall" if self.type == "jet" else self.type


def periodic_pairs(boundaries: Mapping[str, Boundary]) -> dict[str, str]:
    """Each periodic boundary and its partner, once."""
    partners = {boundary.partner for boundary in boundaries.values()}
    pairs: dict[str, str] = {}
    for name, boundary in boundaries.items():
        if boundary.type == "periodic" and (boundary.partner or name not in partners):
            partner = boundary.partner or name
            if pairs.get(partner) != name:
                pairs[name] = partner
    return pairs


def check_partners(boundaries: Mapping[str, Boundary]) -> None:
    taken: set[str] = set()
    for name, partner in periodic_pairs(boundaries).items():
        if partner in boundaries and boundaries[partner].type != "periodic":
            raise ValueError(
                f"'{partner}' is the periodic partner of '{name}', so it cannot also be of type "
                f"{boundaries[partner].type}: remove its entry"
            )
        if twice := taken & {name, partner}:
            raise ValueError(f"'{min(twice)}' is in two periodic pairs: give it one partner")
        taken |= {name, partner}
