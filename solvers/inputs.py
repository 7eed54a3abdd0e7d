"""Inputs: the factors on boundary motions and body forces that may change while a flow runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from ..core.arrays import Array
from ..core.formulas import Vector
from ..core.settings import Settings, suggest
from .boundaries import Boundary


class Input(Settings):
    """An input is a factor that may change in time. It multiplies the motion of the boundaries that
    name it, and a body force of its own."""

    range: tuple[float, float]
    """The input stays between these two values, in training and under the controller."""
    rest: float | None = None
    """The input has this value in the uncontrolled flow. The default is 0, or the middle of the
    range if that does not contain 0."""
    body_force: Vector = (0.0, 0.0)
    """This force per unit mass, times the input, is added to `flow.body_force`. Each component is a
    number or a formula in x, y and z."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        low, high = self.range
        if low >= high:
            raise ValueError("range should be [lowest, highest]")
        if not low <= self.at_rest <= high:
            raise ValueError(f"rest should be within the range, {low:g} to {high:g}")
        return self

    @property
    def at_rest(self) -> float:
        """The value of the input in the uncontrolled flow."""
        low, high = self.range
        if self.rest is not None:
            return self.rest
        return 0.0 if low <= 0 <= high else (low + high) / 2


def check_inputs(inputs: Mapping[str, Input], boundaries: Mapping[str, Boundary]) -> None:
    """Check that each boundary names a known input, and that each input acts on something."""
    for name, boundary in boundaries.items():
        if boundary.input is None or boundary.input in inputs:
            continue
        hint = suggest(boundary.input, list(inputs)) if inputs else ": add it, with its range"
        if boundary.input.removeprefix("-") in inputs:
            hint = ": for the opposite sign, give a negative velocity, angular_velocity or flux"
        raise ValueError(f"boundaries.{name}.input: flow.inputs has no '{boundary.input}'{hint}")
    used = {boundary.input for boundary in boundaries.values()}
    for name, each in inputs.items():
        if name not in used and not any(each.body_force):
            raise ValueError(
                f"inputs.{name} acts on nothing: name it as the input of a boundary, or give it a "
                "body_force"
            )


@dataclass(frozen=True)
class Actuation:
    """What each input does to the flow, per unit of its distance from its rest value."""

    names: list[str]
    rest: Array
    """(inputs,)"""
    limits: Array
    """The lowest and the highest values, (2, inputs)."""
    velocities: Array
    """The flattened boundary velocities, (inputs, size). They are zero inside the domain."""
    forces: Array
    """The integral of each body force against each shape function, (inputs, size)."""

    @property
    def swing(self) -> Array:
        """The most that the inputs can change each prescribed component, (size,)."""
        return np.abs(self.limits - self.rest).max(axis=0) @ np.abs(self.velocities)
