"""Provide the rules with the files, settings, commands and resources of the cases."""

import atexit
import json
import math
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Self

from ..core.errors import CdromError, complain, explain
from ..core.locks import shared_lock
from .config import Case
from .fingerprints import code_digest, file_digest, listing, source_digest
from .groups import with_part_alone
from .layout import Layout
from .loading import BUILT_IN, load_cases, resolve
from .plans import Review
from .points import labels, point_of
from .stage_table import IMPORTED, RUN_GROUPS, STAGES, Size, formulas_in, selected

PAPER = ("cylinder", "pinball", "ks")
VALIDATION = ("dfg_2d1", "dfg_2d3", "dfg_3d1", "cavity")
_OF_ROUNDS = ("round_runs", "round_remainder", "round_galerkin")


@contextmanager
def one_line_errors() -> Iterator[None]:
    """End Snakemake with a message of one line, if there is an error that the user can fix."""
    try:
        yield
    except Exception as error:
        if not (explain(error) or isinstance(error, OSError)):
            raise
        complain(explain(error) or str(error))
        os._exit(2)  # Snakemake would wrap any exception, even SystemExit, in a traceback


def _clear_stale_locks() -> None:
    """Delete the locks that a killed Snakemake left, if no other run is active.

    Every active run holds our own lock, which is released when its process ends.
    """
    stack, locks = ExitStack(), list(Path(".snakemake/locks").glob("*.lock"))
    atexit.register(stack.close)
    with suppress(OSError):  # a dry run may be in a folder that cannot be written
        if stack.enter_context(shared_lock(Path(".snakemake/cdrom-runs"))):
            for stale in locks:
                stale.unlink()


