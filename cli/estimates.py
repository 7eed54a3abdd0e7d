"""Implement `cdrom run --estimate`, which says what a case will cost before anything runs."""

from collections.abc import Mapping, Sequence

from ..core.errors import CdromError
from ..core.wording import rounded
from ..workflow.config import Case
from ..workflow.estimate import estimate, flow_size
from ..workflow.loading import BUILT_IN, resolve

_CAVEAT = (
    "These figures are for building a case from nothing, and can be off by a factor of two. They\n"
    "assume that the flow's period is about 7 times flow.reference_length / flow.reference_speed."
)


def estimates(own: Mapping[str, Case], arguments: Sequence[str]) -> str:
    """Describe the cost of the cases that the arguments name, or else of all the file's cases."""
    if any(each.startswith(("--config", "-C")) for each in arguments):
        raise CdromError("--estimate reads only the case file: put the settings of --config there")
    names = [name for name in arguments if name in own or name in BUILT_IN] or list(own)
    paragraphs = [_described(name, own.get(name) or resolve(name, {})) for name in names]
    return "\n\n".join([*paragraphs, _CAVEAT])


def _described(name: str, case: Case) -> str:
    size = flow_size(case)
    jobs = estimate(case, size)
    costs = jobs.values()
    lines = [f"{name}" + (f", on a mesh of {size.cells:,} cells" if size.cells else "")]
    lines.append(f"  CPU time: {rounded(sum(each.seconds for each in costs) / 60)} minutes")
    lines.append(
        f"  memory:   {rounded(max(each.memory_mb for each in costs) / 1e3)} GB for the largest job"
    )
    lines.append(f"  disk:     {rounded(max(sum(each.disk_mb for each in costs), 1) / 1e3)} GB")
    if case.has_rounds:
        minutes = sum(each.seconds for job, each in jobs.items() if job.startswith("round_")) / 60
        lines.append(
            f"  That includes {rounded(minutes)} minutes for the first round. Each further round "
            "costs\n  about twice as much as the one before."
        )
        if case.accuracy and (limit := case.accuracy.minutes):
            lines.append(f"  The first round always runs, even beyond accuracy.minutes: {limit:g}.")
    return "\n".join(lines)
