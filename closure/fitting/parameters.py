"""Decide how parameters enter a fitted model, and which sources can test it at new values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...rom.quadratic import QuadraticModel
from ..trajectory import Trajectory

# A positive parameter may get a logarithmic scale if its values differ by over this factor.
_WIDE = 4
# A combination of the scaled parameters is unknown if it varies by less than this in the data.
_DEGENERATE = 0.02


def parameter_range(runs: Sequence[Trajectory]) -> Array:
    """Return the lowest and the highest value of each parameter, (2, parameters)."""
    values = np.array([run.parameters for run in runs])
    return np.array([values.min(axis=0), values.max(axis=0)])


def with_parameters(
    model: QuadraticModel, names: Sequence[str], runs: Sequence[Trajectory]
) -> QuadraticModel:
    """Add parameters that have the power 1 and no effect to a model that has none."""
    columns = np.array([run.parameters for run in runs]).T
    constant, linear, quadratic = (
        np.concatenate([term, np.zeros((len(names), *term.shape[1:]))])
        for term in (model.constant, model.linear, model.quadratic)
    )
    signed = [name for name, values in zip(names, columns) if not _is_geometric(values)]
    powers = dict.fromkeys(names, 1.0)
    return QuadraticModel(constant, linear, quadratic, powers, model.inputs, signed)


def inverted(model: QuadraticModel, name: str) -> QuadraticModel:
    """Return the form in which a positive parameter has the power -1, as the Reynolds number."""
    signed = [each for each in model.signed if each != name]
    return replace(model, powers=model.powers | {name: -1.0}, signed=signed)


def _is_geometric(values: Array) -> bool:
    """Return whether values are positive, far apart, and more even on a logarithmic scale."""
    values = np.unique(values)
    if values[0] <= 0 or values[-1] < _WIDE * values[0] or len(values) < 3:
        return False
    linear, logarithmic = (np.diff(each).max() / np.ptp(each) for each in (values, np.log(values)))
    return bool(logarithmic < linear)


def are_independent(runs: Sequence[Trajectory]) -> bool:
    """Return whether the runs vary their parameters independently of each other."""
    points = _scaled(runs)
    return _dimension(points) == points.shape[1]


def testable_groups(runs: Sequence[Trajectory]) -> list[list[int]]:
    """Return the groups of runs that can be held out, with the most central one first.

    A group lists the runs that share their parameters. The other runs must still vary the
    parameters in every direction that all runs do. If some groups lie between the others, only they
    are returned, because a model is meant for interpolation.
    """
    if not runs[0].parameters.size:
        return []
    points, index = np.unique(_scaled(runs), axis=0, return_inverse=True)
    groups, interior, dimension = [], [], _dimension(points)
    for n in np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1), kind="stable"):
        if _dimension(others := np.delete(points, n, axis=0)) == dimension:
            groups.append(np.flatnonzero(index.ravel() == n).tolist())
            interior += groups[-1:] * is_among(points[n], others)
    return interior or groups


def is_among(point: Array, others: Array) -> bool:
    """Return whether a point lies in the convex hull of others, (points, parameters)."""
    from scipy.optimize import nnls  # slow to import, and only needed here

    scale = np.ptp(np.vstack([others, point]), axis=0)
    offsets = np.insert((others - point) / scale, 0, 1, axis=1)
    return bool(nnls(offsets.T, np.eye(offsets.shape[1])[0])[1] < 1e-6)


def _scaled(runs: Sequence[Trajectory]) -> Array:
    low, high = parameter_range(runs)
    return (np.array([run.parameters for run in runs]) - low) / (high - low)


def _dimension(points: Array) -> int:
    return int(np.linalg.matrix_rank(points - points.mean(axis=0), _DEGENERATE))
