"""Fit a readout: a ridge regression, and then a network for its residual."""

from dataclasses import dataclass

import numpy as np
import torch

from ...core.arrays import Array
from ...core.progress import Progress
from ...kernels.dense import Layer
from ..model.readout import Readout
from .optimizer import Optimizer, group
from .schedule import cosine
from .threads import one_library_thread
from .torch_dynamics import Layers, as_arrays

# More samples cost time and memory, and hardly change the fit.
MOST_SAMPLES = 40_000
# On an attractor the features are nearly dependent. Validation chooses among these penalties.
_RIDGES = (1e-6, 1e-4, 1e-2)
# The memory variables are nearly dependent too, and their differences carry the past. The network's
# input is therefore whitened, down to this fraction of the largest standard deviation.
_WHITENED = 1e-2
_BATCH, _RATE, _DECAY = 1024, 5e-3, 5e-2
_VALIDATIONS = 20
# Below this fraction of the ridge regression's residual, the loss is quadratic in the error.
_SMOOTH = 0.01


@dataclass(frozen=True)
class Examples:
    """Hold the data of a regression, with one row for each sample."""

    features: Array
    """The features of the ridge regression, (samples, features). The first is a constant."""
    given: Array
    """The input of the network, (samples, arguments)."""
    values: Array
    """The targets, (samples, values)."""

    def left_by(self, weights: Array) -> Array:
        """Return the residual of the linear regression, (samples, values)."""
        return self.values - self.features @ weights


@dataclass(frozen=True)
class Regression:
    """Hold the settings with which a readout is fitted. `label` names it in progress messages."""

    label: str
    widths: list[int]
    iterations: int
    seed: int

    def fit(self, training: Examples, validation: Examples, scale: Array) -> Readout:
        """Fit a readout, with errors measured in units of `scale`, (values,)."""
        scale = np.where(scale > 0, scale, 1)
        weights = min(
            _ridge_fits(training), key=lambda w: np.linalg.norm(validation.left_by(w) / scale)
        )
        if not (self.iterations and len(scale)):
            return Readout(weights)
        with one_library_thread():
            return Readout(weights, self._network(training, validation, weights, scale))

    def refit(
        self, training: Examples, validation: Examples, scale: Array, has_network: bool
    ) -> Readout:
        """Fit a readout to both sets of examples, with the penalty that validation chooses."""
        scale = np.where(scale > 0, scale, 1)
        errors = [np.linalg.norm(validation.left_by(w) / scale) for w in _ridge_fits(training)]
        both = Examples(*map(np.vstack, zip(vars(training).values(), vars(validation).values())))
        weights = _ridge_fits(both)[int(np.argmin(errors))]
        with one_library_thread():
            network = self._network(both, both, weights, scale) if has_network else []
        return Readout(weights, network)

    def _network(
        self, training: Examples, validation: Examples, weights: Array, scale: Array
    ) -> list[Layer]:
        """Train the network. Return no layers if it does not lower the validation error."""
        centre = training.given.mean(axis=0)
        whitening = _whitening(training.given - centre)
        scale = scale * (np.sqrt(np.mean((training.left_by(weights) / scale) ** 2)) or 1)
        given, wanted, given_validation, wanted_validation = (
            torch.tensor(array, dtype=torch.float32)
            for each in (training, validation)
            for array in ((each.given - centre) @ whitening, each.left_by(weights) / scale)
        )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            layers = Layers([len(centre), *self.widths, len(scale)])
        optimizer = Optimizer("soap", [group(layers.parameters(), _RATE, _DECAY)])
        rng = np.random.default_rng(self.seed)
        best: list[Layer] = []
        least = float(_loss(0 * wanted_validation, wanted_validation))
        progress = Progress(self.label, self.iterations)
        for iteration in range(1, self.iterations + 1):
            rows = rng.integers(len(given), size=_BATCH)
            loss = _loss(layers(given[rows]), wanted[rows])
            optimizer.descend(loss, cosine(iteration / self.iterations))
            progress.update(iteration)
            if (self.iterations - iteration) % -(-self.iterations // _VALIDATIONS) == 0:
                with torch.no_grad():
                    error = float(_loss(layers(given_validation), wanted_validation))
                if error < least:
                    best, least = as_arrays(layers.tensors()), error
        return _unscaled(best, centre, whitening, scale) if best else []


def _loss(found: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """Return the mean norm of the error. Unlike its square, it is robust to outliers."""
    return ((found - wanted).square().mean(1) + _SMOOTH**2).sqrt().mean()


def _ridge_fits(examples: Examples) -> list[Array]:
    """Return the weights for each penalty. The constant is not penalised."""
    matrix = examples.features
    gram, moments = matrix.T @ matrix, matrix.T @ examples.values
    penalised = np.diag(np.arange(len(gram)) > 0)
    return [np.linalg.solve(gram + ridge * len(matrix) * penalised, moments) for ridge in _RIDGES]


def _whitening(centred: Array) -> Array:
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return directions / np.sqrt(np.maximum(variances, _WHITENED**2 * variances.max()))


def _unscaled(layers: list[Layer], centre: Array, whitening: Array, scale: Array) -> list[Layer]:
    """Fold the whitening of the input and the scaling of the output into the layers."""
    weight, bias = layers[0]
    layers[0] = (weight @ whitening.T, bias - weight @ whitening.T @ centre)
    weight, bias = layers[-1]
    layers[-1] = (scale[:, None] * weight, scale * bias)
    return [(weight.astype(np.float32), bias.astype(np.float32)) for weight, bias in layers]
