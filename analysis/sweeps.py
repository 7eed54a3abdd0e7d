"""Run a model to its settled state at many parameter values, and measure its forces there."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..closure.model.forecast import distinct_names
from ..closure.model.model import Model
from ..closure.model.model_file import ModelFile
from ..closure.model.parameters import checked_parameters, warnings_about_parameters
from ..core import parallel
from ..core.argument_checks import numbers
from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.wording import assignments, percent
from .signals import frequency

MOST_POINTS = 1_000_000
# The model runs for one stretch of this many periods after another, up to the second number.
_PERIODS, _MOST_STRETCHES = 8, 40
# A flow has settled if its mean and its amplitude change by less than this fraction in a stretch.
_SETTLED = 2e-3
# It is steady if its amplitude is falling, and is under this fraction of the typical one.
_STEADY = 2e-3
_TOGETHER = 128
# A model with a larger error than this at its validation points gets a warning.
_POOR = 0.25
# The first columns are in this order, and those of any other forces follow.
_STATISTICS = ("mean_drag", "mean_lift", "lift_deviation", "drag_deviation")


def sweep(model: Model, parameters: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Run a model to its settled state at each set of values. Return columns by name.

    Each parameter is a number or a list, and the lists have one length. The columns are the
    parameters, `strouhal`, which is 0 for a steady flow, the means and standard deviations of the
    forces, and `settled`. A model with no forces has the `frequency` and the `amplitude` of its
    coordinates instead. Any inputs stay at rest.
    """
    if not isinstance(model, Model):
        raise CdromError("sweep needs a model: call it as sweep(cdrom.load(path), parameters)")
    stored = model._stored
    names, points = stored.dynamics.parameter_names, _checked_points(stored, parameters)
    columns, is_trusted = settled_figures(stored, points)
    messages = warnings_about_parameters(stored.dynamics, points)
    if (error := stored.record.get("error_at_new_points", 0)) > _POOR:
        messages.append(
            f"the model is poor: at its validation points, its forecasts are off by "
            f"{percent(error)}. Do not rely on this sweep. Build the model again, with a target "
            "in accuracy.field_error"
        )
    if not stored.skill.get("has_transient", True):
        messages.append(
            "no source of this model had a transient, so it has not learned at which amplitude the "
            "motion settles: check the sweep against a source, or fit it again with transients"
        )
    for is_faulty, fault in (
        (~is_trusted, "left its trusted region, so its figures mean nothing"),
        (is_trusted & ~columns["settled"], "has not settled, as near the onset of shedding"),
    ):
        if is_faulty.any():
            first = assignments(dict(zip(names, points[is_faulty.argmax()])))
            messages.append(
                f"at {is_faulty.sum():,} of {len(points):,} points the model {fault}. The first is "
                f"at {first}, and the column `settled` marks all of them"
            )
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return dict(zip(distinct_names([*names, *columns]), [*points.T, *columns.values()]))


def _checked_points(stored: ModelFile, parameters: Mapping[str, ArrayLike]) -> Array:
    if not stored.dynamics.parameter_names:
        raise CdromError(
            "the model has no parameters to sweep: give its case some, or --conditions"
        )
    if not hasattr(parameters, "keys"):
        raise CdromError("parameters should be a dictionary, such as {'reynolds': [90, 100]}")
    given = {n: numbers(v, f"the parameter '{n}'").ravel() for n, v in dict(parameters).items()}
    lengths = {len(each) for each in given.values()}
    if len(lengths - {1}) > 1 or 0 in lengths:
        raise CdromError("each parameter should be one number, or a list as long as the others")
    for extreme in (np.min, np.max):
        checked_parameters(stored.dynamics, {name: extreme(each) for name, each in given.items()})
    return np.column_stack(
        np.broadcast_arrays(*(given[n] for n in stored.dynamics.parameter_names))
    )


