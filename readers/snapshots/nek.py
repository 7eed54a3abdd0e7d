"""The files of a Nek5000 series. VTK takes one that is cut short, or has moved, without a word."""

import atexit
import re
import shutil
import tempfile
from pathlib import Path

from ...core.errors import CdromError
from ..text import read_text
from .series import Unreadable, moved

_HEADER_BYTES = 136


def nek_files(index: Path) -> list[Path]:
    entries = _entries(index)
    try:
        template, first = entries["filetemplate"], int(entries["firsttimestep"])
        steps = range(first, first + int(entries["numtimesteps"]))
        return [index.parent / (template % (*[0] * (template.count("%") - 1), n)) for n in steps]
    except (KeyError, ValueError, TypeError):
        raise CdromError(
            f"{index} should give filetemplate, firsttimestep and numtimesteps"
        ) from None


def without_the_last(index: Path) -> Path:
    """A shorter index, as VTK opens every file that one lists."""
    folder, entries = Path(tempfile.mkdtemp()), _entries(index)
    atexit.register(shutil.rmtree, folder)
    template = index.parent.resolve() / entries["filetemplate"]
    (folder / "data").symlink_to(template.parent)
    entries["filetemplate"] = f"data/{template.name}"
    entries["numtimesteps"] = str(int(entries["numtimesteps"]) - 1)
    (folder / index.name).write_text("".join(f"{k}: {v}\n" for k, v in entries.items()))
    return folder / index.name


def _entries(index: Path) -> dict[str, str]:
    pairs = re.findall(r"(?m)^\s*(\w+):\s*(\S+)", read_text(index))
    return {key.lower(): value for key, value in pairs}


def check_nek_file(path: Path, first: Path) -> None:
    mesh = _mesh_bytes(path)
    if mesh and mesh != _mesh_bytes(first):
        raise moved(str(path))


def _mesh_bytes(path: Path) -> bytes:
    """Empty if the file holds only fields, as all but the first usually do."""
    if not path.is_file():
        raise Unreadable(f"{path} does not exist")
    with path.open("rb") as file:
        words = file.read(_HEADER_BYTES - 4).decode("ascii", "replace").split()
        try:
            word_bytes, nx, ny, nz, elements = map(int, words[1:6])
            held = words[11]
        except (ValueError, IndexError):
            raise Unreadable(f"{path} is cut short, or is no Nek5000 file") from None
        scalar, dimension = word_bytes * nx * ny * nz * elements, 3 if nz > 1 else 2
        passive = int(found[1]) if (found := re.search(r"S(\d\d)", held)) else 0
        scalars = dimension * sum(map(held.count, "XU")) + sum(map(held.count, "PT")) + passive
        start = _HEADER_BYTES + 4 * elements
        if path.stat().st_size < start + scalars * scalar:
            raise Unreadable(f"{path} is cut short")
        file.seek(start)
        return file.read(dimension * scalar) if "X" in held else b""
