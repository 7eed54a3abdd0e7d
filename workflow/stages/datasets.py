"""The trajectories of a case, from the files of its earlier stages."""

from dataclasses import dataclass, replace

import numpy as np

from ...closure.trajectory import Trajectory
from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...rom.quadratic import QuadraticModel
from ..sizes import AFTER_HISTORY, SHORT_RUNS, check_parts
from .job import Job


@dataclass(frozen=True)
class Datasets:
    basis: Tree
    galerkin: QuadraticModel
    training: list[Trajectory]
    validation: list[Trajectory]
    groups: dict[str, list[Trajectory]]
    """Each group of runs that the job was given, the whole `record`, and its `held_out` end with
    the comparison modes too."""
    steady_state: Array | None


def load_datasets(job: Job) -> Datasets:
    basis = artefacts.read(job.input("basis"), "basis")
    galerkin = QuadraticModel.from_tree(artefacts.read(job.input("rom"), "rom"))
    case = job.timed_case(basis)
    groups: dict[str, list[Trajectory]] = {"record": [], "held_out": []}
    for group in ("transient", "training", "validation", "test", "long"):
        # A random start is no state of the flow, so its first moments only fill the memory.
        lead = 0 if group == "transient" or "mesh" not in basis else case.runs.history or 0
        trees = [artefacts.read(path, "runs") for path in job.inputs.get(group, ())]
        groups[group] = [run for tree in trees for run in _runs(tree, galerkin, lead)]
        if lead and any(len(run.times) - run.first <= AFTER_HISTORY for run in groups[group]):
            raise CdromError(f"{SHORT_RUNS}, which is {lead:g}")
    training, validation = groups["transient"] + groups["training"], list(groups["validation"])
    transient_alone = bool(groups["transient"] and not groups["training"])
    for tree in basis["records"].values():
        check_parts(len(tree["times"]), tree["kept"], case.snapshots.validation_share)
        for wide in _runs(tree, galerkin, 0):
            run = replace(wide, states=wide.states[:, : galerkin.rank])
            groups["record"].append(run)
            if tree["kept"] < len(run.times):
                groups["held_out"].append(wide.split(tree["kept"])[1])
            cut = round(tree["kept"] * (1 - case.snapshots.validation_share))
            fitted, rest = run.until(tree["kept"]).split(cut)
            training += [] if transient_alone else [fitted]
            validation += [rest] if cut < tree["kept"] else []
    known = len(basis["steady"]) == 1 and not galerkin.powers
    steady_state = basis["steady"][0, : galerkin.rank] if known else None
    return Datasets(basis, galerkin, training, validation, groups, steady_state)


def _runs(tree: Tree, galerkin: QuadraticModel, lead: float) -> list[Trajectory]:
    times = tree["times"]
    first = int(np.searchsorted(times - times[0], lead * (1 - 1e-9)))
    return [
        Trajectory(
            times,
            tree["values"][:, index].astype(float),
            parameters[: len(galerkin.powers)],
            first,
            dict(zip(tree["names"], tree["signals"][:, index].T)),
        )
        for index, parameters in enumerate(tree["parameters"])
    ]
