"""Hold a field in parts, one on each MPI rank, and move it between those parts and a file.

A field has a row of values for each node. A rank *holds* the rows of the nodes that it works on,
and neighbouring ranks hold equal copies of the rows between them. To read or write a file, the rows
are regrouped into *shares*, which are consecutive ranges of the file with one for each rank. A file
therefore does not depend on the number of ranks. Without a communicator, one process holds all.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import parallel
from .arrays import Array
from .parallel import Communicator


@dataclass(frozen=True)
class Share:
    """This rank's `values` of an array that has the given `shape`, in which they are at `place`."""

    values: Array
    place: Any
    shape: tuple[int, ...]


def as_share(values: Array, size: int, comm: Communicator) -> Any:
    """Mark values as this rank's `parallel.share` of the last axis, so that they can be written."""
    if comm is None or comm.size == 1:
        return values
    own = parallel.share(size, comm)
    return Share(values, np.s_[..., own.start : own.stop], (*values.shape[:-1], size))


class Exchange:
    """Move some of an array's `count` rows between a rank and the shares in which they lie.

    `rows` is sorted. All ranks call each method together.
    """

    def __init__(self, rows: Array, count: int, comm: Communicator) -> None:
        self._comm, self._share = comm, parallel.share(count, comm)
        self._wanted = self._offered = np.array([len(rows)])
        if comm is not None:
            edges = count * np.arange(comm.size + 1) // comm.size
            self._wanted = np.diff(np.searchsorted(rows, edges))
            self._offered = np.array(comm.alltoall(self._wanted.tolist()))
        self._asked = self._swap(rows.astype(int), self._wanted, self._offered) - self._share.start

    def fetch(self, share: Array) -> Array:
        """Return the values of the rows, from this rank's share, (rows of the share, ...)."""
        return self._swap(share[self._asked], self._offered, self._wanted)

    def fetch_many(self, shares: Array) -> Array:
        """Do the same for many arrays, (arrays, rows of the share, width), without transposing."""
        count, _, width = shares.shape
        asked = np.split(self._asked, self._offered.cumsum()[:-1])
        outgoing = np.concatenate([shares.take(rows, axis=1).ravel() for rows in asked])
        sizes = count * width * self._wanted
        arrived = self._swap(outgoing, count * width * self._offered, sizes)
        parts = zip(np.split(arrived, sizes.cumsum()[:-1]), self._wanted)
        return np.concatenate([each.reshape(count, rows, width) for each, rows in parts], axis=1)

    def deliver(self, values: Array, combine: np.ufunc | None = None) -> Array:
        """Return this rank's share, from the values of the rows.

        If ranks give different values for one row, `combine` is `np.add` or `np.minimum`.
        """
        arrived = self._swap(values, self._wanted, self._offered)
        share = np.zeros((len(self._share), *values.shape[1:]), values.dtype)
        if combine is not np.add:
            share[self._asked] = arrived
        if combine:
            combine.at(share, self._asked, arrived)
        return share

    def _swap(self, values: Array, sent: Array, received: Array) -> Array:
        if self._comm is None:
            return values
        width = math.prod(values.shape[1:])
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        outgoing = np.ascontiguousarray(values)
        self._comm.Alltoallv([outgoing, width * sent], [result, width * received])
        return result


