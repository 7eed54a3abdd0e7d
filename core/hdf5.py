"""Opening any HDF5 file to read it, whoever else has it open."""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from .errors import CdromError
from .files import first_bytes


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Damage met while it is open becomes a clear error."""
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


def _open(path: Path) -> h5py.File:
    """Without a lock, which many cluster file systems refuse. But a file that this process has
    open already can only be opened with the same choice again."""
    for locking in (False, "best-effort"):
        try:
            return h5py.File(path, locking=locking)
        except OSError as error:
            if "locking" not in str(error) and "locks" not in str(error):
                raise
    return h5py.File(path, locking=True)


def _is_being_written(path: Path) -> bool:
    """HDF5 locks a file for as long as it may write to it."""
    with path.open("rb") as file, suppress(OSError):  # the file system may have no locks
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
