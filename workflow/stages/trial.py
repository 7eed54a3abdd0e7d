"""The data and settings with which a job measures models."""

from ...analysis.evaluation import Trial
from .datasets import Datasets
from .job import Job


def make_trial(job: Job, data: Datasets) -> Trial:
    settings = job.timed_case(data.basis).evaluation
    assert settings.free_run
    times = [] if "mesh" in data.basis else settings.times
    return Trial(data.groups, data.training, settings.starts, settings.free_run, times)
