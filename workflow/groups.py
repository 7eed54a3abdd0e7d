"""The groups of runs, by what they are for, and the parts that a large one is simulated in."""

import math

from .config import Sections

TRAINING = ("transient", "training", "training_kicks")
VALIDATION = ("validation", "validation_kicks")
HELD_OUT = ("test", "test_kicks", "long")
# The growth from the base flow starts from less than a mirror image is off by.
MIRRORED = ("training", "training_kicks")

# The most runs in one job. A run costs no less in a larger block.
PART_SIZE = 32
# The end of the name of a part's file. The first part has none.
PART_PATTERN = r"(?:_part(?:[2-9]|[1-9][0-9]+))?"


def parts(case: Sections, group: str) -> list[str]:
    """The ends of the names of a group's files."""
    section, key = _setting(group)
    size = getattr(getattr(case, section), key)
    count = int(size != 0) if group in ("transient", "long") else math.ceil(size / PART_SIZE)
    return [f"_part{number + 1}" if number else "" for number in range(count)]


def part_index(part: str) -> int:
    return int(part.removeprefix("_part") or 1) - 1


def with_part_alone[S: Sections](case: S, group: str, part: str) -> S:
    """The case, with no more runs in a group than one part has. So a full part is kept when its
    group grows."""
    if group in ("transient", "long"):
        return case
    section, key = _setting(group)
    settings = getattr(case, section)
    count = min(getattr(settings, key) - PART_SIZE * part_index(part), PART_SIZE)
    return case.model_copy(update={section: settings.model_copy(update={key: count})})


def _setting(group: str) -> tuple[str, str]:
    """The section and the key that give its size."""
    return "kicks" if group.endswith("_kicks") else "runs", group.removesuffix("_kicks")
