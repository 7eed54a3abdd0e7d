"""Quantities such as drag and lift, as functions of the reduced state and its memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...rom.quadratic import monomials
from ..trajectory import Trajectory
from .dynamics import Dynamics

# The leading coordinates whose products are features. Stored weights depend on this number.
_QUADRATIC_MODES = 20
# More samples cost time and memory, and hardly change the fit.
_MOST_SAMPLES = 20_000
# On an attractor the features are nearly dependent.
_RIDGE = 1e-6


@dataclass(frozen=True)
class Outputs:
    names: list[str] = field(default_factory=list)
    weights: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(features, outputs)"""

    def along(self, dynamics: Dynamics, z: Array, parameters: Array) -> dict[str, Array]:
        """Each by its name, for states that share their parameters."""
        if not self.names:
            return {}
        values = _features(dynamics, z, parameters) @ self.weights
        return dict(zip(self.names, values.T))


def fit_outputs(dynamics: Dynamics, runs: Sequence[Trajectory]) -> Outputs:
    """The ridge regression of the runs' signals."""
    names = list(runs[0].signals)
    if not names:
        return Outputs()
    stride = 1 + sum(len(run.times) for run in runs) // _MOST_SAMPLES
    given, wanted = [], []
    for run in runs:
        kept = slice(max(run.first, 1), None, stride)
        z = dynamics.states_along(run.times, run.states, run.parameters)[kept]
        given.append(_features(dynamics, z, run.parameters))
        wanted.append(np.column_stack([run.signals[name][kept] for name in names]))
    matrix = np.vstack(given)
    gram = matrix.T @ matrix + _RIDGE * len(matrix) * np.eye(matrix.shape[1])
    return Outputs(names, np.linalg.solve(gram, matrix.T @ np.vstack(wanted)))


def _features(dynamics: Dynamics, z: Array, parameters: Array) -> Array:
    """Quadratic in the leading coordinates, as pressure is, and linear in the rest of z.

    Each comes again times each parameter and its square.
    """
    leading = min(dynamics.rank, _QUADRATIC_MODES)
    terms = np.hstack([monomials(z[:, :leading]), z[:, leading:]])
    inputs = dynamics.network_inputs(parameters)
    return np.hstack([terms * factor for factor in (1, *inputs, *inputs**2)])
