"""Decide after each round whether to go on, and what the next round spends its time on."""

import math
from collections.abc import Sequence
from typing import Any

from ..closure.settings import MAX_RANK
from .config import MAX_RUNS, AccuracySettings, Sections
from .groups import PART_SIZE
from .plans import Plan, Review, Round

MOST_ROUNDS = 8
# The rounds go on until the error is this many standard errors below the target, so that held-out
# runs are likely to meet it too. That margin is not worth a larger model, which is trained anew.
_MARGIN = 1.5
# They end if a round leaves more than this fraction of the lowest error before it.
_STALLED = 0.93
# If it leaves more than this fraction, more of the same will not do, and the model is enlarged.
_SLOWING = 0.8
# A source of error is worked on if its square is at least this fraction of the largest one's.
_LARGE = 0.4
# A model is enlarged by this many coordinates, or its closure's layers by this many neurons.
_MORE_COORDINATES, _MORE_WIDTH = 8, 64
# A kick is added for this many runs from random starts.
_RUNS_PER_KICK = 4
_MOST_DECODER_MODES, _WIDEST_DECODER = 1000, 512


def target_of(accuracy: AccuracySettings) -> float:
    """Return the target in the measure of `Round.error`."""
    return accuracy.field_error or 1 / (accuracy.valid_time or math.inf)


def reviewed(
    rounds: list[Round],
    case: Sections,
    widths: list[int],
    has_time: bool,
    points: Sequence[str] = (),
) -> Review:
    """Return the review after the last of the rounds.

    `case` has the settings of that round, and `widths` are the hidden layers of its closure. A
    family gets any further runs at the new `points`.
    """
    assert case.accuracy
    *earlier, last = rounds
    if last.plan.points:  # a median over a few points is too noisy to show the gain of one round
        earlier = earlier[:-1]
    left = last.error / min((each.error for each in earlier), default=math.inf)
    margin = 0 if left > _SLOWING else _MARGIN * last.deviation
    if last.error + margin <= target_of(case.accuracy):
        return Review(rounds, ending="reached")
    if left > _STALLED:
        return Review(rounds, ending="stalled")
    if len(rounds) == MOST_ROUNDS:
        return Review(rounds, ending="limit")
    if not has_time:
        return Review(rounds, ending="minutes")
    return Review(rounds, _next_plan(rounds, case, widths, left > _SLOWING, list(points)))


def _next_plan(
    rounds: Sequence[Round], case: Sections, widths: list[int], is_slowing: bool, points: list[str]
) -> Plan:
    """Apply the remedy of each large source of error. Each about doubles the effort on its part."""
    last, decoder = rounds[-1], case.decoder
    largest = max(last.parts, key=last.parts.__getitem__)
    large = {
        key for key, part in last.parts.items() if part**2 >= _LARGE * last.parts[largest] ** 2
    }
    settings = {name: dict(values) for name, values in last.plan.settings.items()}
    changes: list[str] = []

    def change(words: str, section: str, **values: Any) -> None:
        settings.setdefault(section, {}).update(values)
        changes.append(words)

    added = _added_runs(rounds, case) if "data" in large else {}
    if points := points if added else []:
        counts = {"training": case.runs.training, "training_kicks": case.kicks.training}
        added = {group: count for group, count in counts.items() if count}
        changes.append(f"{len(points)} more points")
    elif added:
        changes.append(f"{sum(added.values()) * len(case.flow.reynolds)} more runs")
    if added or "dynamics" in large:
        iterations = round(case.training.iterations * (2 if "dynamics" in large else 1.5))
        change("longer training", "training", iterations=iterations)
    if "decoder" in large:
        wider = [max(min(4 * each // 3, _WIDEST_DECODER), each) for each in decoder.widths]
        change("a larger decoder", "decoder", widths=wider, iterations=2 * decoder.iterations)
    if "modes" in large:
        modes = min(max(round(1.6 * decoder.modes), _MORE_WIDTH), _MOST_DECODER_MODES)
        change("more modes in the decoder", "decoder", modes=modes)
    is_wider = is_slowing and largest == "dynamics"
    if is_wider:
        change("a larger closure", "closure", corrector=[each + _MORE_WIDTH for each in widths])
    is_higher = is_slowing and not is_wider and last.coordinates + _MORE_COORDINATES <= MAX_RANK
    if is_higher:
        change("more coordinates", "rom", run_modes=case.rom.run_modes + _MORE_COORDINATES)
        if case.closure.memory:  # a given memory must keep room for the coordinates
            settings.setdefault("closure", {})["memory"] = case.closure.memory + _MORE_COORDINATES
    is_new = is_wider or is_higher or case.training.mask_penalty > 0
    is_trained = bool(added) or "dynamics" in large
    return Plan(
        ", ".join(changes),
        settings,
        added,
        "new" if is_new else "continued" if is_trained else "kept",
        has_new_coordinates=is_higher,
        has_new_modes=is_higher or bool(added) or "modes" in large,
        points=points,
    )


def _added_runs(rounds: Sequence[Round], case: Sections) -> dict[str, int]:
    """Double the runs from random starts. Add kicks to keep their share, if the case has any."""
    runs, kicks = (
        first + sum(each.plan.added.get(group, 0) for each in rounds)
        for group, first in (
            ("training", case.runs.training),
            ("training_kicks", case.kicks.training or 0),
        )
    )
    more = min(runs, MAX_RUNS - runs)
    missing = (runs + more) // _RUNS_PER_KICK - kicks if kicks else 0
    counts = {"training": more, "training_kicks": missing // PART_SIZE * PART_SIZE}
    return {group: count for group, count in counts.items() if count > 0}
