"""Implement the equations of `NeuralDynamics` as a PyTorch module with trainable parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...kernels.dense import Layer
from ..model.neural import NeuralDynamics
from ..settings import ClosureSettings

type Network = list[tuple[Tensor, Tensor]]

# The variance of an initial weight, times the layer's number of inputs. With PyTorch's default of
# 1/3, the signal fades from layer to layer.
_GAIN = 1.5
# R is initially this small, so that the first runs follow the Galerkin terms.
_FIRST_CORRECTION = 0.01
# This limits lambda times the step. A faster memory would be unstable in an explicit scheme.
_FASTEST_MEMORY = 2


class Weights(NamedTuple):
    """Hold the effective weights, which include the output scale, the mask and the anchor's
    bias."""

    encoder: Network
    corrector: Network
    rates: Tensor

    def tensors(self) -> list[Tensor]:
        """Return a flat list: the rates, and then the weight and the bias of each layer."""
        return [self.rates, *(part for layer in self.encoder + self.corrector for part in layer)]

    @classmethod
    def of(cls, tensors: Sequence[Tensor], encoder_depth: int) -> "Weights":
        """Rebuild the weights from the list that `tensors` returns."""
        layers = list(zip(tensors[1::2], tensors[2::2]))
        return cls(layers[:encoder_depth], layers[encoder_depth:], tensors[0])


class Conditions(NamedTuple):
    """Hold the parameters and inputs of each sample, as the networks and the operators take
    them."""

    seen: Tensor
    """The scaled parameters and inputs that the networks receive, (samples, conditions)."""
    part_weights: Tensor
    """The coefficient of each parameter-dependent part of the operators, (samples, parts)."""

    def with_inputs(self, inputs: Tensor) -> "Conditions":
        """Replace the scaled inputs by `inputs`, (samples, inputs)."""
        if not (count := inputs.shape[1]):
            return self
        return Conditions(torch.cat([self.seen[:, :-count], inputs], 1), self.part_weights)


class TorchDynamics(nn.Module):
    """Represent a trainable closure for `base`, whose correction R has the size `residual_scale`.

    An `anchor` is a steady state, in scaled coordinates, that the model is made to have exactly.
    Growth from an unstable steady state magnifies a bias there more than training could correct. If
    `masked`, each learned memory variable gets a trainable factor, so that it can be pruned.
    """

    coefficients: Tensor
    pairs: Tensor
    residual_scale: Tensor
    anchor: Tensor | None

    def __init__(
        self,
        base: NeuralDynamics,
        settings: ClosureSettings,
        residual_scale: Array,
        anchor: Array | None = None,
        masked: bool = False,
    ) -> None:
        super().__init__()
        assert settings.memory is not None and settings.time_scales
        assert settings.encoder is not None and settings.corrector is not None
        self.base = base
        self.wiring = base.wiring(settings.memory)
        learned = settings.memory - self.wiring.copied
        z = torch.empty(0, base.rank + settings.memory)
        seen = torch.empty(0, base.condition_count)
        to_encoder = self._for_encoder(z[:, : base.rank], seen).shape[1]
        to_corrector = self._for_corrector(z, seen).shape[1]
        self.encoder = Layers([to_encoder, *settings.encoder, learned] if learned else [])
        self.corrector = Layers([to_corrector, *settings.corrector, base.rank])
        with torch.no_grad():
            for parameter in self.corrector[-1].parameters():
                parameter.mul_(_FIRST_CORRECTION)
        log_times = _first_log_times(settings.time_scales, self.wiring.copied, learned)
        self.log_rates = nn.Parameter(torch.tensor(-log_times, dtype=torch.float32))
        self.mask = nn.Parameter(torch.ones(learned)) if masked else None
        self._keep("pairs", np.array(np.triu_indices(base.rank + self.wiring.inputs)))
        self._keep("coefficients", base.scaled_galerkin.coefficients())
        self._keep("residual_scale", residual_scale)
        self._keep("anchor", anchor)

    def _keep(self, name: str, value: Array | None) -> None:
        """Register a constant that follows the module to its device and precision."""
        tensor = None if value is None else torch.tensor(np.ascontiguousarray(value))
        self.register_buffer(name, tensor, persistent=False)

    def tensor(self, array: Array) -> Tensor:
        """Convert an array to the module's device and precision."""
        return torch.as_tensor(array, dtype=self.log_rates.dtype, device=self.log_rates.device)

    def network(self, layers: list[Layer]) -> Network:
        """Convert the layers of a network to the module's device and precision."""
        return [(self.tensor(weight), self.tensor(bias)) for weight, bias in layers]

    def conditions(self, conditions: Array) -> Conditions:
        """Scale the conditions, (samples, parameters + inputs), and convert them to tensors."""
        seen = self.base.scaled_conditions(conditions)
        return Conditions(self.tensor(seen), self.tensor(self.base.galerkin.weights(conditions)))

    def resting(self, samples: int) -> Conditions:
        """Return conditions with the inputs at rest, for a model with no parameters."""
        return self.conditions(self.base.at_rest(np.empty((samples, 0))))

    def weights(self) -> Weights:
        """Return the effective weights as differentiable functions of the parameters."""
        return self._weights(self.mask)

    def _weights(self, mask: Tensor | None) -> Weights:
        """Fold in the mask (E becomes mask * E), the scale of R, and the anchor's bias."""
        encoder = self.encoder.tensors()
        if mask is not None and encoder:
            weight, bias = encoder[-1]
            encoder[-1] = (weight * mask[:, None], bias * mask)
        corrector = self.corrector.tensors()
        weight, bias = corrector[-1]
        corrector[-1] = (weight * self.residual_scale[:, None], bias * self.residual_scale)
        weights = Weights(encoder, corrector, self.log_rates.exp())
        if self.anchor is not None:
            drift = self._drift(self.anchor[None], weights)
            weight, bias = corrector[-1]
            corrector[-1] = (weight, bias - drift[0])
        return weights

    def at_rest(self, x: Tensor, weights: Weights) -> Tensor:
        """Return z = [x, E(x)] after a steady past at x, for a model with no parameters."""
        return torch.cat([x, self.encode(x, self.resting(1).seen, weights)], 1)

    def _drift(self, x: Tensor, weights: Weights) -> Tensor:
        """Evaluate dx/dt after a steady past at x."""
        at = self.resting(1)
        return self.galerkin(x, at) + self.correct(self.at_rest(x, weights), at.seen, weights)

    def forward(self, z: Tensor, at: Conditions, weights: Weights) -> Tensor:
        """Evaluate the CD-ROM at z = [x, m], (samples, size), and return dz/dt.

        dx/dt = c + L x + Q(x, x) + R(m, x, mu, b),    dm/dt = lambda (E(x, mu, b) - m).
        """
        x, m = z[:, : self.base.rank], z[:, self.base.rank :]
        memory = weights.rates * (self.encode(x, at.seen, weights) - m)
        return torch.cat([self.galerkin(x, at) + self.correct(z, at.seen, weights), memory], 1)

    def galerkin(self, x: Tensor, at: Conditions) -> Tensor:
        """Evaluate c + L x + Q(x, x), with the inputs appended to x. Return (samples, rank)."""
        if self.wiring.inputs:
            x = torch.cat([x, at.seen[:, -self.wiring.inputs :]], 1)
        ones = torch.ones_like(x[:, :1])
        products = x[:, self.pairs[0]] * x[:, self.pairs[1]]
        parts = torch.cat([ones, x, products], 1) @ self.coefficients
        return parts[0] if len(parts) == 1 else (parts * at.part_weights.T[..., None]).sum(0)

    def encode(self, x: Tensor, seen: Tensor, weights: Weights) -> Tensor:
        """Evaluate the encoder E = [x, MLP(x, mu, b)]. Return (..., memory)."""
        copied = x[..., : self.wiring.copied]
        if not weights.encoder:
            return copied
        learned = apply(weights.encoder, self._for_encoder(x, seen), self.base.activation)
        return torch.cat([copied, learned], -1)

    def correct(self, z: Tensor, seen: Tensor, weights: Weights) -> Tensor:
        """Evaluate the closure R = MLP(m, x, mu, b). Return (samples, rank)."""
        return apply(weights.corrector, self._for_corrector(z, seen), self.base.activation)

    # Only these two methods define the inputs of the networks in PyTorch, and so their widths.
    def _for_encoder(self, x: Tensor, seen: Tensor) -> Tensor:
        return torch.cat([x, seen], -1)

    def _for_corrector(self, z: Tensor, seen: Tensor) -> Tensor:
        return torch.cat([z[:, self.base.rank :], z[:, : self.wiring.seen], seen], 1)

    @torch.no_grad()
    def keep_in_range(self) -> None:
        """Limit the decay rates of the memory, and keep the mask between 0 and 1."""
        self.log_rates.clamp_(max=math.log(_FASTEST_MEMORY / self.base.step))
        if self.mask is not None:
            self.mask.clamp_(0, 1)

    @torch.no_grad()
    def take_weights(self, model: NeuralDynamics) -> None:
        """Set the parameters so that `export` returns the networks of a model of the same form."""
        own = self.encoder.tensors() + self.corrector.tensors()
        for layer, given in zip(own, self.network(model.encoder + model.corrector), strict=True):
            for parameter, value in zip(layer, given):
                parameter.copy_(value)
        weight, bias = own[-1]
        weight /= self.residual_scale[:, None]
        bias /= self.residual_scale
        self.log_rates.copy_(self.tensor(np.log(model.rates)))

    @torch.no_grad()
    def export(self, prune_below: float = 0) -> NeuralDynamics:
        """Return the model as plain arrays, without memory whose mask is under `prune_below`."""
        kept = np.ones(self.wiring.memory, bool)
        learned = kept[self.wiring.copied :]
        mask = None
        if self.mask is not None:
            learned[:] = (self.mask >= prune_below).cpu().numpy()
            mask = torch.where(self.mask >= prune_below, self.mask, 0)
        weights = self._weights(mask)
        encoder = as_arrays(weights.encoder) if learned.any() else []
        if encoder:
            weight, bias = encoder[-1]
            encoder[-1] = (weight[learned], bias[learned])
        corrector = as_arrays(weights.corrector)
        weight, bias = corrector[0]
        corrector[0] = (np.delete(weight, np.flatnonzero(~kept), axis=1), bias)
        rates = weights.rates.cpu().numpy()[kept].astype(float)
        return replace(self.base, encoder=encoder, corrector=corrector, rates=rates)


