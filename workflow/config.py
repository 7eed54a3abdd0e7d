"""The settings of a case. The docstring under each field is its entry in the manual.

Times are in the units of the mesh and the velocities. T and A are the time scale and the amplitude
of the flow, which `defaults.py` computes.
"""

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
from ..core.formulas import Point, Vector
from ..core.settings import Count, Name, NonNegative, Positive, PositiveCount, Settings
from ..meshes.geometry import Geometry
from ..solvers.boundaries import Boundary, check_partners
from ..solvers.choice import PETSC_PREFIXES, SolverChoice
from ..solvers.inputs import Input, check_inputs
from ..solvers.sensors import Sensor
from .case_checks import checks

MAX_SAMPLES = 20_000_000
MAX_RUNS, MAX_POINTS = 4096, 1024
# The largest number of closed-loop runs that are simulated together.
_MAX_LOOPS = 64

Share = Annotated[float, Field(ge=0, lt=1)]
RunCount = Annotated[int, Field(ge=0, le=MAX_RUNS)]


class MeshSettings(Settings):
    """This section describes the mesh. Give either a `file` or a `geometry`."""

    file: str | None = None
    """The mesh is read from this file: a gmsh script (.geo), or a mesh with tagged boundaries
    (.msh, .xdmf, .su2, or another format that meshio reads). A relative path starts at the case
    file."""
    tags: list[str] = []
    """These further files hold the boundary tags of the mesh, such as an XDMF file of its
    facets."""
    surfaces: list[Name] = []
    """These physical surfaces of a 2-D mesh, given by name or number, are the fluid. By default all
    of them are."""
    volumes: list[Name] = []
    """These physical volumes of a 3-D mesh, given by name or number, are the fluid. By default all
    of them are."""
    geometry: Geometry | None = None
    """The mesh is generated from this description of circles in a rectangle."""
    resolution: Positive = 1.0
    """Every cell size is divided by this factor. For a mesh file it must be a whole number."""
    check: bool | None = None
    """If true, the flow is also simulated on a finer mesh, to
    [estimate the mesh's error](accuracy.md#the-mesh-check). The default is true for the goals
    `model` and `control`."""
    # The loader fills this with the values of the `parameters` that the .geo script declares.
    numbers: dict[str, float] = {}

    @property
    def is_subdivided(self) -> bool:
        """Return whether `resolution` cuts the cells of a finished mesh, and does not remesh."""
        return bool(self.file and not self.file.lower().endswith(".geo"))

    @field_validator("tags", "surfaces", "volumes", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]


