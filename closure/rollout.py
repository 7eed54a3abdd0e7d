"""Compiled fixed-step integrators, and their exact discrete adjoints."""

import numpy as np

from ..core import simd
from ..core.arrays import Array
from ..core.simd import ONE
from . import dense
from .dense import add, combine, copy
from .dynamics import Batch, Dynamics, aligned, pull_back, rhs
from .safeguard import confine

KAR_FRACTIONS = (1 / 3, 1 / 2, 1.0)
_RK4_WEIGHTS, _RK4_NODES = (1 / 6, 1 / 3, 1 / 3, 1 / 6), (1 / 2, 1 / 2, 1.0, 0.0)


def kar_inverses(linear: Array, step: float) -> Array:
    """(1 - h L / 2)^-1 for each stage, (samples, 3, rank, rank), from L for each sample."""
    halves = step / 2 * np.array(KAR_FRACTIONS)[:, None, None]
    return np.linalg.inv(np.eye(linear.shape[-1]) - halves * linear[:, None])


class Rollout:
    """Steps of a batch: by RK4, or by Kar's semi-implicit scheme if its `inverses` are given."""

    def __init__(self, model: Dynamics, batch: Batch, step: float, inverses: Array | None) -> None:
        self._model, self._batch, self._step = model, batch, float(step)
        self._kind, self._stages = model.rates.dtype, 4 if inverses is None else 3
        inverses = np.empty((0, 0, 0, 0)) if inverses is None else inverses
        self._inverses = np.ascontiguousarray(inverses, self._kind)
        self._work = np.zeros((4, len(batch.inputs), model.rank + model.rates.size), self._kind)
        self._tape = np.empty((0, 0, 0))

    def tape_size(self, steps: int) -> int:
        return (1 + steps) * self._stages * len(self._batch.inputs) * self._model.tape_width

    def forward(self, start: Array, steps: int, width: int, tape: Array | None = None) -> Array:
        """The first `width` values of the state at each step: (steps + 1, samples, width).

        `backward` needs a `tape` of at least `tape_size` values.
        """
        size = self.tape_size(0 if tape is None else steps)
        tape = aligned((1, size), self._kind) if tape is None else tape
        shape = (-1, self._stages * len(start), self._model.tape_width)
        self._tape = tape.ravel()[:size].reshape(shape)
        states = np.empty((steps + 1, len(start), width), self._kind)
        self._work[0] = start
        transposes = np.ascontiguousarray(self._inverses.swapaxes(2, 3))
        _forward(self._model, self._batch, self._tape, self._step, transposes, self._work, states)
        return states

    def backward(self, given: Array) -> tuple[Array, Array, Array]:
        """From the gradient of the states to those of the start, packed weights and rates."""
        model = self._model
        weights, rates = aligned(model.weights.shape, self._kind), np.zeros_like(model.rates)
        given = np.ascontiguousarray(given)
        self._work[:] = 0
        common = (model, self._batch, self._tape, self._step, self._inverses, self._work)
        _backward(*common, given, weights, rates)
        return self._work[0], weights, rates[0]


@simd.kernel
def _stream(source: Array, target: Array) -> None:
    """Steps work on one record that stays in the cache. The tape is only ever copied in order."""
    for i in range(len(source)):
        for j in range(0, source.shape[1], len(ONE)):
            simd.store(target, i, j, simd.load(source, i, j, ONE))


@simd.kernel
def _forward(
    model: Dynamics, batch: Batch, tape: Array, h: float, inverses: Array, work: Array, out: Array
) -> None:
    z, following, stage, slope = work[0], work[1], work[2], work[3]
    size, rank, record = len(z), model.rank, tape[0]
    copy(z[:, : out.shape[2]], out[0])
    for n in range(len(out) - 1):
        copy(z, stage)
        copy(z, following)
        for s in range(len(record) // size):
            rhs(model, batch, record[s * size : (s + 1) * size], stage, slope)
            if len(inverses):
                _kar_stage(inverses[:, s], KAR_FRACTIONS[s] * h, z, stage, slope, following)
                copy(following, stage)
            else:
                combine(following, 1.0, following, _RK4_WEIGHTS[s] * h, slope)
                combine(stage, 1.0, z, _RK4_NODES[s] * h, slope)
        for b in range(size):
            confine(model.safeguard, z[b, :rank], following[b, :rank], h)
        if len(tape) > 1:
            _stream(record, tape[1 + n])
        copy(following, z)
        copy(z[:, : out.shape[2]], out[n + 1])


@simd.kernel
def _kar_stage(inverses: Array, h: float, z: Array, stage: Array, slope: Array, out: Array) -> None:
    """Kar's stage for x, as z - 2d + (1 - hL/2)^-1 (h f + 2d) with d = z - stage.

    The memory, whose rates the step resolves, is explicit.
    """
    combine(out, 2.0, z, -2.0, stage)
    combine(slope, h, slope, 1.0, out)
    _solve(inverses, slope, out)
    combine(out, 1.0, out, 2.0, stage)
    combine(out, 1.0, out, -1.0, z)


@simd.kernel
def _solve(inverses: Array, given: Array, out: Array) -> None:
    """Each row of `given` times its own matrix, which acts on x and leaves the memory alone."""
    copy(given, out)
    x = out[:, : inverses.shape[1]]
    for b, matrix in enumerate(inverses):
        for j in range(0, len(matrix), len(ONE)):
            total = simd.zeros(out, ONE)
            for i in range(len(matrix)):
                total += given[b, i] * simd.load_part(matrix, i, j, ONE)
            simd.store_part(x, b, j, total)


@simd.kernel
def _backward(
    model: Dynamics,
    batch: Batch,
    tape: Array,
    h: float,
    inverses: Array,
    work: Array,
    given: Array,
    weights: Array,
    rates: Array,
) -> None:
    """The steps of `_forward` in reverse. Each array holds the gradient of its namesake there."""
    z, following, stage, slope = work[0], work[1], work[2], work[3]
    size, record = len(z), tape[0]
    copy(given[-1], z)
    for n in range(len(given) - 2, -1, -1):
        _stream(tape[1 + n], record)
        copy(z, following)
        if len(inverses):
            z[:] = 0
        for s in range(len(record) // size - 1, -1, -1):
            if len(inverses):
                _kar_adjoint(inverses[:, s], KAR_FRACTIONS[s] * h, z, following, slope)
            else:
                combine(slope, _RK4_WEIGHTS[s] * h, following, _RK4_NODES[s] * h, stage)
            pull_back(model, batch, record[s * size : (s + 1) * size], slope, stage, rates)
            if len(inverses):
                combine(following, 1.0, following, 1.0, stage)
            else:
                combine(z, 1.0, z, 1.0, stage)
        if len(inverses):
            combine(z, 1.0, z, 1.0, following)
        add(given[n], z)
        dense.add_weight_gradients(model.encoder, record, weights)
        dense.add_weight_gradients(model.corrector, record, weights)


@simd.kernel
def _kar_adjoint(inverses: Array, h: float, z: Array, out: Array, slope: Array) -> None:
    """Adds to the gradient of z, and leaves in `out` the part that reaches the stage directly."""
    _solve(inverses, out, slope)
    combine(z, 1.0, z, 2.0, slope)
    combine(z, 1.0, z, -1.0, out)
    combine(out, 2.0, out, -2.0, slope)
    combine(slope, h, slope, 0.0, slope)
