"""Forecast an ensemble of perturbed states, whose spread shows how sensitive the flow is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .error_statistics import ErrorStatistics
from .outputs import Outputs

# A state is perturbed along this many leading directions of the model's typical errors.
_DIRECTIONS = 6
# A forecast uses at most this many of the filter's members.
_MOST_MEMBERS = 48
# This distance stands for a member that has diverged.
DIVERGED = 1e30


@dataclass(frozen=True)
class Members:
    """Hold a state and some perturbed copies of it, at time 0."""

    dynamics: Dynamics
    states: Array
    """The states z, (members, size). The first is the unperturbed one."""
    weight: float
    """The variance is this factor times the sum of the squared deviations from the first state."""
    past: Trajectory
    """The parameters and the inputs. Its samples are not used."""
    parameters: Array | None = None
    """The parameters of each member, (members, parameters), if they differ."""

    @classmethod
    def around(
        cls, dynamics: Dynamics, statistics: ErrorStatistics, z: Array, past: Trajectory
    ) -> Self:
        """Perturb z, (size,), by the errors that the model typically makes in a short time."""
        return cls(dynamics, np.vstack([z, z + statistics.process[:_DIRECTIONS]]), 1, past)

    @classmethod
    def of_filter(
        cls, dynamics: Dynamics, members: Array, past: Trajectory, parameters: Array | None = None
    ) -> Self:
        """Take the members of the filter, (members, size), around their mean."""
        kept = members[:_MOST_MEMBERS]
        own = None if parameters is None else np.vstack([past.parameters, parameters[: len(kept)]])
        return cls(dynamics, np.vstack([members.mean(axis=0), kept]), 1 / len(kept), past, own)

    @classmethod
    def displaced(
        cls, dynamics: Dynamics, z: Array, changes: Sequence[Array], past: Trajectory
    ) -> Self:
        """Displace z, (size,), by each of the changes. The spread is their root mean square."""
        states = np.array([z, *(z + each for each in changes)])
        return cls(dynamics, states, 1 / max(len(changes), 1), past)

    def forecasts(self, times: Array) -> Iterator[Array]:
        """Yield z, (members, times in the block, size), for one block of times after another."""
        count = len(self.states)
        parameters, inputs = np.tile(self.past.parameters, (count, 1)), [self.past.inputs] * count
        parameters = parameters if self.parameters is None else self.parameters
        return self.dynamics.integrate_in_blocks(self.states, parameters, times, "", inputs)

    def spread(self, times: Array) -> Array:
        """Return the rms distance in coordinates from the unperturbed forecast, (times,)."""
        return np.concatenate([self.spread_of(z) for z in self.forecasts(times)])

    def spread_of(self, z: Array) -> Array:
        """Return the spread, (times,), of a block of `forecasts`."""
        with np.errstate(all="ignore"):
            deviations = self.dynamics.scale * (z[1:] - z[0])[..., : self.dynamics.rank]
            spread = np.sqrt(self.weight * np.sum(deviations**2, axis=(0, 2)))
        return np.fmin(spread, DIVERGED)

    def output_spread(self, outputs: Outputs, times: Array) -> tuple[Array, Array]:
        """Return the spread of each output, (times, outputs), and that of the coordinates."""
        blocks, done = [], 0
        for z in self.forecasts(times):
            conditions = self.past.conditions(times[done : (done := done + z.shape[1])])
            blocks.append((self.output_spread_of(outputs, z, conditions), self.spread_of(z)))
        of_outputs, of_coordinates = map(np.concatenate, zip(*blocks))
        return of_outputs, of_coordinates

    def output_spread_of(self, outputs: Outputs, z: Array, conditions: Array) -> Array:
        """Return the spread of each output, (times, outputs), in a block of `forecasts`."""
        own = np.tile(conditions, (len(z), 1, 1))
        if self.parameters is not None:
            own[..., : self.parameters.shape[1]] = self.parameters[:, None]
        first, *others = (outputs.readout.along(self.dynamics, *each) for each in zip(z, own))
        with np.errstate(all="ignore"):
            spread = np.sqrt(self.weight * sum(((each - first) ** 2 for each in others), 0 * first))
        return np.fmin(spread, DIVERGED)


def sensitivity(of_outputs: Array, of_coordinates: Array) -> Array:
    """Return the spread of each output for a unit of spread in coordinates, or 0 with no spread."""
    return of_outputs / np.where(of_coordinates > 0, of_coordinates, np.inf)[:, None]
