"""The compiled right-hand side of the CD-ROM, and its adjoint.

A state is z = [x, m]: scaled coordinates, and the memory times its rates, m = lambda y. Then

    dx/dt = c + L x + Q(x, x) + R(m, x, mu),        dm/dt = lambda (E(x, mu) - m).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core import simd
from ..core.arrays import Array
from . import dense
from .dense import INPUT_AT, INPUTS, OUTPUT_AT, OUTPUTS, PAD, ROW, SLOPE_AT
from .safeguard import Safeguard, restrain

type Layer = tuple[Array, Array]


class Dynamics(NamedTuple):
    """A model laid out for the kernels. A row of its tape starts with z, then E - m."""

    rank: int
    galerkin: Array
    galerkin_transpose: Array
    encoder: Array
    corrector: Array
    weights: Array
    transposes: Array
    rates: Array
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
    galerkin = np.zeros((_pad(count), parts, _pad(rank)), rates.dtype)
    galerkin[:count, :, :rank] = coefficients.swapaxes(0, 1)
    galerkin = galerkin.reshape(len(galerkin), -1)
    tables, row, column = [], 0, _pad(rank + 2 * len(rates))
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
    shape = (row, _unaliased(layers[:, :2].max(initial=0)))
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
        np.array(rates),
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
    return Batch(np.array(inputs, kind, order="C"), np.array(part_weights, kind, order="C"), *scratch)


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
def copy(source: Array, target: Array) -> None:
    """The columns of `source` into the first ones of `target`."""
    for b in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[b, j] = source[b, j]


@simd.kernel
def rhs(model: Dynamics, batch: Batch, tape: Array, z: Array, out: Array) -> None:
    rank, memory = model.rank, len(model.rates)
    copy(z, tape)
    _galerkin(model, batch, z, out)
    if len(model.corrector):
        given = tape[:, model.corrector[0, INPUT_AT] :]
        copy(z[:, rank:], given)
        copy(z[:, : model.seen], given[:, memory:])
        copy(batch.inputs, given[:, memory + model.seen :])
        dense.forward(model.corrector, model.weights, tape, model.relu)
        correction = tape[:, model.corrector[-1, OUTPUT_AT] :]
        for b in range(len(z)):
            for i in range(rank):
                out[b, i] += correction[b, i]
    gap = tape[:, rank + memory :]
    copy(z[:, : model.identity], gap)
    if len(model.encoder):
        given = tape[:, model.encoder[0, INPUT_AT] :]
        copy(z[:, :rank], given)
        copy(batch.inputs, given[:, rank:])
        dense.forward(model.encoder, model.weights, tape, model.relu)
        at = model.encoder[-1, OUTPUT_AT]
        copy(tape[:, at : at + memory - model.identity], gap[:, model.identity :])
    for b in range(len(z)):
        m, change, lag = z[b, rank:], out[b, rank:], tape[b, rank + memory :]
        for j in range(memory):
            lag[j] -= m[j]
            change[j] = model.rates[j] * lag[j]
        restrain(model.safeguard, z[b, :rank], out[b, :rank])


@simd.kernel
def _galerkin(model: Dynamics, batch: Batch, z: Array, out: Array) -> None:
    rank, count = model.rank, 0
    for b in range(len(z)):
        x, terms = z[b], batch.monomials[b]
        terms[0], count = 1, 1 + rank
        for j in range(rank):
            terms[1 + j] = x[j]
            pairs, rest = terms[count:], x[j:rank]
            for k in range(len(rest)):
                pairs[k] = x[j] * rest[k]
            count += rank - j
    dense.multiply(batch.monomials[:, :count], model.galerkin, batch.parts, False)
    copy(batch.parts[:, :rank], out)
    for p in range(1, batch.part_weights.shape[1]):
        for b in range(len(z)):
            part = batch.parts[b, p * dense.padded(rank) :]
            for i in range(rank):
                out[b, i] += batch.part_weights[b, p] * part[i]


@simd.kernel
def pull_back(
    model: Dynamics, batch: Batch, tape: Array, given: Array, out: Array, rate_gradient: Array
) -> None:
    """out = given @ d(rhs)/dz at the state on the tape, the safeguard aside. Uses up the tape."""
    rank, memory = model.rank, len(model.rates)
    _pull_galerkin(model, batch, tape, given, out)
    gap = tape[:, rank + memory :]
    for b in range(len(given)):
        seed, result, lag = given[b, rank:], out[b, rank:], tape[b, rank + memory :]
        for j in range(memory):
            rate_gradient[j] += seed[j] * lag[j]
            lag[j] = seed[j] * model.rates[j]
            result[j] = -lag[j]
    _add(gap[:, : model.identity], out)
    if len(model.encoder):
        copy(gap[:, model.identity : memory], tape[:, model.encoder[-1, SLOPE_AT] :])
        dense.backward(model.encoder, model.transposes, tape, batch.pulled)
        _add(batch.pulled[:, :rank], out)
    if len(model.corrector):
        copy(given[:, :rank], tape[:, model.corrector[-1, SLOPE_AT] :])
        dense.backward(model.corrector, model.transposes, tape, batch.pulled)
        _add(batch.pulled[:, :memory], out[:, rank:])
        _add(batch.pulled[:, memory : memory + model.seen], out)


@simd.kernel
def _pull_galerkin(model: Dynamics, batch: Batch, tape: Array, given: Array, out: Array) -> None:
    rank, used = model.rank, 0
    for p in range(batch.part_weights.shape[1]):
        used = p * dense.padded(rank) + rank
        for b in range(len(given)):
            part = batch.parts[b, used - rank :]
            for i in range(rank):
                part[i] = batch.part_weights[b, p] * given[b, i]
    dense.multiply(batch.parts[:, :used], model.galerkin_transpose, batch.monomials, False)
    copy(batch.monomials[:, 1 : 1 + rank], out)
    for b in range(len(given)):
        count = 1 + rank
        for j in range(rank):
            pairs, x, result = batch.monomials[b, count:], tape[b, j:rank], out[b, j:rank]
            total = x[0] - x[0]
            for k in range(len(x)):
                total += pairs[k] * x[k]
                result[k] += pairs[k] * x[0]
            result[0] += total
            count += rank - j


@simd.kernel
def _add(source: Array, target: Array) -> None:
    for b in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[b, j] += source[b, j]
