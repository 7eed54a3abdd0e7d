"""Values as functions of the reduced state and its memory: a quadratic, plus a network."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...core import parallel
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...rom.quadratic import monomials
from ..kernels.dense import Layer
from .dynamics import Dynamics, layers_from_tree, layers_to_tree

# The leading coordinates whose products are features. Stored weights depend on this number.
_QUADRATIC_MODES = 20
# Samples that go through together, so that the memory does not grow with a forecast.
_BLOCK = 2048


@dataclass(frozen=True)
class Readout:
    weights: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(features, values)"""
    network: list[Layer] = field(default_factory=list)
    """With SiLU between its layers. There may be none."""

    def along(self, dynamics: Dynamics, z: Array, parameters: Array) -> Array:
        """(samples, values), for states that share their parameters."""
        values = np.empty((len(z), self.weights.shape[1]))
        with np.errstate(all="ignore"):  # a forecast may have diverged
            for rows in parallel.blocks(range(len(z)), _BLOCK):
                values[rows] = features(dynamics, z[rows], parameters) @ self.weights
                if self.network:
                    values[rows] += self._network(network_inputs(dynamics, z[rows], parameters))
        return values

    def _network(self, inputs: Array) -> Array:
        *hidden, (last_weight, last_bias) = self.network
        values = inputs.astype(last_weight.dtype)
        for weight, bias in hidden:
            values = values @ weight.T + bias
            values /= 1 + np.exp(-values)
        return values @ last_weight.T + last_bias

    def to_tree(self) -> Tree:
        return {"weights": self.weights, "network": layers_to_tree(self.network)}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(tree["weights"], layers_from_tree(tree.get("network", {})))


def features(dynamics: Dynamics, z: Array, parameters: Array) -> Array:
    """Quadratic in the leading coordinates, as pressure is, and linear in the rest of z.

    Each comes again times each parameter and its square.
    """
    leading = min(dynamics.rank, _QUADRATIC_MODES)
    terms = np.hstack([monomials(z[:, :leading]), z[:, leading:]])
    inputs = dynamics.network_inputs(parameters)
    return np.hstack([terms * factor for factor in (1, *inputs, *inputs**2)])


def network_inputs(dynamics: Dynamics, z: Array, parameters: Array) -> Array:
    return np.hstack([z, np.tile(dynamics.network_inputs(parameters), (len(z), 1))])
