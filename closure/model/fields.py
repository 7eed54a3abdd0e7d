"""Whole fields: from a state and its memory to values at the nodes, and from a velocity back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...core import parallel
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.settings import suggest
from .dynamics import Dynamics
from .readout import Readout

# Samples that are projected together, so that a memory map is never read whole.
_BLOCK = 64


@dataclass(frozen=True)
class Decoder:
    """The part of a field that the model's own modes miss: `mean + coefficients @ modes`."""

    mean: Array
    modes: Array
    coefficients: Readout

    def to_tree(self) -> Tree:
        return {"mean": self.mean, "modes": self.modes} | self.coefficients.to_tree()

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(tree["mean"], tree["modes"], Readout.from_tree(tree))


@dataclass(frozen=True)
class Fields:
    basis: Tree = field(default_factory=dict)
    """The mean, the modes and where their values lie. Empty for a model fitted to a table."""
    decoders: dict[str, Decoder] = field(default_factory=dict)

    @property
    def main(self) -> str:
        """The field that the coordinates are of. Another solver's keeps the name that it had."""
        return self.basis["components"][0][0] if "components" in self.basis else "velocity"

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([self.main, *self.decoders])) if self.basis else []

    @property
    def points(self) -> Array:
        self._check()
        points = self.basis["mesh"]["points"] if "mesh" in self.basis else self.basis["points"]
        return points.reshape(len(points), -1)

    def _check(self) -> None:
        if not self.basis:
            raise CdromError("this model was not built from a mesh, so it has no fields")

    def known(self, name: str) -> str:
        """The model's own name for a field."""
        is_vector = len(self.basis["mean"]) > len(self.points)
        aliases = {"velocity": self.main} if is_vector else {}
        aliases |= dict(zip(["pressure"], self.names[1:]))
        if name in self.names or str(name) in aliases:
            return name if name in self.names else aliases[name]
        if name == "pressure" and "mesh" in self.basis:
            raise CdromError("this model holds no pressure: build its case again to get one")
        raise CdromError(f"the model has no field {name!r}{suggest(str(name), self.names)}")

    def shape(self, name: str) -> tuple[int, ...]:
        """Of one sample."""
        count = len(self.points)
        if self.known(name) != self.main:
            return (count,)
        return count, len(self.basis["mean"]) // count

    def decode(self, name: str, dynamics: Dynamics, z: Array, conditions: Array) -> Array:
        """(samples, nodes, components) for the velocity, and (samples, nodes) for the pressure."""
        name = self.known(name)
        shape, decoder = self.shape(name), self.decoders.get(name)
        with np.errstate(all="ignore"):  # a forecast may have diverged
            values = np.zeros((len(z), *shape))
            if name == self.main:
                values += self.of_coordinates(dynamics.coordinates(z))
            if decoder:
                coefficients = decoder.coefficients.along(dynamics, z, conditions)
                values += (decoder.mean + coefficients @ decoder.modes).reshape(values.shape)
        return values

    def of_coordinates(self, coordinates: Array) -> Array:
        """The velocity of the model's own modes."""
        values = self.basis["mean"] + coordinates @ self.basis["modes"]
        return values.reshape(len(values), *self.shape(self.main))

    def project(self, velocity: ArrayLike) -> Array:
        shape = self.shape(self.main)
        if np.ma.is_masked(velocity):
            raise CdromError("the velocity has masked values: fill them")
        try:
            given = np.asarray(velocity)
        except ValueError:
            raise CdromError("the samples of the velocity differ in their shape") from None
        if given.dtype.kind not in "fiu":
            raise CdromError(f"the velocity should hold real numbers, not {given.dtype}")
        if shape[1] == 1 and given.shape[-1:] == shape[:1]:
            given = given[..., None]
        if given.shape[-2:] != shape or given.ndim > 3:
            raise CdromError(
                f"the velocity should have the shape (samples, {shape[0]}, {shape[1]}), with the "
                f"nodes in the order of model.points, but it has {given.shape}"
            )
        rows = given.reshape(-1, *shape)
        coordinates = np.empty((len(rows), len(self.basis["modes"])))
        for block in parallel.blocks(range(len(rows)), _BLOCK):
            values = rows[block].reshape(-1, len(self._projector))
            if not np.isfinite(values).all():
                raise CdromError("the velocity has values that are not finite")
            coordinates[block] = (values - self.basis["mean"]) @ self._projector
        return coordinates.reshape(*given.shape[:-2], coordinates.shape[1])

    @cached_property
    def _projector(self) -> Array:
        modes = self.basis["modes"]
        if "weights" in self.basis:
            return (modes * np.repeat(self.basis["weights"], self.shape(self.main)[1])).T
        if "mesh" not in self.basis:  # an even grid, on which each mode has a norm of 1
            return modes.T / np.sum(modes**2, axis=1)
        from ...meshes.mesh import Mesh
        from ...meshes.quadrature import mass_matrix  # SciPy's sparse matrices are slow to import

        return mass_matrix(Mesh.from_tree(self.basis["mesh"])) @ modes.T
