"""The groups of runs, sorted by purpose, and the division of a large group into parts.

Each part is simulated by one job. The groups named `*_kicks` hold the runs that start from a
localised perturbation.
"""

import math

from .config import Sections

# The largest number of runs in one job. A larger batch would not reduce the cost per run.
PART_SIZE = 32
# The suffix in the file name of a part. The first part has no suffix.
PART_PATTERN = r"(?:_part(?:[2-9]|[1-9][0-9]+))?"


def parts(case: Sections, group: str) -> list[str]:
    """Return the file name suffix of each part of a group: "", "_part2", "_part3" and so on."""
    return suffixes(size_of(case, group))


def size_of(case: Sections, group: str) -> int:
    """Return the number of runs in a group, for each Reynolds number."""
    section, key = _setting(group)
    size = getattr(getattr(case, section), key)
    return int(size != 0) if group in ("transient", "long") else size


def suffixes(runs: int) -> list[str]:
    """Return the file name suffixes of the parts that hold a number of runs."""
    return [f"_part{n + 1}" if n else "" for n in range(math.ceil(runs / PART_SIZE))]


def part_index(part: str) -> int:
    """Return the index, from 0, of the part with a given suffix."""
    return int(part.removeprefix("_part") or 1) - 1


def with_part_alone[S: Sections](case: S, group: str, part: str, size: int | None = None) -> S:
    """Return the case with the size of a group reduced to the number of runs in one part.

    The settings of a full part then stay the same when its group grows, so it is not rerun.
    `size` replaces the size of the group, for the runs that a round adds.
    """
    if group in ("transient", "long"):
        return case
    section, key = _setting(group)
    settings = getattr(case, section)
    count = min((size or getattr(settings, key)) - PART_SIZE * part_index(part), PART_SIZE)
    return case.model_copy(update={section: settings.model_copy(update={key: count})})


def _setting(group: str) -> tuple[str, str]:
    """Return the config section and the key that set the size of a group."""
    return "kicks" if group.endswith("_kicks") else "runs", group.removesuffix("_kicks")
