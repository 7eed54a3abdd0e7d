"""The files of a series, among the others in a folder, and in the order of their numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError
from .series import number_in

# Those that gather pieces come first.
MESH_FILES = (
    *(".vtm", ".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts"),
    *(".vtu", ".vtk", ".vtp", ".vti", ".vtr", ".vts"),
)
TABLE_FILES = (".xy", ".raw", ".csv", ".dat", ".txt", ".tsv")
INDEX_FILES = (".pvd", ".series", ".xdmf", ".xmf", ".nek5000", ".case", ".encas")

_LAST_NUMBER = re.compile(r"(.*?)(\d+(?:\.\d+)?(?:e[+-]?\d+)?)(\D*)")


@dataclass(frozen=True)
class Family:
    """Files whose paths differ only in one number."""

    files: list[Path]
    numbers: Array
    are_times: bool
    """As the names of folders are. Those in the names of files may count steps."""

    @property
    def suffix(self) -> str:
        return _suffix(self.files[0])

    def times(self, step: float) -> Array:
        """With `step` between the closest two, so that a missing file leaves a gap."""
        closest = np.diff(self.numbers).min() if len(self.numbers) > 1 else 1
        return step * (self.numbers - self.numbers[0]) / closest


def time_folders(folder: Path) -> dict[float, Path]:
    found = {number_in(each.name): each for each in folder.iterdir() if each.is_dir()}
    return {time: found[time] for time in sorted(time for time in found if time is not None)}


def families_in(folder: Path) -> list[Family]:
    """The likeliest first. A file that a folder of a later time lacks is listed all the same."""
    folders, families = time_folders(folder), []
    members: dict[str, list[float]] = defaultdict(list)
    for time, each in folders.items():
        for file in filter(_is_snapshot_file, sorted(each.iterdir())):
            members[file.name].append(time)
    for name, own in members.items():
        if 2 * len(own) >= max(map(len, members.values())):
            times = [time for time in folders if time >= own[0]]
            families.append(Family([folders[t] / name for t in times], np.array(times), True))
    families += numbered(f for f in folder.iterdir() if _is_snapshot_file(f, ""))
    order = (*MESH_FILES, *TABLE_FILES, "")
    families = [each for each in families if len(each.files) > 1]
    return sorted(families, key=lambda each: (order.index(each.suffix), -len(each.files)))


def _suffix(path: Path) -> str:
    """Fluent's exports have none, and may end in their time."""
    return "" if path.suffix[1:].isdecimal() else path.suffix.lower()


def _is_snapshot_file(path: Path, *more_suffixes: str) -> bool:
    is_known = _suffix(path) in (*MESH_FILES, *TABLE_FILES, *more_suffixes)
    return is_known and path.name[0] != "." and path.is_file()


def numbered(files: Iterable[Path]) -> list[Family]:
    groups: dict[tuple[str, ...], dict[float, Path]] = defaultdict(dict)
    for file in sorted(files):
        if parts := _LAST_NUMBER.fullmatch(file.stem if _suffix(file) else file.name):
            group = groups[parts[1], parts[3], _suffix(file)]
            if (other := group.setdefault(float(parts[2]), file)) != file:
                raise CdromError(f"{other} and {file} have the same number: keep one of them")
    return [
        Family([each[n] for n in sorted(each)], np.sort([*each]), False) for each in groups.values()
    ]


def files_of(source: Path) -> list[Path]:
    """All that a source's snapshots may be read from, found without reading any."""
    if source.suffix.lower() in (".foam", ".openfoam") or (source / "constant").is_dir():
        case = source if source.is_dir() else source.parent
        roots = [root for root in (case, *case.glob("processor*")) if root.is_dir()]
        folders = [f for root in roots for f in (root / "constant", *time_folders(root).values())]
        return sorted(file for folder in folders for file in folder.rglob("*") if file.is_file())
    if source.is_dir():
        listed = [file for family in families_in(source) for file in family.files if file.exists()]
        return listed + [file for index in index_files(source) for file in files_of(index)]
    if source.suffix.lower() not in INDEX_FILES:
        return [source]
    words = re.findall(r"""[^\s"'<>:=]+\.[^\s"'<>:=]+""", source.read_text("utf-8", "replace"))
    patterns = {re.sub(r"%0?\d*d|\*+", "*", word) for word in words if re.search("[a-df-z*]", word)}
    named = [source.parent / each for each in patterns if "*" not in each]
    named += [
        f for each in patterns if "*" in each and each[0] != "/" for f in source.parent.glob(each)
    ]
    return [source, *sorted(file for file in named if len(file.name) < 256 and file.is_file())]


def index_files(folder: Path) -> list[Path]:
    """Those that list a series, with its times."""
    found = (each for each in folder.iterdir() if each.suffix.lower() in INDEX_FILES)
    return sorted(each for each in found if each.name[0] != ".")
