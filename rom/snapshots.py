"""A snapshot matrix that is shared between ranks by rows, and read in blocks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.parallel import Communicator


class Snapshots:
    """The first `counts[i]` samples of each source, stacked, with one snapshot in each row.

    A source is an array or an HDF5 dataset, (samples, size) or (samples, runs, size). A rank
    keeps its rows in memory if they take at most `budget` bytes, and otherwise reads them again
    for every pass.
    """

    def __init__(
        self,
        sources: Sequence[Any],
        counts: Sequence[int] | None = None,
        comm: Communicator = None,
        budget: float = np.inf,
    ) -> None:
        self.comm, self.size, self.count = comm, int(sources[0].shape[-1]), 0
        self._pieces = []
        for source, samples in zip(sources, counts or [len(source) for source in sources]):
            runs = int(np.prod(source.shape[1:-1]))
            length = max(int(min(budget / 4, 2**27) // (8 * runs * self.size)), 1)
            for block in parallel.blocks(parallel.share(samples, comm), length):
                rows = slice(self.count + runs * block.start, self.count + runs * block.stop)
                self._pieces.append((rows, source, block))
            self.count += runs * samples
        held = 8 * self.size * sum(rows.stop - rows.start for rows, _, _ in self._pieces)
        self._cache = list(self._read()) if held <= budget else None

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """This rank's rows: where each block belongs, and its values."""
        return self._read() if self._cache is None else iter(self._cache)

    def times(self, columns: Array) -> Array:
        """X @ columns, on every rank."""
        product = np.zeros((self.count, columns.shape[1]))
        for rows, block in self.blocks():
            product[rows] = block @ columns
        return parallel.total(product, self.comm)

    def combine(self, weights: Array) -> Array:
        """X.T @ weights, on every rank."""
        product = np.zeros((weights.shape[1], self.size))
        for rows, block in self.blocks():
            product += weights[rows].T @ block
        return parallel.total(product, self.comm).T

    def _read(self) -> Iterator[tuple[slice, Array]]:
        for rows, source, block in self._pieces:
            yield rows, np.asarray(source[block], float).reshape(-1, self.size)
