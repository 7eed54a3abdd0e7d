"""Find the faults that can be known before any job starts, and tell `cdrom run` what will run."""

import json
import os
from pathlib import Path
from typing import Any

from ..core.errors import CdromError
from .estimate import estimate, flow_size
from .project import Project, one_line_errors

# `cdrom run` names a file in this variable, and shows its progress once that file has the plan.
PLAN_FILE = "CDROM_PLAN_FILE"
_TRAINERS = ("train", "round_model", "rivals", "control_model")


def check_before_jobs(project: Project, workflow: Any) -> None:
    """Refuse a faulty mesh, and training on a GPU that will not be there."""
    jobs = list(workflow.dag.needrun_jobs())
    with one_line_errors():
        for job in jobs:
            if job.name in _TRAINERS:
                _check_device(project, job)
        if plan_file := os.environ.pop(PLAN_FILE, None):
            plan = {"folder": str(Path.cwd()), "seconds": _expected_seconds(project, jobs)}
            Path(plan_file).write_text(json.dumps(plan))


def _check_device(project: Project, job: Any) -> None:
    if not (device := project[job.wildcards].case.training.device).startswith("cuda"):
        return
    if not project.on_cluster:
        from ..closure.training.devices import choose_device

        choose_device(device)
    elif not any("gpu" in f"{key}{value}" for key, value in job.resources.items() if value):
        raise CdromError(
            f"training.device is {device}, but the profile gives rule {job.name} no GPU: use the "
            "profile slurm-gpu, or set training.device: auto"
        )


def _expected_seconds(project: Project, jobs: list[Any]) -> dict[str, float]:
    """Return the estimated CPU time of each job, by the path of its log.

    The estimate needs the mesh, so each mesh that is yet to be made is built and checked here.
    """
    names = {job.wildcards.get("case") for job in jobs if job.log} - {None}
    remeshed = {job.wildcards.get("case") for job in jobs if job.name == "mesh"}
    seconds = {}
    for layout in (project[name] for name in sorted(names)):
        is_stale = any(project[name].mesh() == layout.mesh() for name in remeshed)
        stored = [] if is_stale else [Path(each) for each in layout.mesh()]
        for name, cost in estimate(layout.case, flow_size(layout.case, *stored)).items():
            seconds[layout.file(f"logs/{name}.log")] = cost.seconds
    return {str(log): seconds.get(str(log), 1) for job in jobs for log in job.log}
