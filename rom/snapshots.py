"""A snapshot matrix that is shared between ranks by rows, and read in blocks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.parallel import Communicator
from . import thin_products

# Where a block belongs among all the snapshots, and its values.
type Block = tuple[slice, Array]


class Snapshots:
    """Every `stride`-th of the first `counts[i]` samples of each source, a snapshot in each row.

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
        stride: int = 1,
    ) -> None:
        self.comm, self.size = comm, int(sources[0].shape[-1])
        self._block_bytes, self._stride = min(budget / 4, 2**26), stride
        self._sources = [
            (source, -(-count // stride), int(np.prod(source.shape[1:-1])))
            for source, count in zip(sources, counts or [len(source) for source in sources])
        ]
        self.count = sum(samples * runs for _, samples, runs in self._sources)
        fits = 8 * self.size * self.count <= budget * (comm.size if comm else 1)
        self._cache = list(self._read(comm)) if fits else None

    def blocks(self) -> Iterator[Block]:
        """This rank's rows."""
        return self._read(self.comm) if self._cache is None else iter(self._cache)

    def every_block(self) -> Iterator[Block]:
        """All rows, one block at a time."""
        return self._read(None)

    def times(self, columns: Array) -> Array:
        """X @ columns, on every rank."""
        product = np.zeros((self.count, columns.shape[1]))
        for rows, block in self.blocks():
            product[rows] = thin_products.times(block, columns)
        return parallel.total(product, self.comm)

    def combine(self, weights: Array) -> Array:
        """X.T @ weights, on every rank."""
        product = thin_products.zeros_for_sums(self.size, weights.shape[1])
        for rows, block in self.blocks():
            thin_products.add_transposed(block, weights[rows], product)
        return parallel.total(product, self.comm)[:, : weights.shape[1]]

    def _read(self, comm: Communicator) -> Iterator[Block]:
        first, stride = 0, self._stride
        for source, samples, runs in self._sources:
            length = max(int(self._block_bytes // (8 * runs * self.size)), 1)
            for block in parallel.blocks(parallel.share(samples, comm), length):
                values = source[block.start * stride : (block.stop - 1) * stride + 1 : stride]
                rows = slice(first + runs * block.start, first + runs * block.stop)
                yield rows, np.asarray(values, float).reshape(-1, self.size)
            first += runs * samples
