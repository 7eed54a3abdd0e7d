"""Check where a command is to write, so that it never replaces a file of the user's own."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..core import artefacts
from ..core.errors import CdromError
from ..readers.array_files import open_arrays
from ..readers.cells import split
from ..reports.table_files import PNG_MARK, as_identifier, is_marked, is_text_table

# A file is recognised by so many of its first bytes.
_START = 2**16


@dataclass(frozen=True)
class Kind:
    """A kind of file that a command writes."""

    noun: str
    matches: Callable[[Path], bool]


def check(outputs: Mapping[str, tuple[Path | None, Kind]], inputs: Sequence[Path | None]) -> None:
    """Check, before the work, that each output can be written and destroys nothing.

    An output may replace only an empty file, or an earlier output of the same kind.
    """
    taken: dict[Path, str] = {}
    for option, (path, kind) in outputs.items():
        if path is None:
            continue
        if path.is_dir():
            raise CdromError(f"{path} is a folder: give the name of a file to write")
        if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
            raise CdromError(f"{path} is also an input: write to another file")
        if (other := taken.setdefault(path.resolve(), option)) != option:
            raise CdromError(f"{other} and {option} both name {path}: give each a file of its own")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise CdromError(f"{path} cannot be written: {folder} is not a writable folder")
        if path.exists() and not _may_replace(path, kind):
            raise CdromError(
                f"{option} would overwrite {path}, which is not {kind.noun} that cdrom wrote: "
                "choose another name, or delete that file first"
            )


def _may_replace(path: Path, kind: Kind) -> bool:
    if not path.is_file():  # a device or a pipe
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            return not path.stat().st_size or kind.matches(path)
    except (ValueError, OSError):
        return False


def _start(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_START).decode("utf-8", "replace")


def _is_artefact(kind: str, path: Path) -> bool:
    with artefacts.opened(path, kind):
        return True


def _is_report(path: Path) -> bool:
    return bool(re.match(r"<!doctype html>\n.{,300}<title>cdrom: ", _start(path), re.DOTALL))


def _is_c_code(path: Path) -> bool:
    return _start(path).startswith("/* A reduced model, written by cdrom ")


def _are_fields(path: Path) -> bool:
    if path.suffix.lower() != ".npz":
        return bool(
            re.match(r"<\?xml.*<Grid Name=\"flow\".*?\.h5:/cells<", _start(path), re.DOTALL)
        )
    arrays = open_arrays(path) or {}
    fields = list(arrays.values())[2:]
    if list(arrays)[:2] != ["t", "points"] or not all(len(each.shape) == 3 for each in fields):
        return False
    return {each.read((slice(1),) * 3).dtype for each in fields} == {np.dtype("float32")}


def _is_sweep(path: Path) -> bool:
    if path.suffix.lower() == ".json":
        return '\n  "settled": [\n' in path.read_text("utf-8")
    if not is_text_table(path):
        return is_marked(path)
    return bool(re.match(r".*[,\t](amplitude|\S*_deviation)[,\t]settled\r?\n", _start(path)))


SWEEP = Kind("a sweep", _is_sweep)
PLOT = Kind("a plot", lambda path: f"Software\0{PNG_MARK}" in _start(path))
MODEL = Kind("a model", partial(_is_artefact, "model"))
REPORT = Kind("a report", _is_report)
C_CODE = Kind("C code", _is_c_code)
FIELDS = Kind("a forecast of fields", _are_fields)
FIELD_DATA = Kind("a forecast of fields", partial(_is_artefact, "fields"))


def forecast_table(names: Sequence[str]) -> Kind:
    """Return the kind of the table that `predict` writes. `names` are those of `--named`."""
    return Kind("a forecast", partial(_is_forecast, names))


def _is_forecast(own: Sequence[str], path: Path) -> bool:
    """Recognise a forecast. A text file has no mark, so its columns and its digits are checked.

    Its first column is `t`, which is followed by `a1` or by the names that are to be written. If
    the file has the default name, any other column names are accepted too.
    """
    if path.suffix.lower() == ".json":
        with path.open(encoding="utf-8") as file:
            header = [found[1] for line in file if (found := re.fullmatch(r'  "(.*)": \[\n', line))]
    elif is_text_table(path):
        first, *lines = _start(path).split("\n")[:-1] or [""]
        delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
        rows = [line.split(delimiter)[1:] for line in lines]
        header = split(first, delimiter) if _have_our_digits(rows) else []
    else:
        return is_marked(path)
    names = [as_identifier(name) for name in header[1:]]
    is_named = names[:1] == ["a1"] or names == [as_identifier(name) for name in own]
    return header[:1] == ["t"] and bool(names) and (is_named or path.name == "forecast.csv")


def _have_our_digits(rows: list[list[str]]) -> bool:
    """Check for the 15 digits of a forecast. Measurements have fewer, and NumPy writes more."""
    cells = [cell for row in rows for cell in row]
    digits = [len(re.sub(r"e.*|\D", "", cell).lstrip("0")) for cell in cells]
    is_constant = all(row == rows[0] for row in rows)
    is_ours = all(cell == f"{float(cell):.15g}" for cell in cells)
    return bool(cells) and is_ours and (is_constant or max(digits) >= 14)