class Distribution:
    """The rows of a field that this rank holds, out of `count`. All ranks call each method.

    `rows` are their numbers in the file, in increasing order. The rank computes values for those
    that are `touched`, and only has copies of the others. The methods take either `values`, which
    are (rows, ...), or flattened `fields`, which are (..., rows * width).
    """

    def __init__(
        self,
        count: int,
        rows: Array | None = None,
        touched: Array | slice = slice(None),
        comm: Communicator = None,
    ) -> None:
        self.count, self.comm, self.width = count, comm, 1
        self.rows = np.arange(count) if rows is None else rows
        self._touched, self._held = touched, Exchange(self.rows, count, comm)
        self._computed = Exchange(self.rows[touched], count, comm)
        rank = comm.rank if comm else 0
        self.is_own: Array = self.combined(np.full(len(self.rows), rank), np.minimum) == rank
        """Whether this rank counts each row in a sum. Exactly one rank does."""

    def widened(self, width: int) -> Self:
        """Return the distribution of fields that have `width` values in each row."""
        wider = copy.copy(self)
        wider.width = width
        return wider

    @property
    def size(self) -> int:
        """The number of values in a whole field."""
        return self.count * self.width

    @property
    def numbers(self) -> Array:
        """The place in a whole field of each value that this rank holds."""
        return (self.width * self.rows[:, None] + np.arange(self.width)).ravel()

    def places(self, numbers: Array) -> Array:
        """Return where this rank holds some values. It is the inverse of `numbers`."""
        return np.searchsorted(self.numbers, numbers)

    def deliver(self, values: Array) -> Array:
        """Return this rank's share of the values."""
        return self._computed.deliver(values[self._touched])

    def fetch(self, share: Array) -> Array:
        """Return the values that this rank holds. It is the inverse of `deliver`."""
        return self._held.fetch(share)

    def combined(self, values: Array, combine: np.ufunc = np.add) -> Array:
        """Return the sum or the minimum of the values that the ranks have computed for each row."""
        if self.comm is None:
            return values
        return self.fetch(self._computed.deliver(values[self._touched], combine))

    def total(self, values: Array) -> Array:
        """Return the sum of the values over all rows of the whole field."""
        return parallel.total(values[self.is_own].sum(axis=0), self.comm)

    def joining(self, places: Array) -> Callable[[Array], Array]:
        """Return a function from the values at some places to those of all rows that are held.

        Each row of the field must be among the `places` of exactly one rank.
        """
        order = np.argsort(places)
        if self.comm is None:
            return lambda values: values.take(order, axis=0)
        exchange = Exchange(self.rows[places[order]], self.count, self.comm)
        return lambda values: self.fetch(exchange.deliver(values[order]))

    def multiplying(self, matrix: Any) -> Callable[[Array], Array]:
        """Return a function that multiplies values by a CSR matrix with `count` columns."""
        if self.comm is None:
            return lambda values: matrix @ values
        needed, columns = np.unique(matrix.indices, return_inverse=True)
        exchange = Exchange(needed, self.count, self.comm)
        narrow = type(matrix)((matrix.data, columns, matrix.indptr), (matrix.shape[0], len(needed)))
        return lambda values: narrow @ exchange.fetch(self.deliver(values))

    def noise(self, rng: np.random.Generator) -> Array:
        """Return a field of standard normal values, which is the same on any number of ranks."""
        share = parallel.share(self.count, self.comm)
        for skipped in parallel.blocks(range(share.start * self.width), 2**20):
            rng.standard_normal(skipped.stop - skipped.start)
        return self.fetch(rng.standard_normal((len(share), self.width))).ravel()

    def stored(self, fields: Array) -> Any:
        """Return fields in the form in which they are written to a file."""
        if self.comm is None:
            return fields
        leading = fields.shape[:-1]
        share = self.deliver(
            np.moveaxis(fields.reshape(*leading, len(self.rows), self.width), -2, 0)
        )
        values = np.moveaxis(share, 0, -2).reshape(*leading, len(share) * self.width)
        return Share(values, np.s_[..., self._columns], (*leading, self.size))

    def view(self, dataset: Any) -> Any:
        """Return an array of stored fields, (..., size), from which this rank reads its part."""
        return dataset if self.comm is None else _View(dataset, self)

    @property
    def _columns(self) -> slice:
        share = parallel.share(self.count, self.comm)
        return slice(share.start * self.width, share.stop * self.width)

    def _read(self, dataset: Any, index: tuple) -> Array:
        share = dataset[*index, ..., self._columns]
        *leading, size = share.shape
        held = self._held.fetch_many(
            share.reshape(math.prod(leading), size // self.width, self.width)
        )
        return held.reshape(*leading, len(self.rows) * self.width)


class _View:
    """Stored fields, which all ranks index together along any axes but the last."""

    def __init__(self, dataset: Any, distribution: Distribution) -> None:
        self._dataset, self._distribution = dataset, distribution
        self.shape = (*dataset.shape[:-1], len(distribution.rows) * distribution.width)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        return self._distribution._read(self._dataset, () if index is ... else np.index_exp[index])
