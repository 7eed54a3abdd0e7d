"""Write files atomically, and check that input files can be read."""

import codecs
import csv
import errno
import fcntl
import json
import math
import os
import re
import resource
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from . import parallel
from .arrays import Array
from .errors import CdromError
from .locks import is_gone, own_name
from .times import are_coarse

# The most data that is loaded from one input file at once.
MAX_BYTES = 1_000_000_000

_TEMPORARY = re.compile(r"\.cdrom-([0-9a-f]+)-(\d+)-[0-9a-f]+\.tmp")
# A temporary file counts as abandoned after this time without a write, even on another machine.
_ABANDONED_SECONDS = 3600
# Earlier releases copied snapshots to a hidden folder, under these names.
_OLD_FOLDER, _OLD_COPIES = re.compile(r"\.cdrom-\w{8}"), ("snapshots.h5", ".snapshots.h5.tmp")
_ROWS_AT_A_TIME = 2**14


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which is renamed to `path` only if the block succeeds."""
    with atomic_together(path) as (temporary,):
        yield temporary


@contextmanager
def atomic_for_ranks(path: Path, comm: parallel.Communicator) -> Iterator[Path]:
    """Do the same as `atomic`, with one temporary path for all MPI ranks."""
    with atomic(path) if parallel.is_first(comm) else nullcontext(path) as temporary:
        yield parallel.agreed(temporary, comm)
        parallel.wait(comm)
    parallel.wait(comm)


@contextmanager
def atomic_together(*paths: Path) -> Iterator[list[Path]]:
    """Yield temporary paths for files in one folder, and rename them all if the block succeeds.

    Each writer has its own temporary files and renames them under a lock. If two processes write
    the same paths, the result is therefore the complete set of one of them.
    """
    folder = paths[0].parent
    folder.mkdir(parents=True, exist_ok=True)
    remove_leftovers(folder)
    temporaries = [folder / f".cdrom-{own_name()}.tmp" for _ in paths]
    try:
        yield temporaries
        with _locked(folder) if len(paths) > 1 else nullcontext():
            for temporary, path in zip(temporaries, paths):
                temporary.replace(path)
    except OSError as error:
        if error.filename is None or Path(error.filename) in temporaries:
            error.filename = str(paths[-1])
        raise
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock a folder against other writers, if the file system supports locks."""
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def remove_leftovers(folder: Path) -> None:
    """Remove the temporary files that killed commands left in a folder."""
    for path in folder.glob(".cdrom-*"):
        with suppress(OSError):
            if writer := _TEMPORARY.fullmatch(path.name):
                is_old = time.time() - path.stat().st_mtime > _ABANDONED_SECONDS
                if is_old or is_gone(*writer.groups()):
                    path.unlink()
            elif _OLD_FOLDER.fullmatch(path.name) and not path.is_symlink():
                for name in _OLD_COPIES:
                    (path / name).unlink(missing_ok=True)
                path.rmdir()


def check_room(path: Path, size: float) -> None:
    """Raise `OSError` if there is no space for a file of `size` bytes.

    Call this before a long computation, so that the failure comes early.
    """
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    if limit != resource.RLIM_INFINITY and size > limit:
        raise OSError(errno.EFBIG, "", str(path))
    if size > shutil.disk_usage(path if path.is_dir() else path.parent).free:
        raise OSError(errno.ENOSPC, "", str(path))


def write_file(path: Path, content: bytes | str) -> None:
    """Write bytes or text to a file, atomically."""
    write_files({path: content})


def write_files(contents: Mapping[Path, bytes | str]) -> None:
    """Write several related files in one folder, and rename them into place together."""
    with atomic_together(*contents) as temporaries:
        for temporary, content in zip(temporaries, contents.values()):
            with temporary.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())


def write_table(path: Path, columns: Mapping[str, Array]) -> None:
    """Write columns as CSV with a header, or as tab-separated values if the name ends in .tsv.

    Numbers are written with 15 digits. The first column is the time, and gets up to 17 digits if 15
    would disturb the time steps.
    """
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    # A spreadsheet would evaluate a name that starts like a formula.
    names = [f"'{name}" if name[0] in "=+-@" else name for name in columns]
    values = [np.asarray(column, float) for column in columns.values()]
    formats = ["%r" if are_coarse(values[0]) else "%.15g", *["%.15g"] * (len(values) - 1)]
    line = delimiter.join(formats) + "\n"
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerow(names)
        for rows in parallel.blocks(range(len(values[0])), _ROWS_AT_A_TIME):
            file.writelines(line % row for row in zip(*(each[rows].tolist() for each in values)))
        file.flush()
        os.fsync(file.fileno())


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON, in which NaN and infinite numbers become null."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        json.dump(_plain(content), file, indent=2)
        file.write("\n")


def _plain(value: Any) -> Any:
    """Convert arrays, complex numbers and non-finite numbers to values that JSON can hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_size(path: Path, size: float) -> None:
    """Refuse an input file whose content takes `size` bytes, if that is more than `MAX_BYTES`."""
    if size > MAX_BYTES:
        raise CdromError(
            f"{path} holds {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB"
        )


def first_bytes(path: Path) -> bytes:
    """Return the first 1024 bytes of an input file.

    A file that is missing, empty or a Git LFS pointer is refused.
    """
    if not path.is_file():
        raise CdromError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise CdromError(f"{path} is empty")
    if start.removeprefix(codecs.BOM_UTF8).startswith(b"version https://git-lfs"):
        raise CdromError(f"{path} is a Git LFS pointer, not the data: run `git lfs pull`")
    return start
