"""A Galerkin model with its trained closure, as plain arrays."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..rom.quadratic import QuadraticModel
from .dynamics import Dynamics, Layer, lay_out
from .memory import history_length, memory_along, memory_now
from .safeguard import OFF, Safeguard


@dataclass(frozen=True)
class CorrectedModel:
    """The networks act on scaled coordinates, x = (a - centre) / scale."""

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

    @cached_property
    def scaled_galerkin(self) -> QuadraticModel:
        return self.galerkin.rescaled(self.centre, self.scale)

    @cached_property
    def dynamics(self) -> Dynamics:
        """In double precision, for adaptive solvers and for derivatives."""
        return self._lay_out(np.dtype(float))

    @cached_property
    def trained_dynamics(self) -> Dynamics:
        """In the precision of its training, whose rounding is far below a fixed step's error."""
        return self._lay_out(self.corrector[0][0].dtype if self.corrector else np.dtype(float))

    def _lay_out(self, kind: np.dtype) -> Dynamics:
        form = (self.identity, self.sees_state, self.activation, self.safeguard)
        coefficients = self.scaled_galerkin.coefficients()
        return lay_out(coefficients, self.encoder, self.corrector, self.rates.astype(kind), *form)

    def unguarded(self) -> Self:
        return replace(self, safeguard=OFF)

    def without_closure(self, galerkin: QuadraticModel | None = None) -> Self:
        """Its own or another quadratic model, with neither correction nor safeguard."""
        bare = replace(self, encoder=[], corrector=[], rates=np.empty(0), safeguard=OFF)
        if galerkin is None:
            return bare
        rank = galerkin.rank
        return replace(bare, galerkin=galerkin, centre=np.zeros(rank), scale=np.ones(rank))

    def scaled(self, states: Array) -> Array:
        return (states - self.centre) / self.scale

    def network_inputs(self, parameters: Array) -> Array:
        """Parameters on a log scale, on which the trained range is [-1, 1]."""
        low, high = np.log(self.parameter_range)
        return (2 * np.log(parameters) - low - high) / np.where(high > low, high - low, 1)

    def encode(self, x: Array, parameters: Array) -> Array:
        """E(x, mu) for samples that share their parameters."""
        parts = [x[:, : len(self.rates)] if self.identity else x[:, :0]]
        if self.encoder:
            parts.append(self._network(self.encoder, x, parameters))
        return np.hstack(parts)

    def correction(self, z: Array, parameters: Array) -> Array:
        """R, in the units of da/dt, for states z = [x, m] that share their parameters."""
        seen = np.hstack([z[:, self.rank :], z[:, : self.rank * self.sees_state]])
        return self.scale * self._network(self.corrector, seen, parameters)

    def initial_state(self, times: Array, states: Array, parameters: Array) -> Array:
        """z at the end of a history. A single sample stands for a steady past."""
        needed = history_length(self.rates.min(initial=np.inf), self.history_tolerance)
        first = max(int(np.searchsorted(times, times[-1] - needed, "right")) - 1, 0)
        x, ages = self.scaled(states[first:][::-1]), times[-1] - times[first:][::-1]
        return np.concatenate([x[0], memory_now(self.encode(x, parameters), ages, self.rates)])

    def states_along(self, times: Array, states: Array, parameters: Array) -> Array:
        """z at every sample of a known trajectory."""
        x = self.scaled(states)
        return np.hstack([x, memory_along(self.encode(x, parameters), times, self.rates)])

    def _network(self, layers: list[Layer], values: Array, parameters: Array) -> Array:
        values = np.hstack([values, np.tile(self.network_inputs(parameters), (len(values), 1))])
        for weight, bias in layers[:-1]:
            values = values @ weight.T + bias
            gate = values > 0 if self.activation == "relu" else (1 + np.tanh(values / 2)) / 2
            values = values * gate
        return values @ layers[-1][0].T + layers[-1][1]

    def to_tree(self) -> Tree:
        tree = {each.name: getattr(self, each.name) for each in fields(self)}
        for name in ("encoder", "corrector"):
            tree[name] = {str(i): {"weight": w, "bias": b} for i, (w, b) in enumerate(tree[name])}
        return tree | {"galerkin": self.galerkin.to_tree(), "safeguard": self.safeguard._asdict()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        tree = tree | {
            "galerkin": QuadraticModel.from_tree(tree["galerkin"]),
            "safeguard": Safeguard(**tree["safeguard"]),
        }
        for name in ("encoder", "corrector"):
            layers = (tree[name][str(i)] for i in range(len(tree[name])))
            tree[name] = [(layer["weight"], layer["bias"]) for layer in layers]
        return cls(**tree)
