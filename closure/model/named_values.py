"""Check a user's inputs and sensor readings, and put them in the model's order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.argument_checks import numbers, seconds
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.times import rounding, time_text
from ...readers.columns import matching
from ...readers.table import is_frame
from ..trajectory import Inputs
from .dynamics import Dynamics
from .samples import checked_samples

# The squares of larger scaled values would come close to overflow in single precision.
LARGEST = 1e15
# These are the relative tolerances at the ends of a trained range and of a time interval.
_RANGE_SLACK, _TIME_SLACK = 1e-6, 1e-9
# For large times, the tolerance is limited to this fraction of the spacing of the inputs.
_STEP_SLACK = 0.01


def in_order(given: Any, names: Sequence[str], noun: str, samples: int) -> Array:
    """Return values as (samples, names), from an array in that order or from named columns.

    Named columns are a dictionary or a data frame. `noun` names the values in error messages.
    """
    if is_frame(given) and all(isinstance(label, int) for label in given.columns):
        given = given.to_numpy()
    if hasattr(given, "keys") and not _is_one_column(given, names, samples):
        given = _by_name(given, names, noun, samples)
    values = numbers(given, f"the {noun}s")
    if values.ndim < 2 and values.size == samples * len(names) and 1 in (samples, len(names)):
        values = values.reshape(samples, len(names))
    if values.shape != (samples, len(names)):
        raise CdromError(
            f"the model needs its {noun}s {', '.join(names)} in that order, as an array of shape "
            f"{(samples, len(names))}, but they have {values.shape}"
        )
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        raise CdromError(f"the {noun} '{names[column]}' is not finite in row {row} (from 0)")
    return values


def _is_one_column(given: Any, names: Sequence[str], samples: int) -> bool:
    return getattr(given, "ndim", 0) == 1 and len(names) == 1 and len(given) == samples


def _by_name(given: Any, names: Sequence[str], noun: str, samples: int) -> Array:
    labels, columns = list(given.keys()), []
    for name in names:
        if not (found := matching(list(map(str, labels)), [name])):
            listed = ", ".join(map(str, labels)) or "none"
            raise CdromError(f"the model needs its {noun} '{name}' (given: {listed})")
        column = numbers(given[labels[found[0]]], f"the {noun} '{name}'").ravel()
        if len(column) not in (1, samples):
            raise CdromError(f"the {noun} '{name}' has {len(column)} values for {samples} times")
        columns.append(np.broadcast_to(column, samples))
    return np.column_stack(columns)


def is_schedule(given: Any) -> bool:
    """Return whether a user's inputs are a pair (times, values), and not constants."""
    return isinstance(given, tuple | list) and len(given) == 2 and hasattr(given[0], "__len__")


def checked_inputs(dynamics: Dynamics, given: Any, start: float, end: float) -> Inputs:
    """Check a user's inputs: constants, or a pair (times, values) that covers `start` to `end`."""
    names = dynamics.input_names
    if not names and given is not None and np.size(np.array(given, object)):
        raise CdromError("the model has no inputs: leave them out")
    if not names:
        return Inputs()
    if given is None:
        raise CdromError(
            f"the model needs its input{'s' * (len(names) > 1)} {', '.join(map(repr, names))}: "
            "give inputs=(times, values), or --inputs TABLE"
        )
    is_pair = is_schedule(given)
    times, values = given if is_pair else ([start], given)
    if not is_pair and is_frame(given) and len(given) > 1:
        raise CdromError("give the inputs with their times: inputs=(times, frame)")
    count = seconds(times, "the time of the inputs").size
    samples = checked_samples(times, in_order(values, names, "input", count), "the inputs")
    first, last = samples.times[[0, -1]]
    digits = min(_TIME_SLACK * max(abs(start), abs(end)), _STEP_SLACK * (last - first) / count)
    slack = digits + rounding(start, end) + _RANGE_SLACK * (end - start)
    if count > 1 and (first > start + slack or last < end - slack):
        raise CdromError(
            f"the inputs are given from t = {time_text(first)} to {time_text(last)}, but are "
            f"needed from {time_text(start)} to {time_text(end)}, which is all of the history and "
            "the forecast"
        )
    if np.abs(dynamics.scaled_inputs(samples.values)).max() > LARGEST:
        raise CdromError("the inputs are over 1e15 times the training data's: check their units")
    return Inputs(samples.times, samples.values)


def warnings_about_inputs(
    dynamics: Dynamics, inputs: Inputs, start: float, end: float
) -> list[str]:
    """Return a warning for each input that leaves its trained range between two times."""
    between = inputs.times[(start < inputs.times) & (inputs.times < end)]
    values, warnings = inputs.at(np.append(between, [start, end])), []
    for name, own, (low, high) in zip(dynamics.input_names, values.T, dynamics.input_range.T):
        excess = np.maximum(low - own, own - high)
        if excess.max() > _RANGE_SLACK * (high - low):
            warnings.append(
                f"the input {name} is outside the trained range, {low:g} to {high:g}: it reaches "
                f"{own[excess.argmax()]:g}"
            )
    return warnings
