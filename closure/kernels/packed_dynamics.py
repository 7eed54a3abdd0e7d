"""The compiled right-hand side of the CD-ROM, and its adjoint.

A state is z = [x, m]: scaled coordinates, and the memory times its rates, m = lambda y. Then

    dx/dt = c + L x + Q(x, x) + R(m, x, mu),        dm/dt = lambda (E(x, mu) - m).

A row of the tape starts with x, then E - m.
"""

from typing import NamedTuple

import numpy as np

from ...core import simd
from ...core.arrays import Array
from ...core.compilation import kernel
from ...core.simd import ONE
from . import networks, quadratic
from .networks import PackedNetworks
from .quadratic import PackedQuadratic
from .rows import copy
from .safeguard import Safeguard, restrain


class PackedDynamics(NamedTuple):
    galerkin: PackedQuadratic
    networks: PackedNetworks
    rates: Array
    """(1, memory)"""
    safeguard: Safeguard


class Batch(NamedTuple):
    """The parameters of each sample, as the networks and the operators take them, and scratch."""

    inputs: Array
    part_weights: Array
    scratch: quadratic.Scratch
    pulled: Array


def pack_dynamics(
    coefficients: Array, packed_networks: PackedNetworks, rates: Array, safeguard: Safeguard
) -> PackedDynamics:
    """Everything takes the precision of the networks."""
    kind = packed_networks.weights.dtype
    return PackedDynamics(
        quadratic.pack_quadratic(coefficients, kind),
        packed_networks,
        np.array([rates], kind),
        Safeguard(*map(float, safeguard)),
    )


def make_batch(dynamics: PackedDynamics, inputs: Array, part_weights: Array) -> Batch:
    kind = dynamics.rates.dtype
    return Batch(
        np.array(inputs, kind, order="C"),
        np.array(part_weights, kind, order="C"),
        quadratic.new_scratch(dynamics.galerkin, len(inputs)),
        networks.new_pulled(dynamics.networks, len(inputs)),
    )


@kernel
def rhs(dynamics: PackedDynamics, batch: Batch, tape: Array, z: Array, out: Array) -> None:
    """out = dz/dt"""
    rank = dynamics.networks.wiring.rank
    x, m = z[:, :rank], z[:, rank:]
    lag = tape[:, rank : z.shape[1]]
    copy(x, tape[:, :])
    quadratic.evaluate(dynamics.galerkin, batch.part_weights, batch.scratch, x, out[:, :rank])
    networks.correct(dynamics.networks, z[:, :], batch.inputs[:, :], tape, out[:, :])
    networks.encode(dynamics.networks, x, batch.inputs[:, :], tape, lag)
    for j in range(0, m.shape[1], len(ONE)):
        rates = simd.load_part(dynamics.rates, 0, j, ONE)
        for b in range(len(z)):
            gap = simd.load_part(lag, b, j, ONE) - simd.load_part(m, b, j, ONE)
            simd.store_part(lag, b, j, gap)
            simd.store_part(out, b, rank + j, rates * gap)
    for b in range(len(z)):
        restrain(dynamics.safeguard, z[b, :rank], out[b, :rank])


@kernel
def pull_back(
    dynamics: PackedDynamics,
    batch: Batch,
    tape: Array,
    seed: Array,
    out: Array,
    rate_gradient: Array,
) -> None:
    """out = seed @ d(rhs)/dz at the state on the tape, the safeguard aside. Uses up the tape."""
    rank = dynamics.networks.wiring.rank
    x, m = out[:, :rank], out[:, rank:]
    lag = tape[:, rank : out.shape[1]]
    quadratic.pull(
        dynamics.galerkin, batch.part_weights, batch.scratch, tape[:, :rank], seed[:, :rank], x
    )
    for j in range(0, m.shape[1], len(ONE)):
        rates = simd.load_part(dynamics.rates, 0, j, ONE)
        total = simd.load_part(rate_gradient, 0, j, ONE)
        for b in range(len(seed)):
            own = simd.load_part(seed, b, rank + j, ONE)
            total += own * simd.load_part(lag, b, j, ONE)
            simd.store_part(lag, b, j, own * rates)  # now the gradient of E
            simd.store_part(m, b, j, 0 - own * rates)
        simd.store_part(rate_gradient, 0, j, total)
    networks.pull_encoder(dynamics.networks, lag, tape, batch.pulled, x)
    networks.pull_corrector(dynamics.networks, seed[:, :rank], tape, batch.pulled, out[:, :])