def to_torch(
    model: NeuralDynamics, device: str, kind: torch.dtype
) -> tuple[TorchDynamics, Weights]:
    """Return a module that evaluates a trained model, and the weights to call it with.

    The module's own networks are not used. A model with no closure gets a zero correction.
    """
    form = ClosureSettings(memory=len(model.rates), encoder=[], corrector=[], time_scales=(1, 1))
    with torch.random.fork_rng(devices=[]):
        module = TorchDynamics(model, form, np.ones(model.rank)).to(device, kind)
    nothing = [(0 * weight, 0 * bias) for weight, bias in module.corrector.tensors()]
    corrector = module.network(model.corrector) or nothing
    return module, Weights(module.network(model.encoder), corrector, module.tensor(model.rates))


class Layers(nn.ModuleList):
    """Represent a multilayer perceptron with the given widths, from its input to its output."""

    def __init__(self, widths: list[int]) -> None:
        super().__init__(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(widths))
        for weight, _ in self.tensors():
            nn.init.normal_(weight, std=(_GAIN / weight.shape[1]) ** 0.5)

    def forward(self, values: Tensor) -> Tensor:
        """Evaluate the network with SiLU activations."""
        return apply(self.tensors(), values, "silu")

    def tensors(self) -> Network:
        """Return the weight and the bias of each layer."""
        return [(layer.weight, layer.bias) for layer in self if isinstance(layer, nn.Linear)]


