"""The whole fields of a model: from a state to values at the nodes, or at any other points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ...core.argument_checks import numbers
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.formulas import point_text
from ...core.settings import suggest
from ...readers.table import is_frame
from ...rom.basis import Basis
from .dynamics import Dynamics
from .readout import Readout

# A coordinate is constant if it varies by less than this fraction of the size of the domain.
_CONSTANT = 1e-5
# The columns of a data frame with these names are put in this order.
_AXES = (["x", "y"], ["x", "y", "z"])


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

    def at(self, values: Mapping[str, float]) -> Self:
        """Return the fields on the mesh of the shape that the parameters give."""
        if not self.basis.space.shapes:
            return self
        return replace(self, basis=replace(self.basis, space=self.basis.space.at(values)))

    def known(self, name: str) -> str:
        """Return the model's own name for a field. `velocity` and `pressure` are always tried."""
        aliases = {"velocity": self.main} if self.basis.space.shape[1] > 1 else {}
        aliases |= dict(zip(["pressure"], self.names[1:]))
        if name in self.names or str(name) in aliases:
            return name if name in self.names else aliases[name]
        if name == "pressure" and self.basis.space.mesh:
            raise CdromError("this model holds no pressure: build its case again to get one")
        choices = list(dict.fromkeys([*self.names, *["vorticity"] * ("velocity" in aliases)]))
        raise CdromError(f"the model has no field {name!r}{suggest(str(name), choices)}")

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of one sample of a field."""
        return self.basis.space.shape[: 2 if self.known(name) == self.main else 1]

    def checked_points(self, points: ArrayLike) -> Array:
        """Check a user's points, and return them with the shape (n, dimension) of the model's.

        For a model in a plane, a constant third coordinate may be given or left out.
        """
        self.basis.space.require_coordinates()
        if is_frame(points) and sorted(map(str, labels := cast(Any, points).columns)) in _AXES:
            points = cast(Any, points)[sorted(labels)]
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

    def view(self, name: str, points: ArrayLike | None = None) -> "FieldView":
        """Return a field or the vorticity, at the nodes or at a user's points in the domain."""
        space = self.basis.space
        is_curl = name == "vorticity" and name not in self.names
        name = self.main if is_curl else self.known(name)
        sampling = None if points is None else self._sampling(self.checked_points(points))
        count = len(self.points) if sampling is None else sampling.shape[0]
        if is_curl:
            components = (3,) if len(space.curl_axes) == 3 else ()
            return FieldView(self, name, (count, *components), space.curl(sampling))
        shape = (count, *self.shape(name)[1:])
        if sampling is None:
            return FieldView(self, name, shape)
        from scipy import sparse  # slow to import, and most forecasts do not need it

        each_component = sparse.eye_array(math.prod(shape[1:]))
        return FieldView(self, name, shape, sparse.kron(sampling, each_component, format="csr"))

    def _sampling(self, points: Array) -> Any:
        matrix, inside = self.basis.space.sampling(points)
        if not inside.all():
            first, count = inside.argmin(), np.count_nonzero(~inside)
            low, high = (point_text(each) for each in (self.points.min(0), self.points.max(0)))
            raise CdromError(
                f"point {first}, at {point_text(points[first])}, is in a body or outside the "
                f"model's domain, whose points reach from {low} to {high}"
                + (
                    f". So are {count - 1:,} more of the {len(points):,} points"
                    if count > 1
                    else ""
                )
            )
        return matrix

    def decode(self, name: str, dynamics: Dynamics, z: Array, conditions: Array) -> Array:
        """Return a field for each of the states z, (samples, *shape(name))."""
        return self.view(name).decode(dynamics, z, conditions)

    def of_coordinates(self, coordinates: Array) -> Array:
        """Return the main field from the modes alone, (samples, points, components)."""
        return self.basis.expand(coordinates).reshape(len(coordinates), *self.shape(self.main))

    @cached_property
    def mean_residual(self) -> tuple[Array, float]:
        """The part of the mean field that no mode of the model or decoder holds, and its norm."""
        basis, product = self.basis, self.basis.space.inner_product
        weighted = product @ basis.mean
        rest = basis.mean - (basis.modes @ weighted) @ basis.modes
        if decoder := self.decoders.get(self.main):
            rest = rest - (decoder.modes @ weighted) @ decoder.modes
        return rest, math.sqrt(rest @ (product @ rest))


@dataclass(frozen=True)
class FieldView:
    """A linear function of one of a model's fields, such as its values at some points."""

    fields: Fields
    name: str
    shape: tuple[int, ...]
    """The shape of one sample of the result."""
    operator: Any = None
    """The sparse matrix that is applied to the flattened field. None stands for the identity."""

    def decode(self, dynamics: Dynamics, z: Array, conditions: Array) -> Array:
        """Return the result for each of the states z, (samples, *shape)."""
        basis, decoder = self.fields.basis, self.fields.decoders.get(self.name)
        values = np.zeros((len(z), math.prod(self.shape)))
        with np.errstate(all="ignore"):  # a forecast may have diverged
            if self.name == self.fields.main:
                values += self._expand(basis.mean, dynamics.coordinates(z), basis.modes)
            if decoder:
                coefficients = decoder.coefficients.along(dynamics, z, conditions)
                values += self._expand(decoder.mean, coefficients, decoder.modes)
        return values.reshape(len(z), *self.shape)

    def _expand(self, mean: Array, coefficients: Array, modes: Array) -> Array:
        """Apply the operator to `mean + coefficients @ modes`, using only the nodes it needs."""
        if self.operator is None:
            return mean + coefficients @ modes
        used = np.unique(self.operator.indices)
        operator, mean = self.operator[:, used], np.broadcast_to(mean, modes.shape[1])[used]
        if len(coefficients) < len(modes):  # then the samples are the smaller array
            return (mean + coefficients @ modes[:, used]) @ operator.T
        return operator @ mean + coefficients @ (modes[:, used] @ operator.T)
