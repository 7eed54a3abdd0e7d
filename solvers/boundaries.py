"""The boundary conditions as a case file states them."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from ..core.formulas import Point, Vector
from ..core.settings import Name, Positive, Settings


class Signal(Settings):
    """A signal is a factor that varies in time. It is either `mean + amplitude * sin(2 pi t /
    period + phase)` or a table."""

    period: Positive | None = None
    """The sine has this period. Give either a period or a table."""
    mean: float = 0.0
    """The sine oscillates about this value."""
    amplitude: float = 1.0
    """The sine has this amplitude."""
    phase: float = 0.0
    """The sine has this phase, in radians."""
    table: list[tuple[float, float]] | None = None
    """The factor is interpolated linearly between these rows of `[time, factor]`, and is constant
    outside them."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.period is None) == (not self.table):
            raise ValueError("give either a period or a table")
        if self.table and (np.diff(np.array(self.table)[:, 0]) <= 0).any():
            raise ValueError("the times in the table should increase")
        return self

    def at(self, time: float) -> float:
        """Return the factor at the given time."""
        if self.period is None:
            times, factors = np.array(self.table).T
            return float(np.interp(time, times, factors))
        return self.mean + self.amplitude * math.sin(2 * math.pi * time / self.period + self.phase)

    def peak(self) -> float:
        """Return the largest absolute value of the factor."""
        if self.table:
            return max(abs(factor) for _, factor in self.table)
        return abs(self.mean) + abs(self.amplitude)


class Boundary(Settings):
    """Each boundary has one [condition](set-ups.md#boundaries). A type alone, such as `wall`, is
    short for `{type: wall}`."""

    type: Literal["inflow", "wall", "jet", "slip", "outflow", "periodic"]
    """The condition is `inflow`, `wall`, `jet` (a part of a wall that blows), `slip` (no flux and
    no shear), `outflow` (do-nothing) or `periodic`."""
    velocity: Vector = (0.0, 0.0)
    """An inflow or a sliding wall has this velocity, which is the peak of a parabolic profile. Each
    component is a number or a formula in x, y and z."""
    profile: Literal["uniform", "parabolic"] = "uniform"
    """The velocity profile of an inflow is `uniform`, or in 2-D it may be `parabolic`."""
    angular_velocity: float | tuple[float, float, float] = 0.0
    """A wall rotates anticlockwise about z at this rate, in radians per unit time. In 3-D, a vector
    gives the axis and the rate."""
    centre: Point | None = None
    """A rotating wall turns about this point. The default is the centroid of the wall."""
    flux: float = 1.0
    """A jet in 2-D blows this volume flux per unit depth into the fluid, along the normal and with
    a cosine profile."""
    input: Name | None = None
    """This names one of `flow.inputs`, which multiplies the boundary's motion. Several boundaries
    may share an input. For the opposite sign, give a negative `velocity`, `angular_velocity` or
    `flux`."""
    signal: Signal | None = None
    """This function of time multiplies the boundary's motion. It needs `goal: simulation`."""
    partner: Name | None = None
    """A periodic boundary is a translated copy of this boundary, which then needs no entry. Without
    a partner, the boundary must consist of two pieces, as the `sides` of a geometry do."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, given: Any) -> Any:
        return {"type": given} if isinstance(given, str) else given

    @field_validator("angular_velocity", mode="before")
    @classmethod
    def _rate_or_axis(cls, given: Any) -> Any:
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            values = np.full(2, np.nan)
        if values.shape not in ((), (3,)) or not np.isfinite(values).all():
            raise ValueError(f"should be a number, or in 3-D three numbers, not {given!r}")
        return given if values.any() else 0.0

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
        """Return whether the boundary prescribes a velocity that is not zero."""
        blows = self.type == "jet" and self.flux != 0
        return blows or any(self.velocity) or self.angular_velocity != 0

    @property
    def kind(self) -> str:
        """Return the type, counting a jet as a wall, because the force on a body includes its
        jets."""
        return "wall" if self.type == "jet" else self.type


def periodic_pairs(boundaries: Mapping[str, Boundary]) -> dict[str, str]:
    """Map each periodic boundary to its partner, listing every pair once."""
    partners = {boundary.partner for boundary in boundaries.values()}
    pairs: dict[str, str] = {}
    for name, boundary in boundaries.items():
        if boundary.type == "periodic" and (boundary.partner or name not in partners):
            partner = boundary.partner or name
            if pairs.get(partner) != name:
                pairs[name] = partner
    return pairs


def check_partners(boundaries: Mapping[str, Boundary]) -> None:
    """Raise a ValueError if a periodic partner has another type, or is in two pairs."""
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
