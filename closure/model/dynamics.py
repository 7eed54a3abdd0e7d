"""The equations of a model: Galerkin terms and their closure, as plain arrays."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...rom.quadratic import QuadraticModel
from ..kernels import on_samples
from ..kernels.dense import Layer
from ..kernels.networks import PackedNetworks, Wiring, pack_networks
from ..kernels.packed_dynamics import PackedDynamics, pack_dynamics
from ..kernels.rollout import kar_inverses
from ..kernels.safeguard import OFF, Safeguard
from .memory import history_length, memory_along, memory_now

_NETWORKS = ("encoder", "corrector")


@dataclass(frozen=True)
class Dynamics:
    """A state is z = [x, m], with the scaled coordinates x = (a - centre) / scale."""

    galerkin: QuadraticModel
    centre: Array
    scale: Array
    parameter_range: Array
    """(2, parameters): the lowest and highest values in the training data."""
    safeguard: Safeguard
    step: float
    spacing: float
    """Of the training data, and so of a forecast by default."""
    integrator: str = "rk4"
    encoder: list[Layer] = field(default_factory=list)
    corrector: list[Layer] = field(default_factory=list)
    rates: Array = field(default_factory=lambda: np.empty(0))
    identity: bool = True
    sees_state: bool = True
    activation: str = "silu"
    history_tolerance: float = 1e-3

    @property
    def rank(self) -> int:
        return self.galerkin.rank

    def unguarded(self) -> Self:
        return replace(self, safeguard=OFF)

    def without_closure(self, galerkin: QuadraticModel | None = None) -> Self:
        """Its own or another quadratic model, with neither correction nor safeguard."""
        bare = replace(self, encoder=[], corrector=[], rates=np.empty(0), safeguard=OFF)
        if galerkin is None:
            return bare
        rank = galerkin.rank
        return replace(bare, galerkin=galerkin, centre=np.zeros(rank), scale=np.ones(rank))

    def scaled(self, coordinates: Array) -> Array:
        return (coordinates - self.centre) / self.scale

    def coordinates(self, z: Array) -> Array:
        with np.errstate(all="ignore"):  # a run may have diverged
            return self.centre + self.scale * z[..., : self.rank]

    def network_inputs(self, parameters: Array) -> Array:
        """What both networks are given besides the state, in both implementations.

        That is the parameters, on a log scale on which the trained range is [-1, 1].
        """
        low, high = np.log(self.parameter_range)
        return (2 * np.log(parameters) - low - high) / np.where(high > low, high - low, 1)

    @property
    def input_count(self) -> int:
        return self.network_inputs(self.parameter_range[0]).size

    def wiring(self, memory: int) -> Wiring:
        return Wiring(
            rank=self.rank,
            memory=memory,
            copied=min(self.rank, memory) if self.identity else 0,
            seen=self.rank if self.sees_state else 0,
            relu=self.activation == "relu",
        )

    def encoded(self, x: Array, parameters: Array) -> Array:
        """E, for samples that share their parameters."""
        return on_samples.encoded(self._networks, x, self._inputs(parameters, len(x)))

    def correction(self, z: Array, parameters: Array) -> Array:
        """R, in the units of da/dt, for samples that share their parameters."""
        inputs = self._inputs(parameters, len(z))
        return self.scale * on_samples.corrections(self._networks, z, inputs)

    def initial_state(self, times: Array, states: Array, parameters: Array) -> Array:
        """z at the end of a history. A single sample stands for a steady past."""
        needed = history_length(self.rates.min(initial=np.inf), self.history_tolerance)
        first = max(int(np.searchsorted(times, times[-1] - needed, "right")) - 1, 0)
        x = self.scaled(states[first:][::-1])
        ages = times[-1] - times[first:][::-1]
        return np.concatenate([x[0], memory_now(self.encoded(x, parameters), ages, self.rates)])

    def states_along(self, times: Array, states: Array, parameters: Array) -> Array:
        """z at every sample of a known trajectory."""
        x = self.scaled(states)
        return np.hstack([x, memory_along(self.encoded(x, parameters), times, self.rates)])

    def implicit_inverses(self, parameters: Array) -> Array:
        """The matrices of the semi-implicit scheme, for each row of parameters."""
        distinct, index = np.unique(self.galerkin.weights(parameters), axis=0, return_inverse=True)
        linear = np.tensordot(distinct, self.scaled_galerkin.linear, 1)
        return kar_inverses(linear, self.step)[index.ravel()]

    @cached_property
    def scaled_galerkin(self) -> QuadraticModel:
        return self.galerkin.rescaled(self.centre, self.scale)

    @cached_property
    def packed(self) -> PackedDynamics:
        """In double precision, for adaptive solvers and for derivatives."""
        return self._pack(self._networks)

    @cached_property
    def packed_as_trained(self) -> PackedDynamics:
        """In the precision of its training, whose rounding is far below a fixed step's error."""
        if not self.corrector:
            return self.packed
        first_weight, _ = self.corrector[0]
        return self._pack(self._pack_networks(first_weight.dtype))

    @cached_property
    def _networks(self) -> PackedNetworks:
        return self._pack_networks(np.dtype(float))

    def _pack_networks(self, kind: np.dtype) -> PackedNetworks:
        return pack_networks(self.wiring(len(self.rates)), self.encoder, self.corrector, kind)

    def _pack(self, networks: PackedNetworks) -> PackedDynamics:
        coefficients = self.scaled_galerkin.coefficients()
        return pack_dynamics(coefficients, networks, self.rates, self.safeguard)

    def _inputs(self, parameters: Array, samples: int) -> Array:
        return np.tile(self.network_inputs(parameters), (samples, 1))

    def to_tree(self) -> Tree:
        tree = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in _NETWORKS:
            tree[name] = layers_to_tree(tree[name])
        return tree | {"galerkin": self.galerkin.to_tree(), "safeguard": self.safeguard._asdict()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        tree = tree | {
            "galerkin": QuadraticModel.from_tree(tree["galerkin"]),
            "safeguard": Safeguard(**tree["safeguard"]),
        }
        for name in _NETWORKS:
            tree[name] = layers_from_tree(tree[name])
        return cls(**tree)


def layers_to_tree(layers: list[Layer]) -> Tree:
    return {str(i): {"weight": weight, "bias": bias} for i, (weight, bias) in enumerate(layers)}


def layers_from_tree(tree: Tree) -> list[Layer]:
    return [(tree[str(i)]["weight"], tree[str(i)]["bias"]) for i in range(len(tree))]
