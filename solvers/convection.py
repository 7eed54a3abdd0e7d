"""The one integral that every time step takes, as a compiled kernel."""

from ..core import simd
from ..core.arrays import Array
from ..core.compilation import kernel


@kernel
def integrate(
    cells: Array,
    weights: Array,
    values: Array,
    gradients: Array,
    source: Array,
    velocity: Array,
    result: Array,
    runs: simd.Lanes,
) -> None:
    """Add the load of `source - (velocity . grad) velocity` to `result`."""
    zero = simd.zeros(velocity, runs)
    for cell in range(len(cells)):
        for point in range(len(values)):
            u = v = u_x = u_y = v_x = v_y = f = g = zero
            for i in range(6):
                row, shape = 2 * cells[cell, i], values[point, i]
                d_x, d_y = gradients[cell, point, 0, i], gradients[cell, point, 1, i]
                u_i, v_i = simd.load(velocity, row, 0, runs), simd.load(velocity, row + 1, 0, runs)
                u, u_x, u_y = u + shape * u_i, u_x + d_x * u_i, u_y + d_y * u_i
                v, v_x, v_y = v + shape * v_i, v_x + d_x * v_i, v_y + d_y * v_i
                f += shape * simd.load(source, row, 0, runs)
                g += shape * simd.load(source, row + 1, 0, runs)
            f = weights[cell, point] * (f - u * u_x - v * u_y)
            g = weights[cell, point] * (g - u * v_x - v * v_y)
            for i in range(6):
                row, shape = 2 * cells[cell, i], values[point, i]
                simd.store(result, row, 0, simd.load(result, row, 0, runs) + shape * f)
                simd.store(result, row + 1, 0, simd.load(result, row + 1, 0, runs) + shape * g)