class FlowSettings(Settings):
    """This section describes an incompressible flow of unit density."""

    reynolds: list[Positive] = []
    """This is the Reynolds number Re = U L / nu, which is required unless it is in `parameters`.
    With a list, one model is trained at all those values."""
    test_reynolds: list[Positive] = []
    """If `reynolds` is a list, the test runs have these Reynolds numbers. By default they have the
    same ones as the training runs."""
    boundaries: dict[str, Boundary] = {}
    """This maps the physical name or number of each boundary to its condition. It replaces all
    inherited conditions."""
    body_force: Vector = (0.0, 0.0)
    """This force per unit mass acts on the fluid. Each component is a number or a formula in x, y
    and z. A 3-D flow needs three components."""
    inputs: dict[str, Input] = {}
    """This maps a name to each [actuator input](control.md). It replaces all inherited inputs."""
    sensors: dict[str, Sensor] = {}
    """This maps a name to each sensor. It replaces all inherited sensors."""
    drag_direction: Point | None = None
    """Drag is measured along this vector. The default is the direction of the strongest inflow, or
    else of the body force, or else of the sliding walls, or else x."""
    lift_direction: Point | None = None
    """In 3-D, lift is measured along this vector, and the side force at a right angle to both drag
    and lift. By default, and in 2-D, lift is at 90 degrees from the drag, anticlockwise about z."""
    reference_length: Positive = 1.0
    """This is the length L in the Reynolds number, the Strouhal number and the force coefficients,
    in the units of the mesh."""
    reference_speed: Positive = 1.0
    """This is the speed U in the Reynolds number, the Strouhal number and the force coefficients,
    in the units of the velocities."""
    reference_area: Positive | None = None
    """In 3-D, the force coefficients are the forces divided by U^2 / 2 and by this area. The
    default is L^2."""
    solver: SolverChoice = "auto"
    """The equations are solved by a `direct` or an `iterative`
    [method](flow-solver.md#linear-solves). With `auto`, the size of the mesh decides."""
    petsc_options: dict[str, str] = {}
    """These [options of PETSc](flow-solver.md#options-of-petsc) change the iterative solver."""
    time_step: Positive | None = None
    """This is the solver's time step. It is rounded down so that it divides `snapshots.spacing`. By
    default, or with `auto`, the solver finds the longest step that is stable and accurate."""
    eigenvalues: Annotated[int, Field(ge=0, le=50)] = 2
    """The stability analysis looks for this many eigenvalues of the base flow. A conjugate pair
    counts as one, and 0 skips the analysis."""
    pressure_probes: list[Point] = []
    """The pressure is recorded at these points. The difference between the first and the last is
    reported too."""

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
        """Serialise as pairs to keep the order, since keys are sorted on their way to a stage."""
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

    @field_validator("petsc_options", mode="before")
    @classmethod
    def _as_petsc_takes_them(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        options = {str(key).lstrip("-"): "" if v is None else str(v) for key, v in given.items()}
        for key in options:
            if key.partition("_")[0] not in PETSC_PREFIXES:
                raise ValueError(
                    f"'{key}' should start with the solve that it is for, as in pressure_ksp_rtol. "
                    f"The solves are: {', '.join(PETSC_PREFIXES)}"
                )
        return options

    @field_validator("drag_direction", "lift_direction")
    @classmethod
    def _not_zero(cls, direction: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if direction and not any(direction):
            raise ValueError("should be a vector that is not zero, such as [1, 0]")
        return direction

    @field_validator("time_step", mode="before")
    @classmethod
    def _auto(cls, given: Any) -> Any:
        return None if given == "auto" else given

    @property
    def time_unit(self) -> float:
        """Return the convective time L / U."""
        return self.reference_length / self.reference_speed

    def viscosity(self, reynolds: float) -> float:
        """Return the kinematic viscosity nu = U L / Re."""
        return self.reference_length * self.reference_speed / reynolds


class Parameter(Settings):
    """One model covers a [family of flows](families.md) if the case has parameters. A parameter is
    `reynolds`, a name in a formula of `flow` or `mesh.geometry`, or a number that the .geo script
    declares. Give it a range, or fix it with one number."""

    range: tuple[float, float]
    """The parameter lies between these two values."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.range[0] >= self.range[1]:
            raise ValueError(
                "range should be [lowest, highest]. To fix it, give one number instead"
            )
        return self

    def at(self, fraction: float, is_logarithmic: bool = False) -> float:
        """Return the value at a fraction of the range, without its rounding errors."""
        low, high = self.range
        value = low * (high / low) ** fraction if is_logarithmic else low + (high - low) * fraction
        return min(max(float(f"{value:.12g}"), low), high)


class SamplingSettings(Settings):
    """This section says at how many points of the range of `parameters` the flow is simulated."""

    training: Annotated[int, Field(ge=2, le=MAX_POINTS)] | None = None
    """The model is trained at this many points. The default is 12 for one parameter, 40 for two,
    and otherwise 32 per parameter."""
    validation: Annotated[int, Field(ge=1, le=MAX_POINTS)] | None = None
    """It is validated at this many other points. The default is 4 per parameter, and at least 6."""
    test: Annotated[int, Field(ge=1, le=MAX_POINTS)] | None = None
    """It is tested at this many held-out points. The default is 4 per parameter, and at least 8."""


class KsSettings(Settings):
    """This section replaces `mesh` and `flow` by the Kuramoto-Sivashinsky equation."""

    length: Positive = 22.0
    """The periodic domain has this length."""
    modes: Annotated[int, Field(ge=9, le=65537)] = 513
    """The solver uses this many Fourier modes."""
    time_step: Positive = 0.025
    """The solver, which uses Kar's semi-implicit scheme, takes this time step."""
    nu: tuple[Positive, Positive] = (0.3, 1.5)
    """The parameter nu lies between these two values."""
    training: Annotated[int, Field(ge=2, le=1000)] = 25
    """The model is trained on this many values of nu, evenly spaced on a log scale."""
    validation: Annotated[int, Field(ge=0, le=1000)] = 24
    """The model is validated on this many values of nu, drawn at random on a log scale."""
    test: Annotated[int, Field(ge=1, le=1000)] = 62
    """The model is tested on this many held-out values of nu, drawn at random on a log scale."""
    amplitude: Positive = 0.12
    """Each cosine in the initial condition has this amplitude."""
    waves: Annotated[int, Field(ge=1, le=7)] = 4
    """The initial condition is a sum of this many cosines."""
    seed: Count = 0
    """This seed determines the random values of nu."""


class SnapshotSettings(Settings):
    """This section describes the record: the simulation of the settled flow that gives the POD
    modes."""

    source: list[str] = []
    """[Snapshots from another solver](snapshots.md) are read from this path, or from one path for
    each run, in place of `mesh` and `flow`. Then `settle` is the first time to read, `duration` is
    the time span, and `spacing` replaces the times in the files."""
    field: str | None = None
    """This field of the `source` is modelled. By default it is the velocity."""
    start: Literal["base_flow", "stokes"] = "base_flow"
    """The simulation starts from the base flow plus its least stable mode (`base_flow`), or from
    the Stokes flow (`stokes`). The default is `stokes` for `goal: simulation`."""
    settle: NonNegative | None = None
    """The flow is simulated for this time before the first snapshot. The default is 100 T, or 12
    divided by the growth rate if that is longer, up to 1000 T. It is 0 for `goal: simulation` and
    for `ks`."""
    duration: Positive | None = None
    """The record lasts for this time. The default is 60 T."""
    spacing: Positive | None = None
    """This is the time between samples, in the record and in the runs. The default is 0.1 T."""
    field_spacing: Positive | None = None
    """This is the time between stored pressure fields, and between the stored velocity fields of a
    run. It is rounded to a multiple of `spacing`. The default is 0.5 T."""
    precision: Literal["float64", "float32"] = "float64"
    """The snapshots are stored in this floating-point precision."""
    whole_periods: bool = True
    """If true, the POD uses whole periods: it stops where the flow returns closest to the first
    snapshot."""
    test_share: Share = 0.0
    """This fraction at the end of the record is held out, to test the model of a chaotic flow."""
    validation_share: Share = 0.0
    """This fraction of the remaining record, taken from its end, is used for validation."""

    @field_validator("source", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return given if isinstance(given, list) else [given]


class AccuracySettings(Settings):
    """This section asks for an [accuracy](accuracy.md). The model is then improved in rounds until
    it meets the target. Give either `field_error` or `valid_time`."""

    field_error: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The forecast velocity should have at most this
    [relative error](metrics.md#fields-and-forces). For 2 %, write 0.02."""
    valid_time: Positive | None = None
    """Forecasts of a chaotic flow should stay [valid](metrics.md#chaotic-flows) for this time."""
    minutes: Positive | None = None
    """No further round begins if it would take the whole case past this CPU time, in minutes."""

    @model_validator(mode="before")
    @classmethod
    def _is_a_section(cls, given: Any) -> Any:
        if not isinstance(given, Mapping | cls):
            raise ValueError("should name its target, as in accuracy: {field_error: 0.02}")
        return given

    @field_validator("field_error", mode="before")
    @classmethod
    def _is_a_fraction(cls, given: Any) -> Any:
        if str(given).endswith("%") or (isinstance(given, int | float) and given >= 1):
            raise ValueError(f"should be a fraction, such as 0.02 for 2 %, not {given}")
        return given

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.field_error is None) == (self.valid_time is None):
            raise ValueError("give either field_error, or valid_time for a chaotic flow")
        return self


class RomSettings(Settings):
    """This section chooses the modes of the reduced model. Each mode gives one coordinate."""

    modes: Annotated[float, Field(gt=0, le=MAX_RANK)] = 0.9
    """The model has this many POD modes. A value below 1 is the fraction of the energy that the
    modes must capture. With `snapshots.source` the default is 0.99."""
    shift_mode: bool = True
    """If true, the basis includes the shift mode, which points from the base flow to the mean
    flow."""
    run_modes: Annotated[int, Field(ge=0, le=MAX_RANK)] = 0
    """The model has this many [residual modes](method.md#the-basis) as further coordinates. It
    needs them to represent localised perturbations and the effect of inputs. With `parameters`,
    the default brings the model to 24 coordinates."""
    comparison_modes: list[Annotated[int, Field(ge=1, le=500)]] = []
    """Galerkin models with these numbers of modes are evaluated on held-out data, for
    comparison."""

    @field_validator("modes")
    @classmethod
    def _whole_or_share(cls, modes: float) -> float:
        if modes > 1 and modes != int(modes):
            raise ValueError(f"should be a whole number or a share under 1, not {modes}")
        return int(modes) if modes >= 1 else modes


class RunSettings(Settings):
    """This section describes the runs: the simulations that start from combinations of the
    modes. Their numbers are for each Reynolds number, or for each point of `parameters`."""

    transient: NonNegative | None = None
    """The run that starts next to the base flow lasts for this time, and 0 leaves it out. The
    default is 160 T, or 16 divided by the growth rate if that is longer, up to 1000 T."""
    epsilon: Positive | None = None
    """That transient starts from the base flow plus the first POD mode with this amplitude, in
    units of L U, or L^1.5 U in 3-D. The default amplitude is 0.001 A."""
    training: RunCount = 32
    """The model is trained on this many runs from random starts. With 0 it is trained on the
    transient alone, as in the paper, or on the record if there is no transient."""
    validation: RunCount = 8
    """This many runs from random starts are used for validation."""
    test: RunCount = 8
    """This many runs from random starts are held out for testing."""
    duration: Positive | None = None
    """Each run from a random start lasts for this time. The default is 60 T."""
    settle: NonNegative = 0.0
    """Each run from a random start is first simulated for this time, which is not stored. With a
    single Reynolds number, such settled runs count as records of a chaotic flow, and give its valid
    times and statistics."""
    long: NonNegative | None = None
    """One further test run lasts for this time, and 0 leaves it out. The default is 700 T."""
    history: NonNegative | None = None
    """This time at the start of each run is used only to initialise the memory. The default is 8
    T."""
    amplitude: Positive | None = None
    """The coordinates of a random start have this standard deviation, in the units of `epsilon`.
    The default deviation is A. For a weak mode i it is multiplied by 2 sigma_i / sigma_1, where
    sigma are the singular values."""
    mirror: bool = True
    """If true, the mirror images of runs and kicks are also used for training, provided that the
    set-up and the settled flow are symmetric about the middle of the domain in y."""
    seed: Count = 0
    """This seed determines the random starts and the kicks."""
    test_seed: Count = 0
    """This seed changes only the test runs and test kicks. Raise it to get fresh test data after
    you have tuned settings on the old data."""


class Region(Settings):
    """A region is a rectangle, or in 3-D a box."""

    x: tuple[float, float]
    """The region lies between these two values of x."""
    y: tuple[float, float]
    """The region lies between these two values of y."""
    z: tuple[float, float] | None = None
    """The region lies between these two values of z. By default it spans a 3-D mesh."""


class KickSettings(Settings):
    """A kick is a localised perturbation: a Gaussian patch of velocity that is added to the base
    flow or to the settled flow. The runs from kicks take their duration, history and seed from
    `runs`."""

    training: RunCount | None = None
    """The model is trained on this many kicks. The default equals `runs.training`."""
    validation: RunCount | None = None
    """This many kicks are used for validation. The default is twice `runs.validation`, up to 64. It
    is 0 if no kicks are trained on, or if `runs.settle` is set."""
    test: RunCount | None = None
    """This many kicks are held out for testing. The default is twice `runs.test`, up to 64. It is 0
    if `runs.settle` is set."""
    region: Region | None = None
    """The centres of the kicks lie in this region. By default they lie where the mean flow is
    sheared and the fluctuations are strong."""
    width: tuple[Positive, Positive] = (0.5, 1.2)
    """The radius at which a kick falls to 1 / e of its peak is drawn from this range. The unit is
    a length that follows from A and T, and is L for the cylinder."""
    strength: tuple[Positive, Positive] = (0.03, 0.6)
    """The peak speed of a kick is drawn from this range, on a log scale. The unit is that
    length over T, which is U for the cylinder."""


class ControlSettings(Settings):
    """This section applies to `goal: control`. Each round trains a model, trains a feedback
    controller on that model, and runs the controller in the flow solver."""

    cost: Cost = Cost()
    law: LawSettings = LawSettings()
    rounds: Annotated[int, Field(ge=1, le=50)] = 4
    """This is the number of rounds. If you raise it later, the finished rounds are kept."""
    runs: Annotated[int, Field(ge=4, le=_MAX_LOOPS)] = 8
    """Each round has this many closed-loop simulations. Two of them score the controller, and the
    others explore with added noise and random inputs."""
    duration: Positive | None = None
    """The controller acts for this time in each of those simulations, and is scored on the last 30
    %. The default is 100 T."""
    exploration: NonNegative = 0.3
    """The largest random input in the exploring simulations has this size, as a fraction of half
    the input's range."""
    test_duration: Positive | None = None
    """The controller acts for this time in each test run. The default is 100 T."""
    constants: Annotated[int, Field(ge=0, le=48)] = 8
    """This many constant inputs, spread over the range, are simulated as baselines for the
    controller."""


class EvaluationSettings(Settings):
    """This section says how the [metrics](metrics.md) of a model are measured."""

    starts: PositiveCount = 32
    """This many forecasts are started along a held-out record."""
    free_run: Positive | None = None
    """Those forecasts run for this time to measure boundedness and statistics. The default is 1000
    T."""
    times: list[Positive] = [20.0, 50.0]
    """For `ks`, the forecast errors are compared up to each of these times."""
    far_starts: Count = 1000
    """The safeguard is tested with this many starts far from the training data."""
    seed: Count = 0
    """This seed determines those distant starts."""


class ResourceSettings(Settings):
    """This section says how the jobs run. Changing it does not rerun any job."""

    flow_ranks: PositiveCount = 1
    """Each simulation runs on this many MPI ranks. More ranks make the iterative solver
    [faster](performance.md), but leave fewer cores for independent jobs."""
    rom_ranks: PositiveCount = 2
    """The POD and the Galerkin projection run on this many MPI ranks."""
    training_threads: PositiveCount = 2
    """Training uses up to this many threads. It can use one for every 16 windows in a batch."""
    launcher: str = "mpiexec"
    """This command starts the MPI jobs. It is given the option `-n RANKS`."""
    pod_memory_mb: Positive = 1500.0
    """Each rank holds at most this many megabytes of snapshots. Larger data is streamed from
    disk."""
    checkpoint_seconds: NonNegative = 30.0
    """Simulations and training save a checkpoint at this interval, in seconds."""


class Sections(Settings):
    """These keys are at the top level of a case, next to its sections."""

    goal: Literal["model", "control", "simulation", "base_flow"] = "model"
    """This says what to build: a trained `model` with its report, a model and a feedback controller
    (`control`), a time series of the forces (`simulation`), or the steady flow (`base_flow`)."""
    reuse: str | None = None
    """This names another case, either built in or in the same file. Simulations that are the same
    in both cases run only once, in the folder of that case."""
    mesh: MeshSettings = MeshSettings()
    flow: FlowSettings = FlowSettings()
    parameters: dict[str, Parameter] = {}
    sampling: SamplingSettings = SamplingSettings()
    # The loader fills this with the keys and the formula of each setting that names a parameter.
    formulas: list[tuple[list[str | int], Any]] = []
    accuracy: AccuracySettings | None = None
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
    """This maps the name of a metric to a reference value, which the report shows next to the
    result. It is not inherited."""

    @field_validator("parameters", mode="before")
    @classmethod
    def _from_pairs(cls, given: Any) -> Any:
        return dict(given) if isinstance(given, list) else given

    @field_serializer("parameters", when_used="json")
    def _in_order(self, named: dict[str, Parameter]) -> list[Any]:
        """Serialise as pairs to keep the order, since keys are sorted on their way to a stage."""
        return [[name, each.model_dump(mode="json")] for name, each in named.items()]


class Case(Sections):
    """A case holds all settings, and checks everything that can be known before a simulation."""

    @property
    def is_modelled(self) -> bool:
        """Return whether the goal includes a reduced model."""
        return self.goal in ("model", "control")

    @property
    def has_base_flow(self) -> bool:
        """Return whether the case needs the steady base flow."""
        modelled = self.is_modelled and (self.rom.shift_mode or self.runs.transient != 0)
        needed = self.goal == "base_flow" or self.snapshots.start == "base_flow" or modelled
        return needed and not self.ks and not self.snapshots.source

    @property
    def has_rounds(self) -> bool:
        """Return whether the model is built in rounds, to reach an accuracy."""
        return self.is_modelled and self.accuracy is not None

    @property
    def has_mesh_check(self) -> bool:
        """Return whether the flow is repeated on a finer mesh."""
        wanted = self.is_modelled if self.mesh.check is None else self.mesh.check
        return wanted and not self.ks and not self.snapshots.source

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for fault, message in checks(self):
            if fault:
                raise ValueError(message)
        return self
