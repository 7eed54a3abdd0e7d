"""Find the least stable eigenvalues of a steady flow, at any frequency.

For a real pole s and a line Re z = c to its left, the Cayley transform (z - 2 c + s) / (s - z) has
a modulus above 1 exactly where z is to the right of the line. It separates the two sides best at
frequencies near s. A product of such transforms, with poles from the slowest motion to the fastest
that the mesh resolves, separates them at every frequency. Arnoldi's method finds the large
eigenvalues of this product, which belong to all the modes to the right of the line.

That needs factorised matrices, so the iterative solver uses `propagator.py` instead.
"""

import logging
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .arnoldi import arnoldi
from .discretisation import Discretisation
from .propagator import propagated_modes
from .system import linearised

log = logging.getLogger(__name__)

# A P2 field has no wavenumber above this number divided by the smallest altitude of the cell.
_WAVENUMBER = 13
# The largest ratio of neighbouring poles. A larger one needs fewer factorisations and more steps.
_POLE_RATIO = 12
# The last pole is `_HEADROOM` times the highest frequency. It takes an implicit Euler step, which
# removes the spurious modes of the constraints, and multiplies each mode to the right of the line
# by at least `_RADIUS`.
_HEADROOM, _RADIUS = 3, 0.94
# The product is raised to each of these powers in turn, while the search stays incomplete.
_POWERS = (2, 6, 18)
_MOST_PASSES = 8
# If one pole amplified a mode by more than this, its rounding errors would hide the other modes.
_MOST_GAIN = 1e3


@dataclass(frozen=True)
class Stability:
    """The result of a linear stability analysis."""

    values: Array
    """The eigenvalues, least stable first. Only one of each conjugate pair is listed."""
    mode: Array
    """The real part of the least stable mode, as a flattened velocity."""
    line: float
    """All modes with a growth rate above this were found.

    It is infinite if no search was complete.
    """
    frequency: float
    """The highest angular frequency that the search covers."""


def stability(problem: Discretisation, viscosity: float, field: Array, count: int) -> Stability:
    """Return the `count` least stable eigenvalues of the equations linearised about a field.

    The search first covers the unstable half-plane, and then extends past the last of those
    eigenvalues.
    """
    noise = problem.scatter(problem.mesh.velocities.noise(np.random.default_rng(0)))[:, 0]
    find = propagated_modes if problem.is_iterative else _transformed_modes
    modes, line, frequency = find(problem, viscosity, field, count, noise)
    if not modes:
        raise CdromError(
            "no eigenvalue of the base flow converged: refine the mesh (mesh.resolution), or set "
            "flow.eigenvalues: 0"
        )
    values, vectors = zip(*modes[:count])
    # This phase of the mode is the same on any number of ranks.
    mode = vectors[0] / problem.comm.allreduce(noise @ vectors[0])
    return Stability(np.array(values), problem.gather(mode.real[:, None])[0], line, frequency)


def _transformed_modes(
    problem: Discretisation, viscosity: float, field: Array, count: int, start: Array
) -> tuple[list[tuple[complex, Array]], float, float]:
    """Search with factorised matrices. The result is like that of `propagated_modes`."""
    search = _Search(problem, viscosity, field, start, steps=140 + 4 * count)
    search.near_origin()
    cleared, powers = np.inf, list(_POWERS)
    for _ in range(_MOST_PASSES):
        line = search.line_for(count) if cleared < np.inf else max(search.line_for(count), 0)
        if search.beyond(line, powers[0]):
            cleared = line
        else:
            powers.pop(0)
        if not powers or sum(value.real > cleared for value, _ in search.modes) >= count:
            break
    return search.modes, cleared, search.frequency


