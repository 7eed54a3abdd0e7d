"""Define the interface of a model's equations, and the scaling that all kinds of model share."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...kernels.dense import Layer
from ...rom.quadratic import QuadraticModel
from ..trajectory import Inputs, Trajectory


@dataclass(frozen=True, kw_only=True)
class Dynamics(Protocol):
    """Define an ODE dz/dt = f(z, conditions), which every kind of model implements.

    The state z = [x, m] holds the scaled coordinates x = (a - centre) / scale and the memory m. The
    `conditions` are the parameters followed by the inputs, as one row for all samples or as a row
    for each. Any further columns are used only by the readouts.
    """

    is_exact: ClassVar[bool]
    """Whether the equations are solved in closed form, with no integrator and no safeguard."""

    centre: Array
    """The mean of the training coordinates, (rank,)."""
    scale: Array
    """The standard deviation that each coordinate is divided by, (rank,)."""
    step: float
    """The time step of the fixed-step integrators and of the exported C code."""
    spacing: float
    """The sampling interval of the training data, which is the default for a forecast."""
    frequency: float
    """The typical angular frequency of the training data, limited to 1 / step."""
    rates: Array = field(default_factory=lambda: np.empty(0))
    """The decay rate lambda of each memory variable, (memory,)."""
    parameter_range: Array = field(default_factory=lambda: np.empty((2, 0)))
    """The ends of the range of each parameter that the model is made for, (2, parameters)."""
    input_range: Array = field(default_factory=lambda: np.empty((2, 0)))
    """The lowest and highest inputs in the training data, (2, inputs)."""
    input_rest: Array = field(default_factory=lambda: np.empty(0))
    """The inputs of the uncontrolled flow, (inputs,)."""

    @property
    @abstractmethod
    def trusted_radius(self) -> float:
        """Return the norm of x beyond which a state is far from the training data."""

    @abstractmethod
    def initial_state(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (size,), at the end of a history of coordinates, (samples, rank)."""

    @abstractmethod
    def states_along(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (samples, size), at every sample of known coordinates, (samples, rank)."""

    @abstractmethod
    def derivative(self, z: Array, conditions: Array) -> Array:
        """Evaluate dz/dt, (size,), at one state."""

    @abstractmethod
    def jacobian(self, z: Array, conditions: Array) -> Array:
        """Differentiate dz/dt with respect to z and the scaled inputs: (size, size + inputs)."""

    @abstractmethod
    def integrate_in_blocks(
        self, starts: Array, parameters: Array, times: Array, integrator: str, inputs: list[Inputs]
    ) -> Iterator[Array]:
        """Yield the result of `integrate` for one block of times after another."""

    @abstractmethod
    def embedded(self, mask: Array) -> Self:
        """Return the model with an inactive coordinate inserted wherever `mask` is false.

        The new coordinates affect nothing. The caller must set their centre and scale.
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the lines of `cdrom info` that say how the equations are solved."""

    @abstractmethod
    def to_tree(self) -> Tree:
        """Return the content of the group `model` of model.h5."""

    @property
    def parameter_names(self) -> list[str]:
        """Return the names of the parameters, in their order. By default there are none."""
        return []

    @property
    def is_logarithmic(self) -> Array:
        """Return whether each parameter is positive, and is scaled by its logarithm."""
        return np.ones(len(self.parameter_names), bool)

    @property
    def input_names(self) -> list[str]:
        """Return the names of the inputs, in their order. By default there are none."""
        return []

    @property
    def required_history(self) -> float:
        """Return the duration of history that the model needs, or 0 if one sample is enough."""
        return 0

    def unguarded(self) -> Self:
        """Return the same equations with no safeguard. By default there is none to remove."""
        return self

    @property
    def rank(self) -> int:
        """Return the number of coordinates."""
        return len(self.centre)

    @property
    def size(self) -> int:
        """Return the length of z, which is the rank plus the size of the memory."""
        return self.rank + len(self.rates)

    @property
    def half_period(self) -> float:
        """Return half the typical period of the training data, or infinity if it is unknown."""
        return np.pi / self.frequency if self.frequency else np.inf

    def integrate(
        self,
        starts: Array,
        parameters: Array,
        times: Array,
        integrator: str = "",
        inputs: Sequence[Inputs] = (),
    ) -> Array:
        """Integrate from `starts`, (runs, size), at time 0. Return z, (runs, times, size).

        `parameters` is (runs, parameters), and `times` must increase. Without `inputs` for each
        run, the inputs are at rest. A run with no safeguard may diverge, and is then not finite.
        """
        inputs = list(inputs) or [Inputs(values=self.input_rest[None])] * len(starts)
        blocks = self.integrate_in_blocks(starts, parameters, times, integrator, inputs)
        return np.concatenate(list(blocks), axis=1, dtype=float)

    def state_after(self, run: Trajectory) -> Array:
        """Return z at the end of a trajectory, which may have more coordinates than the model."""
        return self.initial_state(run.times, run.states[:, : self.rank], run.conditions())

    def scaled(self, coordinates: Array) -> Array:
        """Convert coordinates a, (..., rank), to scaled coordinates x."""
        return (coordinates - self.centre) / self.scale

    def coordinates(self, z: Array) -> Array:
        """Return the coordinates a, (..., rank), of states z, (..., size)."""
        with np.errstate(all="ignore"):  # a run may have diverged
            return self.centre + self.scale * z[..., : self.rank]

    @property
    def input_centre(self) -> Array:
        """Return the middle of the trained range of each input."""
        return self.input_range.mean(axis=0)

    @property
    def input_scale(self) -> Array:
        """Return half the trained range of each input, or 1 for a constant input."""
        low, high = self.input_range
        return np.where(high > low, (high - low) / 2, 1)

    def scaling_with_inputs(self) -> tuple[Array, Array]:
        """Return the centre and the scale, each (rank + inputs,), of the coordinates and inputs."""
        return np.append(self.centre, self.input_centre), np.append(self.scale, self.input_scale)

    def scaled_inputs(self, inputs: Array) -> Array:
        """Scale inputs, (..., inputs), so that their trained range becomes [-1, 1]."""
        return (inputs - self.input_centre) / self.input_scale

    def on_own_scale(self, parameters: Array) -> Array:
        """Replace the logarithmic ones of the parameters, (..., parameters), by their logarithm."""
        return np.log(parameters, out=np.array(parameters, float), where=self.is_logarithmic)

    def scaled_parameters(self, parameters: Array) -> Array:
        """Scale parameters, (..., parameters), so that their trained range becomes [-1, 1]."""
        low, high = self.on_own_scale(self.parameter_range)
        width = np.where(high > low, high - low, 1)
        return (2 * self.on_own_scale(parameters) - low - high) / width

    def unscaled_parameters(self, scaled: Array) -> Array:
        """Invert `scaled_parameters`."""
        low, high = self.on_own_scale(self.parameter_range)
        values = (low + high + scaled * (high - low)) / 2
        return np.exp(values, out=values, where=self.is_logarithmic)

    def scaled_conditions(self, conditions: Array) -> Array:
        """Return what the networks receive besides the state, in the kernels and in PyTorch.

        These are the scaled parameters and the scaled inputs.
        """
        if not conditions.shape[-1]:
            return conditions
        counts = np.cumsum([self.parameter_range.shape[1], len(self.input_rest)])
        parameters, inputs, _ = np.split(conditions, counts, -1)
        return np.concatenate([self.scaled_parameters(parameters), self.scaled_inputs(inputs)], -1)

    def at_rest(self, parameters: Array) -> Array:
        """Return the conditions for `parameters`, (..., parameters), with the inputs at rest."""
        rest = np.tile(self.input_rest, (*parameters.shape[:-1], 1))
        return np.concatenate([parameters, rest], -1)


def empty_model(rank: int) -> QuadraticModel:
    """Return the quadratic model da/dt = 0."""
    constant, linear, quadratic = (np.zeros((1, *[rank] * order)) for order in (1, 2, 3))
    return QuadraticModel(constant, linear, quadratic)


def for_each(conditions: Array, samples: int) -> Array:
    """Broadcast the conditions to one row for each sample."""
    return np.broadcast_to(conditions, (samples, conditions.shape[-1]))


def insert_zeros(array: Array, mask: Array, axis: int) -> Array:
    """Insert zeros along an axis wherever `mask` is false. Entries beyond the mask stay last."""
    gaps = np.flatnonzero(~mask)
    return np.insert(array, gaps - np.arange(len(gaps)), 0, axis)


def layers_to_tree(layers: list[Layer]) -> Tree:
    """Convert the layers of a network to the form in which they are stored."""
    return {str(i): {"weight": weight, "bias": bias} for i, (weight, bias) in enumerate(layers)}


def layers_from_tree(tree: Tree) -> list[Layer]:
    """Rebuild the layers of a network from their stored form."""
    return [(tree[str(i)]["weight"], tree[str(i)]["bias"]) for i in range(len(tree))]
