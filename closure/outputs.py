"""Quantities such as drag and lift, as functions of the reduced state and its memory."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..rom.quadratic import monomials
from .corrected import CorrectedModel
from .trajectory import Trajectory

_QUADRATIC_MODES, _MOST_SAMPLES = 20, 20_000


def fit_outputs(model: CorrectedModel, runs: Sequence[Trajectory]) -> tuple[list[str], Array]:
    """The names of the runs' signals, and their ridge regression on `features`."""
    names = list(runs[0].signals)
    if not names:
        return names, np.empty((0, 0))
    stride = 1 + sum(len(run.times) for run in runs) // _MOST_SAMPLES
    given, wanted = [], []
    for run in runs:
        kept = slice(max(run.first, 1), None, stride)
        z = model.states_along(run.times, run.states, run.parameters)[kept]
        given.append(features(model, z, run.parameters))
        wanted.append(np.column_stack([run.signals[name][kept] for name in names]))
    matrix = np.vstack(given)
    gram = matrix.T @ matrix + 1e-6 * len(matrix) * np.eye(matrix.shape[1])
    return names, np.linalg.solve(gram, matrix.T @ np.vstack(wanted))


def features(model: CorrectedModel, z: Array, parameters: Array) -> Array:
    """Quadratic in the leading coordinates, as pressure is, and linear in the rest of z.

    Each comes again times each parameter and its square.
    """
    leading = min(model.rank, _QUADRATIC_MODES)
    terms = np.hstack([monomials(z[:, :leading]), z[:, leading:]])
    inputs = model.network_inputs(parameters)
    return np.hstack([terms * factor for factor in (1, *inputs, *inputs**2)])