def settled_figures(stored: ModelFile, points: Array) -> tuple[dict[str, Array], Array]:
    """Return the columns for points, (points, parameters), and which stay in the trusted region."""
    dynamics, rows, is_trusted = stored.dynamics, [], []
    steps = math.ceil(2 * _PERIODS * dynamics.half_period / dynamics.step)
    stretch = _Stretch(stored, dynamics.step * np.arange(steps + 1))
    for block in parallel.blocks(range(len(points)), _TOGETHER):
        for z, parameters, is_settled in zip(*stretch.last(points[block])):
            radius = np.linalg.norm(z[:, : dynamics.rank], axis=1).max()
            is_trusted.append(radius <= dynamics.trusted_radius)
            rows.append(stretch.figures(z, parameters) | {"settled": is_settled and is_trusted[-1]})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}, np.array(is_trusted)


@dataclass(frozen=True)
class _Stretch:
    """A few periods of a free run. Its averages use a Hann window, so no phase is favoured."""

    stored: ModelFile
    times: Array

    def last(self, points: Array) -> tuple[Array, Array, Array]:
        """Return each point's states in its last stretch, the points, and which have settled."""
        dynamics, statistics = self.stored.dynamics, self.stored.filter_statistics
        z = dynamics.integrate(statistics.settled_near(dynamics, points), points, self.times)
        is_settled = np.zeros(len(points), bool)
        for _ in range(_MOST_STRETCHES):
            if not len(moving := np.flatnonzero(~is_settled)):
                break
            before, size_before = self._mean_and_size(z[moving])
            z[moving] = dynamics.integrate(z[moving, -1], points[moving], self.times)
            mean, size = self._mean_and_size(z[moving])
            is_steady = (size < self._least_size) & (size < 1.01 * size_before + self._rounding)
            change = np.hypot(np.linalg.norm(mean - before, axis=1), size - size_before)
            is_settled[moving] = is_steady | (change < _SETTLED * size)
        return z, points, is_settled

    def figures(self, z: Array, parameters: Array) -> dict[str, float]:
        """Return the frequency and the statistics of the forces along states, (times, size)."""
        dynamics = self.stored.dynamics
        conditions = np.append(dynamics.at_rest(parameters), 0 * dynamics.input_rest)
        outputs, x = self.stored.outputs.along(dynamics, z, conditions), z[:, : dynamics.rank]
        is_steady = self._mean_and_size(z[None])[1] < self._least_size
        rate = 0.0 if is_steady else frequency(self.times, x[:, x.std(axis=0).argmax()])
        if "drag" not in outputs:
            deviations = self._statistics(dynamics.coordinates(z))[1]
            return {"frequency": rate, "amplitude": float(np.linalg.norm(deviations))}
        found: dict[str, float] = {}
        for name in filter(_is_force, outputs):
            wall, dot, force = name.rpartition(".")
            keys = f"{wall}{dot}mean_{force}", f"{name}_deviation"
            found |= dict(zip(keys, map(float, self._statistics(outputs[name]))))
        if sum(name.endswith(".drag") for name in outputs) == 1:  # one wall has the whole force
            found = {key: value for key, value in found.items() if "." not in key}
        flow = self.stored.settings.get("case", {}).get("flow", {})
        unit = flow.get("reference_length", 1) / flow.get("reference_speed", 1)
        return {"strouhal": rate * unit} | {key: found[key] for key in _STATISTICS} | found

    def _statistics(self, values: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation along the first axis."""
        window = np.hanning(len(self.times))
        with np.errstate(all="ignore"):
            mean = np.average(values, 0, window)
            return mean, np.sqrt(np.average((values - mean) ** 2, 0, window))

    def _mean_and_size(self, z: Array) -> tuple[Array, Array]:
        mean, deviations = self._statistics(z[..., : self.stored.dynamics.rank].swapaxes(0, 1))
        return mean, np.linalg.norm(deviations, axis=1)

    @property
    def _least_size(self) -> float:
        return _STEADY * math.sqrt(self.stored.dynamics.rank)

    @property
    def _rounding(self) -> float:
        return 1e-3 * self._least_size


def _is_force(name: str) -> bool:
    return name.rpartition(".")[2] in ("drag", "lift", "side")
