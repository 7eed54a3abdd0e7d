"""Decide from the validation error of a round whether there is a further one, and plan it."""

import logging

from ...core import artefacts
from ...core.progress import NOTE
from ...core.wording import percent
from ..job_logs import cpu_seconds
from ..planning import reviewed
from ..plans import Plan, Review, Round
from ..points import labels
from .job import Job

log = logging.getLogger(__name__)

_ENDINGS = {
    "reached": "That meets the target.",
    "stalled": "The rounds end, because this one gained little.",
    "minutes": "The rounds end, because another would pass accuracy.minutes.",
    "limit": "This is the last round that cdrom takes.",
}

# A round takes up to this many times as long as the one before it.
_GROWTH = 2.2
# The jobs after the last round take about this fraction of the time of the first round's model.
_FINISH = 0.7


def run(job: Job) -> None:
    """Write review.json."""
    with artefacts.opened(job.input("model"), "model") as file:
        record = artefacts.get(file["record"])
    before = Review.read(job.input("review")) if job.inputs["review"] else Review([], Plan())
    found, plans, case = record["round"], before.plans, job.case
    runs = (case.runs.training + (case.kicks.training or 0)) * (points := len(labels(case)))
    sizes = found["coordinates"], runs + sum(plan.added_runs(points) for plan in plans)
    rounds = [*before.rounds, Round(plans[-1], *sizes, **found["sources"])]
    widths = [int(each) for each in record["closure"]["corrector"]]
    review = reviewed(
        rounds, case, widths, _has_time(job, len(rounds)), found.get("next_points", [])
    )
    error = rounds[-1].error
    is_chaos = case.accuracy and case.accuracy.valid_time
    result = f"valid time is {1 / error:.3g}" if is_chaos else f"field error is {percent(error)}"
    if review.next:
        outlook = f"The next round has {review.next.change}."
    else:
        outlook = f"{_ENDINGS[str(review.ending)]} The best model is now completed and tested."
    log.log(NOTE, "In round %d, the %s on validation runs. %s", len(rounds), result, outlook)
    review.write(job.outputs["review"])


def _has_time(job: Job, number: int) -> bool:
    """Return whether the next round and the final jobs are likely to fit in `accuracy.minutes`."""
    if not (job.case.accuracy and (minutes := job.case.accuracy.minutes)):
        return True
    seconds = cpu_seconds(job.outputs["review"].parents[2], number)
    own = (f"round_{number}_", *(["training_"] if number == 1 else []))
    last = sum(each for name, each in seconds.items() if name.startswith(own))
    finish = 0 if "train" in seconds else _FINISH * seconds.get("round_1_model", 0)
    return sum(seconds.values()) + _GROWTH * last + finish <= 60 * minutes
