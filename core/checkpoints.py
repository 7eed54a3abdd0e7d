"""Restart files, which are used only if they are complete and come from the same job."""

import hashlib
import logging
import os
import time
from collections.abc import Mapping
from pathlib import Path

from . import artefacts, parallel
from .artefacts import Tree
from .distribution import Distribution
from .files import atomic_for_ranks
from .parallel import Communicator

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = 32


class Checkpoint:
    """A restart file for a long job, which is saved about every `interval` seconds.

    The file holds HDF5 data followed by a SHA-256 checksum of the job's fingerprint and that data.
    The checksum therefore detects both damage and a change of settings or inputs.
    """

    def __init__(self, path: Path, fingerprint: str, interval: float) -> None:
        self.path, self._fingerprint, self._interval = path, fingerprint.encode(), interval
        self._saved = time.monotonic()

    def due(self) -> bool:
        """Return whether the interval has passed since the last save, or since the start."""
        return time.monotonic() - self._saved >= self._interval

    def save(self, state: Tree, comm: Communicator = None) -> None:
        """Write the state to the file, atomically."""
        with atomic_for_ranks(self.path, comm) as temporary:
            artefacts.fill(temporary, "checkpoint", state, None, comm)
            if parallel.is_first(comm):
                checksum = self._checksum(temporary, temporary.stat().st_size)
                with temporary.open("ab") as file:
                    file.write(checksum)
                    file.flush()
                    os.fsync(file.fileno())
        self._saved = time.monotonic()

    def load(
        self, comm: Communicator = None, parts: Mapping[str, Distribution] = {}
    ) -> Tree | None:
        """Return the saved state, or None if the file is missing, damaged or from another job."""
        if not parallel.agreed(parallel.is_first(comm) and self._is_valid(), comm):
            return None
        log.info("resuming from %s", self.path)
        return artefacts.read(self.path, "checkpoint", parts=parts)

    def discard(self) -> None:
        """Delete the file, if it exists."""
        self.path.unlink(missing_ok=True)

    def _is_valid(self) -> bool:
        if not self.path.exists():
            return False
        size = max(self.path.stat().st_size - _CHECKSUM_BYTES, 0)
        with self.path.open("rb") as file:
            file.seek(size)
            if file.read() == self._checksum(self.path, size):
                return True
        log.info("ignoring %s: it is damaged, or from other settings or inputs", self.path)
        return False

    def _checksum(self, path: Path, size: int) -> bytes:
        """Return the checksum of the fingerprint and of the first `size` bytes of a file."""
        digest = hashlib.sha256(self._fingerprint)
        with path.open("rb") as file:
            for block in parallel.blocks(range(size), 2**24):
                digest.update(file.read(block.stop - block.start))
        return digest.digest()
