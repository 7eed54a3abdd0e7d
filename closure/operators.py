"""Operators for a user's trajectories: checked if they are given, and inferred if they are not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import CdromError
from ..rom.quadratic import QuadraticModel, monomials
from .trajectory import Trajectory

# The regression has a column for each pair of coordinates, so these bound its memory to 1 GB.
MAX_INFERRED_RANK = 60
_MOST_SAMPLES = 50_000
_RIDGES = np.geomspace(1e-5, 1, 11)
# The samples are cut into blocks, of which every fourth is left out to choose the ridge.
_BLOCKS, _LEFT_OUT_EVERY = 20, 4
_NEARLY_THE_LEAST = 1.1

# A check needs few samples. It tries every order of the columns up to this rank, which has 120.
_CHECKED_SAMPLES = 2000
_MOST_PERMUTED = 5
# Operators that miss less than the first share of da/dt fit. With more than the second they do not.
_FITS, _MISFITS = 0.02, 0.5


def from_arrays(operators: Mapping[str, ArrayLike], rank: int) -> QuadraticModel:
    """From L, Q and optionally C, with da_i/dt = C_i + L_ij a_j + Q_ijk a_j a_k."""
    terms = []
    for order, name in enumerate("CLQ", start=1):
        if name not in operators and name != "C":
            raise CdromError(
                f"the operators have no '{name}' (found: {', '.join(operators) or 'nothing'})"
            )
        term = np.asarray(operators.get(name, np.zeros(rank)))
        if term.dtype.kind not in "fiu" or not np.isfinite(term).all():
            raise CdromError(f"the operator {name} should hold finite real numbers")
        shape = (rank,) * order
        flattened = order == 3 and term.shape == (rank, rank**2)
        if not flattened and np.squeeze(term).shape != (shape if rank > 1 else ()):
            raise CdromError(
                f"the operator {name} has shape {term.shape}, but {rank} coordinates need "
                f"{shape}: choose the operators' coordinates with --columns"
            )
        terms.append(term.astype(float).reshape(1, *shape))
    return QuadraticModel(terms[0], terms[1], terms[2])


def infer(runs: Sequence[Trajectory]) -> QuadraticModel:
    """Ridge regression of da/dt on the monomials of scaled coordinates.

    The weight of the ridge is the strongest one whose error on left-out blocks of samples is
    within a tenth of the least: on an attractor the monomials are nearly dependent, and weakly
    regularised operators are wild just beside it.
    """
    states, slopes = _samples(runs)
    if (rank := states.shape[1]) > MAX_INFERRED_RANK:
        raise CdromError(
            f"operators are inferred for at most {MAX_INFERRED_RANK} coordinates, not {rank}: "
            "give --operators, or choose fewer with --columns"
        )
    centre = states.mean(axis=0)
    scale = np.maximum(states.std(axis=0), 1e-12 * states.std() + 1e-300)
    given = monomials((states - centre) / scale)
    wanted = slopes / scale
    block = np.arange(len(given)) * _BLOCKS // len(given)
    left_out = block % _LEFT_OUT_EVERY == 1

    def fits(rows: Array, weights: Array) -> list[Array]:
        values, vectors = np.linalg.eigh(given[rows].T @ given[rows] / rows.sum())
        moments = vectors.T @ (given[rows].T @ wanted[rows]) / rows.sum()
        return [vectors @ (moments / (values + weight)[:, None]) for weight in weights]

    tried = fits(~left_out, _RIDGES)
    misses = np.array([np.linalg.norm(given[left_out] @ fit - wanted[left_out]) for fit in tried])
    good = _RIDGES[misses <= _NEARLY_THE_LEAST * misses.min()]
    (best,) = fits(np.ones(len(given), bool), good[-1:])
    return QuadraticModel.from_coefficients(best[None], {}).rescaled(-centre / scale, 1 / scale)


def mismatch(model: QuadraticModel, runs: Sequence[Trajectory]) -> str | None:
    """A warning if the operators explain little of da/dt, or would explain more if rearranged."""
    states, slopes = _samples(runs, _CHECKED_SAMPLES)

    def miss(candidate: QuadraticModel, order: Sequence[int] | slice = slice(None)) -> float:
        gap = candidate.rhs(states[:, order], np.empty(0)) - slopes[:, order]
        return float(np.linalg.norm(gap) / max(np.linalg.norm(slopes), 1e-300))

    own = miss(model)
    flipped = model.linear.swapaxes(1, 2)
    misses = {"L transposed": miss(replace(model, linear=flipped))}
    for name, axis in (("middle", 2), ("last", 3)):
        moved = replace(model, quadratic=model.quadratic.swapaxes(1, axis))
        misses[f"the {name} index of Q first"] = miss(moved)
        misses[f"L transposed and the {name} index of Q first"] = miss(
            replace(moved, linear=flipped)
        )
    if model.rank <= _MOST_PERMUTED:
        for order in permutations(range(model.rank)):
            numbers = [index + 1 for index in order]
            misses[f"the chosen columns in the order {numbers}"] = miss(model, list(order))
    text = f"the operators do not fit the data: they miss {own:.0%} of da/dt"
    best = min(misses, key=misses.__getitem__)
    if misses[best] < own / 2 and own > _FITS:
        return f"{text}, but only {misses[best]:.0%} with {best}"
    return f"{text}; check --columns, the origin and the unit of time" if own > _MISFITS else None


def _samples(runs: Sequence[Trajectory], most: int = _MOST_SAMPLES) -> tuple[Array, Array]:
    states = np.vstack([run.states for run in runs])
    slopes = np.vstack([run.derivative() for run in runs])
    rows = np.unique(np.linspace(0, len(states) - 1, most, dtype=int))
    return states[rows], slopes[rows]
