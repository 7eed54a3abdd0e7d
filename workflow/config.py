"""The settings of a case. Times are in the mesh's own units, and T is the flow's time scale."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from ..closure.settings import (
    MAX_RANK,
    ClosureSettings,
    Cost,
    DecoderSettings,
    LawSettings,
    TrainingSettings,
)
from ..core.formulas import Vector
from ..core.settings import Count, Name, NonNegative, Positive, PositiveCount, Settings
from ..meshes.geometry import Geometry
from ..solvers.boundaries import Boundary, check_partners
from ..solvers.inputs import Input, check_inputs
from ..solvers.sensors import Sensor

MAX_SAMPLES = 20_000_000
MAX_RUNS = 4096
# The most runs side by side under a law.
_MAX_LOOPS = 64

# The settings that apply to another solver's snapshots.
_OF_A_SOURCE: Any = {
    "snapshots": {"source", "field", "settle", "duration", "spacing"},
    "rom": {"modes"},
} | dict.fromkeys(["closure", "training", "decoder", "resources"], True)

Share = Annotated[float, Field(ge=0, lt=1)]
RunCount = Annotated[int, Field(ge=0, le=MAX_RUNS)]


class MeshSettings(Settings):
    """Either a file or a geometry."""

    file: str | None = None
    """A .geo script, or a mesh with tagged boundaries: .msh, .xdmf, .su2 or another that meshio
    reads. Absolute, or relative to the case file."""
    tags: list[str] = []
    """Further files with the tags of that mesh, such as the XDMF file of its facets."""
    surfaces: list[Name] = []
    """The physical surfaces that are fluid, by name or number. By default, all of them."""
    geometry: Geometry | None = None
    """Circles in a rectangle."""
    resolution: Positive = 1.0
    """Divides every cell size. For a mesh that is already made, a whole number."""

    @field_validator("tags", "surfaces", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]


class FlowSettings(Settings):
    """Incompressible flow of unit density, with a viscosity of speed times length over Re."""

    reynolds: list[Positive] = []
    """One Reynolds number, or a list to train one model for a range of them."""
    test_reynolds: list[Positive] = []
    """For a list, the Reynolds numbers of the held-out runs. By default, the training ones."""
    boundaries: dict[str, Boundary] = {}
    """A condition for each boundary, by physical name or number. Replaces the inherited set."""
    body_force: Vector = (0.0, 0.0)
    """The force on a unit mass. Numbers or formulas."""
    inputs: dict[str, Input] = {}
    """What may [act on the flow](control.md), by name. Replaces the inherited set."""
    sensors: dict[str, Sensor] = {}
    """What is measured of it, by name. Replaces the inherited set."""
    drag_direction: tuple[float, float] | None = None
    """Lift is a quarter turn anticlockwise from it. By default that of the strongest inflow, or
    else of the body force, or of the sliding walls, or x."""
    reference_length: Positive = 1.0
    """Of the Reynolds and Strouhal numbers and the force coefficients."""
    reference_speed: Positive = 1.0
    """Likewise."""
    time_step: Positive | None = None
    """Rounded down to divide the spacing. By default, or as `auto`, the longest that serves."""
    eigenvalues: Annotated[int, Field(ge=0, le=50)] = 2
    """How many eigenvalues of the base flow to look for, a conjugate pair counting once."""
    pressure_probes: list[tuple[float, float]] = []
    """Points at which to record the pressure. The first minus the last is reported."""

    @field_validator("reynolds", "test_reynolds", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        for value in (values := given if isinstance(given, list) else [given]):
            if isinstance(value, bool) or (isinstance(value, int | float) and value <= 0):
                raise ValueError(f"should be a number greater than 0, not {value}")
        return values

    @field_validator("boundaries", "inputs", "sensors", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        if isinstance(given, list) and all(isinstance(e, list) and len(e) == 2 for e in given):
            return {str(name): value for name, value in given}
        return {str(key): given[key] for key in given} if isinstance(given, Mapping) else given

    @field_serializer("inputs", "sensors", when_used="json")
    def _in_order(self, named: dict[str, Settings]) -> list[Any]:
        """As pairs, because the keys are sorted on their way to a stage."""
        return [[name, each.model_dump(mode="json")] for name, each in named.items()]

    @model_validator(mode="after")
    def _inputs_act(self) -> Self:
        check_inputs(self.inputs, self.boundaries)
        return self

    @field_validator("boundaries")
    @classmethod
    def _pairs(cls, boundaries: dict[str, Boundary]) -> dict[str, Boundary]:
        check_partners(boundaries)
        return boundaries

    @field_validator("drag_direction")
    @classmethod
    def _not_zero(cls, direction: tuple[float, float] | None) -> tuple[float, float] | None:
        if direction and not any(direction):
            raise ValueError("should be a vector that is not zero, such as [1, 0]")
        return direction

    @field_validator("time_step", mode="before")
    @classmethod
    def _auto(cls, given: Any) -> Any:
        return None if given == "auto" else given

    @property
    def time_unit(self) -> float:
        return self.reference_length / self.reference_speed

    def viscosity(self, reynolds: float) -> float:
        return self.reference_length * self.reference_speed / reynolds


class KsSettings(Settings):
    """The Kuramoto-Sivashinsky equation, in place of `mesh` and `flow`."""

    length: Positive = 22.0
    """Of the periodic domain."""
    modes: Annotated[int, Field(ge=9, le=65537)] = 513
    """Fourier modes."""
    time_step: Positive = 0.025
    """Of Kar's scheme."""
    nu: tuple[Positive, Positive] = (0.3, 1.5)
    """The range of the parameter."""
    training: Annotated[int, Field(ge=2, le=1000)] = 25
    """Log-spaced values to train on."""
    validation: Annotated[int, Field(ge=0, le=1000)] = 24
    """Log-uniform values to validate on."""
    test: Annotated[int, Field(ge=1, le=1000)] = 62
    """Log-uniform values that are held out."""
    amplitude: Positive = 0.12
    """Of each cosine in the start."""
    waves: Annotated[int, Field(ge=1, le=7)] = 4
    """The number of cosines in the start."""
    seed: Count = 0
    """Of the random values."""


