"""The compiled right-hand side of the CD-ROM, and its adjoint.

A state is z = [x, m]: scaled coordinates, and the memory times its rates, m = lambda y. Then

    dx/dt = c + L x + Q(x, x) + R(m, x, mu),        dm/dt = lambda (E(x, mu) - m).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import simd
from ..core.arrays import Array
from ..core.matmul import multiply
from ..core.simd import ONE
from . import dense
from .dense import INPUT_AT, INPUTS, OUTPUT_AT, OUTPUTS, PAD, ROW, SLOPE_AT, add, copy
from .safeguard import Safeguard, restrain

type Layer = tuple[Array, Array]


class Dynamics(NamedTuple):
    """A model laid out for the kernels. A row of its tape starts with x, then E - m."""

    rank: int
    galerkin: Array
    galerkin_transpose: Array
    encoder: Array
    corrector: Array
    weights: Array
    transposes: Array
    rates: Array
    """(1, memory)"""
    identity: int
    """How many coordinates E copies."""
    seen: int
    """How many coordinates R is given."""
    relu: bool
    safeguard: Safeguard
    tape_width: int


class Batch(NamedTuple):
    """The parameters of each sample, as the networks and the operators take them, and scratch."""

    inputs: Array
    part_weights: Array
    monomials: Array
    parts: Array
    pulled: Array


def lay_out(
    coefficients: Array,
    encoder: Sequence[Layer],
    corrector: Sequence[Layer],
    rates: Array,
    identity: bool,
    sees_state: bool,
    activation: str,
    safeguard: Safeguard,
) -> Dynamics:
    """Layers are (weight, bias) as in PyTorch. Everything takes the precision of `rates`."""
    parts, count, rank = coefficients.shape
    galerkin: Array = np.zeros((_pad(count), parts, _pad(rank)), rates.dtype)
    galerkin[:count, :, :rank] = coefficients.swapaxes(0, 1)
    galerkin = galerkin.reshape(len(galerkin), -1)
    tables, row, column = [], 0, _pad(rank + len(rates))
    for network in (encoder, corrector):
        table = np.zeros((len(network), 6), np.int64)
        for entry, (weight, _) in zip(table, network):
            outputs, inputs = weight.shape
            slope_at = column + _pad(inputs + 1)
            entry[:] = inputs, outputs, row, column, slope_at + _pad(outputs), slope_at
            row, column = row + max(inputs + 1, outputs), entry[OUTPUT_AT]
        column += _pad(len(network[-1][0])) if network else 0
        tables.append(table)
    layers = np.concatenate(tables)
    shape = (row, _unaliased(int(layers[:, :2].max(initial=0))))
    weights, transposes = aligned(shape, rates.dtype), aligned(shape, rates.dtype)
    for (inputs, outputs, row, *_), (weight, bias) in zip(layers, [*encoder, *corrector]):
        weights[row : row + inputs, :outputs], weights[row + inputs, :outputs] = weight.T, bias
        transposes[row : row + outputs, :inputs] = weight
    return Dynamics(
        rank,
        _aligned_copy(galerkin),
        _aligned_copy(galerkin.T),
        tables[0],
        tables[1],
        weights,
        transposes,
        np.array([rates]),
        rank if identity and len(rates) else 0,
        rank if sees_state else 0,
        activation == "relu",
        Safeguard(*map(float, safeguard)),
        _unaliased(column),
    )


def read_layers(dynamics: Dynamics, packed: Array) -> list[Array]:
    """Each weight and bias in turn, from an array that is laid out like `dynamics.weights`."""
    arrays = []
    for layer in np.concatenate([dynamics.encoder, dynamics.corrector]):
        block = packed[layer[ROW] : layer[ROW] + layer[INPUTS] + 1, : layer[OUTPUTS]]
        arrays += [block[:-1].T, block[-1]]
    return arrays


def make_batch(dynamics: Dynamics, inputs: Array, part_weights: Array) -> Batch:
    kind = dynamics.rates.dtype
    widths = (*dynamics.galerkin.shape, dynamics.weights.shape[1])
    scratch = (aligned((len(inputs), width), kind) for width in widths)
    return Batch(
        np.array(inputs, kind, order="C"), np.array(part_weights, kind, order="C"), *scratch
    )


def aligned(shape: tuple[int, int], kind: np.dtype) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    raw = np.zeros(shape[0] * shape[1] + PAD, kind)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][: shape[0] * shape[1]].reshape(shape)


def _aligned_copy(array: Array) -> Array:
    copy = aligned(array.shape, array.dtype)
    copy[:] = array
    return copy


def _pad(width: int) -> int:
    return int(-(-width // PAD) * PAD)


def _unaliased(width: int) -> int:
    """An odd number of cache lines, so that successive rows fall in different cache sets."""
    return _pad(width) | PAD


@simd.kernel
def rhs(model: Dynamics, batch: Batch, tape: Array, z: Array, out: Array) -> None:
    rank, memory = model.rank, model.rates.shape[1]
    x, m, lag = z[:, :rank], z[:, rank:], tape[:, rank : rank + memory]
    copy(x, tape[:, :])
    _galerkin(model, batch, x, out[:, :rank])
    if len(model.corrector):
        given = tape[:, model.corrector[0, INPUT_AT] :]
        copy(m, given)
        copy(x[:, : model.seen], given[:, memory:])
        copy(batch.inputs[:, :], given[:, memory + model.seen :])
        dense.forward(model.corrector, model.weights, tape, model.relu)
        add(tape[:, model.corrector[-1, OUTPUT_AT] :][:, :rank], out[:, :])
    copy(x[:, : model.identity], lag)
    if len(model.encoder):
        given = tape[:, model.encoder[0, INPUT_AT] :]
        copy(x, given)
        copy(batch.inputs[:, :], given[:, rank:])
        dense.forward(model.encoder, model.weights, tape, model.relu)
        learned = tape[:, model.encoder[-1, OUTPUT_AT] :][:, : memory - model.identity]
        copy(learned, lag[:, model.identity :])
    for j in range(0, memory, len(ONE)):
        rates = simd.load_part(model.rates, 0, j, ONE)
        for b in range(len(z)):
            gap = simd.load_part(lag, b, j, ONE) - simd.load_part(m, b, j, ONE)
            simd.store_part(lag, b, j, gap)
            simd.store_part(out, b, rank + j, rates * gap)
    for b in range(len(z)):
        restrain(model.safeguard, z[b, :rank], out[b, :rank])


@simd.kernel
def _galerkin(model: Dynamics, batch: Batch, x: Array, out: Array) -> None:
    rank, terms = model.rank, batch.monomials
    terms[:, 0], count = 1, 1 + rank
    copy(x, terms[:, 1:])
    for j in range(rank):
        for k in range(j, rank, len(ONE)):
            for b in range(len(x)):
                simd.store_part(terms, b, count + k - j, x[b, j] * simd.load_part(x, b, k, ONE))
        count += rank - j
    multiply(terms[:, :count], model.galerkin[:, :], batch.parts[:, :], False)
    for i in range(0, rank, len(ONE)):
        for b in range(len(x)):
            total = simd.zeros(x, ONE)
            for p, weight in enumerate(batch.part_weights[b]):
                total += weight * simd.load(batch.parts, b, p * dense.padded(rank) + i, ONE)
            simd.store_part(out, b, i, total)


@simd.kernel
def pull_back(
    model: Dynamics, batch: Batch, tape: Array, given: Array, out: Array, rate_gradient: Array
) -> None:
    """out = given @ d(rhs)/dz at the state on the tape, the safeguard aside. Uses up the tape."""
    rank, memory = model.rank, model.rates.shape[1]
    x, m, lag = out[:, :rank], out[:, rank:], tape[:, rank : rank + memory]
    _pull_galerkin(model, batch, tape[:, :rank], given[:, :rank], x)
    for j in range(0, memory, len(ONE)):
        rates, total = (
            simd.load_part(model.rates, 0, j, ONE),
            simd.load_part(rate_gradient, 0, j, ONE),
        )
        for b in range(len(given)):
            seed = simd.load_part(given, b, rank + j, ONE)
            total += seed * simd.load_part(lag, b, j, ONE)
            simd.store_part(lag, b, j, seed * rates)
            simd.store_part(m, b, j, 0 - seed * rates)
        simd.store_part(rate_gradient, 0, j, total)
    add(lag[:, : model.identity], x)
    if len(model.encoder):
        copy(lag[:, model.identity :], tape[:, model.encoder[-1, SLOPE_AT] :])
        dense.backward(model.encoder, model.transposes, tape, batch.pulled)
        add(batch.pulled[:, :rank], x)
    if len(model.corrector):
        copy(given[:, :rank], tape[:, model.corrector[-1, SLOPE_AT] :])
        dense.backward(model.corrector, model.transposes, tape, batch.pulled)
        add(batch.pulled[:, :memory], m)
        add(batch.pulled[:, memory : memory + model.seen], x)


@simd.kernel
def _pull_galerkin(model: Dynamics, batch: Batch, x: Array, given: Array, out: Array) -> None:
    rank, terms, used = model.rank, batch.monomials, 0
    for p in range(batch.part_weights.shape[1]):
        used = p * dense.padded(rank) + rank
        for i in range(0, rank, len(ONE)):
            for b in range(len(x)):
                weighted = batch.part_weights[b, p] * simd.load_part(given, b, i, ONE)
                simd.store(batch.parts, b, used - rank + i, weighted)
    multiply(batch.parts[:, :used], model.galerkin_transpose[:, :], terms[:, :], False)
    out[:] = 0
    count = 1 + rank
    for j in range(rank):
        for k in range(j, rank, len(ONE)):
            for b in range(len(x)):
                pairs = simd.load_part(terms, b, count + k - j, ONE)
                simd.store_part(out, b, k, simd.load_part(out, b, k, ONE) + x[b, j] * pairs)
                terms[b, 1 + j] += simd.total(pairs * simd.load_part(x, b, k, ONE))
        count += rank - j
    add(terms[:, 1 : 1 + rank], out)
