"""The one reduced model: da/dt = c + L a + Q(a, a), each term affine in the parameters."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree


@dataclass(frozen=True)
class QuadraticModel:
    """Part 0 of each term has weight 1, and part p + 1 has weight `mu[p] ** power[p]`."""

    constant: Array
    """(parts, rank)"""
    linear: Array
    """(parts, rank, rank)"""
    quadratic: Array
    """(parts, rank, rank, rank): da_i/dt gains Q_ijk a_j a_k."""
    powers: dict[str, float] = field(default_factory=dict)
    """The power of each parameter, by name: -1 for the Reynolds number."""

    @property
    def rank(self) -> int:
        return self.constant.shape[1]

    def weights(self, parameters: Array) -> Array:
        """From (..., parameters) to (..., parts)."""
        powers = np.array(list(self.powers.values()), float)
        return np.insert(np.asarray(parameters, float) ** powers, 0, 1, axis=-1)

    def at(self, parameters: Array) -> Self:
        """The model with its parameters fixed."""
        weights = self.weights(parameters)
        terms = (np.tensordot(weights, term, 1)[None] for term in self._terms())
        return type(self)(*terms)  # type: ignore[arg-type]

    def rhs(self, state: Array, parameters: Array) -> Array:
        """da/dt for states (..., rank) that share one set of parameters."""
        c, L, Q = (term[0] for term in self.at(parameters)._terms())
        return c + state @ L.T + np.einsum("ijk,...j,...k->...i", Q, state, state, optimize=True)

    def truncated(self, rank: int) -> Self:
        return replace(
            self,
            constant=self.constant[:, :rank],
            linear=self.linear[:, :rank, :rank],
            quadratic=self.quadratic[:, :rank, :rank, :rank],
        )

    def rescaled(self, centre: Array, scale: Array) -> Self:
        """The same dynamics for x = (a - centre) / scale."""
        c, L, Q = self._terms()
        constant = (c + L @ centre + Q @ centre @ centre) / scale
        linear = (L + Q @ centre + centre @ Q) * scale / scale[:, None]
        quadratic = Q * np.outer(scale, scale) / scale[:, None, None]
        return replace(self, constant=constant, linear=linear, quadratic=quadratic)

    def coefficients(self) -> Array:
        """(parts, monomials, rank), so that a part's da/dt is `monomials(a) @ coefficients`."""
        c, L, Q = self._terms()
        j, k = np.triu_indices(self.rank)
        pairs = (Q[..., j, k] + Q[..., k, j]) / np.where(j == k, 2, 1)
        return np.concatenate([c[..., None], L, pairs], axis=2).swapaxes(1, 2)

    @classmethod
    def from_coefficients(cls, coefficients: Array, powers: dict[str, float]) -> Self:
        parts, _, rank = coefficients.shape
        columns = coefficients.swapaxes(1, 2)
        quadratic = np.zeros((parts, rank, rank, rank))
        quadratic[(..., *np.triu_indices(rank))] = columns[..., 1 + rank :]
        return cls(columns[..., 0], columns[..., 1 : 1 + rank], quadratic, powers)

    def to_tree(self) -> Tree:
        return dict(zip("CLQ", self._terms())) | {"powers": list(self.powers.items())}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(tree["C"], tree["L"], tree["Q"], dict(tree["powers"]))

    def _terms(self) -> tuple[Array, Array, Array]:
        return self.constant, self.linear, self.quadratic


def monomials(state: Array) -> Array:
    """1, then each a_j, then each a_j a_k with j <= k."""
    j, k = np.triu_indices(state.shape[-1])
    return np.concatenate([np.ones_like(state[..., :1]), state, state[..., j] * state[..., k]], -1)
