"""Hold the plan and the result of each round of a case with an `accuracy`. This is review.json."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from ..core.files import write_json
from .config import Case

type Ending = Literal["reached", "minutes", "stalled", "limit"]


@dataclass(frozen=True)
class Plan:
    """Say what a round does. The defaults describe the first round."""

    change: str = "first model"
    """What the round changes, in words."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The settings that differ from the case's own, by section. Earlier changes are included."""
    added: dict[str, int] = field(default_factory=dict)
    """The number of runs that the round adds to each group, at each of its points."""
    closure: Literal["new", "continued", "kept"] = "new"
    """Whether the closure starts from random weights, from the last round's, or is not trained."""
    has_new_coordinates: bool = True
    has_new_modes: bool = True
    points: list[str] = field(default_factory=list)
    """The labels of the new points that get the added runs. By default the case's own get them."""

    def added_runs(self, own_points: int) -> int:
        """Return the number of runs that the round adds, at all points together."""
        return sum(self.added.values()) * (len(self.points) or own_points)

    def applied_to(self, case: Case) -> Case:
        """Return the case with the settings of this round."""
        sections = {
            name: getattr(case, name).model_copy(update=values)
            for name, values in self.settings.items()
        }
        return case.model_copy(update=sections)


@dataclass(frozen=True)
class Round:
    """Hold the plan of a finished round, and how its model does on the validation runs."""

    plan: Plan
    coordinates: int
    runs: int
    """The number of simulated training runs, from random starts and from kicks."""
    error: float
    """The field error, or for a chaotic flow, 1 over the valid time."""
    deviation: float
    """The standard error of `error`."""
    parts: dict[str, float]
    """The sources of that error, as `analysis/error_sources.py` defines them."""


@dataclass(frozen=True)
class Review:
    """Hold all rounds so far, and either the plan of the next one or the reason to end."""

    rounds: list[Round]
    next: Plan | None = None
    ending: Ending | None = None

    @property
    def plans(self) -> list[Plan]:
        """Return the plans of all rounds, including the next."""
        return [each.plan for each in self.rounds] + ([self.next] if self.next else [])

    @property
    def best(self) -> int:
        """Return the number, from 1, of the round with the lowest validation error.

        A later round with more points wins if it is within one standard error of that. New points
        improve the worst parts of the range, which a median over a few points hardly shows.
        """
        lowest = min(self.rounds, key=lambda each: each.error)
        return max(
            number
            for number, each in enumerate(self.rounds, start=1)
            if each.error <= lowest.error + lowest.deviation * bool(each.plan.points)
        )

    def write(self, path: Path) -> None:
        """Write the review as JSON."""
        write_json(path, asdict(self))

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a review from its JSON file."""
        content = json.loads(path.read_text("utf-8"))
        rounds = [Round(**each | {"plan": Plan(**each["plan"])}) for each in content["rounds"]]
        return cls(rounds, content["next"] and Plan(**content["next"]), content["ending"])
