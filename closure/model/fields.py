"""The whole fields of a model: from a state to values at the points, and from a field back."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...core import parallel
from ...core.argument_checks import numbers
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.settings import suggest
from ...rom.basis import Basis
from .dynamics import Dynamics
from .readout import Readout

# So many samples are projected together, so that a memory map is never read whole.
_BLOCK = 64
# A coordinate is constant if it varies by less than this fraction of the size of the domain.
_CONSTANT = 1e-5


@dataclass(frozen=True)
class Decoder:
    """The part of a field that the model's own modes miss: `mean + coefficients @ modes`."""

    mean: Array
    modes: Array
    coefficients: Readout

    def to_tree(self) -> Tree:
        """Return the decoder as it is stored in a file."""
        return {"mean": self.mean, "modes": self.modes} | self.coefficients.to_tree()

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild a decoder from the result of `to_tree`."""
        return cls(tree["mean"], tree["modes"], Readout.from_tree(tree))


@dataclass(frozen=True)
class Fields:
    """The basis of a model's coordinates, and a decoder for each field that has one."""

    basis: Basis
    decoders: dict[str, Decoder] = field(default_factory=dict)

    @property
    def main(self) -> str:
        """The name of the field that the coordinates describe."""
        return self.basis.space.name

    @property
    def names(self) -> list[str]:
        """The names of all fields, starting with the main one."""
        return list(dict.fromkeys([self.main, *self.decoders]))

    @property
    def points(self) -> Array:
        """The points at which the fields have their values, (points, dimension)."""
        return self.basis.space.points

    def known(self, name: str) -> str:
        """Return the model's own name for a field. `velocity` and `pressure` are always tried."""
        aliases = {"velocity": self.main} if self.basis.space.shape[1] > 1 else {}
        aliases |= dict(zip(["pressure"], self.names[1:]))
        if name in self.names or str(name) in aliases:
            return name if name in self.names else aliases[name]
        if name == "pressure" and self.basis.space.mesh:
            raise CdromError("this model holds no pressure: build its case again to get one")
        raise CdromError(f"the model has no field {name!r}{suggest(str(name), self.names)}")

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of one sample of a field."""
        return self.basis.space.shape[: 2 if self.known(name) == self.main else 1]

    def checked_points(self, points: ArrayLike) -> Array:
        """Check a user's points, and return them with the shape (n, dimension) of the model's.

        For a model in a plane, a constant third coordinate may be given or left out.
        """
        self.basis.space.require_coordinates()
        given, own = numbers(points, "the array of points"), self.points
        dimension, tolerance = own.shape[1], _CONSTANT * np.ptp(own, axis=0).max()
        if given.ndim < 2:  # these are positions on a line, or the coordinates of one point
            given = given.reshape(-1, 1) if dimension == 1 else given.reshape(1, -1)
        # The axes beyond the last one along which the model's points vary may be left out.
        needed = 1 + max(np.flatnonzero(np.ptp(own, axis=0) > tolerance), default=0)
        if given.ndim > 2 or not len(given) or not needed <= given.shape[1] <= 3:
            raise CdromError(
                f"the points should have the shape (n, {dimension}), with one row for each point, "
                f"but they have {np.shape(points)}"
            )
        if not (finite := np.isfinite(given).all(axis=1)).all():
            raise CdromError(f"point {finite.argmin()} has a coordinate that is not finite")
        if (np.ptp(given[:, dimension:], axis=0) > tolerance).any():
            raise CdromError(
                f"the model is {dimension}-D, but the points vary in a further coordinate: give "
                f"them with the shape (n, {dimension})"
            )
        is_plane = needed == 2 and (np.ptp(given[:, 2:], axis=0) <= tolerance).all()
        given = given[:, : 2 if is_plane else dimension]
        return np.hstack([given, np.tile(own[0, given.shape[1] :], (len(given), 1))])

    def decode(self, name: str, dynamics: Dynamics, z: Array, conditions: Array) -> Array:
        """Return a field for each of the states z, (samples, *shape(name))."""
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
        """Return the main field from the modes alone, (samples, points, components)."""
        return self.basis.expand(coordinates).reshape(len(coordinates), *self.shape(self.main))

    def project(self, velocity: ArrayLike) -> Array:
        """Check a user's fields, (..., points, components), and return their coordinates."""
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
        coordinates = np.empty((len(rows), len(self.basis.modes)))
        for block in parallel.blocks(range(len(rows)), _BLOCK):
            values = rows[block].reshape(-1, len(self.basis.mean))
            if not np.isfinite(values).all():
                raise CdromError("the velocity has values that are not finite")
            coordinates[block] = self.basis.project(values)
        return coordinates.reshape(*given.shape[:-2], coordinates.shape[1])
