"""A trained model as users hold it: their units and their mistakes stop here."""

import copy
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.given import file_path, number, numbers
from ...core.settings import suggest
from ...readers.trajectories import default_names
from ..trajectory import Trajectory
from . import integration, trust
from .dynamics import Dynamics
from .forecast import Forecast, States, offsets_at, offsets_over
from .integration import INTEGRATORS
from .linear import LinearDynamics
from .model_file import ModelFile
from .samples import checked_samples

type Parameters = Mapping[str, float] | None

# Beyond this scaled size, the squares of a state come near to overflow in single precision.
_LARGEST_START = 1e15
# A parameter this close to the end of its range is inside it.
_RANGE_SLACK = 1e-9


def load(path: str | os.PathLike[str]) -> "Model":
    """Open a model.h5."""
    return Model(ModelFile.read(file_path(path, "the model")))


class Model:
    """Made by `load` or `fit`. A state is the coordinates followed by the memory."""

    def __init__(self, stored: ModelFile) -> None:
        self._stored = stored
        self._dynamics = stored.dynamics
        memory = len(stored.dynamics.rates)
        self._centre = np.append(stored.dynamics.centre, np.zeros(memory))
        self._scale = np.append(stored.dynamics.scale, np.ones(memory))

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self._dynamics.rank

    @property
    def names(self) -> list[str]:
        """Of the coordinates: those of the table that it was fitted to, or a1, a2, ..."""
        return list(self._stored.names) or default_names(self.rank)

    @property
    def skill(self) -> dict[str, Any]:
        """The validation figures and the verdict of `fit`. Empty for a model built from a mesh."""
        return copy.deepcopy(self._stored.skill)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The trained range of each parameter."""
        ranges = self._dynamics.parameter_range.T.tolist()
        names = self._dynamics.galerkin.powers
        return {name: (low, high) for name, (low, high) in zip(names, ranges)}

    @property
    def points(self) -> Array:
        """(nodes, dimension): where the values of a field lie."""
        return self._stored.fields.points.copy()

    def project(self, velocity: ArrayLike) -> Array:
        """From (samples, nodes, components), at `points`, to coordinates: (samples, rank)."""
        return self._stored.fields.project(velocity)

    def save(self, path: str | os.PathLike[str]) -> None:
        if (target := file_path(path, "where to save")).is_dir():
            raise CdromError(f"{target} is a folder: give the name of a file to write")
        self._stored.write(target)

    def predict(
        self,
        times: ArrayLike,
        history: ArrayLike,
        duration: float | None = None,
        *,
        at: ArrayLike | None = None,
        spacing: float | None = None,
        parameters: Parameters = None,
        integrator: str | None = None,
        safeguard: bool = True,
    ) -> Forecast:
        """Continue a history, (samples, rank), for a `duration` or `at` given times.

        With a duration, the forecast starts at the last sample, and has the `spacing` of the
        training data unless told otherwise. No times need to be evenly spaced.
        """
        times, history = self._history(times, history)
        if integrator and (name := str(integrator)) not in INTEGRATORS:
            raise CdromError(f"no integrator '{name}'{suggest(name, INTEGRATORS)}")
        values = self._values(parameters)
        offsets = self._offsets(times[-1], duration, at, spacing)
        start = self._dynamics.initial_state(times, history, values)
        if not np.abs(start).max() <= _LARGEST_START:
            raise CdromError("the history is over 1e15 times the training data: check its units")
        dynamics = self._dynamics if safeguard else self._dynamics.unguarded()
        (z,) = integration.integrate(dynamics, start[None], values[None], offsets, integrator or "")
        return self._forecast(Trajectory(times, history, values), offsets, z)

    def initial_state(
        self, times: ArrayLike, history: ArrayLike, parameters: Parameters = None
    ) -> Array:
        """The state at the end of a history. A single sample stands for a steady past."""
        times, history = self._history(times, history)
        z = self._dynamics.initial_state(times, history, self._values(parameters))
        return self._centre + self._scale * z

    def rhs(self, t: float, state: ArrayLike, parameters: Parameters = None) -> Array:
        """The derivative of a state, safeguard included. `t` is only there for ODE solvers."""
        z = self._scaled(state)
        return self._scale * integration.derivative(self._dynamics, z, self._values(parameters))

    def jacobian(self, t: float, state: ArrayLike, parameters: Parameters = None) -> Array:
        """The exact derivative of `rhs` with respect to the state."""
        z = self._scaled(state)
        scaled = integration.jacobian(self._dynamics, z, self._values(parameters))
        return self._scale[:, None] * scaled / self._scale

    def _history(self, times: ArrayLike, history: ArrayLike) -> tuple[Array, Array]:
        samples = checked_samples(times, history, "the history", self._stored.names, self.rank)
        return samples.times, samples.values

    def _forecast(self, history: Trajectory, offsets: Array, z: Array) -> Forecast:
        stored, times, values = self._stored, history.times[-1] + offsets, history.parameters
        with np.errstate(all="ignore"):  # it may have diverged
            radii = np.linalg.norm(z[:, : self.rank], axis=1)
        expected, doubts = trust.judge(self._dynamics, stored.trust, history, offsets)
        warnings = [
            f"{name} = {value:g} is outside the trained range, {low:g} to {high:g}"
            for (name, (low, high)), value in zip(self.parameters.items(), values)
            if not low * (1 - _RANGE_SLACK) <= value <= high * (1 + _RANGE_SLACK)
        ]
        warnings += doubts + _too_short(self._dynamics, history.times)
        left = _first(times[~(radii <= self._dynamics.safeguard.trusted)])
        if left is not None:
            warnings.append(f"the forecast left the trusted region at t = {left:g}")
        lost = _first(times[~np.isfinite(radii)])
        if lost is not None:
            warnings.append(f"the forecast diverged at t = {lost:g}")
        return Forecast(
            times,
            self._dynamics.coordinates(z),
            stored.outputs.along(self._dynamics, z, values),
            left,
            warnings,
            expected,
            States(stored, z, values),
        )

    def _scaled(self, state: ArrayLike) -> Array:
        if (values := numbers(state, "the state")).shape != self._scale.shape:
            raise CdromError(
                f"a state has {len(self._scale)} values, the coordinates and then the memory, but "
                f"this has shape {values.shape}: start from initial_state"
            )
        return (values - self._centre) / self._scale

    def _values(self, parameters: Parameters) -> Array:
        names = list(self._dynamics.galerkin.powers)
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
            return offsets_over(number(duration, "the duration"), spacing, len(self._scale))
        raise CdromError("give either a duration or the times to forecast at")


def _too_short(dynamics: Dynamics, times: Array) -> list[str]:
    span = times[-1] - times[0]
    if not isinstance(dynamics, LinearDynamics) or span >= dynamics.window / 2:
        return []
    return [
        f"the history spans {span:.3g} time units, and this model sets its memory from the last "
        f"{dynamics.window:.3g}: give a longer one"
    ]


def _first(times: Array) -> float | None:
    return float(times[0]) if len(times) else None
