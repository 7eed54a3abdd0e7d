"""Compute the steady flow at one Reynolds number, its forces and its least stable eigenvalues."""

import logging

import numpy as np

from ...core.formulas import point_text
from ...solvers import diagnostics
from ...solvers.base_flow import base_flow
from ...solvers.stability import Stability, stability
from .flow_problem import flow_problem
from .job import Job

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    """Write the file of the base flow."""
    flow, reynolds = job.case.flow, job.point.reynolds
    problem, viscosity = flow_problem(job), flow.viscosity(reynolds)
    field, signals = base_flow(problem, viscosity, reynolds)
    log.info("drag is along %s", point_text(problem.axes[0]))
    stored = problem.mesh.velocities.stored
    tree = {
        "reynolds": reynolds,
        "field": stored(field),
        "signals": signals,
        "names": problem.signal_names,
        "drag_direction": problem.axes[0],
        "closed": not problem.constraints.of_type("outflow"),
        "eigenvalues": np.empty(0, complex),
    }
    if flow.eigenvalues:
        found = stability(problem, viscosity, field, flow.eigenvalues)
        _log_eigenvalues(found, flow.eigenvalues, problem.is_iterative)
        if found.values[0].real > 0:
            for warning in diagnostics.about_mode(problem.mesh, found.mode):
                log.warning("%s", warning)
        tree |= {"eigenvalues": found.values, "mode": stored(found.mode)}
        if found.line < np.inf:
            tree["complete"] = {"growth_above": found.line, "frequency_up_to": found.frequency}
    job.write("base", "base_flow", tree)


def _log_eigenvalues(found: Stability, count: int, is_iterative: bool) -> None:
    """Log the eigenvalues, and warn if the search may have missed some."""
    log.info("eigenvalues: %s", ", ".join(f"{value:.4f}" for value in found.values))
    certain = np.sum(found.values.real > found.line)
    if found.line == np.inf and found.values[0].real <= 0:
        log.warning(
            "it is unknown whether the flow is stable: no unstable mode was found, but too many "
            "are weakly damped to rule one out. Try goal: simulation"
        )
    elif certain < count:
        # The iterative search is rarely sure of the order of the decaying modes.
        log.log(
            logging.INFO if is_iterative and found.line <= 0 else logging.WARNING,
            "flow.eigenvalues: only the first %d of %d are sure to be the least stable",
            certain,
            count,
        )
