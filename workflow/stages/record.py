"""Let the flow settle at one Reynolds number, and record its snapshots and forces."""

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...core.errors import CdromError
from ...solvers.base_flow import stokes_flow
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from .flow_problem import flow_problem
from .job import Job


def run(job: Job) -> None:
    flow, settings = job.case.flow, job.case.snapshots
    assert settings.spacing and settings.duration
    reynolds, problem = float(job.wildcards["reynolds"]), flow_problem(job)
    settle = 100 * flow.time_unit
    if settings.start == "stokes":
        start = reference = stokes_flow(problem)
    else:
        base = artefacts.read(job.input("base"), "base_flow")
        growth = base["eigenvalues"][0].real
        if growth < 0 and job.case.goal == "model":
            raise CdromError(
                f"the flow settles to a steady state at Re {reynolds:g} (its least stable mode "
                f"decays at the rate {-growth:.3g}), so there is no motion to model. Raise "
                "flow.reynolds, or set goal: base_flow for the steady forces in base_flow.json"
            )
        reference, mode = base["field"], base["mode"]
        start = reference + 0.1 * flow.reference_speed * mode / np.abs(mode).max()
        settle = np.clip(12 / growth, settle, 10 * settle)
    skip = round((settle if settings.settle is None else settings.settle) / settings.spacing)
    count, modelled = round(settings.duration / settings.spacing) + 1, job.case.goal == "model"
    simulation = NavierStokes(
        problem,
        flow.viscosity(reynolds),
        start[None],
        reference,
        settings.spacing,
        flow.time_step,
        settling_samples=skip if modelled else skip + count,  # a driven flow never settles
    )
    size = len(start) if modelled else 0

    def observe(fields: Array) -> Array:
        return fields[:, :size]

    plan = Plan(
        kind="snapshots",
        spacing=settings.spacing,
        skip=skip,
        count=count,
        shapes={"values": (1, size), "signals": (1, len(problem.signal_names))},
        observe=observe,
        precision=settings.precision,
        extras={"names": problem.signal_names, "parameters": np.array([[reynolds]])},
        settings=job.settings,
    )
    record(simulation, plan, job.outputs["record"], job.checkpoint("record"), job.comm)
