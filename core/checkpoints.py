"""Restart files, which are used only if they are whole and come from the same job."""

import hashlib
import logging
import time
from pathlib import Path

from . import artefacts
from .artefacts import Tree
from .files import write_file

log = logging.getLogger(__name__)


class Checkpoint:
    """An HDF5 file followed by the SHA-256 of the job's fingerprint and of those bytes."""

    def __init__(self, path: Path, fingerprint: str, interval: float) -> None:
        self.path, self._fingerprint, self._interval = path, fingerprint.encode(), interval
        self._saved = time.monotonic()

    def due(self) -> bool:
        return time.monotonic() - self._saved >= self._interval

    def save(self, state: Tree) -> None:
        content = artefacts.encode("checkpoint", state)
        write_file(self.path, content + self._seal(content))
        self._saved = time.monotonic()

    def load(self) -> Tree | None:
        if not self.path.exists():
            return None
        stored = self.path.read_bytes()
        content, seal = stored[:-32], stored[-32:]
        if seal != self._seal(content):
            log.info("ignoring %s: it is damaged, or from other settings or inputs", self.path)
            return None
        log.info("resuming from %s", self.path)
        return artefacts.decode(content)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + content).digest()
