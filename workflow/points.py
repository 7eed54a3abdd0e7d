"""Choose the parameter values at which a case is simulated. Each set of values is a point.

A point has a label, which is part of the names of its files. The label of a listed Reynolds number
is that number. Other labels are p1, p2 and so on for training, and begin with v for validation and
with t for testing. A label always stands for the same values, however many points there are.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Array
from ..core.spacefilling import scattered, space_filling
from .config import Sections

LABEL_PATTERN = r"[0-9.e+-]+|[pvt][1-9][0-9]*"
# Each group of runs has the points of this kind. The others have those for training.
_KINDS = {"validation": "v", "validation_kicks": "v", "test": "t", "long": "t", "test_kicks": "t"}


@dataclass(frozen=True)
class Point:
    """The conditions of one simulation."""

    reynolds: float
    values: dict[str, float] = field(default_factory=dict)
    """The value of each of the case's `parameters`, if it has any."""

    @property
    def row(self) -> list[float]:
        """Return the values that are stored with a simulation, as the model's parameters."""
        return list(self.values.values()) or [self.reynolds]


def labels(case: Sections, group: str = "training") -> list[str]:
    """Return the labels of the points at which a group of runs, or the `record`, is simulated.

    A model needs many points, but its basis needs records at only the first few.
    """
    flow, kind = case.flow, _KINDS.get(group, "p")
    if flow.test_reynolds and kind == "t" and (case.parameters or group != "test_kicks"):
        return [f"{value:.12g}" for value in flow.test_reynolds]
    if not case.parameters or (kind == "p" and len(flow.reynolds) > 1):
        return [f"{value:.12g}" for value in flow.reynolds]
    count = {"p": case.sampling.training, "v": case.sampling.validation, "t": case.sampling.test}
    found = [f"{kind}{number + 1}" for number in range(count[kind] or 0)]
    return found[: 4 * (1 + len(case.parameters))] if group in ("record", "transient") else found


def point_of(case: Sections, label: str) -> Point:
    """Return the point that a label stands for."""
    if label[0] not in "pvt":
        return point_in(case, [float(label)])
    size, number = len(case.parameters), int(label[1:])
    if label[0] == "p":
        return point_at(case, space_filling(size, 1 << number.bit_length())[number - 1])
    seed = (case.runs.seed, 0) if label[0] == "v" else (case.runs.seed, 1, case.runs.test_seed)
    return point_at(case, scattered(size, number, seed)[-1])


def point_at(case: Sections, fractions: Array) -> Point:
    """Return the point at given fractions of the ranges. The Reynolds number has a log scale."""
    pairs = zip(case.parameters.items(), fractions.tolist())
    return point_in(case, [each.at(share, name == "reynolds") for (name, each), share in pairs])


def point_in(case: Sections, row: list[float]) -> Point:
    """Return the point of a simulation from its stored `Point.row`."""
    if not case.parameters:
        return Point(row[0])
    values = dict(zip(case.parameters, row))
    return Point(values.get("reynolds", case.flow.reynolds[0]), values)


def parameter_ranges(case: Sections) -> Array | None:
    """Return the ends of the ranges of `parameters`, (2, parameters), or None if there are none."""
    return (
        np.array([each.range for each in case.parameters.values()]).T if case.parameters else None
    )
