"""Series with a table of samples for each time, as OpenFOAM's sampling and PIV programs write."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError
from ..cells import is_comment, split
from ..names import is_clock
from ..table import Table
from ..text import text_lines
from ..text_tables import parse_table
from .series import Domain, Series, Snapshot, Unreadable, chosen_fields, moved, same_places

_PLACE = re.compile(r"(?i)[xyz]|distance|points[:_]\d|[xyz]-coordinate")
_COMPONENT = re.compile(r"(.+?)(?:[_:.]([xyz]{1,2}|\d)|(?<=U)[xyz])|[xyz]-(velocity)")
_VECTOR = re.compile(r"U(Mean|\..+)?|grad\(.*|(?i:velocity|vorticity|wallShearStress)")


def sampled_fields(files: list[Path]) -> tuple[list[int], dict[str, list[int]]]:
    """The columns of the coordinates, and those of each field."""
    first = _read(files[0])
    names = [re.sub(r"\s*[\[(].*", "", name) for name in first.names or _header(files[0], first)]
    places = [column for column, name in enumerate(names) if _PLACE.fullmatch(name)]
    if not places and any(map(is_clock, names)):
        raise CdromError(
            f"{files[0]} is a table in time, and no snapshot: give that file, or join those of "
            "the restarts into one"
        )
    if not places:
        return _by_file_name(files, first)
    fields: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if column not in places:
            parts = _COMPONENT.fullmatch(name)
            fields.setdefault(parts[1] or parts[3] if parts else name, []).append(column)
    for letters in ("uvw", "UVW"):
        if letters[0] in fields and letters[1] in fields:
            fields["velocity"] = [fields[each][0] for each in letters if each in fields]
    return places, fields


def _header(path: Path, table: Table) -> list[str]:
    """A table has no time, so its header is the comment that starts with a coordinate."""
    for line in text_lines(path):
        if not is_comment(line):
            break
        names = split(line.lstrip("#% "), None)
        if len(names) == table.values.shape[1] and _PLACE.fullmatch(names[0]):
            return names
    return []


def _by_file_name(files: list[Path], first: Table) -> tuple[list[int], dict[str, list[int]]]:
    """`line_p_U.xy` has one coordinate or three, which never change, and then p and U."""
    width, other = first.values.shape[1], _read(files[(len(files) - 1) // 2 or -1]).values
    is_fixed = other.shape == first.values.shape and np.array_equal(
        other[:, :3], first.values[:, :3]
    )
    places = 3 if width > 3 and is_fixed else 1
    words, stop = re.split(r"_(?!rgh)", files[0].stem)[1:], width
    fields: dict[str, list[int]] = {}
    for word in reversed(words):
        size = width - places if len(words) == 1 else 3 if _VECTOR.fullmatch(word) else 1
        fields[word], stop = list(range(stop - size, stop)), stop - size
        if stop == places and size:
            return list(range(places)), fields
    raise CdromError(
        f"{files[0]}: its name does not tell its {width} columns apart; give the tables a header "
        "such as x, y, u, v"
    )


def sampled_series(source: str, files: list[Path], times: Array, field: str | None) -> Series:
    places, columns = sampled_fields(files)
    if field and "," in field and all(each in columns for each in field.split(",")):
        columns[field] = [column for each in field.split(",") for column in columns[each]]
    names = chosen_fields(field or "velocity" * ("velocity" in columns) or None, [*columns], source)
    first = _read(files[0]).values
    points = first[:, places]

    def read(index: int) -> Snapshot:
        values = _read(files[index]).values
        if len(values) < len(first) or values.shape[1] != first.shape[1]:
            raise Unreadable(
                f"{files[index]} has {len(values)} rows of {values.shape[1]}, and the first "
                f"snapshot {len(first)} of {first.shape[1]}"
            )
        if not same_places(points, values[:, places]):
            raise moved(str(files[index]))
        return {name: values[:, columns[name]] for name in names}

    domain = Domain(points, np.ones(len(points)))
    return Series(source, times, names, domain, read, lambda index: str(files[index]))


def _read(path: Path) -> Table:
    try:
        return parse_table(path, partial(text_lines, path))
    except CdromError as error:
        raise Unreadable(error) from None
