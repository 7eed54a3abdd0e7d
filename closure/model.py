"""A trained model as users hold it. Nothing here imports PyTorch."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.settings import suggest
from . import forecasting, storage
from .trajectory import checked_samples

type Parameters = Mapping[str, float] | None

_INTEGRATORS = ["rk4", "rk45", "semi_implicit"]


@dataclass(frozen=True)
class Forecast:
    times: Array
    """(samples,)"""
    coordinates: Array
    """(samples, rank)"""
    outputs: dict[str, Array]
    """Drag, lift and the like by name, for a model that was built from a flow."""
    left_trusted_region_at: float | None
    """The first time at which the state was far from the training data, if it ever was."""
    warnings: list[str]
    """Why the forecast may not be trusted, in words. Empty if there is no such reason."""


def load(path: str | os.PathLike[str]) -> "Model":
    """Open a model.h5."""
    return Model(storage.read(Path(path)))


class Model:
    """Made by `load` or `fit`. A state is the coordinates followed by the memory."""

    def __init__(self, stored: storage.Stored) -> None:
        self._stored, self._model = stored, stored.model
        memory = len(stored.model.rates)
        self._centre = np.append(stored.model.centre, np.zeros(memory))
        self._scale = np.append(stored.model.scale, np.ones(memory))

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self._model.rank

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The trained range of each parameter."""
        ranges = self._model.parameter_range.T.tolist()
        return {name: (low, high) for name, (low, high) in zip(self._model.galerkin.powers, ranges)}

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.write(Path(path), self._stored)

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
        times, history = checked_samples(times, history, "the history", self.rank)
        if integrator and integrator not in _INTEGRATORS:
            raise CdromError(f"no integrator '{integrator}'{suggest(integrator, _INTEGRATORS)}")
        values, offsets = self._values(parameters), self._offsets(times[-1], duration, at, spacing)
        model = self._model if safeguard else self._model.unguarded()
        start = model.initial_state(times, history, values)
        if np.abs(start).max() > 1e15:
            raise CdromError("the history is over 1e15 times the training data: check its units")
        z = forecasting.integrate(model, start[None], values[None], offsets, integrator or "")[0]
        with np.errstate(all="ignore"):
            radii = np.linalg.norm(z[:, : self.rank], axis=1)
            outputs = dict(zip(self._stored.output_names, self._stored.outputs(z, values).T))
        times = times[-1] + offsets
        outside, lost = times[~(radii <= self._model.safeguard.trusted)], times[~np.isfinite(radii)]
        warnings = [
            f"{name} = {value:g} is outside the trained range, {low:g} to {high:g}"
            for (name, (low, high)), value in zip(self.parameters.items(), values)
            if not low * (1 - 1e-9) <= value <= high * (1 + 1e-9)
        ]
        warnings += [f"the forecast left the trusted region at t = {t:g}" for t in outside[:1]]
        warnings += [f"the forecast diverged at t = {t:g}" for t in lost[:1]]
        left = float(outside[0]) if len(outside) else None
        return Forecast(times, forecasting.coordinates(model, z), outputs, left, warnings)

    def initial_state(
        self, times: ArrayLike, history: ArrayLike, parameters: Parameters = None
    ) -> Array:
        """The state at the end of a history. A single sample stands for a steady past."""
        times, history = checked_samples(times, history, "the history", self.rank)
        z = self._model.initial_state(times, history, self._values(parameters))
        return self._centre + self._scale * z

    def rhs(self, t: float, state: ArrayLike, parameters: Parameters = None) -> Array:
        """The derivative of a state, safeguard included. `t` is only there for ODE solvers."""
        z = self._scaled(state)
        return self._scale * forecasting.derivative(self._model, z, self._values(parameters))

    def jacobian(self, t: float, state: ArrayLike, parameters: Parameters = None) -> Array:
        """The exact derivative of `rhs` with respect to the state."""
        scaled = forecasting.jacobian(self._model, self._scaled(state), self._values(parameters))
        return self._scale[:, None] * scaled / self._scale

    def _scaled(self, state: ArrayLike) -> Array:
        if np.shape(state) != self._scale.shape:
            raise CdromError(
                f"a state has {len(self._scale)} values, the coordinates and then the memory, but "
                f"this has shape {np.shape(state)}: start from initial_state"
            )
        return (np.asarray(state, float) - self._centre) / self._scale

    def _values(self, parameters: Parameters) -> Array:
        names, given = list(self._model.galerkin.powers), parameters or {}
        for name in given.keys() - set(names):
            raise CdromError(
                f"the model has no parameter '{name}' (it has: {', '.join(names) or 'none'})"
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
            offsets = np.atleast_1d(np.asarray(at, float)) - now
            ordered = offsets.ndim == 1 and len(offsets) and (np.diff(offsets) > 0).all()
            if not (ordered and offsets[0] >= 0 and np.isfinite(offsets[-1])):
                raise CdromError(f"the forecast's times should increase, from {now:g} or later")
            return offsets
        if at is not None or duration is None:
            raise CdromError("give either a duration or the times to forecast at")
        spacing = self._model.spacing if spacing is None else spacing
        for name, value in (("duration", duration), ("spacing", spacing)):
            if not 0 < value < math.inf:
                raise CdromError(f"the {name} should be a positive number, not {value}")
        if 4 * duration / spacing * len(self._scale) > forecasting.MAX_VALUES:
            raise CdromError(
                "that forecast is too large: shorten the duration or raise the spacing"
            )
        return np.append(
            spacing * np.arange(max(math.ceil(duration / spacing - 1e-6), 1)), duration
        )
