"""Provide the public `Model`, which checks and scales a user's arguments."""

import copy
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.argument_checks import file_path, number, numbers
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.settings import suggest
from ...core.times import time_text
from ...readers.trajectories import default_names
from .controller import Controller
from .forecast import Forecast, States, offsets_at, offsets_over
from .integration import INTEGRATORS
from .model_file import ModelFile
from .named_values import checked_inputs, warnings_about_inputs
from .projection import project, warnings_about_fields
from .starts import Start, start_from
from .summary import model_summary

type Parameters = Mapping[str, float] | None
# Inputs are a pair (times, values), or constant values. They are given in order or by name.
type GivenInputs = Any

# A parameter within this relative distance of its trained range counts as inside it.
_RANGE_SLACK = 1e-9


def load(path: str | os.PathLike[str]) -> "Model":
    """Read a model.h5 file and return its `Model`."""
    return Model(ModelFile.read(file_path(path, "the model")))


class Model:
    """Represent a trained reduced model, which `load` or `fit` returns.

    A state is a vector that holds the coordinates followed by the memory.
    """

    def __init__(self, stored: ModelFile) -> None:
        self._stored = stored
        self._dynamics = stored.dynamics
        memory = len(stored.dynamics.rates)
        self._centre = np.append(stored.dynamics.centre, np.zeros(memory))
        self._scale = np.append(stored.dynamics.scale, np.ones(memory))

    def __repr__(self) -> str:
        return model_summary(self._stored)

    @property
    def rank(self) -> int:
        """Return the number of coordinates."""
        return self._dynamics.rank

    @property
    def names(self) -> list[str]:
        """Return the names of the coordinates: those of the fitted table, or a1, a2, and so on."""
        return list(self._stored.names) or default_names(self.rank)

    @property
    def skill(self) -> dict[str, Any]:
        """Return the validation errors and the verdict of `fit`. A model from a mesh has none."""
        return copy.deepcopy(self._stored.skill)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """Return the trained range of each parameter, by name."""
        ranges = self._dynamics.parameter_range.T.tolist()
        names = self._dynamics.parameter_names
        return {name: (low, high) for name, (low, high) in zip(names, ranges)}

    @property
    def inputs(self) -> dict[str, tuple[float, float]]:
        """Return the trained range of each input, by name and in the model's order."""
        ranges = self._dynamics.input_range.T.tolist()
        return {name: (low, high) for name, (low, high) in zip(self._dynamics.input_names, ranges)}

    @property
    def sensors(self) -> list[str]:
        """Return the names of the sensors, in the model's order."""
        return list(self._stored.estimator.sensors.names) if self._stored.estimator else []

    @property
    def points(self) -> Array:
        """Return the positions at which the values of a field lie, (nodes, dimension)."""
        return self._stored.require_fields().points.copy()

    def project(self, velocity: ArrayLike) -> Array:
        """Project a velocity, (samples, nodes, components), to coordinates, (samples, rank).

        The nodes must be in the order of `points`. Fields far outside the modes get a warning.
        """
        coordinates, is_far = project(self._stored, velocity)
        _warn(warnings_about_fields(is_far))
        return coordinates

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to an HDF5 file that `load` can read."""
        if (target := file_path(path, "where to save")).is_dir():
            raise CdromError(f"{target} is a folder: give the name of a file to write")
        self._stored.write(target)

    def predict(
        self,
        times: ArrayLike,
        history: ArrayLike | None = None,
        duration: float | None = None,
        *,
        at: ArrayLike | None = None,
        spacing: float | None = None,
        parameters: Parameters = None,
        integrator: str | None = None,
        safeguard: bool = True,
        inputs: GivenInputs = None,
        sensors: ArrayLike | None = None,
    ) -> Forecast:
        """Forecast from the end of a history, (samples, rank), for a `duration` or `at` given
        times.

        With a duration, the forecast starts at the last sample, and its `spacing` is by default
        that of the training data. No times need to be evenly spaced. Readings of the `sensors`,
        (samples, sensors), may replace the history. `inputs` must cover the history and the
        forecast.
        """
        start = start_from(self._stored, times, history, sensors)
        if integrator and (name := str(integrator)) not in INTEGRATORS:
            raise CdromError(f"no integrator '{name}'{suggest(name, INTEGRATORS)}")
        offsets = self._offsets(now := start.past.times[-1], duration, at, spacing)
        start = self._with_conditions(start, parameters, inputs, now + offsets[-1])
        dynamics = self._dynamics if safeguard else self._dynamics.unguarded()
        given = (start.state()[None], start.past.parameters[None], offsets, integrator or "")
        blocks = dynamics.integrate_in_blocks(*given, [start.past.inputs])
        if (integrator or not safeguard) and dynamics.is_exact:
            _warn(["the model is linear and solved exactly, so it has no integrator or safeguard"])
        if at is not None and spacing is not None:
            _warn(["the spacing is not used, because the times to forecast at are given"])
        return self._forecast(start, now, offsets, (z for (z,) in blocks))

    def initial_state(
        self,
        times: ArrayLike,
        history: ArrayLike,
        parameters: Parameters = None,
        inputs: GivenInputs = None,
    ) -> Array:
        """Return the state at the end of a history, (samples, rank).

        A single sample stands for a steady past.
        """
        start = start_from(self._stored, times, history, None)
        start = self._with_conditions(start, parameters, inputs, start.past.times[-1])
        _warn(warnings_about_inputs(self._dynamics, start.past.inputs, *start.past.times[[0, -1]]))
        return self._centre + self._scale * self._dynamics.state_after(start.past)

    def estimate(
        self,
        times: ArrayLike,
        sensors: ArrayLike,
        inputs: GivenInputs = None,
        *,
        parameters: Parameters = None,
    ) -> Array:
        """Estimate the state at the end of a history of sensor readings, (samples, sensors)."""
        start = start_from(self._stored, times, None, sensors)
        start = self._with_conditions(start, parameters, inputs, start.past.times[-1])
        z, past = start.state(), start.past
        _warn(warnings_about_inputs(self._dynamics, past.inputs, *past.times[[0, -1]]))
        _warn(start.warnings())
        return self._centre + self._scale * z

    def controller(self) -> Controller:
        """Return the feedback controller, in its state just before it is switched on."""
        if self._stored.controller is None:
            raise CdromError(
                "the model has no feedback controller: build it from a case with goal: control"
            )
        return Controller(self._stored.controller)

    def rhs(
        self, t: float, state: ArrayLike, parameters: Parameters = None, inputs: GivenInputs = None
    ) -> Array:
        """Evaluate the time derivative of a state, including the safeguard.

        The time `t` is used only to interpolate inputs that are given with their times.
        """
        z, conditions = self._scaled(state), self._conditions(t, parameters, inputs)
        return self._scale * self._dynamics.derivative(z, conditions)

    def jacobian(
        self, t: float, state: ArrayLike, parameters: Parameters = None, inputs: GivenInputs = None
    ) -> Array:
        """Return the exact derivative of `rhs` with respect to the state, (state, state)."""
        z, conditions = self._scaled(state), self._conditions(t, parameters, inputs)
        scaled = self._dynamics.jacobian(z, conditions)[:, : len(z)]
        return self._scale[:, None] * scaled / self._scale

    def input_jacobian(
        self, t: float, state: ArrayLike, parameters: Parameters = None, inputs: GivenInputs = None
    ) -> Array:
        """Return the exact derivative of `rhs` with respect to the inputs, (state, inputs)."""
        z, conditions = self._scaled(state), self._conditions(t, parameters, inputs)
        scaled = self._dynamics.jacobian(z, conditions)[:, len(z) :]
        return self._scale[:, None] * scaled / self._dynamics.input_scale

    def _with_conditions(
        self, start: Start, parameters: Parameters, inputs: GivenInputs, end: float
    ) -> Start:
        """Add the checked parameters and inputs, and count times from the end of the history."""
        values, past = self._values(parameters), start.past
        checked = checked_inputs(self._dynamics, inputs, past.times[0], end)
        past = replace(past, parameters=values, inputs=checked).counted_from(past.times[-1])
        return replace(start, past=past)

    def _conditions(self, t: float, parameters: Parameters, inputs: GivenInputs) -> Array:
        if inputs is None and not self._dynamics.input_names:
            return self._values(parameters)
        now = number(t, "t")
        checked = checked_inputs(self._dynamics, inputs, now, now)
        _warn(warnings_about_inputs(self._dynamics, checked, now, now), stacklevel=4)
        return np.append(self._values(parameters), checked.at(np.array(now)))

    def _forecast(
        self, start: Start, now: float, offsets: Array, blocks: Iterable[Array]
    ) -> Forecast:
        stored, past, times = self._stored, start.past, now + offsets
        conditions = past.conditions(offsets)
        coordinates, outputs, radii, kept = self._along(blocks, conditions)
        expected, about_start = start.assess(offsets)
        reasons = [
            f"{name} = {value:g} is outside the trained range, {low:g} to {high:g}"
            for (name, (low, high)), value in zip(self.parameters.items(), past.parameters)
            if not low * (1 - _RANGE_SLACK) <= value <= high * (1 + _RANGE_SLACK)
        ]
        reasons += warnings_about_inputs(self._dynamics, past.inputs, past.times[0], offsets[-1])
        reasons += about_start
        left = _first(times[~(radii <= self._dynamics.trusted_radius)])
        if left is not None:
            reasons.append(f"the forecast left the trusted region at t = {time_text(left)}")
        lost = _first(times[~np.isfinite(radii)])
        if lost is not None:
            reasons.append(f"the forecast diverged at t = {time_text(lost)}")
        states = States(stored, kept, conditions)
        return Forecast(times, coordinates, outputs, left, reasons, expected, states)

    def _along(
        self, blocks: Iterable[Array], conditions: Array
    ) -> tuple[Array, dict[str, Array], Array, Array]:
        """Return the coordinates, the outputs, the norms of x and the states that fields need.

        The memory can be much larger than the coordinates, so only a model with fields keeps it.
        """
        stored, count, done = self._stored, len(conditions), 0
        coordinates, radii = np.empty((count, self.rank)), np.empty(count)
        outputs = {name: np.empty(count) for name in stored.outputs.names}
        for block in blocks:
            if not done:
                kept = np.empty((count, block.shape[1] if stored.fields else 0), block.dtype)
            z, rows = block.astype(float), slice(done, done + len(block))
            done = rows.stop
            coordinates[rows], kept[rows] = self._dynamics.coordinates(z), block[:, : kept.shape[1]]
            with np.errstate(all="ignore"):  # it may have diverged
                radii[rows] = np.linalg.norm(z[:, : self.rank], axis=1)
            for name, values in stored.outputs.along(self._dynamics, z, conditions[rows]).items():
                outputs[name][rows] = values
        return coordinates, outputs, radii, kept

    def _scaled(self, state: ArrayLike) -> Array:
        if (values := numbers(state, "the state")).shape != self._scale.shape:
            raise CdromError(
                f"a state has {len(self._scale)} values, the coordinates and then the memory, but "
                f"this has shape {values.shape}: start from initial_state"
            )
        return (values - self._centre) / self._scale

    def _values(self, parameters: Parameters) -> Array:
        names = self._dynamics.parameter_names
        if not (parameters is None or hasattr(parameters, "keys")):
            raise CdromError("parameters should be a dictionary, such as {'reynolds': 100}")
        given = {} if parameters is None else dict(parameters)
        given = {name: number(value, f"the parameter '{name}'") for name, value in given.items()}
        if unknown := [name for name in given if name not in names]:
            raise CdromError(
                f"the model has no parameter '{unknown[0]}' (it has: {', '.join(names) or 'none'})"
            )
        for name in names:
            if name not in given:
                raise CdromError(f"the model needs a value for its parameter '{name}'")
            if not 0 < given[name] < math.inf:
                raise CdromError(f"the parameter '{name}' should be positive, not {given[name]}")
        return np.array([given[name] for name in names], float)

    def _offsets(
        self, now: float, duration: float | None, at: ArrayLike | None, spacing: float | None
    ) -> Array:
        if at is not None and duration is None:
            return offsets_at(at, now)
        if at is None and duration is not None:
            spacing = self._dynamics.spacing if spacing is None else number(spacing, "the spacing")
            offsets = offsets_over(number(duration, "the duration"), spacing, len(self._scale))
            if now + offsets[1] == now:
                raise CdromError(
                    f"a step of {offsets[1]:g} is lost in rounding at t = {time_text(now)}: count "
                    "the times from the start of the run, or raise the spacing"
                )
            return offsets
        raise CdromError("give either a duration or the times to forecast at")


def _warn(messages: list[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=stacklevel)


def _first(times: Array) -> float | None:
    return float(times[0]) if len(times) else None