class SnapshotSettings(Settings):
    """The record of the settled flow, from which the modes come."""

    source: list[str] = []
    """Another solver's [snapshots](snapshots.md), in place of `mesh` and `flow`: a path, or one for
    each run. `settle` and `duration` then choose their times, and `spacing` replaces those."""
    field: str | None = None
    """The field of that source to model. By default its velocity."""
    start: Literal["base_flow", "stokes"] = "base_flow"
    """The base flow plus its least stable mode, or the Stokes flow (for `goal: simulation`)."""
    settle: NonNegative | None = None
    """The time before the first snapshot. By default 100 T, or 12 over the growth rate if that
    is longer, up to 1000 T; and 0 for `goal: simulation` and for `ks`."""
    duration: Positive | None = None
    """Of the record. By default 60 T."""
    spacing: Positive | None = None
    """Between snapshots, in the runs too. By default 0.1 T."""
    field_spacing: Positive | None = None
    """Between the samples at which a pressure is stored, and a run's whole velocity. By default
    0.5 T. It is rounded to a multiple of the spacing."""
    precision: Literal["float64", "float32"] = "float64"
    """Of the stored snapshots."""
    whole_periods: bool = True
    """Whether the POD stops at the closest return to the first snapshot."""
    test_share: Share = 0.0
    """The end of the record that is held out, for the metrics of chaos."""
    validation_share: Share = 0.0
    """The end of the remainder that is used for validation."""

    @field_validator("source", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]


class RomSettings(Settings):
    """The basis."""

    modes: Annotated[float, Field(gt=0, le=MAX_RANK)] = 0.9
    """The number of POD modes, or under 1, the share of the energy that they must hold. For
    `snapshots.source` the default is 0.99."""
    shift_mode: bool = True
    """Whether to add the mode that points from the base flow to the mean."""
    run_modes: Annotated[int, Field(ge=0, le=MAX_RANK)] = 0
    """Further coordinates: the POD modes of what the others miss in all training data. They let
    the model see a kick."""
    comparison_modes: list[Annotated[int, Field(ge=1, le=500)]] = []
    """Ranks of larger Galerkin models to compare with, on a held-out record."""

    @field_validator("modes")
    @classmethod
    def _whole_or_share(cls, modes: float) -> float:
        if modes > 1 and modes != int(modes):
            raise ValueError(f"should be a whole number or a share under 1, not {modes}")
        return int(modes) if modes >= 1 else modes


class RunSettings(Settings):
    """Simulations that start in the span of the modes."""

    transient: NonNegative | None = None
    """The duration of the run from base flow + epsilon v1; 0 for none. By default 160 T, or 16
    over the growth rate if that is longer, up to 1000 T."""
    epsilon: Positive | None = None
    """In units of reference length times speed, as `amplitude` is. By default 0.001 A."""
    training: RunCount = 32
    """Random starts to train on. 0 is the paper's protocol: the transient alone."""
    validation: RunCount = 8
    """Random starts to validate on."""
    test: RunCount = 8
    """Random starts that are held out."""
    duration: Positive | None = None
    """Of the runs from random starts. By default 60 T."""
    settle: NonNegative = 0.0
    """The time that those runs take before that duration, and which is not kept. With it, and
    one Reynolds number, they count as records of chaos, for valid times and statistics."""
    long: NonNegative | None = None
    """The duration of one more held-out run; 0 for none. By default 700 T."""
    history: NonNegative | None = None
    """The part of a random run that only fills the memory. By default 8 T."""
    amplitude: Positive | None = None
    """The deviation of a random start's coordinates. By default A. Weak modes get less:
    2 sigma_i / sigma_1 of it."""
    mirror: bool = True
    """Whether to train on the mirror images of runs and kicks too, if the set-up and the settled
    flow are symmetric about the horizontal middle line."""
    seed: Count = 0
    """Of the random starts."""
    test_seed: Count = 0
    """Changes only the held-out runs and kicks. Raise it once they have steered your settings."""


