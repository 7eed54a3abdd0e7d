"""A reduced basis: a mean field and orthonormal modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from .spaces import FieldSpace


@dataclass(frozen=True)
class Basis:
    """The fields u = mean + a @ modes, where a holds the reduced coordinates."""

    space: FieldSpace
    mean: Array
    """(size,)"""
    modes: Array
    """(modes, size), orthonormal in the inner product of the space."""

    @cached_property
    def projector(self) -> Array:
        """The matrix, (size, modes), that takes a field minus the mean to its coordinates."""
        return self.space.inner_product @ self.modes.T

    def project(self, fields: Array) -> Array:
        """Return the coordinates, (..., modes), of flattened fields, (..., size)."""
        mesh = self.space.mesh
        return parallel.total((fields - self.mean) @ self.projector, mesh.comm if mesh else None)

    def expand(self, coordinates: Array) -> Array:
        """Return the flattened fields, (..., size), that have the coordinates, (..., modes)."""
        return self.mean + coordinates @ self.modes

    def to_tree(self) -> Tree:
        """Return the basis as it is stored in a file."""
        stored = self.space.distribution.stored
        return {"mean": stored(self.mean), "modes": stored(self.modes)} | self.space.to_tree()

    @classmethod
    def from_tree(cls, tree: Tree) -> "Basis":
        """Rebuild a basis from the result of `to_tree`."""
        return Basis(FieldSpace.from_tree(tree), tree["mean"], tree["modes"])


@dataclass(frozen=True)
class PodBasis(Basis):
    """A basis from a POD, with its singular values. It may hold more modes than a model uses."""

    rank: int
    """The number of leading modes that the model uses, including any shift mode."""
    pod_rank: int
    """The number of POD modes among those."""
    singular_values: Array
    """The singular values of the POD modes."""
    spectrum: Array
    """All singular values. They are estimated from a sample if there are many snapshots."""
    energy: float
    """The sum of all squared singular values."""

    @property
    def energy_share(self) -> float:
        """The share of the energy that the model's POD modes hold."""
        return float(np.sum(self.singular_values[: self.pod_rank] ** 2) / self.energy)

    def to_tree(self) -> Tree:
        """Return the basis as it is stored in basis.h5."""
        names = ("rank", "pod_rank", "singular_values", "spectrum", "energy")
        return super().to_tree() | {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class ResidualModes:
    """The modes of a field that a decoder predicts: the pressure, or what the basis misses."""

    mean: Array
    modes: Array
    """(modes, size)"""
