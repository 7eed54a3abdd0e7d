"""Compiled fixed-step integrators, and their exact discrete adjoints."""

import numpy as np

from ..core import simd
from ..core.arrays import Array
from . import dense
from .dynamics import Batch, Dynamics, aligned, copy, pull_back, rhs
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
        self._work = np.zeros((4, len(batch.inputs), model.rank + len(model.rates)), self._kind)
        self._tape = np.empty((0, 0, 0))

    def tape_size(self, steps: int) -> int:
        return steps * self._stages * len(self._batch.inputs) * self._model.tape_width

    def forward(self, start: Array, steps: int, width: int, tape: Array | None = None) -> Array:
        """The first `width` values of the state at each step: (steps + 1, samples, width).

        `backward` needs a `tape` of at least `tape_size` values.
        """
        size = self.tape_size(1 if tape is None else steps)
        tape = aligned((1, size), self._kind) if tape is None else tape
        shape = (-1, self._stages * len(start), self._model.tape_width)
        self._tape = tape.ravel()[:size].reshape(shape)
        states = np.empty((steps + 1, len(start), width), self._kind)
        self._work[0] = start
        _forward(self._model, self._batch, self._tape, self._step, self._inverses, self._work, states)
        return states

    def backward(self, given: Array) -> tuple[Array, Array, Array]:
        """From the gradient of the states to those of the start, packed weights and rates."""
        model = self._model
        weights, rates = aligned(model.weights.shape, self._kind), np.zeros_like(model.rates)
        given = np.ascontiguousarray(given)
        self._work[:] = 0
        common = (model, self._batch, self._tape, self._step, self._inverses, self._work)
        _backward(*common, given, weights, rates)
        return self._work[0], weights, rates


@simd.kernel
def _combine(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    """out = a * first + b * second"""
    u, v = out.dtype.type(a), out.dtype.type(b)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = u * first[i, j] + v * second[i, j]


@simd.kernel
def _forward(
    model: Dynamics, batch: Batch, tape: Array, h: float, inverses: Array, work: Array, out: Array
) -> None:
    z, following, stage, slope = work[0], work[1], work[2], work[3]
    size, rank = len(z), model.rank
    copy(z[:, : out.shape[2]], out[0])
    for n in range(len(out) - 1):
        record = tape[n % len(tape)]
        copy(z, stage)
        copy(z, following)
        for s in range(len(record) // size):
            rhs(model, batch, record[s * size : (s + 1) * size], stage, slope)
            if len(inverses):
                _kar_stage(inverses[:, s], KAR_FRACTIONS[s] * h, z, stage, slope, following)
                copy(following, stage)
            else:
                _combine(following, 1.0, following, _RK4_WEIGHTS[s] * h, slope)
                _combine(stage, 1.0, z, _RK4_NODES[s] * h, slope)
        for b in range(size):
            confine(model.safeguard, z[b, :rank], following[b, :rank], h)
        copy(following, z)
        copy(z[:, : out.shape[2]], out[n + 1])


@simd.kernel
def _kar_stage(inverses: Array, h: float, z: Array, stage: Array, slope: Array, out: Array) -> None:
    """Kar's stage for x, as z - 2d + (1 - hL/2)^-1 (h f + 2d) with d = z - stage.

    The memory, whose rates the step resolves, is explicit.
    """
    rank = inverses.shape[1]
    _combine(out, 1.0, z, h, slope)
    for b in range(len(z)):
        for i in range(rank):
            slope[b, i] = h * slope[b, i] + 2 * (z[b, i] - stage[b, i])
        for i in range(rank):
            total = stage[b, i] + stage[b, i] - z[b, i]
            for j in range(rank):
                total += inverses[b, i, j] * slope[b, j]
            out[b, i] = total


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
    size, width = len(z), given.shape[2]
    copy(given[-1], z)
    for n in range(len(given) - 2, -1, -1):
        record = tape[n]
        copy(z, following)
        if len(inverses):
            _combine(z, 0.0, z, 0.0, z)
        for s in range(len(record) // size - 1, -1, -1):
            if len(inverses):
                _kar_adjoint(inverses[:, s], KAR_FRACTIONS[s] * h, z, following, slope)
            else:
                _combine(slope, _RK4_WEIGHTS[s] * h, following, _RK4_NODES[s] * h, stage)
            pull_back(model, batch, record[s * size : (s + 1) * size], slope, stage, rates)
            if len(inverses):
                _combine(following, 1.0, following, 1.0, stage)
            else:
                _combine(z, 1.0, z, 1.0, stage)
        if len(inverses):
            _combine(z, 1.0, z, 1.0, following)
        _combine(z[:, :width], 1.0, z[:, :width], 1.0, given[n])
        dense.add_weight_gradients(model.encoder, record, weights)
        dense.add_weight_gradients(model.corrector, record, weights)


@simd.kernel
def _kar_adjoint(inverses: Array, h: float, z: Array, out: Array, slope: Array) -> None:
    """Adds to the gradient of z, and leaves in `out` the part that reaches the stage directly."""
    rank = inverses.shape[1]
    copy(out, slope)
    for b in range(len(z)):
        for j in range(rank):
            slope[b, j] = 0
        for i in range(rank):
            for j in range(rank):
                slope[b, j] += inverses[b, i, j] * out[b, i]
    _combine(z, 1.0, z, 2.0, slope)
    _combine(z, 1.0, z, -1.0, out)
    _combine(out, 2.0, out, -2.0, slope)
    _combine(slope, h, slope, 0.0, slope)
