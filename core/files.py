"""Writing files whole or not at all, and checking that a file is there to be read."""

import codecs
import csv
import errno
import io
import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Array
from .errors import CdromError


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name, which becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.tmp")  # a kill leaves at most this one behind
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def check_room(path: Path, size: float) -> None:
    """Before a large file is begun, since HDF5 may crash on a full disk."""
    if size > shutil.disk_usage(path.parent).free:
        raise OSError(errno.ENOSPC, "", str(path))


def write_file(path: Path, content: bytes | str) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def write_table(path: Path, columns: Mapping[str, Array]) -> None:
    """CSV with a header, or tab-separated if the name ends in .tsv."""
    text = io.StringIO()
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    # A spreadsheet would run a name that starts like a formula.
    names = [f"'{name}" if name[0] in "=+-@" else name for name in columns]
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(names)
    np.savetxt(text, np.column_stack(list(columns.values())), "%.15g", delimiter)
    write_file(path, text.getvalue())


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    write_file(path, json.dumps(_plain(content), indent=2) + "\n")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def first_bytes(path: Path) -> bytes:
    """The start of an input file. Refuses one that is missing, empty or a Git LFS pointer."""
    if not path.is_file():
        raise CdromError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise CdromError(f"{path} is empty")
    if start.removeprefix(codecs.BOM_UTF8).startswith(b"version https://git-lfs"):
        raise CdromError(f"{path} is a Git LFS pointer, not the data: run `git lfs pull`")
    return start
