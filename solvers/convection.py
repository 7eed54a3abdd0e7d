"""The one integral that every time step takes, as a compiled kernel."""

import numpy as np

from ..core import simd
from ..core.arrays import Array, aligned
from ..core.compilation import kernel
from ..meshes.quadrature import Quadrature

# Of more runs than this, the sums at a point would no longer fit in the registers.
_TOGETHER = simd.REGISTER // 2


def integrate(rule: Quadrature, source: Array, velocity: Array, result: Array) -> None:
    """Add the load of `source - (velocity . grad) velocity` to `result`. Each is (rows, runs)."""
    runs = velocity.shape[1]
    lanes = runs if runs % _TOGETHER else _TOGETHER
    forces = aligned((2 * len(rule.values), lanes))
    arrays = (np.ascontiguousarray(source), np.ascontiguousarray(velocity), result, forces)
    _integrate(rule.cells, rule.weights, rule.values, rule.gradients, *arrays, (0,) * lanes)


@kernel
def _integrate(
    cells: Array,
    weights: Array,
    values: Array,
    gradients: Array,
    source: Array,
    velocity: Array,
    result: Array,
    forces: Array,
    lanes: simd.Lanes,
) -> None:
    zero = simd.zeros(velocity, lanes)
    for cell in range(len(cells)):
        for run in range(0, velocity.shape[1], len(lanes)):
            for point in range(len(values)):
                u = v = u_x = u_y = v_x = v_y = f = g = zero
                for i in range(6):
                    row, shape = 2 * cells[cell, i], values[point, i]
                    d_x, d_y = gradients[cell, point, 0, i], gradients[cell, point, 1, i]
                    u_i = simd.load(velocity, row, run, lanes)
                    v_i = simd.load(velocity, row + 1, run, lanes)
                    u, u_x, u_y = u + shape * u_i, u_x + d_x * u_i, u_y + d_y * u_i
                    v, v_x, v_y = v + shape * v_i, v_x + d_x * v_i, v_y + d_y * v_i
                    f += shape * simd.load(source, row, run, lanes)
                    g += shape * simd.load(source, row + 1, run, lanes)
                simd.store(forces, 2 * point, 0, weights[cell, point] * (f - u * u_x - v * u_y))
                simd.store(forces, 2 * point + 1, 0, weights[cell, point] * (g - u * v_x - v * v_y))
            for i in range(6):
                row = 2 * cells[cell, i]
                f, g = simd.load(result, row, run, lanes), simd.load(result, row + 1, run, lanes)
                for point in range(len(values)):
                    f += values[point, i] * simd.load(forces, 2 * point, 0, lanes)
                    g += values[point, i] * simd.load(forces, 2 * point + 1, 0, lanes)
                simd.store(result, row, run, f)
                simd.store(result, row + 1, run, g)
