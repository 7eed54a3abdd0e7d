"""Estimate the CPU time, the memory and the disk space of each job of a case, before it runs.

The constants were fitted to the built-in cases, on the machine of docs/performance.md. The flow's
time scale T is not known yet, and is taken to be the reference length over the reference speed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..closure.settings import AMPLE_PERIODS
from ..core import artefacts
from ..datasets.groups import HELD_OUT, TRAINING, VALIDATION
from ..solvers.choice import is_iterative
from . import defaults
from .config import Case
from .dimensions import check_dimension, measurements_in
from .fingerprints import listing
from .groups import PART_SIZE, part_index, parts, size_of
from .points import labels, point_of

# The costs are relative to those on a mesh of this many cells.
_CELLS = 3650
# Each job takes this many seconds and megabytes to load its libraries, or more with PyTorch.
_START_SECONDS, _START_MB, _TORCH_MB = 3, 350, 1100
# The usual period of a wake, and the usual time step of a model, in units of T.
_PERIOD, _MODEL_STEP = 7.25, 0.3
# A share of the energy usually takes this many modes, for a periodic and for a chaotic flow.
_MODES, _MODES_OF_CHAOS = 2, 20


@dataclass(frozen=True)
class Cost:
    """Hold the CPU seconds of a job, and the megabytes of its memory and files, for all ranks."""

    seconds: float
    memory_mb: float = _START_MB
    disk_mb: float = 0
    ranks: int = 1


@dataclass(frozen=True)
class FlowSize:
    """Hold the number of cells of a mesh, and the longest time step that it allows."""

    cells: int = 0
    time_step: float = math.inf
    dimension: int = 2
    is_iterative: bool = False


def flow_size(case: Case, stored: Path | None = None) -> FlowSize:
    """Build and check the mesh of a case, or else read the `stored` one, and measure it."""
    if case.ks or case.snapshots.source:
        return FlowSize()
    from ..meshes.mesh import Mesh  # these are slow to import, and need gmsh
    from ..solvers.constraints import constrain
    from ..solvers.step_size import stable_step
    from .stages.mesh import checked_constraints, mesh_of

    flow = case.flow
    if stored and stored.exists():
        mesh = Mesh.from_tree(artefacts.read(stored, "mesh"))
        constraints = constrain(mesh, flow.boundaries, flow.body_force, flow.inputs)
    else:
        files = {"file": [Path(case.mesh.file or "")], "tags": list(map(Path, case.mesh.tags))}
        mesh = mesh_of(case.mesh, flow, files)
        constraints = checked_constraints(mesh, flow)
    check_dimension(measurements_in(flow), mesh.dimension)
    speed, viscosity = (
        max(constraints.speed, flow.reference_speed),
        flow.viscosity(max(flow.reynolds)),
    )
    step = flow.time_step or stable_step(mesh, np.zeros(mesh.points.size), speed, viscosity)
    cells, dimension = mesh.cell_count, mesh.dimension
    return FlowSize(cells, step, dimension, is_iterative(cells, dimension, flow.solver))


def estimate(case: Case, size: FlowSize) -> dict[str, Cost]:
    """Return the cost of each job, by the name of its log. Of the rounds, only the first counts."""
    if case.snapshots.source:
        data = sum(each for path in case.snapshots.source for _, each, _ in listing(path)) / 1e6
        return {"import_snapshots": Cost(data / 30, 800, data), "train": Cost(90 + data / 50, 1500)}
    timed = _Timed(defaults.with_times(case, case.flow.time_unit), size)
    ranks = case.resources.flow_ranks
    costs = {} if case.ks else {n: replace(c, ranks=ranks) for n, c in timed.simulations()}
    costs |= dict(timed.model()) if case.is_modelled else {}
    return {name: _with_start(cost) for name, cost in costs.items()}


def _with_start(cost: Cost) -> Cost:
    """Add the cost of starting each rank. The ranks divide the rest between them."""
    memory = cost.memory_mb + (cost.ranks - 1) * _START_MB
    return Cost(cost.seconds + cost.ranks * _START_SECONDS, memory, cost.disk_mb, cost.ranks)


@dataclass(frozen=True)
class _Timed:
    """Estimate the jobs of a case whose default times are filled in."""

    case: Case
    size: FlowSize

    def simulations(self) -> Iterator[tuple[str, Cost]]:
        case, flow, record, scale = self.case, self.case.flow, self.case.snapshots, self._scale
        assert record.duration and record.spacing
        yield "mesh", Cost(0)
        groups = ("record", "test") if case.parameters else ("record",)
        for label in labels(case, "record") if case.has_base_flow else ():
            yield f"base_flow_{label}", self._base_flow(point_of(case, label).reynolds, scale)
        settle = (
            defaults.settling_time(flow.time_unit, 0) if record.settle is None else record.settle
        )
        duration = settle + record.duration
        if case.has_mesh_check:
            repeated = 10 * _PERIOD * flow.time_unit if case.is_modelled else duration
            finer = 2**self.size.dimension
            cost, steady = self._simulation(repeated, 1), self._base_flow(100, finer * scale)
            seconds = 2.5 * finer * cost.seconds if case.goal != "base_flow" else steady.seconds
            yield "mesh_check", Cost(seconds, _START_MB + finer * (cost.memory_mb - _START_MB))
        if case.goal == "base_flow":
            return
        cost, digits = self._simulation(duration, 1), np.dtype(record.precision).itemsize
        disk = case.is_modelled * record.duration / record.spacing * self._field_mb * digits / 4
        for label in (label for group in groups for label in labels(case, group)):
            yield f"record_{label}", Cost(cost.seconds, cost.memory_mb, disk)
        for group in (*TRAINING, *VALIDATION, *HELD_OUT) if case.is_modelled else ():
            yield from self._runs(group)

    def model(self) -> Iterator[tuple[str, Cost]]:
        case, record, ranks = self.case, self.case.snapshots, self.case.resources.rom_ranks
        assert record.duration and record.spacing
        # The time to read all training fields and project them, which several jobs do.
        reading = sum(c.disk_mb for g in TRAINING for _, c in self._runs(g)) / 60
        snapshots = len(labels(case, "record")) * record.duration / record.spacing * self._field_mb
        widest = max([self._rank, *case.rom.comparison_modes])
        budget = ranks * case.resources.pod_memory_mb
        memory = _START_MB + min(2 * snapshots, budget)
        first = "round_1_" if case.has_rounds else ""
        yield "pod", Cost(snapshots * (widest + 30) / 4000, memory, ranks=ranks)
        memory = 100 * self._scale + min(500 * self._scale, budget)
        yield f"{first}remainder", Cost(12 * self._scale, _START_MB + memory, ranks=ranks)
        yield f"{first}galerkin", Cost(3 + self._scale * widest**3 / 1e6, ranks=ranks)
        closure, decoder = self._training(), 0 if case.ks else case.decoder.iterations / 100
        memory = _TORCH_MB + 10 * reading + 50 * self._scale
        if case.has_rounds:
            yield "round_1_model", Cost(reading + closure + decoder, memory)
        is_trained = case.goal == "control" or not case.has_rounds
        yield "train", Cost(reading + (closure + decoder) * is_trained + 2 * decoder + 10, memory)
        yield "evaluate", Cost(150 if case.runs.settle or record.test_share else 20, memory)
        yield "report", Cost(15)
        if case.goal == "control":
            control = case.control
            assert control.duration and control.test_duration
            for number in range(1, control.rounds + 1):
                yield f"control_model_{number}", Cost(reading + closure + decoder, memory)
                yield f"control_law_{number}", Cost(control.law.iterations, memory)
                yield f"control_runs_{number}", self._simulation(control.duration, control.runs)
            yield "control_test", self._simulation(control.test_duration, 9 + control.constants)

    @property
    def _scale(self) -> float:
        return self.size.cells / _CELLS

    @property
    def _solve_factor(self) -> float:
        """Return the cost of a solve, relative to the one for which the constants were fitted."""
        if self.size.is_iterative:
            return 1 if self.size.dimension == 3 else 0.4
        return 10 if self.size.dimension == 3 else 1

    @property
    def _field_mb(self) -> float:
        """Return the size of the velocity and the pressure in single precision."""
        return 4.6 * self.size.cells * 4 / 1e6

    @property
    def _rank(self) -> int:
        rom = self.case.rom
        usual = _MODES_OF_CHAOS if self.case.runs.settle else _MODES
        return (int(rom.modes) or usual) + rom.shift_mode + rom.run_modes

    def _base_flow(self, reynolds: float, scale: float) -> Cost:
        has_search = bool(self.case.flow.eigenvalues)
        if self.size.is_iterative:
            return Cost((5 + 20 * has_search) * scale**1.2, _START_MB + 60 * scale)
        search = 9 * scale**1.3 * (reynolds / 100) ** 0.35 * has_search
        return Cost(self._solve_factor * (3 * scale**1.1 + search), _START_MB + 450 * scale)

    def _runs(self, group: str) -> Iterator[tuple[str, Cost]]:
        case, runs, flow = self.case, self.case.runs, self.case.flow
        transient = runs.transient or defaults.transient_time(flow.time_unit, 0)
        duration = {"transient": transient, "long": runs.long}.get(group, runs.duration) or 0
        for part in () if case.ks else parts(case, group):
            count = min(size_of(case, group) - PART_SIZE * part_index(part), PART_SIZE)
            for label in labels(case, group):
                yield f"{group}_runs_{label}{part}", self._simulation(duration, count)

    def _simulation(self, duration: float, runs: int) -> Cost:
        record = self.case.snapshots
        assert record.spacing and record.field_spacing
        # Inputs stir the flow, and so need a shorter step.
        step = min(self.size.time_step, record.spacing / 2) / (2 if self.case.flow.inputs else 1)
        disk = runs * duration / record.field_spacing * self._field_mb
        if self.size.is_iterative:
            seconds = duration / step * self._scale * self._solve_factor * (4 + 6 * runs) / 1000
            return Cost(seconds, _START_MB + self._scale * (30 + 8 * runs), disk)
        seconds = (
            duration / step * self._scale**1.1 * self._solve_factor * (1.1 + 0.75 * runs) / 1000
        )
        return Cost(seconds, _START_MB + self._scale * (200 + 4 * runs), disk)

    def _training(self) -> float:
        """Return the seconds for which the closure is trained."""
        case, training, rank = self.case, self.case.training, self._rank
        form, unit = case.closure.sized(rank, 0, is_ample=True), case.flow.time_unit
        assert form.memory is not None and form.corrector is not None and form.encoder is not None
        networks = [rank + form.memory, *form.corrector, rank], [rank, *form.encoder, form.memory]
        weights = sum(a * b for layers in networks for a, b in pairwise(layers))
        horizons = training.horizons or [each * _PERIOD * unit for each in AMPLE_PERIODS]
        steps = sum(horizons) / (training.step or _MODEL_STEP * unit)
        # An RK4 step and its adjoint take 24 operations for each weight, at 40 Gflop/s.
        stepping = (
            steps
            * training.batch
            * (weights + (1 + len(case.parameters)) * rank**3 / 2)
            * 24
            / 40e9
        )
        overhead = 0.015 + 3e-7 * weights
        each = stepping + overhead * len(horizons)
        return training.iterations * each + training.prefit_iterations * overhead / 3
