"""A snapshot matrix whose columns are divided between the ranks, and which is read in blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from ..core import parallel
from ..core.arrays import Array
from ..core.parallel import Communicator
from ..core.progress import Progress

# The rows that a block has among all the snapshots, and its values.
type Block = tuple[slice, Array]


class Columns:
    """This rank's share of the last axis of a source, for an inner product that is diagonal."""

    def __init__(self, source: Any, comm: Communicator) -> None:
        self._source, self._own = source, parallel.share(source.shape[-1], comm)
        self.shape = (*source.shape[:-1], len(self._own))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        rows, _, columns = index if isinstance(index, tuple) else (index, ..., slice(None))
        own: Any = self._own[columns]
        return self._source[rows, ..., own.start : own.stop]


class Snapshots:
    """The matrix X whose rows are every `stride`-th of the first `counts[i]` samples of source i.

    A source is an array or an HDF5 dataset, (samples, size) or (samples, runs, size). On several
    ranks, it gives only a rank's part of each field, and the matrix of an inner product holds only
    that rank's terms. A rank keeps its part in memory if that takes at most `budget` bytes.
    Otherwise it reads it for every pass.
    """

    def __init__(
        self,
        sources: Sequence[Any],
        counts: Sequence[int] | None = None,
        comm: Communicator = None,
        budget: float = np.inf,
        stride: int = 1,
    ) -> None:
        self.comm, self.size, self._budget = comm, int(sources[0].shape[-1]), budget
        self._sources, self._counts = sources, counts or [len(source) for source in sources]
        self._block_values, self._stride = int(min(budget / 4, 2**26)) // 8, stride
        self._shapes = [
            (-(-count // stride), int(np.prod(source.shape[1:-1])))
            for source, count in zip(sources, self._counts)
        ]
        self.count = sum(samples * runs for samples, runs in self._shapes)
        self._widest = int(parallel.largest(self.size, comm))  # all ranks read the same blocks
        self._cache = list(self._read()) if 8 * self._widest * self.count <= budget else None

    def thinned(self, most: int) -> "Snapshots":
        """Return an even sample of about `most` of the snapshots."""
        stride = self._stride * -(-self.count // most)
        return Snapshots(self._sources, self._counts, self.comm, min(self._budget, 2**28), stride)

    def blocks(self) -> Iterator[Block]:
        """Yield the rows, a block at a time."""
        return self._read() if self._cache is None else iter(self._cache)

    def total(self, part: Array) -> Array:
        """Sum an inner product over the ranks."""
        return parallel.total(part, self.comm)

    def times(self, columns: Array) -> Array:
        """Return X @ columns, summed over the ranks."""
        product = np.zeros((self.count, columns.shape[1]))
        for rows, block in self.blocks():
            product[rows] = block @ columns
        return self.total(product)

    def combine(self, weights: Array) -> Array:
        """Return this rank's part of X.T @ weights."""
        product = np.zeros((self.size, weights.shape[1]))
        for rows, block in self.blocks() if weights.size else ():
            if self.size:
                dgemm(1, weights[rows].T, block.T, 1, product.T, trans_b=True, overwrite_c=True)
        return product

    @cached_property
    def mean(self) -> Array:
        """The mean snapshot."""
        return self.combine(np.full((self.count, 1), 1 / self.count))[:, 0]

    def squared_norms(self, product: Any, mean: Array) -> Array:
        """Return the squared distance of each snapshot from the mean, in an inner product."""
        norms = np.zeros(self.count)
        for place, block in self.blocks():
            for rows in parallel.blocks(range(len(block)), 16):
                columns = np.ascontiguousarray((block[rows] - mean).T)
                norms[place][rows] = np.einsum("ij,ij->j", columns, product @ columns)
        return self.total(norms)

    def correlation(self, product: Any, mean: Array) -> Array:
        """Return (X - mean) product (X - mean).T on every rank. `product` is a sparse matrix."""
        matrix, progress = np.zeros((self.count, self.count)), Progress("POD", self.size)
        if product.format == "dia":  # with diagonal weights, one pass by columns is enough
            roots = np.sqrt(product.diagonal())
            for columns in parallel.blocks(range(self.size), self._block_values // self.count + 1):
                sources = zip(self._sources, self._counts)
                parts = (source[: count : self._stride, ..., columns] for source, count in sources)
                values = np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])
                values = (values - mean[columns]) * roots[columns]
                matrix += values @ values.T
                progress.update(columns.stop)
            return self.total(matrix)
        for rows, block in self.blocks():
            weighted = product @ (block - mean).T
            matrix[:, rows] = self.times(weighted) - self.total(mean @ weighted)
        return matrix

    def _read(self) -> Iterator[Block]:
        first, stride = 0, self._stride
        for source, (samples, runs) in zip(self._sources, self._shapes):
            length = max(self._block_values // (runs * self._widest), 1)
            for block in parallel.blocks(range(samples), length):
                values = source[block.start * stride : (block.stop - 1) * stride + 1 : stride]
                rows = slice(first + runs * block.start, first + runs * block.stop)
                yield rows, np.asarray(values, float).reshape(runs * len(values), self.size)
            first += runs * samples
