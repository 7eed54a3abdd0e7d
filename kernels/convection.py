"""A fast assembly of `source - (carrier . grad) velocity`, which every time step needs.

It is tested against the UFL form, and takes its quadrature rule and shape functions from Basix.
The dimension and the sizes of the tables are passed as the lengths of tuples. They are then known
at compile time, so the short loops are unrolled.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, aligned
from . import simd
from .compilation import kernel

# With more runs or points in a vector than this, the sums would not fit in the registers.
_TOGETHER = simd.REGISTER // 2
# The tables are padded with zeros to a multiple of this.
_PAD = 8


class _Tables(NamedTuple):
    cells: Array
    metric: Array
    """(cells, 1 + d * d, points): the volume, and then the volume times the inverse Jacobian."""
    shapes: Array
    """(nodes of a cell, 1 + d, points): each shape function, and then its reference gradient."""
    tests: Array
    """(points, nodes of a cell): the shape functions again."""
    axes: simd.Lanes
    nodes: simd.Lanes
    points: simd.Lanes
    padded_nodes: simd.Lanes


class Convection:
    """The term on cells whose nodes are numbered by `cells` and lie at `corners`.

    `weights`, `values` and `slopes` are those of a `Rule` of `meshes/quadrature.py`.
    """

    def __init__(
        self, corners: Array, cells: Array, weights: Array, values: Array, slopes: Array
    ) -> None:
        points, dimension, nodes = slopes.shape
        width, padded_nodes = (-(-count // _PAD) * _PAD for count in (points, nodes))
        jacobians = slopes @ corners[:, None]
        inverses = np.linalg.inv(jacobians).reshape(len(cells), points, dimension**2)
        volumes = weights * np.abs(np.linalg.det(jacobians))
        metric = aligned((len(cells), 1 + dimension**2, width))
        metric[..., :points] = volumes[:, None] * np.insert(inverses, 0, 1, axis=2).mT
        shapes, tests = aligned((nodes, 1 + dimension, width)), aligned((points, padded_nodes))
        shapes[..., :points] = np.concatenate([values[:, None], slopes], axis=1).T
        tests[:, :nodes] = values
        sizes = ((0,) * size for size in (dimension, nodes, points, padded_nodes))
        self._tables = _Tables(np.ascontiguousarray(cells), metric, shapes, tests, *sizes)

    def add(self, source: Array, carrier: Array, velocity: Array, result: Array) -> None:
        """Add the assembled term to `result`. All four arrays are (velocities, runs)."""
        tables, runs = self._tables, velocity.shape[1]
        fields = *map(np.ascontiguousarray, (source, carrier, velocity)), result
        if runs == 1:
            forces = np.empty((len(tables.axes), tables.shapes.shape[2]))
            _add_for_one(*tables, *fields, forces, (0,) * _TOGETHER)
        else:
            lanes = runs if runs % _TOGETHER else _TOGETHER
            forces = aligned((len(tables.axes) * len(tables.points), lanes))
            _add_for_block(*tables, *fields, forces, (0,) * lanes)


@kernel
def _add_for_block(
    cells: Array,
    metric: Array,
    shapes: Array,
    tests: Array,
    axes: simd.Lanes,
    nodes: simd.Lanes,
    points: simd.Lanes,
    _: simd.Lanes,
    source: Array,
    carrier: Array,
    velocity: Array,
    result: Array,
    forces: Array,
    lanes: simd.Lanes,
) -> None:
    """The runs fill the lanes. The components are written out, so that they stay in registers.

    The carrier is (u, v, w), or (r, s, t) along the reference cell's axes. The term is (f, g, h).
    """
    zero, d = simd.zeros(velocity, lanes), len(axes)
    for cell in range(len(cells)):
        for run in range(0, velocity.shape[1], len(lanes)):
            for point in range(len(points)):
                u = v = w = f = g = h = zero
                for i in range(len(nodes)):
                    row, shape = np.uint32(d * cells[cell, i]), shapes[i, 0, point]
                    u += shape * simd.load(carrier, row, run, lanes)
                    v += shape * simd.load(carrier, row + 1, run, lanes)
                    if d == 3:
                        w += shape * simd.load(carrier, row + 2, run, lanes)
                r = metric[cell, 1, point] * u + metric[cell, 1 + d, point] * v
                s = metric[cell, 2, point] * u + metric[cell, 2 + d, point] * v
                t = zero
                if d == 3:
                    r, s = r + metric[cell, 7, point] * w, s + metric[cell, 8, point] * w
                    t = metric[cell, 3, point] * u + metric[cell, 6, point] * v
                    t += metric[cell, 9, point] * w
                for i in range(len(nodes)):
                    row = np.uint32(d * cells[cell, i])
                    shape = metric[cell, 0, point] * shapes[i, 0, point]
                    slope = shapes[i, 1, point] * r + shapes[i, 2, point] * s
                    if d == 3:
                        slope += shapes[i, 3, point] * t
                        h += shape * simd.load(source, row + 2, run, lanes)
                        h -= slope * simd.load(velocity, row + 2, run, lanes)
                    f += shape * simd.load(source, row, run, lanes)
                    f -= slope * simd.load(velocity, row, run, lanes)
                    g += shape * simd.load(source, row + 1, run, lanes)
                    g -= slope * simd.load(velocity, row + 1, run, lanes)
                simd.store(forces, d * point, 0, f)
                simd.store(forces, d * point + 1, 0, g)
                if d == 3:
                    simd.store(forces, d * point + 2, 0, h)
            for i in range(len(nodes)):
                row = np.uint32(d * cells[cell, i])
                f, g = simd.load(result, row, run, lanes), simd.load(result, row + 1, run, lanes)
                h = simd.load(result, row + d - 1, run, lanes)
                for point in range(len(points)):
                    f += tests[point, i] * simd.load(forces, d * point, 0, lanes)
                    g += tests[point, i] * simd.load(forces, d * point + 1, 0, lanes)
                    h += tests[point, i] * simd.load(forces, d * point + d - 1, 0, lanes)
                simd.store(result, row, run, f)
                simd.store(result, row + 1, run, g)
                if d == 3:
                    simd.store(result, row + 2, run, h)


@kernel
def _add_for_one(
    cells: Array,
    metric: Array,
    shapes: Array,
    tests: Array,
    axes: simd.Lanes,
    nodes: simd.Lanes,
    points: simd.Lanes,
    padded_nodes: simd.Lanes,
    source: Array,
    carrier: Array,
    velocity: Array,
    result: Array,
    forces: Array,
    lanes: simd.Lanes,
) -> None:
    """For a single run, a cell's quadrature points fill the lanes, and then its nodes."""
    zero, d = simd.zeros(velocity, lanes), len(axes)
    for cell in range(len(cells)):
        own = metric[cell]
        for first in range(0, len(points), len(lanes)):
            r = s = t = zero
            for axis in range(d):
                u = zero
                for i in range(len(nodes)):
                    row = np.uint32(d * cells[cell, i] + axis)
                    u += simd.load(shapes[i], 0, first, lanes) * carrier[row, 0]
                r += simd.load(own, 1 + d * axis, first, lanes) * u
                s += simd.load(own, 2 + d * axis, first, lanes) * u
                t += simd.load(own, d + d * axis, first, lanes) * u
            for axis in range(d):
                f = u_r = u_s = u_t = zero
                for i in range(len(nodes)):
                    row = np.uint32(d * cells[cell, i] + axis)
                    f += simd.load(shapes[i], 0, first, lanes) * source[row, 0]
                    u_r += simd.load(shapes[i], 1, first, lanes) * velocity[row, 0]
                    u_s += simd.load(shapes[i], 2, first, lanes) * velocity[row, 0]
                    u_t += simd.load(shapes[i], d, first, lanes) * velocity[row, 0]
                f = simd.load(own, 0, first, lanes) * f - r * u_r - s * u_s
                simd.store(forces, axis, first, f - t * u_t if d == 3 else f)
        for axis in range(d):
            sums = simd.zeros(velocity, padded_nodes)
            for point in range(len(points)):
                sums += forces[axis, point] * simd.load(tests, point, 0, padded_nodes)
            for i in range(len(nodes)):
                result[np.uint32(d * cells[cell, i] + axis), 0] += simd.lane(sums, i)
