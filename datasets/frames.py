"""Read frames, which are the samples of a simulation whose whole fields are stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import h5py
import numpy as np

from ..core.arrays import Array
from ..meshes.mesh import Mesh
from ..rom.mirror import Mirror

# A record that lists no frames has no pressure. Its frames are taken this many samples apart.
_STRIDE = 5


@dataclass(frozen=True)
class Rows:
    """Some rows of a dataset, which are read only when they are asked for."""

    dataset: Any
    rows: Array
    change: Callable[[Array], Array] = np.asarray
    """A function that is applied to the rows after they are read."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the selected rows, (rows, ...)."""
        return (len(self.rows), *self.dataset.shape[1:])

    def __getitem__(self, part: slice) -> Array:
        return self.change(np.array([self.dataset[row] for row in self.rows[part]]))

    def only(self, chosen: Array) -> Self:
        """Return a subset of the rows, which `chosen` gives as a mask or as indices."""
        return replace(self, rows=self.rows[chosen])


@dataclass(frozen=True)
class Unlifted:
    """Velocities minus the lifting functions of their inputs, with the boundary values at rest."""

    velocity: Rows
    offsets: Array
    """The inputs minus their rest values, (frames, runs, inputs)."""
    liftings: Array

    def __len__(self) -> int:
        return len(self.velocity)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the velocities, (frames, runs, size)."""
        return self.velocity.shape

    def __getitem__(self, part: slice) -> Array:
        return self.velocity[part] - self.offsets[part] @ self.liftings

    def only(self, chosen: Array) -> Self:
        """Return a subset of the frames, which `chosen` gives as a mask or as indices."""
        return replace(self, velocity=self.velocity.only(chosen), offsets=self.offsets[chosen])


def frames_in(
    file: h5py.File, mirror: Mirror | None = None, mesh: Mesh | None = None
) -> tuple[Array, dict[str, Rows]]:
    """Return the sample indices of a file's frames, and each field there, (frames, runs, size).

    With a `mirror`, the fields are replaced by their mirror images. With a `mesh`, only their part
    on that mesh is read.
    """
    is_record = file.attrs["kind"] == "snapshots"
    if "frames" in file:
        samples = file["frames"][...]
    else:
        samples = np.arange(0, len(file["times"]) if is_record else 0, _STRIDE)
    names = [name for name in ("velocity", "pressure") if name in file]
    fields = {name: Rows(file[name], np.arange(len(samples))) for name in names}
    if is_record:
        fields["velocity"] = Rows(file["values"], samples)
    if mesh:
        parts = {"velocity": mesh.velocities, "pressure": mesh.pressures}
        fields = {
            n: replace(rows, dataset=parts[n].view(rows.dataset)) for n, rows in fields.items()
        }
    if mirror:
        fields = {n: replace(rows, change=partial(mirror.image, n)) for n, rows in fields.items()}
    return samples, fields
