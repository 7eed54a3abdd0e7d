"""The object `control` of metrics.json, and the curves that the report draws of it."""

from pathlib import Path

import numpy as np

from ...analysis.control import control_metrics
from ...analysis.skill import Measured
from ...core import artefacts
from ...core.artefacts import Tree
from ..groups import TRAINING, VALIDATION
from .job import Job
from .rounds import merits, round_costs


def evaluate_control(job: Job, basis: Tree, steady_drag: float | None) -> Measured:
    path = job.input("control_test")
    test = artefacts.read(path, "runs", skip=("values", "velocity", "pressure"))
    roles, cost = np.array(test["roles"]), job.case.control.cost
    found = merits(job, basis, path)
    metrics = control_metrics(found, roles, cost, basis["actuation"]["rest"], steady_drag)
    used = [each for key in ("record", "loops", *TRAINING, *VALIDATION) for each in job.inputs[key]]
    metrics["simulated_time"] = sum(map(_simulated_time, used)) / job.case.flow.time_unit
    metrics |= {"round": test["round"], "round_costs": round_costs(job, basis)}
    worst = int(np.where(roles == "law", found.cost(cost), -np.inf).argmax())
    curves: Tree = {"times": test["times"] - test["switched_on"]}
    with artefacts.opened(path, "runs") as file:
        for name, run in (("uncontrolled", test["roles"].index("uncontrolled")), ("law", worst)):
            signals = dict(zip(test["names"], test["signals"][:, run].T))
            curves[name] = {"drag": signals["drag"], "lift": signals["lift"]}
            curves[name] |= {
                "inputs": test["inputs"][:, run],
                "velocity": file["velocity"][-1, run],
            }
    return metrics, curves


def _simulated_time(path: Path) -> float:
    """Of all runs in a file, with the time that they took to settle."""
    with artefacts.opened(path, None) as file:
        return float(file["times"][-1] * len(file["parameters"]))
