"""Check the values that a user gives to a model's parameters."""

import math
from collections.abc import Mapping

import numpy as np

from ...core.argument_checks import number
from ...core.arrays import Array
from ...core.errors import CdromError
from .dynamics import Dynamics

type Parameters = Mapping[str, float] | None

# A parameter within this relative distance of its trained range counts as inside it.
_RANGE_SLACK = 1e-9


def checked_parameters(dynamics: Dynamics, given: Parameters, may_lack: bool = False) -> Array:
    """Return the values in the model's order. If they `may_lack` some, those are NaN."""
    names = dynamics.parameter_names
    if not (given is None or hasattr(given, "keys")):
        raise CdromError("parameters should be a dictionary, such as {'reynolds': 100}")
    values = {} if given is None else dict(given)
    values = {name: number(value, f"the parameter '{name}'") for name, value in values.items()}
    if unknown := [name for name in values if name not in names]:
        raise CdromError(
            f"the model has no parameter '{unknown[0]}' (it has: {', '.join(names) or 'none'})"
        )
    for name, is_positive in zip(names, dynamics.is_logarithmic):
        if name not in values and not may_lack:
            raise CdromError(f"the model needs a value for its parameter '{name}'")
        if not (0 if is_positive else -math.inf) < values.get(name, 1) < math.inf:
            needed = "positive" if is_positive else "finite"
            raise CdromError(f"the parameter '{name}' should be {needed}, not {values[name]}")
    return np.array([values.get(name, np.nan) for name in names], float)


def warnings_about_parameters(dynamics: Dynamics, points: Array) -> list[str]:
    """Return a warning for each parameter that leaves its range, in (points, parameters)."""
    found = []
    for name, (low, high), values in zip(
        dynamics.parameter_names, dynamics.parameter_range.T, points.T
    ):
        excess = np.maximum(low - values, values - high)
        if excess.max() > _RANGE_SLACK * max(abs(low), abs(high)):
            worst = values[excess.argmax()]
            found.append(f"{name} = {worst:g} is outside the trained range, {low:g} to {high:g}")
    return found