class _Search:
    """The factorised operators of all poles, and the modes that have been found so far."""

    def __init__(
        self, problem: Discretisation, viscosity: float, field: Array, start: Array, steps: int
    ) -> None:
        self._problem, self._start, self._steps, mesh = problem, start, steps, problem.mesh
        speeds = mesh.speeds(field)[mesh.cells].max(axis=1)
        slowest = mesh.largest(speeds) / mesh.length + viscosity / mesh.length**2
        self.frequency = max(_WAVENUMBER * mesh.largest(speeds / mesh.cell_sizes()), 10 * slowest)
        fastest = _HEADROOM * self.frequency
        gaps = math.ceil(math.log(fastest / slowest, _POLE_RATIO))
        self._poles = np.geomspace(slowest, fastest, gaps + 1)
        self._systems = [linearised(problem, pole, viscosity, field) for pole in self._poles]
        self.modes: list[tuple[complex, Array]] = []

    def line_for(self, count: int) -> float:
        """Return a growth rate just below that of mode `count`, or far lower if there are fewer."""
        rates = [value.real for value, _ in self.modes[:count]] or [0.0]
        if len(self.modes) < count:
            return rates[-1] - max(rates[0] - rates[-1], self._poles[0])
        return rates[-1] - 1e-3 * abs(rates[-1])

    def near_origin(self) -> None:
        """Find a few first modes, by shift-invert Arnoldi iteration with the slowest pole."""
        inverse = partial(self._resolve, 0)
        found = arnoldi(inverse, self._start, 0, self._steps // 2, self._problem.comm)
        self._keep(found.vectors, np.inf)

    def beyond(self, line: float, power: int) -> bool:
        """Search for the modes to the right of the line, and return whether all were found."""
        repeats = [self._repeats(pole, line, power) for pole in self._poles[:-1]]

        def product(vector: Array) -> Array:
            for index, (pole, times) in enumerate(zip(self._poles, repeats)):
                for _ in range(times):
                    vector = 2 * (pole - line) * self._resolve(index, vector) - vector
            return (self._poles[-1] - line) * self._resolve(-1, vector)

        found = arnoldi(product, self._start, _RADIUS, self._steps, self._problem.comm)
        sound = self._keep(found.vectors, line if found.radius < np.inf else np.inf)
        complete = found.radius < np.inf and sound[np.abs(found.values) >= _RADIUS].all()
        log.info(
            "modes with a growth rate above %.4g: %s",
            line,
            "all found" if complete else "not all found yet",
        )
        return bool(complete)

    def _resolve(self, index: int, vector: Array) -> Array:
        """Apply the shift-invert operator (s M - A)^-1 M, where s is the pole `index`."""
        problem, column = self._problem, np.ascontiguousarray(vector[:, None])
        right = problem.right_side(column, np.zeros_like(column))
        return self._systems[index].solve(right, None)[problem.velocity, 0]

    def _repeats(self, pole: float, line: float, power: int) -> int:
        """Return how often to apply a pole's transform, so that no gain is far above the limit."""
        if pole <= line:
            return 0
        gains = [abs((value - 2 * line + pole) / (pole - value)) for value, _ in self.modes]
        gain = max([*gains, _MOST_GAIN ** (1 / power)])
        return max(round(math.log(_MOST_GAIN, gain)), 1)

    def _keep(self, vectors: Array, line: float) -> Array:
        """Store those vectors that are eigenvectors, and return a mask of them.

        They replace all stored modes to the right of the line.
        """
        total, found, sound = self._problem.comm.allreduce, [], []
        for vector in vectors:
            image = self._resolve(0, vector.real) + 1j * self._resolve(0, vector.imag)
            ratio = total(np.vdot(vector, image)) / total(np.vdot(vector, vector))
            miss = total(np.sum(np.abs(image - ratio * vector) ** 2)) ** 0.5
            sound.append(miss < 1e-6 * abs(ratio))
            if sound[-1]:
                value = self._poles[0] - 1 / ratio
                found.append((complex(value.real, abs(value.imag)), vector))
        for value, vector in self.modes:
            known = any(abs(value - new) < 1e-4 * abs(value - self._poles[0]) for new, _ in found)
            if value.real <= line and not known:
                found.append((value, vector))
        self.modes = sorted(found, key=lambda mode: -mode[0].real)
        return np.array(sound, bool)
