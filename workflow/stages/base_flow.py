"""The steady flow at one Reynolds number, its forces and its least stable eigenvalues."""

import logging

import numpy as np

from ...solvers.base_flow import base_flow
from ...solvers.stability import leading_eigenvalues
from .flow_problem import flow_problem
from .job import Job

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    flow, reynolds = job.case.flow, float(job.wildcards["reynolds"])
    problem, viscosity = flow_problem(job), flow.viscosity(reynolds)
    field, signals = base_flow(problem, viscosity, reynolds)
    values, mode = np.empty(0, complex), None
    if flow.eigenvalues:
        values, mode = leading_eigenvalues(
            problem, viscosity, field, flow.time_unit, flow.eigenvalues
        )
        log.info("eigenvalues: %s", ", ".join(f"{value:.4f}" for value in values))
    tree = {"reynolds": reynolds, "field": field, "eigenvalues": values, "mode": mode}
    job.write("base", "base_flow", tree | {"signals": signals, "names": problem.signal_names})