def _any_of(names: list[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


def _mesh_size(layout: Layout) -> tuple[float, int]:
    """Return the cells and the dimension of the mesh, or a guess from the size of snapshots."""
    if layout.is_imported:
        sources = layout.case.snapshots.source
        return sum(size for each in sources for _, size, _ in listing(each)) / 1e5, 2
    from ..core import artefacts  # it is slow to import

    with (
        suppress(CdromError),
        artefacts.opened(Path(layout.shared("mesh.h5", "mesh")), "mesh") as file,
    ):
        return len(file["cells"]), file["points"].shape[1]
    return 10_000, 2  # the mesh has not been made yet


class Project:
    """The built-in cases and the user's. `project[wildcards]` is the layout of a job's case."""

    def __init__(self, workflow: Any, own: dict[str, Case]) -> None:
        self._workflow = workflow
        self.cases = {name: resolve(name, {}) for name in BUILT_IN} | own
        self.default = list(own) or ["cylinder"]
        modelled = [name for name in own if own[name].is_modelled and not own[name].flow.inputs]
        self.compared = [name for name in modelled if not own[name].snapshots.source] or list(PAPER)

    @classmethod
    def open(cls, workflow: Any, config: dict[str, Any]) -> Self:
        """Load the cases of a Snakemake workflow.

        The case files are read again here, because their paths are relative to their own folders.
        """
        files = [Path(path) for path in workflow.config_settings.configfiles]
        overrides = dict(workflow.config_settings.config)
        if "casefile" in overrides:  # from `cdrom run`, in encodings that Snakemake cannot read
            files.insert(0, Path(overrides.pop("casefile")))
        with one_line_errors():
            project = cls(workflow, load_cases(files, overrides))
        if workflow.is_main_process:
            _clear_stale_locks()
        return project

    def __getitem__(self, wildcards: Any) -> Layout:
        name = getattr(wildcards, "case", wildcards)
        reused, number = self.cases[name].reuse, int(getattr(wildcards, "number", 0)) or None
        lender = self[reused] if reused not in (None, name) else None
        return Layout(name, self.cases[name], lender, partial(self._review, name), number)

    def _review(self, name: str, number: int) -> Review:
        """Read the review of a round. Until it exists, Snakemake's checkpoint raises an error."""
        if self._workflow.is_main_process:  # a job on a cluster starts only after its reviews
            self._workflow.globals["checkpoints"].round_review.get(case=name, number=str(number))
        return Review.read(Path(self[name].in_round(number, "review.json")))

    def pattern_of_rounds(self, has_rounds: bool) -> str:
        """Return a regular expression for the cases that are built in rounds, or for the others."""
        return _any_of([name for name, case in self.cases.items() if case.has_rounds == has_rounds])

    def pattern(self, *goals: str) -> str:
        """Return a regular expression for the names of the cases with these goals, or of all."""
        return _any_of([name for name, c in self.cases.items() if not goals or c.goal in goals])

    def named_targets(self) -> dict[str, Sequence[str]]:
        """Return the cases of each named target.

        The targets are the groups of cases, and each case whose name can be that of a rule.
        """
        taken = {*STAGES, "all", "ks_record", "ks_runs", *_OF_ROUNDS} - {"ks"}
        single = {name: [name] for name in self.cases if name.isidentifier() and name not in taken}
        return single | {"paper": PAPER, "validation": VALIDATION}

    def targets(self, *names: str) -> list[str]:
        """Return the final outputs of the named cases."""
        return [file for name in names for file in self[name].targets()]

    def settings(self, stage: str) -> Callable[..., str]:
        """Return a function that gives a job's settings and code digest as one JSON string.

        Snakemake reruns the job when that string changes.
        """

        def settings(wildcards: Any) -> str:
            uses = STAGES[stage].uses
            if stage in IMPORTED and self[wildcards].is_imported:
                uses = IMPORTED[stage]
            if stage == "runs":
                uses += " " + RUN_GROUPS[wildcards.group]
            if stage == "ks":  # a group must not rerun if the size of another changes
                group = wildcards.get("group", "training")
                keys = f"length modes time_step nu amplitude waves {group}".split()
                keys += [] if group == "training" else ["seed"]
                uses = uses.removeprefix("ks") + "".join(f" ks.{key}" for key in keys)
            case = self[wildcards].settings_of(stage) if uses else None
            if case and stage == "runs":
                layout, group = self[wildcards], wildcards.group
                added = layout.plans[-1].added[group] if layout.number else None
                case = with_part_alone(case, group, wildcards.part, added)
            chosen = selected(case, uses) if case else {}
            given = {"stage": stage, "code": code_digest(stage), "case": chosen}
            if case and (formulas := formulas_in(case, uses)):
                given["formulas"] = formulas
            if case and (label := wildcards.get("point")):
                point = point_of(case, label)
                given["point"] = asdict(point) | {"values": list(point.values.items())}
            if stage == "mesh" and case and case.mesh.file:
                given["mesh"] = " ".join(map(file_digest, self[wildcards].mesh_sources()))
            if stage == "import_snapshots" and case:
                given["source"] = " ".join(map(source_digest, case.snapshots.source))
            return json.dumps(given, sort_keys=True)

        return settings

    def command(self, stage: str) -> Callable[..., str]:
        """Return a function that gives the shell command of a job.

        The function takes `input`, so Snakemake does not rerun the job when the command changes.
        """

        def command(wildcards: Any, input: Any, output: Any, threads: int, resources: Any) -> str:
            mpi = STAGES[stage].cores.endswith("ranks")
            case = self.cases[wildcards.get("case", self.default[0])]
            wiring = {
                "wildcards": dict(wildcards.items()),
                "inputs": {k: [v] if isinstance(v, str) else list(v) for k, v in input.items()},
                "outputs": dict(output.items()),
                "resources": case.resources.model_dump(exclude_defaults=True),
                "mpi": mpi,
                "cores": resources.get("tasks", 1) if mpi and self.on_cluster else threads,
            }
            # Results must not depend on the cores, so libraries never get threads of their own.
            limits = [f"{library}_NUM_THREADS=1" for library in ("OMP", "OPENBLAS", "MKL")]
            program = [sys.executable, "-P", "-m", "cdrom.workflow.stages", json.dumps(wiring)]
            return shlex.join([*limits, *program])

        return command

    def params(self, stage: str) -> dict[str, Any]:
        """Return the `params` of a stage's rule."""
        return {"command": self.command(stage), "settings": self.settings(stage)}

    def threads(self, stage: str) -> Callable[..., int]:
        """Return a function that gives the threads of a job.

        Each MPI rank counts as a thread, so that `--cores` limits the ranks on one machine.
        """
        return lambda wildcards: getattr(self[wildcards].case.resources, STAGES[stage].cores)

    def resources(self, stage: str) -> dict[str, Any]:
        """Return the `resources` of a stage's rule. Memory and time double with each retry."""
        needs = STAGES[stage]

        def scaled(need: Callable[[Case, Size], float]) -> Callable[..., int]:
            def amount(wildcards: Any, attempt: int) -> int:
                layout = self[wildcards.get("case", self.default[0])]
                # Snakemake cannot wait for a review here, so only a job of a round reads its plan.
                case = layout.settings_of(stage) if layout.number else layout.case
                plans = layout.plans if layout.number else []
                points = len(labels(case)) or 1
                added = sum(plan.added_runs(points) for plan in plans) // points
                size = Size.of(case, *_mesh_size(layout), added)
                return math.ceil(need(case, size) * 2 ** (attempt - 1))

            return amount

        resources: dict[str, Any] = {
            "mem_mb": scaled(needs.memory_mb),
            "runtime": scaled(needs.minutes),
        }
        if needs.cores.endswith("ranks"):
            ranks = self.threads(stage)

            def launcher(wildcards: Any) -> str | None:  # SLURM's plugin refuses MPI on one task
                return self[wildcards].case.resources.launcher if ranks(wildcards) > 1 else None

            def share(wildcards: Any, attempt: int, rulename: str) -> int | None:
                """Return the memory per rank, as SLURM would take `mem_mb` for each node.

                Return None if the user has set the memory of this rule.
                """
                given = self._workflow.resource_settings.overwrite_resources.get(rulename, {})
                if ranks(wildcards) == 1 or {"mem", "mem_mb"} & set(given):
                    return None
                return math.ceil(resources["mem_mb"](wildcards, attempt) / ranks(wildcards))

            resources |= {"tasks": ranks, "cpus_per_task": 1, "mpi": launcher}
            resources["mem_mb_per_cpu"] = share
        return resources

    @property
    def on_cluster(self) -> bool:
        """Return whether the jobs go to a queue."""
        return self._workflow.remote_exec or self._workflow.non_local_exec
