"""Reflect the fields and signals of a run. In a symmetric set-up, the image is a valid run too."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import as_share
from ..meshes.mesh import Mesh


def reflection(dimension: int) -> Array:
    """Return the sign that a reflection in y gives to each component of a vector."""
    return np.array([1.0, -1.0, 1.0][:dimension])


@dataclass(frozen=True)
class Mirror:
    """A reflection in a horizontal line.

    The mesh's outline is symmetric, but its cells need not be.
    """

    mesh: Mesh
    sampling: sparse.csr_array
    """The matrix that interpolates values at the nodes to the mirror images of the nodes."""
    forces: dict[str, tuple[str, int]]
    """For each force or sensor that has an image, the name and the sign of its counterpart."""
    offset: Array | float = 0.0
    """A velocity that is added to each image, so that the base flow is exactly its own image."""
    inputs: Array = field(default_factory=lambda: np.empty((0, 0)))
    """If `offsets` are the inputs minus their rest values, their image is `offsets @ inputs`."""

    def image(self, name: str, fields: Array) -> Array:
        """Return the images of flattened fields, (..., size). `name` is velocity or pressure."""
        mesh, rows = self.mesh, fields.reshape(-1, fields.shape[-1])
        if name == "pressure":
            return self._sample(mesh.at_nodes(rows).T)[mesh.vertices].T.reshape(fields.shape)
        images = self._sample(rows.T.reshape(len(mesh.points), -1)).reshape(-1, len(rows)).T
        signs = np.tile(reflection(mesh.dimension), len(mesh.points))
        return (signs * images + self.offset).reshape(fields.shape)

    @cached_property
    def _sample(self) -> Callable[[Array], Array]:
        return self.mesh.nodes.multiplying(self.sampling)

    def signals(self, signals: dict[str, Array]) -> dict[str, Array]:
        """Return the images of the signals, or an empty dict if any signal has no image."""
        if signals.keys() - self.forces.keys():
            return {}
        return {name: self.forces[name][1] * signals[self.forces[name][0]] for name in signals}

    def to_tree(self) -> Tree:
        """Return the mirror as it is stored in a file, without its mesh."""
        mesh, offset = self.mesh, self.offset
        entries = mesh.nodes.widened(mesh.cells.shape[1])  # each row has those of one cell
        rows = parallel.share(entries.count + 1, mesh.comm)
        return {
            "data": entries.stored(self.sampling.data),
            "indices": entries.stored(self.sampling.indices.astype(int)),
            "indptr": as_share(entries.width * np.array(rows), entries.count + 1, mesh.comm),
            "forces": list(self.forces.items()),
            "offset": mesh.velocities.stored(offset) if isinstance(offset, np.ndarray) else offset,
            "inputs": self.inputs,
        }

    @classmethod
    def from_tree(cls, tree: Tree, mesh: Mesh) -> Self:
        """Rebuild a mirror from the result of `to_tree`."""
        parts = (tree["data"], tree["indices"], tree["indptr"])
        sampling = sparse.csr_array(parts, (len(mesh.points),) * 2)
        return cls(mesh, sampling, dict(tree["forces"]), tree["offset"], tree["inputs"])
