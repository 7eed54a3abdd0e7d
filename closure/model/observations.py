"""Relate the state z to what the filter measures: the coordinates, or a field at some points."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core.arrays import Array
from .dynamics import Dynamics
from .error_statistics import ErrorStatistics
from .fields import Fields
from .readout import Readout

# No coordinate is taken to be more accurate than this fraction of its scale. At a point, the second
# fraction of the fluctuation allows for interpolation and for what no mode holds.
_FINEST, _FINEST_AT_POINTS = 1e-4, 0.03


@dataclass(frozen=True)
class Observer:
    """Hold the observation operator y = offset + x @ modes + decoder(z) @ decoder_modes."""

    offset: Array
    """The values at x = 0, (values,)."""
    modes: Array
    """The values for each scaled coordinate, (rank, values)."""
    errors: Array
    """The covariance factor of the decoder's error at the points, (directions, values)."""
    variance: Array
    """The variance of the operator's own error that is independent between values, (values,)."""
    fluctuation: Array
    """The standard deviation of each value over the training states, (values,)."""
    decoder: Readout | None = None
    decoder_modes: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def of_coordinates(cls, dynamics: Dynamics, statistics: ErrorStatistics) -> Self:
        """Return the operator that gives the scaled coordinates x."""
        rank, variance = dynamics.rank, statistics.jitter**2 + _FINEST**2
        fluctuation = statistics.states[:, :rank].std(axis=0, dtype=float)
        return cls(np.zeros(rank), np.eye(rank), np.empty((0, rank)), variance, fluctuation)

    @classmethod
    def at_points(
        cls, dynamics: Dynamics, statistics: ErrorStatistics, fields: Fields, points: Array
    ) -> Self:
        """Return the operator that gives the main field at points in the domain, flattened."""
        basis, decoder = fields.basis, fields.decoders.get(fields.main)
        sampling = fields.view(fields.main, points).operator
        offset = sampling @ basis.expand(dynamics.centre)
        modes = dynamics.scale[:, None] * (basis.modes @ sampling.T)
        x = statistics.states[:, : dynamics.rank]
        fluctuation = np.sqrt(np.abs(np.sum(np.atleast_2d(np.cov(x.T)) @ modes * modes, axis=0)))
        variance = statistics.jitter**2 @ modes**2 + _FINEST_AT_POINTS**2 * np.mean(fluctuation**2)
        if decoder is None:
            return cls(offset, modes, modes[:0], variance, fluctuation)
        offset += sampling @ np.broadcast_to(decoder.mean, basis.mean.shape)
        rest = decoder.modes @ sampling.T
        errors = statistics.decoder @ rest
        return cls(offset, modes, errors, variance, fluctuation, decoder.coefficients, rest)

    def of_values(self, chosen: Array) -> Self:
        """Return the operator for only the values with the `chosen` indices."""
        names = ["offset", "modes", "errors", "variance", "fluctuation"]
        names += ["decoder_modes"] if self.decoder else []
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in names})

    def predict(self, dynamics: Dynamics, z: Array, conditions: Array) -> Array:
        """Return the values, (states, values), at the states z, (states, size)."""
        values = self.offset + z[:, : dynamics.rank] @ self.modes
        if self.decoder:
            values += self.decoder.along(dynamics, z, conditions) @ self.decoder_modes
        return values