def apply(layers: Network, values: Tensor, activation: str) -> Tensor:
    """Evaluate a multilayer perceptron: h <- activation(W h + b), with a linear last layer."""
    for layer in layers[:-1]:
        values = getattr(nn.functional, activation)(nn.functional.linear(values, *layer))
    return nn.functional.linear(values, *layers[-1])


def _first_log_times(time_scales: tuple[float, float], copied: int, learned: int) -> Array:
    """Return the initial log(1 / lambda): mid-range for copies of x, and spread for the rest."""
    shortest, longest = np.log(time_scales)
    middle = np.full(copied, (shortest + longest) / 2)
    return np.concatenate([middle, np.linspace(shortest, longest, learned)])


def as_array(tensor: Tensor) -> Array:
    """Copy a tensor to an array that further training does not change."""
    return tensor.detach().cpu().numpy().copy()


def as_arrays(network: Network) -> list[Layer]:
    """Copy the layers of a network to arrays."""
    return [(as_array(weight), as_array(bias)) for weight, bias in network]


def to_tree(tensors: Mapping[str, Tensor]) -> Tree:
    """Copy named tensors to arrays, which HDF5 can store without a pickle."""
    return {name: as_array(tensor) for name, tensor in tensors.items()}


def from_tree(tree: Tree) -> dict[str, Tensor]:
    """Copy named arrays to tensors."""
    return {name: torch.tensor(array) for name, array in tree.items()}
