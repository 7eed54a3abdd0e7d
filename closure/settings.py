"""The settings of the closure, its training, the decoders and the feedback controller.

The docstring under each field is its entry in the manual. Settings that are None are chosen from
the scales of the data.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..core.settings import Count, NonNegative, Positive, PositiveCount, Seed, Settings

MAX_RANK = 200
# Data with this many samples is ample. It gets larger networks and shorter horizons by default.
AMPLE_SAMPLES = 20_000
# The default horizons, in periods.
PERIODS, AMPLE_PERIODS = (1, 2, 4, 8, 16, 32), (0.5, 1, 2, 4, 8)

Width = Annotated[int, Field(ge=1, le=4096)]


class ClosureSettings(Settings):
    """This section sets the form of the [closure](method.md#the-model): the correction network R,
    the encoder network E and the memory y. The rank is the number of coordinates. The data is
    ample if it has 20,000 samples, as the default runs of a flow have."""

    memory: Annotated[int, Field(ge=0, le=4096)] | None = None
    """The memory has this many variables, and 0 gives a closure without memory. The default is 5
    times the rank and at least 30, or with ample data, the rank plus 32."""
    corrector: list[Width] | None = None
    """The hidden layers of R have these widths. The default is three layers of 10 times the rank,
    limited to between 32 and 128. With ample data it is two layers of 127, or three of 63 for a
    rank under 5."""
    encoder: list[Width] | None = None
    """The hidden layers of E have these widths. The default is three layers whose widths are evenly
    spaced between the sizes of its input and its output. With ample data it is one layer of 31, or
    two for a rank under 5."""
    activation: Literal["silu", "relu"] = "silu"
    """Both networks use this activation function."""
    identity: bool = True
    """If true, the first entries of E(a) are the coordinates a themselves."""
    sees_state: bool = True
    """If true, R is given the coordinates as well as the memory."""
    time_scales: tuple[Positive, Positive] | None = None
    """At the start of training, the memory's time scales 1 / lambda lie between these two times.
    The defaults are 1 and 8 divided by the data's angular frequency. With ample data, the first is
    0.3 instead of 1."""
    history_tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-2
    """This is the paper's epsilon. The memory is initialised from a history of duration
    -log(epsilon) / lambda_min, where lambda_min is its slowest rate."""
    scaling: Literal["shared", "per_mode"] = "shared"
    """With `shared`, all coordinates are divided by one standard deviation. With `per_mode`, which
    is the default of `cdrom fit`, each is divided by its own."""
    trusted_margin: Annotated[float, Field(ge=1)] = 1.5
    """The radius of the [trusted region](method.md#the-safeguard) is this multiple of the radius of
    the training data."""

    @model_validator(mode="after")
    def _sees_something(self) -> Self:
        if self.memory == 0 and not self.sees_state:
            raise ValueError("a closure with memory: 0 needs sees_state: true")
        return self

    def sized(self, rank: int, conditions: int, is_ample: bool) -> Self:
        """Fill in the default sizes, for a number of coordinates and of parameters and inputs."""
        memory = rank + 32 if is_ample else max(5 * rank, 30)
        memory = memory if self.memory is None else self.memory
        if is_ample:  # with its bias, such a layer fills whole vector registers
            corrector, encoder = ([63] * 3, [31] * 2) if rank < 5 else ([127] * 2, [31])
        else:
            first, last = rank + conditions, memory - rank * self.identity
            corrector = [min(max(10 * rank, 32), 128)] * 3
            encoder = [max(round(first + (last - first) * n / 4), 1) for n in (1, 2, 3)]
        sizes = {"memory": memory, "corrector": corrector, "encoder": encoder}
        return self.model_copy(update={k: v for k, v in sizes.items() if getattr(self, k) is None})


class DecoderSettings(Settings):
    """This section describes the decoders, which compute fields, forces and sensor readings from
    the model's state, and the estimator, which computes the state from sensor readings."""

    modes: Annotated[int, Field(ge=0, le=1000)] = 120
    """The decoders use this many residual modes of the velocity, and as many modes of the pressure.
    With 0, the velocity comes from the coordinates alone and there is no pressure."""
    widths: list[Width] = [96, 96, 96]
    """The networks for the fields and for the estimator have hidden layers of these widths."""
    force_widths: list[Width] = [64, 64, 64]
    """The network for forces, probes and sensors, which every forecast evaluates, has hidden layers
    of these widths."""
    iterations: Count = 2000
    """Each network is trained for this many iterations. With 0 there are no networks, and the
    decoders are quadratic."""
    sensor_noise: NonNegative = 0.01
    """The estimator is trained with this much noise on the readings, as a fraction of each sensor's
    standard deviation."""


class TrainingSettings(Settings):
    """This section controls the [training](method.md#training) of the closure. A window is a piece
    of a trajectory that the model forecasts, and the horizon is its duration. R* is the part of the
    measured da/dt that the Galerkin terms miss."""

    seed: Seed = 0
    """This seed determines the initial weights and every batch."""
    device: Annotated[str, Field(pattern=r"^(auto|cpu|cuda(:\d+)?)$")] = "auto"
    """Training runs on this device: `cpu`, `cuda` or `cuda:N`. With `auto`, the CPU and a GPU are
    both timed and the faster is used."""
    integrator: Literal["rk4", "rk45", "semi_implicit"] = "rk4"
    """Training uses this time integrator, and so do forecasts by default. It is `rk4`, the adaptive
    `rk45`, or `semi_implicit`."""
    gradient: Literal["auto", "compiled", "fused", "backprop", "adjoint", "checkpoint"] = "auto"
    """This chooses [how gradients are computed](method.md#gradients). `auto` means `compiled` on a
    CPU and `fused` on a GPU, but `backprop` with `rk45`."""
    step: Positive | None = None
    """This is the model's time step. The default is about 0.25 divided by the data's angular
    frequency, which gives 25 steps per period. With ample data it is 30 % longer."""
    tolerance: Positive = 1e-5
    """This is the relative and absolute tolerance of `rk45`, in scaled coordinates."""
    prefit_iterations: Count = 1000
    """Before the training on windows, R is fitted to R* for this many iterations."""
    horizons: Annotated[list[Positive], Field(min_length=1)] | None = None
    """The windows have these durations, one after the other. By default they double from 1 to 32
    periods, or with ample data, from half a period to 8 periods or the duration of a typical run.
    They stop growing when the model can no longer follow the data, and training then ends early if
    it no longer gains."""
    iterations: Count = 400
    """Each horizon is trained for at most this many iterations."""
    threshold: NonNegative = 0.0
    """Training moves on to the next horizon early if the mean squared error, in scaled coordinates,
    falls below this value."""
    batch: Annotated[int, Field(ge=1, le=4096)] = 32
    """Each iteration uses this many windows."""
    error_floor: Positive = 1e-2
    """The loss is the mean of log(e + error_floor * v), where e is a window's mean squared error
    and v is its variance. A low floor asks for more precision where the model is already good, and
    a high floor weights all windows alike."""
    optimizer: Literal["soap", "adamw", "adam"] = "soap"
    """This is the optimiser: `soap`, `adamw` or `adam`. SOAP is AdamW in a rotated basis, and needs
    far fewer iterations."""
    learning_rate: Positive = 3e-3
    """This is the peak learning rate of the networks. It then falls on a cosine schedule."""
    weight_decay: NonNegative = 1e-4
    """This is the weight decay of the networks."""
    lambda_learning_rate: NonNegative = 1e-3
    """This is the peak learning rate of log(lambda), where lambda are the memory's decay rates."""
    lambda_weight_decay: NonNegative = 0.0
    """This is the weight decay of log(lambda)."""
    size_penalty: NonNegative = 0.0
    """The mean square of R is added to the loss with this weight."""
    residual_penalty: NonNegative = 0.0
    """The mean square of R - R* is added to the loss with this weight."""
    penalty_samples: PositiveCount = 32
    """Each iteration evaluates `size_penalty` and `residual_penalty` on this many random samples of
    the data."""
    memory_noise: NonNegative = 0.0
    """Noise with this standard deviation is added to the initial memory of each window. It prepares
    the model for forecasts without a history."""
    state_noise: NonNegative = 0.0
    """Noise with this standard deviation, in scaled coordinates, is added to the start of each
    window."""
    stray_penalty: NonNegative = 0.0
    """A positive value adds half a batch of windows that start away from the data. Their distance
    outside the data's radius is added to the loss with this weight, which teaches a chaotic model
    to return to its attractor."""
    eigenvalue_penalty: NonNegative = 0.03
    """The distance between the leading eigenvalues of the model and of the flow, at the base flow,
    is added to the loss with this weight."""
    mask_penalty: NonNegative = 0.0
    """A positive value puts a trainable mask on the memory, and adds its L1 norm to the loss with
    this weight."""
    prune_below: Annotated[float, Field(ge=0, lt=1)] = 0.02
    """After training, memory variables whose mask is below this value are removed."""
    validate_every: PositiveCount = 100
    """The model is validated after every so many iterations. The validations decide which model is
    kept."""
    validation_horizon: Positive | None = None
    """The validation windows have this duration. The default is the last horizon."""

    @property
    def strays(self) -> int:
        """Return the number of windows that `stray_penalty` adds to a batch."""
        return -(-self.batch // 2) if self.stray_penalty else 0

    @model_validator(mode="after")
    def _gradient_suits_integrator(self) -> Self:
        unsuited = {"compiled": "rk45", "fused": "rk45", "adjoint": "semi_implicit"}
        if unsuited.get(self.gradient) == self.integrator:
            raise ValueError(
                f"gradient: {self.gradient} cannot go through integrator: {self.integrator}; "
                "use gradient: backprop or checkpoint"
            )
        if self.gradient == "compiled" and self.device.startswith("cuda"):
            raise ValueError("gradient: compiled runs on a CPU only; use gradient: auto")
        return self


class Cost(Settings):
    """The feedback controller minimises this cost, which is a weighted sum of time averages."""

    drag: NonNegative = 1.0
    """This is the weight of the mean drag coefficient of all bodies."""
    lift: NonNegative = 0.0
    """This is the weight of the variance of their lift coefficient."""
    mean_lift: NonNegative = 1.0
    """This is the weight of the square of the mean lift coefficient. Without it, a controller often
    lowers the drag with a steady input that causes a large lift."""
    energy: NonNegative = 0.0
    """This is the weight of the kinetic energy of the fluctuations, in units of (L U)^2."""
    effort: NonNegative = 0.02
    """This is the weight of the squared inputs. Each is measured from its rest value, in units of
    half its range."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not (self.drag or self.lift or self.mean_lift or self.energy):
            raise ValueError("give a weight to drag, lift, mean_lift or energy")
        return self

    def of(self, drag: Any, lift: Any, energy: Any, effort: Any) -> Any:
        """Return the cost of each run, (runs,), from arrays or tensors of shape (samples, runs)."""
        mean_lift = lift.mean(0)
        cost = self.lift * ((lift - mean_lift) ** 2).mean(0) + self.mean_lift * mean_lift**2
        terms = ((self.drag, drag), (self.energy, energy), (self.effort, effort))
        return cost + sum(weight * values.mean(0) for weight, values in terms)


class LawSettings(Settings):
    """This section sets the form of the feedback controller, and its training on the model."""

    interval: Positive | None = None
    """The controller reads the sensors at this time interval, which is rounded to a multiple of
    `snapshots.spacing`. The default is a twentieth of the flow's period."""
    widths: list[Width] = [32]
    """The controller is a linear gain plus a network with hidden layers of these widths."""
    horizon: Positive | None = None
    """Each gradient is taken through closed-loop forecasts of this duration. The default is 5
    periods of the flow."""
    iterations: Count = 200
    """The controller is trained for this many iterations in each round."""
    batch: Annotated[int, Field(ge=1, le=4096)] = 32
    """Each iteration uses this many closed-loop forecasts."""
    learning_rate: Positive = 0.01
    """This is the peak learning rate of the controller. It then falls on a cosine schedule."""
    sensor_noise: NonNegative = 0.05
    """The controller is trained and tested with this much noise on the readings, as a fraction of
    each sensor's standard deviation."""
    caution: NonNegative = 0.01
    """The squared distance from the model's training data, in scaled coordinates, is added to the
    cost with this weight. It keeps the controller from exploiting the model's errors."""
    seed: Seed = 0
    """This seed determines the controller's initial weights, its batches, and the starts of each
    round."""