class Region(Settings):
    """A rectangle."""

    x: tuple[float, float]
    """Its extent in x."""
    y: tuple[float, float]
    """Its extent in y."""


class KickSettings(Settings):
    """Simulations from a Gaussian patch of velocity, added in turn to the base flow and to the
    settled flow. They take their duration, history and seed from `runs`."""

    training: RunCount | None = None
    """Kicks to train on. By default as many as `runs.training`."""
    validation: RunCount | None = None
    """Kicks to validate on. By default twice `runs.validation`, if any are trained on, or none
    with `runs.settle`."""
    test: RunCount | None = None
    """Kicks that are held out. By default twice `runs.test`, or none with `runs.settle`."""
    region: Region | None = None
    """Where their centres lie. By default, where a sheared mean flow fluctuates."""
    width: tuple[Positive, Positive] = (0.5, 1.2)
    """The range of the radius at which a kick has fallen to 1 / e, in the flow's own length."""
    strength: tuple[Positive, Positive] = (0.03, 0.6)
    """The range of its peak speed, in the flow's own speed. It is drawn on a log scale."""


class ControlSettings(Settings):
    """For `goal: control`: rounds of training a model, training a law through it, and running that
    law in the solver."""

    cost: Cost = Cost()
    law: LawSettings = LawSettings()
    rounds: Annotated[int, Field(ge=1, le=50)] = 4
    """More can be added later, and those that are done are kept."""
    runs: Annotated[int, Field(ge=4, le=_MAX_LOOPS)] = 8
    """In each round. Two judge the law. The others add noise and random inputs, to explore."""
    duration: Positive | None = None
    """Of the law's action in them. By default 100 T. The last 30 % is judged."""
    exploration: NonNegative = 0.3
    """The size of the largest of those random inputs, over half the range."""
    test_duration: Positive | None = None
    """The same for the held-out runs. By default 100 T."""
    constants: Annotated[int, Field(ge=0, le=48)] = 8
    """Constant inputs, spread over the range, that are run to compare the law with."""


class EvaluationSettings(Settings):
    """How the model is measured."""

    starts: PositiveCount = 32
    """Forecasts from a held-out record."""
    free_run: Positive | None = None
    """Their duration, for boundedness and statistics. By default 1000 T."""
    times: list[Positive] = [20.0, 50.0]
    """For `ks`, the times up to which distances are compared."""
    far_starts: Count = 1000
    """Starts far from the data, which test the safeguard."""
    seed: Count = 0
    """Of the far starts."""


class ResourceSettings(Settings):
    """How jobs run. A change here reruns nothing."""

    flow_ranks: PositiveCount = 1
    """MPI ranks of each simulation. One is fastest for small meshes."""
    rom_ranks: PositiveCount = 2
    """MPI ranks of the POD and the Galerkin tensors."""
    training_threads: PositiveCount = 2
    """Threads for training, which can use one for every 16 windows of a batch."""
    launcher: str = "mpiexec"
    """The command that starts MPI jobs. It is given `-n RANKS`."""
    pod_memory_mb: Positive = 1500.0
    """The most that a rank spends on snapshots. More than that are streamed from disk."""
    checkpoint_seconds: NonNegative = 30.0
    """Between checkpoints of simulation and training."""


class Sections(Settings):
    """The settings of a case, or the part of them that one stage is given."""

    goal: Literal["model", "control", "simulation", "base_flow"] = "model"
    """How far to go: a trained `model` and its report, a feedback law as well (`control`), a
    history of forces (`simulation`), or the steady flow (`base_flow`)."""
    reuse: str | None = None
    """Another case, of the same file or built in. Each simulation that the two would run alike is
    run once, in that case's folder."""
    mesh: MeshSettings = MeshSettings()
    flow: FlowSettings = FlowSettings()
    ks: KsSettings | None = None
    snapshots: SnapshotSettings = SnapshotSettings()
    rom: RomSettings = RomSettings()
    runs: RunSettings = RunSettings()
    kicks: KickSettings = KickSettings()
    closure: ClosureSettings = ClosureSettings()
    training: TrainingSettings = TrainingSettings()
    decoder: DecoderSettings = DecoderSettings()
    control: ControlSettings = ControlSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    resources: ResourceSettings = ResourceSettings()
    reference: dict[str, float | list[float]] = {}
    """Values that the report sets beside the metrics of the same name. Not inherited."""


