"""Divide work between MPI ranks. A communicator of None means one process without MPI."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

type Communicator = Intracomm | None


def share(count: int, comm: Communicator) -> range:
    """Return this rank's contiguous part of `range(count)`."""
    rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
    return range(count * rank // size, count * (rank + 1) // size)


def total(part: Array, comm: Communicator) -> Array:
    """Sum an array over all ranks, and return the sum on every rank."""
    if comm is None or comm.size == 1:
        return part
    whole = np.empty(part.shape, part.dtype)
    comm.Allreduce(np.ascontiguousarray(part), whole)
    return whole


def largest(value: float, comm: Communicator) -> float:
    """Return the largest value of all ranks."""
    return float(value if comm is None else np.max(comm.allgather(value)))


def best[T](score: float, result: T, comm: Communicator) -> T:
    """Return the result of the rank that has the highest score."""
    if comm is None:
        return result
    return comm.bcast(result, int(np.argmax(comm.allgather(score))))


def sums_around[T: (int, float)](value: T, comm: Communicator) -> tuple[T, T]:
    """Return the sum of a value over the ranks before this one, and its sum over all ranks."""
    values = [value] if comm is None else comm.allgather(value)
    return sum(values[: 0 if comm is None else comm.rank], 0 * value), sum(values, 0 * value)


def is_first(comm: Communicator) -> bool:
    """Return whether this is the first rank, or the only process."""
    return comm is None or comm.rank == 0


def agreed[T](value: T, comm: Communicator) -> T:
    """Return the first rank's value on all ranks."""
    return value if comm is None else comm.bcast(value)


def wait(comm: Communicator) -> None:
    """Wait until all ranks have come here."""
    if comm is not None:
        comm.Barrier()


def in_turn(comm: Communicator) -> Iterator[None]:
    """Run the body of a loop once on each rank, and on only one rank at a time.

    Ranks that write one file in turn need no locks, which many cluster file systems lack.
    """
    for rank in range(1 if comm is None else comm.size):
        if comm is None or rank == comm.rank:
            yield
        wait(comm)


def blocks(items: range, size: int) -> list[slice]:
    """Split a range into consecutive slices of at most `size` items."""
    edges = [*range(items.start, items.stop, size), items.stop]
    return [slice(start, stop) for start, stop in pairwise(edges)]
