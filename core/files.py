"""Writing files whole or not at all, and telling what a user's file really is."""

import codecs
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import CdromError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def write_file(path: Path, content: bytes | str) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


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


def read_text(path: Path) -> str:
    """The text of a file in any Unicode encoding or Windows-1252, with plain line ends."""
    start = first_bytes(path)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(start) > 3:
        if 2 * start[1::2].count(0) > len(start) // 2 and 0 not in start[::2]:
            encoding = "utf-16-le"
        elif 2 * start[::2].count(0) > len(start) // 2 and 0 not in start[1::2]:
            encoding = "utf-16-be"
    content = path.read_bytes()
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise CdromError(f"{path} is a binary or damaged file where text was expected")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