class Case(Sections):
    """A whole case, checked for everything that can be known before a simulation."""

    @property
    def is_modelled(self) -> bool:
        return self.goal in ("model", "control")

    @property
    def has_base_flow(self) -> bool:
        """Whether the case has any use for one."""
        modelled = self.is_modelled and (self.rom.shift_mode or self.runs.transient != 0)
        needed = self.goal == "base_flow" or self.snapshots.start == "base_flow" or modelled
        return needed and not self.ks and not self.snapshots.source

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for fault, message in self._checks():
            if fault:
                raise ValueError(message)
        return self

    def _beyond_a_source(self) -> list[str]:
        """The keys that are set, and that only a simulation would use."""
        given = self.model_dump(exclude_defaults=True, exclude=_OF_A_SOURCE)
        return [
            f"{name}.{next(iter(value))}" if value and isinstance(value, dict) else name
            for name, value in given.items()
            if value or name == "ks"
        ]

    def _checks(self) -> list[tuple[Any, str]]:
        mesh, flow, record, rom, runs = self.mesh, self.flow, self.snapshots, self.rom, self.runs
        if record.source:
            return [
                (key, f"{key} does not apply to the snapshots of snapshots.source: leave it out")
                for key in self._beyond_a_source()
            ]
        if record.field:
            return [(True, "snapshots.field needs snapshots.source")]
        if self.ks:
            return [
                (
                    mesh.file or mesh.geometry or flow.reynolds,
                    "give ks, or mesh and flow; not both",
                ),
                (self.goal != "model", "ks supports only goal: model"),
                (rom.run_modes, "ks has no runs to take modes from: raise rom.modes instead"),
                (rom.shift_mode, "ks has no base flow: set rom.shift_mode: false"),
                (self.ks.nu[0] >= self.ks.nu[1], "ks.nu should be [lowest, highest]"),
                (record.test_share or rom.comparison_modes, "ks holds out values of nu, no record"),
            ]
        model, control = self.is_modelled, self.goal == "control"
        settled_tests = runs.settle and runs.test and len(flow.reynolds) == 1
        varying = [name for name, boundary in flow.boundaries.items() if boundary.signal]
        return [
            (bool(mesh.file) == bool(mesh.geometry), "give one of mesh.file and mesh.geometry"),
            (
                mesh.file and mesh.resolution % 1 and not mesh.file.lower().endswith(".geo"),
                "mesh.resolution cuts each edge of a mesh file into equal parts, so it should be "
                "a whole number",
            ),
            (
                mesh.geometry and (mesh.surfaces or mesh.tags),
                "mesh.surfaces and mesh.tags go with mesh.file, and not with mesh.geometry",
            ),
            (not flow.reynolds, "flow.reynolds is required"),
            (len(set(flow.reynolds)) < len(flow.reynolds), "flow.reynolds repeats a value"),
            (
                flow.test_reynolds and len(flow.reynolds) == 1,
                "flow.test_reynolds needs a list of values in flow.reynolds",
            ),
            (
                len(flow.reynolds) > 1 and (self.goal == "simulation" or record.test_share),
                "goal: simulation and snapshots.test_share take one value in flow.reynolds",
            ),
            (
                varying and self.goal != "simulation",
                f"flow.boundaries.{''.join(varying[:1])}.signal varies in time, which neither a "
                "reduced model nor a base flow can represent: remove it, or set goal: simulation",
            ),
            (
                self.goal != "base_flow" and record.start == "base_flow" and not flow.eigenvalues,
                "snapshots.start: base_flow needs flow.eigenvalues of at least 1",
            ),
            (
                model and not (runs.test or runs.long != 0 or record.test_share),
                "nothing is held out: raise runs.test or snapshots.test_share",
            ),
            (
                model and rom.comparison_modes and not (record.test_share or settled_tests),
                "rom.comparison_modes needs a held-out record: raise snapshots.test_share",
            ),
            (
                model and flow.inputs and not runs.training,
                "a model learns what flow.inputs do from the runs: raise runs.training",
            ),
            (
                control and not (flow.inputs and flow.sensors),
                "goal: control needs at least one of flow.inputs and one of flow.sensors",
            ),
            (control and len(flow.reynolds) > 1, "goal: control takes one value in flow.reynolds"),
        ]
