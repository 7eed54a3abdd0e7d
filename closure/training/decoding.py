"""Fit what a model reads from its state and memory: forces, probes and whole fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch

from ...core import parallel
from ...core.arrays import Array
from ...core.progress import Progress
from ..kernels.dense import Layer
from ..model.dynamics import Dynamics
from ..model.integration import integrate
from ..model.outputs import Outputs
from ..model.readout import Readout, features, network_inputs
from ..model.trust import half_period
from ..settings import DecoderSettings
from ..trajectory import Trajectory
from .schedule import cosine
from .soap import Soap
from .threads import one_library_thread
from .torch_dynamics import Layers, as_arrays

# More samples cost time and memory, and hardly change the fit.
_MOST_SAMPLES = 40_000
# Forecasts along a run start so many periods apart. Each counts until its scaled coordinates are
# this far off in the root mean square.
_PERIODS, _NEAR = 10, 0.15
# On an attractor the features are nearly dependent. Validation data chooses among these.
_RIDGES = (1e-6, 1e-4, 1e-2)
# So are the memories, and it is their differences that tell the past. Directions in which the
# inputs vary by more than this share of the most get the same variance.
_WHITENED = 1e-2
_BATCH, _RATE, _DECAY = 1024, 5e-3, 5e-2
_VALIDATIONS = 20
# Of what the quadratic leaves: the error under which the loss is a square again.
_SMOOTH = 0.01


# A run, and the model's states at its samples. They are NaN where they do not stand for the flow.
type Pass = tuple[Trajectory, Array]


def _passes_along(dynamics: Dynamics, runs: Sequence[Trajectory]) -> list[Pass]:
    """Along each run itself, and along forecasts of it, whose memory is a little different."""
    passes = []
    for run in runs:
        true = dynamics.states_along(run.times, run.states, run.parameters)
        free = np.full(true.shape, np.nan, np.float32)
        span = max(round(2 * _PERIODS * half_period(dynamics) / dynamics.spacing), 1)
        for part in parallel.blocks(range(run.first, len(run.times)), span):
            times = run.times[part] - run.times[part.start]
            (z,) = integrate(dynamics, true[None, part.start], run.parameters[None], times)
            near = np.mean((z - true[part])[:, : dynamics.rank] ** 2, axis=1) < _NEAR**2
            free[part] = np.where(np.logical_and.accumulate(near)[:, None], z, np.nan)
        passes += [(run, true.astype(np.float32)), (run, free)]
    return passes


@dataclass(frozen=True)
class _Examples:
    features: Array
    inputs: Array
    values: Array

    @classmethod
    def of(cls, dynamics: Dynamics, passes: Sequence[Pass], name: str | None) -> Self | None:
        """Of the field with a name, or else of the signals."""
        known = [_signals(run) if name is None else run.framed(name) for run, _ in passes]
        stride = 1 + sum(len(samples) for samples, _ in known) // _MOST_SAMPLES
        parts = []
        for (run, states), (samples, values) in zip(passes, known):
            kept = np.flatnonzero(np.isfinite(states[samples, 0]))[::stride]
            if len(kept):
                z = states[samples[kept]].astype(float)
                given = (each(dynamics, z, run.parameters) for each in (features, network_inputs))
                parts.append((*given, values[kept]))
        return cls(*map(np.vstack, zip(*parts))) if parts else None


def _signals(run: Trajectory) -> tuple[Array, Array]:
    if not run.signals:
        return np.empty(0, int), np.empty((0, 0))
    samples = np.arange(max(run.first, 1), len(run.times))
    return samples, np.column_stack(list(run.signals.values()))[samples]


@dataclass(frozen=True)
class Decoding:
    dynamics: Dynamics
    training: Sequence[Trajectory]
    validation: Sequence[Trajectory]
    settings: DecoderSettings
    seed: int

    def outputs(self) -> Outputs:
        names = list(self.training[0].signals)
        readout = self.readout(None) if names else None
        return Outputs(names, readout) if readout else Outputs()

    @cached_property
    def _passes(self) -> list[list[Pass]]:
        return [_passes_along(self.dynamics, runs) for runs in (self.training, self.validation)]

    def readout(self, name: str | None) -> Readout | None:
        """Of a field's coefficients, or else of the signals. None if no training run has them."""
        fitted, judged = (_Examples.of(self.dynamics, passes, name) for passes in self._passes)
        if fitted is None:
            return None
        judged = judged or fitted
        # Signals each count alike. Coefficients count by their size, as in the field's norm.
        scale = fitted.values.std(axis=0)
        if name is not None:
            scale = np.full_like(scale, scale.max(initial=0))
        scale = np.where(scale > 0, scale, 1)
        weights = min(
            _ridge_fits(fitted),
            key=lambda weights: np.linalg.norm(_left(judged, weights) / scale),
        )
        if not (self.settings.iterations and len(scale)):
            return Readout(weights)
        with one_library_thread():
            return Readout(weights, self._network(fitted, judged, weights, scale, name))

    def _network(
        self, fitted: _Examples, judged: _Examples, weights: Array, scale: Array, name: str | None
    ) -> list[Layer]:
        """For what the quadratic leaves. None, unless one does better on the validation data."""
        settings, centre = self.settings, fitted.inputs.mean(axis=0)
        whitening = _whitening(fitted.inputs - centre)
        scale = scale * (np.sqrt(np.mean((_left(fitted, weights) / scale) ** 2)) or 1)
        given, wanted, given_judged, wanted_judged = (
            torch.tensor(array, dtype=torch.float32)
            for each in (fitted, judged)
            for array in ((each.inputs - centre) @ whitening, _left(each, weights) / scale)
        )
        widths = settings.force_widths if name is None else settings.widths
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            layers = Layers([len(centre), *widths, len(scale)])
        optimizer = Soap(layers.parameters(), _DECAY)
        rng = np.random.default_rng(self.seed)
        best: list[Layer] = []
        least = float(_loss(0 * wanted_judged, wanted_judged))
        progress = Progress(f"decoding the {name or 'forces'}", settings.iterations)
        for iteration in range(1, settings.iterations + 1):
            optimizer.param_groups[0]["lr"] = _RATE * cosine(iteration / settings.iterations)
            rows = rng.integers(len(given), size=_BATCH)
            optimizer.zero_grad()
            _loss(layers(given[rows]), wanted[rows]).backward()
            optimizer.step()
            progress.update(iteration)
            if (settings.iterations - iteration) % -(-settings.iterations // _VALIDATIONS) == 0:
                with torch.no_grad():
                    error = float(_loss(layers(given_judged), wanted_judged))
                if error < least:
                    best, least = as_arrays(layers.tensors()), error
        return _unscaled(best, centre, whitening, scale) if best else []


def _loss(found: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """The mean norm, not its square, so that what no decoder can tell does not rule the fit."""
    return ((found - wanted).square().mean(1) + _SMOOTH**2).sqrt().mean()


def _ridge_fits(examples: _Examples) -> list[Array]:
    """One for each penalty. The first feature is the constant, which is not penalised."""
    matrix = examples.features
    gram, moments = matrix.T @ matrix, matrix.T @ examples.values
    penalised = np.diag(np.arange(len(gram)) > 0)
    return [np.linalg.solve(gram + ridge * len(matrix) * penalised, moments) for ridge in _RIDGES]


def _left(examples: _Examples, weights: Array) -> Array:
    return examples.values - examples.features @ weights


def _whitening(centred: Array) -> Array:
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return directions / np.sqrt(np.maximum(variances, _WHITENED**2 * variances.max()))


def _unscaled(layers: list[Layer], centre: Array, whitening: Array, scale: Array) -> list[Layer]:
    """The same network for inputs and values as they are."""
    weight, bias = layers[0]
    layers[0] = (weight @ whitening.T, bias - weight @ whitening.T @ centre)
    weight, bias = layers[-1]
    layers[-1] = (scale[:, None] * weight, scale * bias)
    return [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in layers]
