"""Run a round's controller in the solver: alone to score it, and disturbed to learn around it."""

import numpy as np

from .bases import simulated_basis, timed_case
from .job import Job
from .parts import base_flows
from .rounds import read_controller
from .simulation import simulate_closed_loop


def run(job: Job) -> None:
    """Write the round's runs."""
    bases = base_flows(job, (basis := simulated_basis(job)).mesh)
    settings, base_flow = timed_case(job, basis).control, bases[0]["field"] if bases else None
    simulate_closed_loop(
        *(job, basis, read_controller(job.input("law")), settings.duration),
        np.random.default_rng([settings.law.seed, int(job.wildcards["round"])]),
        lambda runs: runs.exploring(settings.runs, settings.exploration, base_flow),
    )
