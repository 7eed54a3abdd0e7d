"""Arnoldi's method, with a probabilistic check that no large eigenvalue was missed.

The last basis vector is p(F) v, where v is the starting vector, F is the operator, and the roots of
the polynomial p are the Ritz values. That vector has length 1, so the component of v along a mode
with the eigenvalue z is at most 1 / |p(z)|, however non-normal F is. A random v has a component of
about 1 / sqrt(size) along every mode. There is therefore no eigenvalue where |p| is far above
sqrt(size).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.parallel import Communicator

# The approximate probability that a mode is too weak in the starting vector to be detected.
_MISS_PROBABILITY = 1e-5
_STEPS_BETWEEN_CHECKS = 10
# A circle that is drawn to leave an eigenvalue outside has this fraction of its modulus.
_JUST_INSIDE = 0.99


@dataclass(frozen=True)
class RitzPairs:
    """The converged Ritz pairs, largest first. Only one of each conjugate pair is listed."""

    values: Array
    vectors: Array
    """(pairs, this rank's size)"""
    radius: float
    """The values include every eigenvalue outside this radius, which may be infinite."""


def arnoldi(
    operator: Callable[[Array], Array],
    start: Array,
    radius: float,
    steps: int,
    comm: Communicator,
    tolerance: float = 1e-10,
    wanted: int = 0,
) -> RitzPairs:
    """Iterate until all eigenvalues outside `radius` are found, or for at most `steps` steps.

    The radius shrinks if fewer than the `wanted` number of pairs lie outside it. A pair has
    converged if its residual is below the `tolerance` times its value.
    """

    def norm(vector: Array) -> float:
        return float(np.sqrt(parallel.total(np.array([vector @ vector]), comm)[0]))

    size = int(parallel.total(np.array([len(start)]), comm)[0])
    basis, hessenberg = np.empty((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / norm(start)
    for count in range(1, steps + 1):
        vector = operator(basis[count - 1])
        before = norm(vector)
        for _ in range(2):  # the second Gram-Schmidt pass removes the first's rounding errors
            weights = parallel.total(basis[:count] @ vector, comm)
            vector = vector - weights @ basis[:count]
            hessenberg[:count, count - 1] += weights
        hessenberg[count, count - 1] = length = max(norm(vector), np.finfo(float).tiny)
        basis[count] = vector / length
        last = count == steps or length < 1e-13 * before
        if last or count % _STEPS_BETWEEN_CHECKS == 0:
            values, mixes = np.linalg.eig(hessenberg[:count, :count])
            converged = length * np.abs(mixes[-1]) < tolerance * np.abs(values)
            largest = np.sort(np.abs(values[values.imag >= 0]))[::-1][:wanted]
            smallest = min(radius, _JUST_INSIDE * largest.min(initial=np.inf))
            cleared = np.inf
            for each in (radius, smallest):
                evidence = _least_growth(values, hessenberg.diagonal(-1)[:count], each)
                is_sure = evidence > np.log(np.sqrt(size) / _MISS_PROBABILITY)
                if is_sure and converged[np.abs(values) >= each].all():
                    cleared = each
            if last or cleared == smallest:
                break
    kept = np.flatnonzero(converged & (values.imag >= 0))
    kept = kept[np.argsort(-np.abs(values[kept]))]
    mixes = mixes[:, kept].T
    vectors = mixes.real @ basis[:count] + 1j * (mixes.imag @ basis[:count])
    return RitzPairs(values[kept], vectors, cleared)


def _least_growth(roots: Array, lengths: Array, radius: float) -> float:
    """Return the minimum of log |p| on the circle of the given radius.

    Outside the circle, |p| is larger, except close to its roots.
    """
    angles = np.append(np.linspace(0, np.pi, 8 * len(roots)), np.angle(roots))
    distances = np.abs(radius * np.exp(1j * angles)[:, None] - roots)
    return float(np.log(distances).sum(axis=1).min() - np.log(lengths).sum())
