"""Provide what the reports of models and of simulations share."""

from ...core.files import write_file
from ...reports.set_up import SetUp
from .job import Job


def set_up(job: Job) -> SetUp:
    """Return the settings of the job's flow that a report states."""
    flow = job.case.flow
    scales = flow.reference_length, flow.reference_speed
    ranges = {name: each.range for name, each in job.case.parameters.items()}
    conditions = flow.boundaries, flow.body_force
    return SetUp(flow.reynolds, *scales, *conditions, flow.reference_area, ranges)


def write_page(job: Job, page: str, summary: list[str]) -> None:
    """Write report.html and summary.txt."""
    write_file(job.outputs["report"], page)
    write_file(job.outputs["sentences"], "\n".join(summary) + "\n")
