"""Make a forecast from a start, with its outputs, its error bars and its warnings."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from ...core.arrays import Array
from ...core.times import time_text
from .forecast import Forecast, States
from .model_file import ModelFile
from .named_values import warnings_about_inputs
from .parameters import warnings_about_parameters
from .starts.base import Start


def forecast_from(
    start: Start, offsets: Array, integrator: str = "", safeguard: bool = True
) -> Forecast:
    """Return the forecast at the times `offsets` after a start."""
    stored, past, times = start.stored, start.past, start.now + offsets
    dynamics = stored.dynamics if safeguard else stored.dynamics.unguarded()
    given = (start.state()[None], past.parameters[None], offsets, integrator, [past.inputs])
    blocks = (z for (z,) in dynamics.integrate_in_blocks(*given))
    conditions = past.conditions(offsets)
    coordinates, outputs, radii, kept = _along(stored, blocks, conditions)
    expected, reasons = start.expected_error(offsets), _warnings_about_start(start, offsets[-1])
    if (left := _first(times[~(radii <= dynamics.trusted_radius)])) is not None:
        reasons.append(f"the forecast left the trusted region at t = {time_text(left)}")
    if (lost := _first(times[~np.isfinite(radii)])) is not None:
        reasons.append(f"the forecast diverged at t = {time_text(lost)}")
    known = stored.error_bars or stored.error_curves
    if known and (wide := _first(times[expected >= known.size / 2])) is not None:
        reasons.append(
            f"from t = {time_text(wide)} the expected error is as large as the motion itself, so "
            "the forecast shows only what the flow might do"
        )

    @cache
    def intervals() -> dict[str, Array]:
        pairs = zip(outputs.items(), start.half_widths(offsets, expected).T)
        return {name: np.array([values - own, values + own]) for (name, values), own in pairs}

    states = States(stored, kept, conditions)
    return Forecast(times, coordinates, outputs, left, reasons, expected, states, intervals)


def _warnings_about_start(start: Start, duration: float) -> list[str]:
    dynamics, past = start.stored.dynamics, start.past
    reasons = warnings_about_parameters(dynamics, past.parameters[None])
    since = max(past.times[0], -max(dynamics.required_history, 2 * dynamics.half_period))
    reasons += warnings_about_inputs(dynamics, past.inputs, since, duration)
    return [*reasons, *start.omissions(), *start.warnings()]


def _along(
    stored: ModelFile, blocks: Iterable[Array], conditions: Array
) -> tuple[Array, dict[str, Array], Array, Array]:
    """Return the coordinates, the outputs, the norms of x and the states that fields need.

    The memory can be much larger than the coordinates, so only a model with fields keeps it.
    """
    dynamics, count, done = stored.dynamics, len(conditions), 0
    coordinates, radii = np.empty((count, dynamics.rank)), np.empty(count)
    outputs = {name: np.empty(count) for name in stored.outputs.names}
    for block in blocks:
        if not done:
            kept = np.empty((count, block.shape[1] if stored.fields else 0), block.dtype)
        z, rows = block.astype(float), slice(done, done + len(block))
        done = rows.stop
        coordinates[rows], kept[rows] = dynamics.coordinates(z), block[:, : kept.shape[1]]
        with np.errstate(all="ignore"):  # it may have diverged
            radii[rows] = np.linalg.norm(z[:, : dynamics.rank], axis=1)
        for name, values in stored.outputs.along(dynamics, z, conditions[rows]).items():
            outputs[name][rows] = values
    return coordinates, outputs, radii, kept


def _first(times: Array) -> float | None:
    return float(times[0]) if len(times) else None
