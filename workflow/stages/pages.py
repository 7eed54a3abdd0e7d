"""Provide what the reports of models and of simulations share."""

from ...core.files import write_file
from ...reports.set_up import SetUp
from .job import Job


def set_up(job: Job) -> SetUp:
    """Return the settings of the job's flow that a report states."""
    flow = job.case.flow
    scales = flow.reference_length, flow.reference_speed
    return SetUp(flow.reynolds, *scales, flow.boundaries, flow.body_force, flow.reference_area)


def write_page(job: Job, page: str, summary: list[str]) -> None:
    """Write report.html and summary.txt."""
    write_file(job.outputs["report"], page)
    write_file(job.outputs["sentences"], "\n".join(summary) + "\n")
