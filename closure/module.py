"""The CD-ROM as a PyTorch module."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..core.arrays import Array
from .corrected import CorrectedModel
from .settings import ClosureSettings


class Weights(NamedTuple):
    """What the dynamics depend on, with scales, mask and anchor folded in."""

    encoder: list[tuple[Tensor, Tensor]]
    corrector: list[tuple[Tensor, Tensor]]
    rates: Tensor

    def tensors(self) -> list[Tensor]:
        return [self.rates, *(part for layer in self.encoder + self.corrector for part in layer)]


class Conditions(NamedTuple):
    """The parameters of each sample, as the networks and the operators take them."""

    inputs: Tensor
    part_weights: Tensor


class CdRom(nn.Module):
    """A closure for `base`, whose correction is of the size `residual_scale`.

    An `anchor` is a steady state, in scaled coordinates, that the model then has exactly. Growth
    from such a state magnifies any bias there more than training could make up for.
    """

    coefficients: Tensor
    pairs: Tensor
    residual_scale: Tensor
    anchor: Tensor | None

    def __init__(
        self,
        base: CorrectedModel,
        settings: ClosureSettings,
        residual_scale: Array,
        anchor: Array | None = None,
        masked: bool = False,
    ) -> None:
        super().__init__()
        assert settings.memory is not None and settings.time_scales
        assert settings.encoder is not None and settings.corrector is not None
        self.base = base
        rank, extra, memory = base.rank, len(base.galerkin.powers), settings.memory
        self.copied, self.seen = min(rank * base.identity, memory), rank * base.sees_state
        learned = memory - self.copied
        self.encoder = _layers([rank + extra, *settings.encoder, learned] if learned else [])
        self.corrector = _layers([memory + self.seen + extra, *settings.corrector, rank])
        with torch.no_grad():
            for parameter in self.corrector[-1].parameters():
                parameter.mul_(0.01)
        # The copied coordinates come in the middle of the range, and the learned ones span it.
        shortest, longest = np.log(settings.time_scales)
        copied = np.full(self.copied, (shortest + longest) / 2)
        log_times = np.concatenate([copied, np.linspace(shortest, longest, learned)])
        self.log_rates = nn.Parameter(torch.tensor(-log_times, dtype=torch.float32))
        self.mask = nn.Parameter(torch.ones(learned)) if masked else None
        self.register_buffer("pairs", torch.triu_indices(rank, rank), persistent=False)
        buffers = {"coefficients": base.scaled_galerkin.coefficients(), "anchor": anchor}
        for name, value in (buffers | {"residual_scale": residual_scale}).items():
            tensor = None if value is None else torch.tensor(np.ascontiguousarray(value))
            self.register_buffer(name, tensor, persistent=False)

    def tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, dtype=self.log_rates.dtype, device=self.log_rates.device)

    def conditions(self, parameters: Array) -> Conditions:
        inputs = self.base.network_inputs(parameters)
        return Conditions(self.tensor(inputs), self.tensor(self.base.galerkin.weights(parameters)))

    def weights(self) -> Weights:
        encoder, corrector = self.encoder.tensors(), self.corrector.tensors()
        if self.mask is not None and encoder:
            encoder[-1] = (encoder[-1][0] * self.mask[:, None], encoder[-1][1] * self.mask)
        weight, bias = corrector[-1]
        corrector[-1] = (weight * self.residual_scale[:, None], bias * self.residual_scale)
        weights = Weights(encoder, corrector, self.log_rates.exp())
        if self.anchor is not None:
            x, at = self.anchor[None], self.conditions(np.empty((1, 0)))
            z = torch.cat([x, self.encode(x, at.inputs, weights)], dim=1)
            drift = self.galerkin(x, at.part_weights) + self.correction(z, at.inputs, weights)
            corrector[-1] = (corrector[-1][0], corrector[-1][1] - drift[0])
        return weights

    def galerkin(self, x: Tensor, part_weights: Tensor) -> Tensor:
        """c + L x + Q(x, x)"""
        terms = torch.cat(
            [torch.ones_like(x[:, :1]), x, x[:, self.pairs[0]] * x[:, self.pairs[1]]], 1
        )
        parts = terms @ self.coefficients
        return parts[0] if len(parts) == 1 else (parts * part_weights.T[..., None]).sum(0)

    def encode(self, x: Tensor, inputs: Tensor, weights: Weights) -> Tensor:
        """E(x, mu) = [x, MLP(x, mu)]"""
        if not weights.encoder:
            return x[..., : self.copied]
        learned = self._network(weights.encoder, torch.cat([x, inputs], -1))
        return torch.cat([x[..., : self.copied], learned], -1)

    def correction(self, z: Tensor, inputs: Tensor, weights: Weights) -> Tensor:
        """R(m, x, mu)"""
        given = torch.cat([z[:, self.base.rank :], z[:, : self.seen], inputs], 1)
        return self._network(weights.corrector, given)

    def forward(self, z: Tensor, conditions: Conditions, weights: Weights) -> Tensor:
        """dz/dt for z = [x, m]"""
        x, m = z[:, : self.base.rank], z[:, self.base.rank :]
        galerkin = self.galerkin(x, conditions.part_weights)
        memory = weights.rates * (self.encode(x, conditions.inputs, weights) - m)
        return torch.cat([galerkin + self.correction(z, conditions.inputs, weights), memory], 1)

    @torch.no_grad()
    def export(self, prune_below: float = 0) -> CorrectedModel:
        """The model as plain arrays, without the memory whose mask is under `prune_below`."""
        kept = torch.ones_like(self.log_rates, dtype=torch.bool)
        if self.mask is not None:
            mask = self.mask.clone()
            kept[self.copied :] = mask >= prune_below
            self.mask.mul_(kept[self.copied :])
        weights = self.weights()
        if self.mask is not None:
            self.mask.copy_(mask)
        keep = kept.cpu().numpy()
        encoder, corrector = (
            [(w.cpu().numpy().copy(), b.cpu().numpy().copy()) for w, b in network]
            for network in weights[:2]
        )
        corrector[0] = (np.delete(corrector[0][0], np.flatnonzero(~keep), axis=1), corrector[0][1])
        if (learned := keep[self.copied :]).any():
            encoder[-1] = (encoder[-1][0][learned], encoder[-1][1][learned])
        rates = weights.rates[kept].cpu().numpy().astype(float)
        encoder = encoder if learned.any() else []
        return replace(self.base, encoder=encoder, corrector=corrector, rates=rates)

    def _network(self, layers: list[tuple[Tensor, Tensor]], values: Tensor) -> Tensor:
        activation = getattr(nn.functional, self.base.activation)
        for layer in layers[:-1]:
            values = activation(nn.functional.linear(values, *layer))
        return nn.functional.linear(values, *layers[-1])


class _Layers(nn.ModuleList):
    def tensors(self) -> list[tuple[Tensor, Tensor]]:
        return [(layer.weight, layer.bias) for layer in self if isinstance(layer, nn.Linear)]


def _layers(widths: list[int]) -> _Layers:
    layers = _Layers(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(widths))
    for (
        weight,
        _,
    ) in layers.tensors():  # with PyTorch's default, the signal fades from layer to layer
        nn.init.normal_(weight, std=(1.5 / weight.shape[1]) ** 0.5)
    return layers
