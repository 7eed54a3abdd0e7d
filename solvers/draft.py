"""Write the samples of a simulation to a file as they come, in a way that survives a kill."""

import errno
import logging
import math
import os
import shutil
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core import artefacts, parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import Distribution, Share
from ..core.parallel import Communicator

log = logging.getLogger(__name__)

_WORD = np.dtype(np.uint32)
_WORDS_AT_A_TIME = 2**20


class Draft:
    """The output file while it is being written. All ranks call every method.

    HDF5 creates its layout once, and after that only the bytes of the samples change. A kill
    therefore cannot damage the structure, and a checksum verifies the samples.

    `arrays` gives the shape and the type of each array of samples. Each rank writes its share of
    those that have one of the `distributions`, and the first rank writes the others.
    """

    def __init__(
        self,
        path: Path,
        arrays: Mapping[str, tuple[tuple[int, ...], np.dtype]],
        distributions: Mapping[str, Distribution],
        comm: Communicator,
    ) -> None:
        self._path, self._arrays, self._distributions = path, arrays, distributions
        self._comm, self._is_first = comm, parallel.is_first(comm)
        self._bytes = {
            name: math.prod(shape) * kind.itemsize for name, (shape, kind) in arrays.items()
        }
        self._written: dict[str, int] = {}
        self._offsets: dict[str, int] = {}
        self._checksum = self._layout = 0

    def resume(self, saved: Tree) -> bool:
        """Continue the file that a checkpoint describes, or return False if it is damaged."""
        if parallel.agreed(self._path.exists(), self._comm):
            self._written, self._offsets = saved["written"], saved["offsets"]
            self._checksum = sum(map(self._stored_checksum, self._offsets))
            self._layout = self._layout_checksum()
            if all(saved[name] == value for name, value in self._description().items()):
                return True
        log.info("starting again: the samples in %s are missing or damaged", self._path)
        return False

    def create(self, kind: str, tree: Tree, settings: Mapping[str, Any] | None) -> None:
        """Start a new file, which holds a tree and has room for all samples."""
        needed = sum(self._bytes.values()) + 2 * tree["times"].nbytes + 2**18
        if self._is_first:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.unlink(missing_ok=True)
            if needed > shutil.disk_usage(self._path.parent).free:
                raise OSError(errno.ENOSPC, "", f"{self._path} needs {needed / 1e9:.2g} GB")
        artefacts.write(self._path, kind, tree, settings, self._comm)
        self._offsets = parallel.agreed(
            self._allocate(needed) if self._is_first else {}, self._comm
        )
        self._written, self._checksum = dict.fromkeys(self._offsets, 0), 0
        self._layout = self._layout_checksum()

    def append(self, rows: Mapping[str, Array]) -> None:
        """Write further samples of each array."""
        pieces = [piece for name in self._offsets for piece in self._pieces(name, rows[name])]
        for _ in parallel.in_turn(self._comm):
            with self._path.open("r+b") as file:
                for position, values in pieces:
                    file.seek(position)
                    file.write(values.data)
        self._checksum += sum(_checksum(values.view(_WORD), at) for at, values in pieces)

    def commit(self) -> Tree:
        """Flush the file to disk, and return what a checkpoint needs in order to verify it."""
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())
        return self._description()

    def finish(self, path: Path, facts: dict[str, float]) -> None:
        """Fill in some numbers of the tree, and move the file to its final path."""
        self.commit()
        if self._is_first:
            with h5py.File(self._path, "r+", locking=False) as file:
                for name, value in facts.items():
                    file[name][...] = value
            with self._path.open("r+b") as file:
                os.fsync(file.fileno())
            path.parent.mkdir(parents=True, exist_ok=True)
            self._path.replace(path)
        parallel.wait(self._comm)

    def _allocate(self, needed: int) -> dict[str, int]:
        """Add the arrays to the file, and return where the bytes of each begin."""
        # A limit on the size fails clearly here, and not in HDF5.
        os.truncate(self._path, self._path.stat().st_size + needed)
        layout, offsets = h5py.h5p.create(h5py.h5p.DATASET_CREATE), {}
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with h5py.File(self._path, "r+", locking=False) as file:
            for name, (shape, kind) in self._arrays.items():
                dataset = file.create_dataset(name, shape, kind, dcpl=layout, fill_time="never")
                if dataset.size:
                    offsets[name] = dataset.id.get_offset()
        return offsets

    def _pieces(self, name: str, samples: Array) -> list[tuple[int, Array]]:
        """Return the runs of values that this rank writes, each with its position in the file."""
        (shape, kind), start = self._arrays[name], self._offsets[name] + self._written[name]
        self._written[name] += len(samples) * self._bytes[name] // shape[0]
        stored: Any = np.ascontiguousarray(samples, kind)
        if name in self._distributions and len(samples):
            stored = self._distributions[name].stored(stored)
        if not isinstance(stored, Share):
            return [(start, stored.ravel())] if self._is_first else []
        fields, first = np.concatenate(stored.values), stored.place[-1].start
        return [
            (start + (index * shape[-1] + first) * kind.itemsize, np.ascontiguousarray(field))
            for index, field in enumerate(fields)
        ]

    def _description(self) -> Tree:
        checksum = self._comm.allreduce(self._checksum) if self._comm else self._checksum
        places = {"written": self._written, "offsets": self._offsets}
        return places | {"checksum": checksum % 2**64, "layout": self._layout}

    def _stored_checksum(self, name: str) -> int:
        """Read this rank's share of an array's samples, and return its part of the checksum."""
        checksum, words = 0, parallel.share(self._written[name] // _WORD.itemsize, self._comm)
        for block in parallel.blocks(words, _WORDS_AT_A_TIME):
            position = self._offsets[name] + block.start * _WORD.itemsize
            found = np.fromfile(self._path, _WORD, block.stop - block.start, offset=position)
            checksum += _checksum(found, position)
        return checksum

    def _layout_checksum(self) -> int:
        """Return the checksum of all bytes of the file except the samples."""
        checksum, position = 0, 0
        ranges = sorted((start, start + self._bytes[name]) for name, start in self._offsets.items())
        if self._is_first:
            with self._path.open("rb") as file:
                for start, stop in [*ranges, (self._path.stat().st_size, 0)]:
                    file.seek(position)
                    for block in parallel.blocks(range(position, start), 2**24):
                        checksum = zlib.crc32(file.read(block.stop - block.start), checksum)
                    position = stop
        return parallel.agreed(checksum, self._comm)


def _checksum(words: Array, position: int) -> int:
    """Return the sum of the words, each times an odd number that follows from its position.

    Unlike a CRC, such sums can be added in any order, and so on any number of ranks.
    """
    checksum = 0
    for block in parallel.blocks(range(len(words)), _WORDS_AT_A_TIME):
        positions = position + _WORD.itemsize * np.arange(block.start, block.stop, dtype=np.uint64)
        checksum += int(words[block] @ (2 * positions + 1))
    return checksum
