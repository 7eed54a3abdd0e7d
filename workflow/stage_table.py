"""List the settings that each stage uses, and the resources that it needs.

A stage is given these settings and no others, and reruns when one of them changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..solvers.choice import is_iterative
from .config import Case
from .defaults import with_times
from .groups import PART_SIZE, with_part_alone
from .points import labels


@dataclass(frozen=True)
class Size:
    """The sizes of a case, from which the memory and the time of its jobs are estimated."""

    cells: float
    dimension: int
    samples: float
    """The number of samples in the longest run."""
    all_samples: float
    """The number of samples in all training runs together."""
    rank: float
    """The number of modes, including those that are only for comparison."""
    model_rank: float

    @classmethod
    def of(cls, case: Case, cells: float, dimension: int, added_runs: int = 0) -> "Size":
        """Estimate the sizes from the settings, the mesh, and the runs that rounds have added."""
        case = with_times(case, case.flow.time_unit)
        record = case.snapshots
        assert record.duration and record.spacing
        longest = max(record.duration + (record.settle or 0), case.runs.long or 0)
        longest = max(longest, case.runs.settle + (case.runs.duration or 0))
        own = (case.rom.modes if case.rom.modes >= 1 else 50) + case.rom.run_modes
        rank = max([own, *case.rom.comparison_modes])
        samples = longest / record.spacing + 1000
        runs = case.runs.training + (case.kicks.training or 0) + added_runs
        in_runs = runs * (case.runs.duration or 0) / record.spacing
        in_all = len(labels(case)) * (samples + in_runs)
        return cls(cells, dimension, samples, in_all, rank, own)

    @property
    def finer(self) -> "Size":
        """The sizes on the mesh of the mesh check."""
        return replace(self, cells=2**self.dimension * self.cells)


@dataclass(frozen=True)
class Stage:
    """The settings and the resources that one stage needs."""

    uses: str
    """The config sections and keys that the stage reads, separated by spaces."""
    cores: str = ""
    """The key in `resources` that gives its MPI ranks or threads, if it can use several."""
    memory_mb: Callable[[Case, Size], float] = lambda case, size: 2000 + size.cells / 20
    minutes: Callable[[Case, Size], float] = lambda case, size: 10 + size.cells / 5000


# Each of these functions gives the memory of all ranks together. They divide what grows with the
# mesh, and each needs its own libraries.


def _is_iterative(case: Case, size: Size) -> bool:
    return is_iterative(size.cells, size.dimension, case.flow.solver)


def _factors_memory(size: Size) -> float:
    return size.cells / 8 if size.dimension == 2 else size.cells ** (4 / 3) / 20


def _simulation_memory(case: Case, size: Size, runs: int = PART_SIZE) -> float:
    iterative = size.cells * (25 + 3 * runs) / 1000
    own = iterative if _is_iterative(case, size) else _factors_memory(size)
    return 700 * case.resources.flow_ranks + own


def _stability_memory(case: Case, size: Size) -> float:
    iterative = size.cells * (35 + 3 * case.flow.eigenvalues) / 1000
    own = iterative if _is_iterative(case, size) else 1.6 * _factors_memory(size)
    return 700 * case.resources.flow_ranks + own


def _check_memory(case: Case, size: Size) -> float:
    # The first rank makes the finer mesh, and all ranks ask for the same memory.
    return _stability_memory(case, size.finer) + case.resources.flow_ranks * size.cells / 200


def _step_minutes(case: Case, size: Size) -> float:
    """Return the minutes for a sample of one run with the iterative solver, with a margin."""
    work = (size.cells / 20_000) ** (1 + 1 / size.dimension) / 200
    return work / case.resources.flow_ranks**0.8


def _stability_minutes(case: Case, size: Size) -> float:
    if _is_iterative(case, size):
        return 10 + 5000 * _step_minutes(case, size)
    return 10 + 2 * (size.cells / 5000) ** 1.3 * 10 ** (size.dimension - 2)


def _simulation_minutes(case: Case, size: Size, runs: int = PART_SIZE) -> float:
    if _is_iterative(case, size):
        return 10 + size.samples * (1 + runs) / 2 * _step_minutes(case, size)
    return 10 + size.samples * (size.cells / 5000) ** 1.6 / 500 * 10 ** (size.dimension - 2)


def _pod_memory(case: Case, size: Size) -> float:
    each = case.resources.pod_memory_mb + 1200 + size.samples * size.rank / 5000
    return case.resources.rom_ranks * each + size.cells * (10 + (size.rank + 64) / 4) / 1000


def _remainder_memory(case: Case, size: Size) -> float:
    return _pod_memory(case, replace(size, rank=size.rank + 2 * case.decoder.modes))


def _tensor_memory(case: Case, size: Size) -> float:
    each = 700 + size.rank**3 / 1e4
    return case.resources.rom_ranks * each + size.cells * (10 + size.rank / 2) / 1000


def _rom_minutes(case: Case, size: Size) -> float:
    return 10 + size.cells * (size.samples * size.rank + size.rank**3 / 10) / 1e9


def _training_minutes(case: Case, size: Size) -> float:
    iterations = case.training.iterations * len(case.training.horizons or range(6))
    return 15 + iterations * case.training.batch * size.model_rank / 20000


def _training_memory(case: Case, size: Size) -> float:
    modes = size.cells * (size.rank + case.decoder.modes) / 4000
    data = size.all_samples * (size.model_rank + 40) / 10_000
    return 2500 + modes + case.training.batch * size.model_rank + data


_CONDITIONS = "flow.boundaries flow.body_force flow.inputs"
_SCALES = "flow.reference_length flow.reference_speed"
_AXES = "flow.drag_direction flow.lift_direction"
_MEASURED = f"{_AXES} flow.reference_area flow.pressure_probes flow.sensors"
_FLOW = f"{_CONDITIONS} {_SCALES} {_MEASURED} flow.solver flow.petsc_options"
_RECORD = "snapshots.settle snapshots.duration snapshots.spacing snapshots.precision"
_SAMPLING = "flow.time_step snapshots.spacing snapshots.field_spacing"
_MODES = "rom.modes rom.shift_mode rom.comparison_modes"
_DATA = f"snapshots.validation_share runs.history runs.settle parameters {_SCALES}"
_LOOP = f"{_FLOW} {_SAMPLING} runs.history control.law.sensor_noise control.law.seed"
_SET_UP = f"parameters flow.reynolds flow.reference_area {_CONDITIONS} {_SCALES}"
_SIMULATION = ("flow_ranks", _simulation_memory, _simulation_minutes)
_ONE_RUN = ("flow_ranks", partial(_simulation_memory, runs=1), partial(_simulation_minutes, runs=1))
_TRAINING = ("training_threads", _training_memory, _training_minutes)

STAGES = {
    "mesh": Stage(
        "mesh.geometry mesh.numbers mesh.surfaces mesh.volumes mesh.resolution parameters "
        + _CONDITIONS
    ),
    "base_flow": Stage(
        f"{_FLOW} flow.eigenvalues", "flow_ranks", _stability_memory, _stability_minutes
    ),
    "base_flow_summary": Stage(""),
    "record": Stage(f"goal {_FLOW} {_SAMPLING} {_RECORD} snapshots.start", *_ONE_RUN),
    "mesh_check": Stage(
        f"goal {_FLOW} flow.time_step flow.reynolds parameters mesh.file mesh.resolution",
        "flow_ranks",
        _check_memory,
        lambda case, size: _simulation_minutes(case, size.finer, runs=1),
    ),
    "forces": Stage(f"flow.boundaries {_SCALES}"),
    "simulation_report": Stage(f"reference {_SET_UP}"),
    "base_flow_fields": Stage(""),
    "ks": Stage(f"ks {_RECORD}"),
    "pod": Stage(
        f"{_MODES} ks.length ks.modes snapshots.whole_periods snapshots.test_share",
        "rom_ranks",
        _pod_memory,
        _rom_minutes,
    ),
    "remainder": Stage(
        "rom.run_modes decoder.modes snapshots.validation_share runs.mirror "
        f"{_CONDITIONS} {_AXES} flow.sensors",
        "rom_ranks",
        _remainder_memory,
        _rom_minutes,
    ),
    "galerkin": Stage(
        f"ks.length ks.modes ks.nu flow.reynolds parameters {_CONDITIONS} {_SCALES}",
        "rom_ranks",
        _tensor_memory,
        _rom_minutes,
    ),
    "runs": Stage(f"{_FLOW} {_SAMPLING}", *_SIMULATION),
    "round_model": Stage(f"closure training decoder flow.reynolds {_DATA}", *_TRAINING),
    "round_review": Stage(
        "accuracy closure training decoder rom.run_modes runs.training kicks.training "
        "flow.reynolds flow.test_reynolds parameters sampling"
    ),
    "round_adopt": Stage(""),
    "control_model": Stage(f"closure training decoder {_DATA}", *_TRAINING),
    "control_law": Stage(f"control.cost control.law snapshots.spacing {_DATA}", "", *_TRAINING[1:]),
    "control_runs": Stage(
        f"{_LOOP} control.runs control.duration control.exploration", *_SIMULATION
    ),
    "control_test": Stage(
        f"{_LOOP} control.cost control.test_duration control.constants runs.test_seed", *_SIMULATION
    ),
    "train": Stage(f"closure training decoder control.cost {_DATA}", *_TRAINING),
    "evaluate": Stage(
        f"evaluation accuracy control.cost rom.comparison_modes {_DATA}",
        memory_mb=_training_memory,
    ),
    "fields": Stage(""),
    "report": Stage(f"reference accuracy {_SET_UP}"),
    "rivals": Stage(f"closure training evaluation {_DATA}", *_TRAINING),
    "compare": Stage(""),
    "import_snapshots": Stage(
        "snapshots.source snapshots.field snapshots.settle snapshots.duration snapshots.spacing"
    ),
}

# For another solver's snapshots, these stages use these settings instead.
IMPORTED = {
    "pod": "rom.modes decoder.modes",
    "train": "closure training decoder",
    "evaluate": "",
    "report": "",
}

# These stages get the settings that the rounds have chosen.
PLANNED = (
    "remainder",
    "galerkin",
    "round_model",
    "round_review",
    "control_model",
    "train",
    "rivals",
)

# Each group of runs also uses these settings.
_RANDOM = "runs.seed runs.amplitude runs.settle"
_KICKS = "runs.seed runs.duration kicks.region kicks.width kicks.strength"
RUN_GROUPS = {
    "transient": "runs.transient runs.epsilon",
    "training": f"runs.training runs.duration {_RANDOM}",
    "validation": f"runs.validation runs.duration {_RANDOM}",
    "test": f"runs.test runs.duration runs.test_seed {_RANDOM}",
    "long": f"runs.long runs.test_seed {_RANDOM}",
    "training_kicks": f"kicks.training {_KICKS}",
    "validation_kicks": f"kicks.validation {_KICKS}",
    "test_kicks": f"kicks.test runs.test_seed {_KICKS}",
}


# Each stage of the simulations builds on those before it.
_CHAIN = ("mesh", "base_flow", "record", "pod", "runs")


def selected(case: Case, uses: str) -> dict[str, Any]:
    """Return the sections and keys that `uses` names, as a nested dict."""
    everything = case.model_dump(mode="json")
    everything["goal"] = "model" if case.is_modelled else case.goal  # control needs the same record
    chosen: dict[str, Any] = {}
    for name in uses.split():
        *sections, key = name.split(".")
        if sections and everything[sections[0]] is None:
            chosen[sections[0]] = None
            continue
        source, target = everything, chosen
        for section in sections:
            source, target = source[section], target.setdefault(section, {})
        target[key] = source[key]
    return chosen


def formulas_in(case: Case, uses: str) -> list[Any]:
    """Return the formulas of those settings in `uses` that vary with the parameters."""
    declared = [name.split(".") for name in uses.split()]
    return [each for each in case.formulas if any(each[0][: len(k)] == k for k in declared)]


def same_result(one: Case, other: Case, stage: str, group: str = "", part: str = "") -> bool:
    """Return whether two cases have the same settings for a stage and for all earlier ones."""
    if any(case.ks or case.snapshots.source for case in (one, other)):
        return False
    if group:
        one, other = (with_part_alone(case, group, part) for case in (one, other))
    chain = _CHAIN[: _CHAIN.index(stage) + 1]
    uses = [
        "mesh.file mesh.tags formulas"
        + " sampling runs.seed runs.test_seed" * bool(one.parameters),
        *(STAGES[name].uses for name in chain),
        RUN_GROUPS.get(group, ""),
    ]
    if "record" in chain:  # its default times follow from the first base flow, if there is one
        if one.has_base_flow != other.has_base_flow:
            return False
        uses.append("flow.reynolds")
    return selected(one, " ".join(uses)) == selected(other, " ".join(uses))
