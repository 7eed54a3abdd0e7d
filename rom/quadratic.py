"""The quadratic reduced model da/dt = c + L a + Q(a, a), which may depend on parameters.

With inputs b, the terms take [a, b] in place of a.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree


@dataclass(frozen=True)
class QuadraticModel:
    """The operators c, L and Q, each of which is a weighted sum of parts.

    Part 0 has the weight 1, and part p + 1 has the weight `mu[p] ** power[p]`, where mu holds the
    parameters.
    """

    constant: Array
    """(parts, rank)"""
    linear: Array
    """(parts, rank, width), where the width is the rank plus the inputs."""
    quadratic: Array
    """(parts, rank, width, width): da_i/dt gains Q_ijk a_j a_k."""
    powers: dict[str, float] = field(default_factory=dict)
    """The power of each parameter, by name: -1 for the Reynolds number."""
    inputs: list[str] = field(default_factory=list)
    """The names of the inputs."""
    signed: list[str] = field(default_factory=list)
    """The parameters that may be zero or negative. The others are compared on a log scale."""

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self.constant.shape[1]

    def weights(self, conditions: Array) -> Array:
        """Return the weights, (..., parts). The last axis of `conditions` starts with mu."""
        powers = np.array(list(self.powers.values()), float)
        return np.insert(np.asarray(conditions, float)[..., : len(powers)] ** powers, 0, 1, axis=-1)

    def at(self, parameters: Array) -> Self:
        """Return the model with its parameters fixed at the given values."""
        weights = self.weights(parameters)
        c, L, Q = (np.tensordot(weights, term, 1)[None] for term in self._terms())
        return type(self)(c, L, Q, inputs=self.inputs)

    def rhs(self, state: Array, parameters: Array) -> Array:
        """Evaluate da/dt, (..., rank), for states, (..., width), that share their parameters."""
        c, L, Q = (term[0] for term in self.at(parameters)._terms())
        return c + state @ L.T + np.einsum("ijk,...j,...k->...i", Q, state, state, optimize=True)

    def truncated(self, rank: int) -> Self:
        """Return the model of the first `rank` coordinates, with the same inputs."""
        kept = np.r_[:rank, self.rank : self.linear.shape[2]]
        return replace(
            self,
            constant=self.constant[:, :rank],
            linear=self.linear[:, :rank].take(kept, 2),
            quadratic=self.quadratic[:, :rank].take(kept, 2).take(kept, 3),
        )

    def with_inputs(self, names: list[str]) -> Self:
        """Add inputs that have no effect to a model that has none."""
        none, more = (0, 0), (0, len(names))
        linear = np.pad(self.linear, (none, none, more))
        quadratic = np.pad(self.quadratic, (none, none, more, more))
        return replace(self, linear=linear, quadratic=quadratic, inputs=names)

    def rescaled(self, centre: Array, scale: Array) -> Self:
        """Return the same dynamics in the variables x = (a - centre) / scale.

        `centre` and `scale` are (width,), so they also transform the inputs.
        """
        (c, L, Q), own = self._terms(), scale[: self.rank]
        constant = (c + L @ centre + Q @ centre @ centre) / own
        linear = (L + Q @ centre + centre @ Q) * scale / own[:, None]
        quadratic = Q * np.outer(scale, scale) / own[:, None, None]
        return replace(self, constant=constant, linear=linear, quadratic=quadratic)

    def coefficients(self) -> Array:
        """Return the coefficients of the monomials, (parts, monomials, rank).

        One part of da/dt is `monomials(a) @ coefficients[part]`.
        """
        c, L, Q = self._terms()
        j, k = np.triu_indices(L.shape[2])
        pairs = (Q[..., j, k] + Q[..., k, j]) / np.where(j == k, 2, 1)
        return np.concatenate([c[..., None], L, pairs], axis=2).swapaxes(1, 2)

    @classmethod
    def from_coefficients(
        cls,
        coefficients: Array,
        powers: dict[str, float],
        inputs: Sequence[str] = (),
        signed: Sequence[str] = (),
    ) -> Self:
        """Build a model from the result of `coefficients`."""
        parts, _, rank = coefficients.shape
        columns, width = coefficients.swapaxes(1, 2), rank + len(inputs)
        quadratic = np.zeros((parts, rank, width, width))
        quadratic[(..., *np.triu_indices(width))] = columns[..., 1 + width :]
        linear = columns[..., 1 : 1 + width]
        return cls(columns[..., 0], linear, quadratic, powers, list(inputs), list(signed))

    @classmethod
    def fitted(
        cls, models: Sequence[Self], parameters: Array, powers: dict[str, float], signed: list[str]
    ) -> Self:
        """Fit the parts by least squares to fixed models at `parameters`, (models, parameters)."""
        form = replace(models[0], powers=powers, signed=signed)
        weights = form.weights(parameters)
        sizes = np.abs(weights).max(axis=0)
        inverse = np.linalg.pinv(weights / sizes) / sizes[:, None]
        terms = zip(*(model._terms() for model in models))
        c, L, Q = (np.tensordot(inverse, np.concatenate(each), 1) for each in terms)
        return replace(form, constant=c, linear=L, quadratic=Q)

    @classmethod
    def about_mean(cls, linear: Array, tensor: Array, powers: dict[str, float]) -> Self:
        """Build a model from operators on the mean, at index 0 with weight 1, and on the modes.

        `linear` is (parts, 1 + rank, 1 + rank). `tensor` is symmetric in its last two axes.
        """
        constant, on_modes = linear[:, 1:, 0].copy(), linear[:, 1:, 1:].copy()
        constant[0] += tensor[1:, 0, 0]
        on_modes[0] += 2 * tensor[1:, 0, 1:]
        quadratic = np.zeros((len(linear), *tensor[1:, 1:, 1:].shape))
        quadratic[0] = tensor[1:, 1:, 1:]
        return cls(constant, on_modes, quadratic, powers)

    def to_tree(self) -> Tree:
        """Return the model as it is stored in a file."""
        names = {"powers": list(self.powers.items()), "inputs": self.inputs}
        return dict(zip("CLQ", self._terms())) | names | {"signed": self.signed or None}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild a model from the result of `to_tree`."""
        names = dict(tree["powers"]), tree.get("inputs", []), tree.get("signed", [])
        return cls(tree["C"], tree["L"], tree["Q"], *names)

    def _terms(self) -> tuple[Array, Array, Array]:
        return self.constant, self.linear, self.quadratic


def monomials(state: Array) -> Array:
    """Return 1, each a_j, and each a_j a_k with j <= k, along the last axis."""
    j, k = np.triu_indices(state.shape[-1])
    return np.concatenate([np.ones_like(state[..., :1]), state, state[..., j] * state[..., k]], -1)
