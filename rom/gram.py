"""The POD by the method of snapshots, for a weight on each value.

Ranks share the matrix by columns, and hold a block of them at a time. So the memory does not
grow with the number of snapshots, and only by the modes with their size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.parallel import Communicator
from ..core.progress import Progress

# The modes come from at most so many snapshots, drawn at random. All are projected on them.
MOST_SNAPSHOTS = 4000
_MOST_MODES = 1200
_BLOCK_VALUES = 2**23
# Singular values come from their squares, so those under this share of the first are noise.
_NOISE = 1e-6


@dataclass(frozen=True)
class Columns:
    """The first `count` rows of an array or an HDF5 dataset, a snapshot in each."""

    source: Any
    count: int
    weights: Array
    comm: Communicator = None

    def blocks(self, task: str) -> Iterator[tuple[slice, Array, Array]]:
        """This rank's columns: their places, their means, and their values less those."""
        own = parallel.share(len(self.weights), self.comm)
        progress = Progress(task, len(own))
        for columns in parallel.blocks(own, _BLOCK_VALUES // self.count + 1):
            values = np.array(self.source[: self.count, columns], float)
            mean = values.mean(axis=0)
            values -= mean
            yield columns, mean, values
            progress.update(columns.stop - own.start)


@dataclass(frozen=True)
class Spectrum:
    mean: Array
    singular_values: Array
    """Those above the noise."""
    squared_norms: Array
    """Of each snapshot less the mean."""
    combinations: Array
    """(snapshots, modes): each mode, as a sum of snapshots less the mean."""


def spectrum_of(matrix: Columns) -> Spectrum:
    count = min(matrix.count, MOST_SNAPSHOTS)
    rows = np.sort(np.random.default_rng(0).choice(matrix.count, count, replace=False))
    gram, norms, means = (
        np.zeros((count, count)),
        np.zeros(matrix.count),
        np.zeros(len(matrix.weights)),
    )
    for columns, mean, values in matrix.blocks("POD"):
        means[columns] = mean
        values *= np.sqrt(matrix.weights[columns])
        norms += np.einsum("ij,ij->i", values, values)
        chosen = values if count == matrix.count else values[rows]
        gram += chosen @ chosen.T
    gram, norms, means = (parallel.total(each, matrix.comm) for each in (gram, norms, means))
    squares, vectors = (part[..., ::-1] for part in np.linalg.eigh(gram))
    floor = 1e-24 * count * means @ (matrix.weights * means)
    held = int(np.sum(squares > max(_NOISE**2 * squares[0], floor)))
    values, vectors = np.sqrt(squares[:held]), vectors[:, :held]
    # Signs that do not depend on rounding, and so not on the number of ranks.
    vectors = vectors * np.sign(np.random.default_rng(1).standard_normal(count) @ vectors)
    combinations = np.zeros((matrix.count, min(held, _MOST_MODES)))
    combinations[rows] = (vectors / values)[:, : combinations.shape[1]]
    return Spectrum(means, values * np.sqrt(matrix.count / count), norms, combinations)


def leading_modes(matrix: Columns, spectrum: Spectrum, count: int) -> tuple[Array, Array]:
    """(count, size), in the precision of the snapshots, and the coordinates of each on them."""
    modes = np.zeros((count, len(matrix.weights)), matrix.source.dtype)
    coordinates = np.zeros((matrix.count, count))
    for columns, _, values in matrix.blocks("forming the modes"):
        modes[:, columns] = part = spectrum.combinations[:, :count].T @ values
        coordinates += values @ (part * matrix.weights[columns]).T
    return parallel.total(modes, matrix.comm), parallel.total(coordinates, matrix.comm)
