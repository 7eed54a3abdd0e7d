"""Provide the public `Model`, which checks and scales a user's arguments."""

import copy
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.argument_checks import file_path, number, numbers
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.settings import suggest
from ...readers.trajectories import default_names
from .controller import Controller
from .filter import Filter
from .forecast import Forecast, checked_offsets
from .forecasting import forecast_from
from .integration import INTEGRATORS
from .model_file import ModelFile
from .named_values import checked_inputs, warnings_about_inputs
from .parameters import Parameters, checked_parameters, warnings_about_parameters
from .projection import project, warnings_about_fields
from .starts.base import Start
from .starts.coordinates import CoordinateStart
from .starts.sensors import SensorStart
from .summary import model_summary

# Inputs are a pair (times, values), or constant values. They are given in order or by name.
type GivenInputs = Any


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
        """Return the positions at which the values of a field lie, (nodes, dimension).

        For a family of shapes, they are those in the middle of the ranges.
        """
        return self._stored.require_fields().points.copy()

    def points_at(self, parameters: Parameters) -> Array:
        """Return `points` for the shape that the parameters give. Others may be left out."""
        shapes = self._stored.require_fields().basis.space.shapes
        values = checked_parameters(self._dynamics, parameters, may_lack=True)
        for name, value in zip(self._dynamics.parameter_names, values):
            if shapes and name in shapes.names and np.isnan(value):
                raise CdromError(f"the shape depends on the parameter '{name}': give its value")
        _warn(warnings_about_parameters(self._dynamics, values[None]))
        return self._stored.fields_at(values).points.copy()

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
        forecast. Noise and outliers in a history are noticed and filtered.
        """
        start = self._start(times, history, sensors)
        if integrator and (name := str(integrator)) not in INTEGRATORS:
            raise CdromError(f"no integrator '{name}'{suggest(name, INTEGRATORS)}")
        offsets = checked_offsets(self._dynamics, start.now, duration, at, spacing)
        start = self._with_conditions(start, parameters, inputs, start.now + offsets[-1]).screened()
        if (integrator or not safeguard) and self._dynamics.is_exact:
            _warn(["the model is linear and solved exactly, so it has no integrator or safeguard"])
        return forecast_from(start, offsets, integrator or "", safeguard)

    def assimilate(
        self,
        times: ArrayLike,
        values: ArrayLike,
        points: ArrayLike | None = None,
        *,
        noise: ArrayLike | None = None,
        parameters: Parameters = None,
        inputs: GivenInputs = None,
    ) -> Filter:
        """Start an ensemble Kalman filter from measurements, and return it.

        `values` are coordinates, (samples, rank), or velocities, (samples, n, components), at
        `points`, (n, dimension). NaN is a missing value. `noise` is the standard deviation of the
        values, and is estimated if it is not given, as is any of the `parameters`. `inputs` must
        cover the samples.
        """
        known = checked_parameters(self._dynamics, parameters, may_lack=True)
        return Filter(self._stored, points, times, values, noise, known, inputs)

    def initial_state(
        self,
        times: ArrayLike,
        history: ArrayLike,
        parameters: Parameters = None,
        inputs: GivenInputs = None,
    ) -> Array:
        """Return the state at the end of a history, (samples, rank).

        A single sample stands for a steady past. Noise and outliers are filtered as in `predict`.
        """
        start = self._start(times, history, None)
        start = self._with_conditions(start, parameters, inputs, start.now).screened()
        _warn(warnings_about_inputs(self._dynamics, start.past.inputs, *start.past.times[[0, -1]]))
        _warn(start.omissions())
        return self._centre + self._scale * start.z

    def estimate(
        self,
        times: ArrayLike,
        sensors: ArrayLike,
        inputs: GivenInputs = None,
        *,
        parameters: Parameters = None,
    ) -> Array:
        """Estimate the state at the end of a history of sensor readings, (samples, sensors)."""
        start = self._start(times, None, sensors)
        start = self._with_conditions(start, parameters, inputs, start.now)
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

    def _start(self, times: ArrayLike, history: Any, sensors: Any) -> Start:
        if (history is None) == (sensors is None):
            raise CdromError("give either a history of coordinates, or the readings of the sensors")
        if sensors is None:
            return CoordinateStart.of(self._stored, times, history)
        return SensorStart.of(self._stored, times, sensors)

    def _with_conditions(
        self, start: Start, parameters: Parameters, inputs: GivenInputs, end: float
    ) -> Start:
        """Add the checked parameters and inputs, and count times from the end of the history."""
        values, past = self._values(parameters), start.past
        checked = checked_inputs(self._dynamics, inputs, past.times[0], end)
        past = replace(past, parameters=values, inputs=checked).counted_from(past.times[-1])
        return replace(start, stored=self._stored.at(values), past=past)

    def _conditions(self, t: float, parameters: Parameters, inputs: GivenInputs) -> Array:
        if inputs is None and not self._dynamics.input_names:
            return self._values(parameters)
        now = number(t, "t")
        checked = checked_inputs(self._dynamics, inputs, now, now)
        _warn(warnings_about_inputs(self._dynamics, checked, now, now), stacklevel=4)
        return np.append(self._values(parameters), checked.at(np.array(now)))

    def _scaled(self, state: ArrayLike) -> Array:
        if (values := numbers(state, "the state")).shape != self._scale.shape:
            raise CdromError(
                f"a state has {len(self._scale)} values, the coordinates and then the memory, but "
                f"this has shape {values.shape}: start from initial_state"
            )
        return (values - self._centre) / self._scale

    def _values(self, parameters: Parameters) -> Array:
        return checked_parameters(self._dynamics, parameters)


def _warn(messages: list[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=stacklevel)
