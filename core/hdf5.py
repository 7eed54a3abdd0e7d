"""Open HDF5 files safely: read while other programs use them, and write to a disk that may fill."""

import fcntl
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from .errors import CdromError
from .files import first_bytes


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open any HDF5 file for reading.

    If the file turns out to be damaged, even inside the block, a `CdromError` says so.
    """
    first_bytes(path)
    try:
        with _open(path) as file:
            yield file
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        if getattr(error, "errno", None):
            raise
        if _is_being_written(path) or "already open for write" in str(error):
            raise CdromError(
                f"{path} is open for writing in another program, or was never closed by it: "
                "let that program finish"
            ) from None
        if not h5py.is_hdf5(path):
            raise CdromError(f"{path} is not an HDF5 file") from None
        raise CdromError(f"{path} is truncated or damaged: {error}") from None


@contextmanager
def create_hdf5(target: Path | int, exists: bool = False) -> Iterator[h5py.File]:
    """Create an HDF5 file at a path or a file descriptor, or add to one that `exists`.

    A full disk raises `OSError`.
    """
    mode, closes = "r+" if exists else "w+", isinstance(target, Path)
    with _DeferredErrors(target, mode, closefd=closes) as stream:
        try:
            with h5py.File(stream, "r+" if exists else "w") as file:
                yield file
        finally:
            if stream.error:
                raise stream.error from None


class _DeferredErrors(io.FileIO):
    """A file that stores its first write error instead of raising it, which could crash HDF5."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        rest = whole = memoryview(content).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _open(path: Path) -> h5py.File:
    """Open a file without a lock if possible, because many cluster file systems refuse locks.

    If this process already has the file open, HDF5 requires the same locking option again, so each
    option is tried in turn.
    """
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, locking=locking)
        except OSError as error:
            if "locking" not in str(error) and "locks" not in str(error):
                raise
    return h5py.File(path, locking=True)


def _is_being_written(path: Path) -> bool:
    """Return whether a file has the lock that HDF5 holds while it is open for writing."""
    with path.open("rb") as file, suppress(OSError):  # the file system may have no locks
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
