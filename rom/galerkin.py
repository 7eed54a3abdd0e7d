"""Galerkin projection of the equations on a mean and modes, by matrix products."""

from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg.blas import dgemm
from scipy.spatial import KDTree

from ..core import parallel, simd
from ..core.arrays import Array
from ..core.compilation import kernel, subkernel
from ..core.parallel import Communicator
from ..core.progress import Progress
from ..meshes.edges import Edges
from ..meshes.mesh import Mesh
from ..meshes.quadrature import Quadrature, mass_matrix
from ..solvers.boundary_terms import Backflow, slip_matrix
from ..solvers.constraints import Constraints
from ..solvers.kuramoto_sivashinsky import Grid
from .quadratic import QuadraticModel

# Fields go through the kernel eight at a time.
_LANES = (0,) * 8
# The cells of a patch, whose values stay in the cache.
_CELLS = 256


def navier_stokes(
    mesh: Mesh,
    mean: Array,
    modes: Array,
    length_times_speed: float,
    comm: Communicator = None,
    constraints: Constraints | None = None,
) -> QuadraticModel:
    """The model as a function of the Reynolds number. Each rank integrates over its own cells.

    The modes are discretely divergence-free and meet the boundary conditions with no motion, so the
    pressure drops out. Only the part of the convection that is symmetric in j and k acts.
    """
    count = len(modes) + 1
    width = len(_LANES)
    groups = -(-count // width)
    fields: Array = np.zeros((mesh.points.size, groups * width))
    fields[:, 0], fields[:, 1:count] = mean, modes.T
    fields = fields.reshape(len(mesh.points), 2, -1)
    # For each group of k: the pairs of every j up to its end with its own k, by i.
    convection = [np.zeros(((g + 1) * width**2, count)) for g in range(groups)]
    viscous = np.zeros((count, count))
    patches = neighbourhoods(mesh, comm)
    progress = Progress("Galerkin tensors", len(patches))
    for done, patch in enumerate(patches, start=1):
        viscous += _add_patch(mesh, patch, fields, count, convection)
        progress.update(done)
    tensor = np.empty((count, groups * width, groups * width))
    for group, part in enumerate(convection):
        block = parallel.total(part, comm).T.reshape(count, -1, width)
        end = (group + 1) * width
        tensor[:, :end, end - width : end], tensor[:, end - width : end, :end] = block, block.mT
    tensor, viscous = tensor[:, :count, :count], parallel.total(viscous, comm)
    if constraints:
        _add_conditions(mesh, constraints, np.vstack([mean, modes]).T, tensor, viscous)
    linear = [np.zeros_like(viscous), length_times_speed * viscous]
    return _about_mean(np.array(linear), tensor, {"reynolds": -1})


def with_inputs(
    mesh: Mesh,
    mean: Array,
    modes: Array,
    liftings: Array,
    length_times_speed: float,
    comm: Communicator,
    constraints: Constraints,
) -> QuadraticModel:
    """For u = mean + a @ modes + (b - rest) @ liftings.

    Taking the modes' part out of the liftings leaves their boundary values alone. The coordinates
    are then the plain projection of the velocity, and db/dt drops out of their equations.
    """
    actuation, rank = constraints.actuation, len(modes)
    liftings = liftings - (liftings @ mass_matrix(mesh) @ modes.T) @ modes
    fields = np.vstack([modes, liftings])
    whole = navier_stokes(mesh, mean, fields, length_times_speed, comm, constraints)
    c, L, Q = (term[:, :rank] for term in (whole.constant, whole.linear, whole.quadratic))
    L[0, :, rank:] += modes @ actuation.loads.T
    about_rest = QuadraticModel(c, L, Q, whole.powers, actuation.names)
    return about_rest.rescaled(np.pad(-actuation.rest, (rank, 0)), np.ones(len(fields)))


def _add_conditions(
    mesh: Mesh, constraints: Constraints, fields: Array, tensor: Array, viscous: Array
) -> None:
    """Add the body force, the curvature of slip boundaries, and the backflow.

    Backflow acts where flow enters, which is not polynomial. Here it acts where the mean does.
    """
    tensor[:, 0, 0] += fields.T @ constraints.body_load.ravel()
    slip = slip_matrix(Edges.of(mesh, *constraints.of_type("slip")), len(fields))
    viscous -= fields.T @ (slip @ fields)
    backflow = Backflow(Edges.of(mesh, *constraints.of_type("outflow")))
    backflow.add_tensor(fields[backflow.slots], tensor)


def neighbourhoods(mesh: Mesh, comm: Communicator = None) -> list[Array]:
    """This rank's cells, in compact patches, which have few nodes for their number of cells."""
    order = KDTree(mesh.points[mesh.cells[:, :3]].mean(axis=1)).indices
    count = -(-len(order) // _CELLS)
    patches = np.array_split(mesh.cells[order], 2 ** (count - 1).bit_length())
    return [patches[index] for index in parallel.share(len(patches), comm)]


def _add_patch(
    mesh: Mesh, cells: Array, fields: Array, count: int, convection: list[Array]
) -> Array:
    """Add the patch's part of the convection, and return its part of the viscous term.

    Products at the quadrature points are first integrated against the shape functions. A patch
    has a third as many nodes as points, so that much is left of the one large matrix product.
    """
    nodes, local = np.unique(cells, return_inverse=True)
    rule = Quadrature.on(mesh.points[cells], local.reshape(-1, 6))
    values = np.broadcast_to(rule.values[:, None], (*rule.weights.shape, 1, 6))
    shapes = np.concatenate([values, rule.gradients], axis=2).reshape(len(cells), -1, 6)
    # At each point of each cell: u, v, u_x, v_x, u_y and v_y of every field.
    samples = shapes @ fields[cells].reshape(len(cells), 6, -1)
    samples = samples.reshape(*rule.weights.shape, 6, -1)
    grouped = np.stack(np.split(samples, len(convection), axis=-1))
    weighted = rule.weights[..., None] * rule.values
    tests = fields[nodes, :, :count].reshape(-1, count) / -2
    loads = np.empty(len(convection[-1]) * len(tests))
    for group, part in enumerate(convection):
        load = loads[: len(part) * len(tests)].reshape(len(tests), -1)
        load.fill(0)
        _convect(rule.cells, weighted, grouped[: group + 1], load)
        # part += load.T @ tests, in place
        dgemm(1, tests.T, load.T, beta=1, c=part.T, trans_b=True, overwrite_c=True)
    slopes = (samples[..., 2:, :count] * np.sqrt(rule.weights)[..., None, None]).reshape(-1, count)
    return -(slopes.T @ slopes)


@kernel
def _convect(cells: Array, weighted: Array, samples: Array, load: Array) -> None:
    """The load of (a . grad) b + (b . grad) a, for every field a and the last group of fields b."""
    zero, width = simd.zeros(load, _LANES), len(_LANES)
    for cell, nodes in enumerate(cells):
        shapes, last = weighted[cell], samples[-1, cell]
        for field in range(len(samples) * width):
            first = samples[field // width, cell, :, :, field % width]
            for axis in range(2):
                f0 = f1 = f2 = f3 = f4 = f5 = zero
                for point in range(len(shapes)):
                    f, shape = _both(first[point], last[point], axis), shapes[point]
                    f0, f1, f2 = f0 + shape[0] * f, f1 + shape[1] * f, f2 + shape[2] * f
                    f3, f4, f5 = f3 + shape[3] * f, f4 + shape[4] * f, f5 + shape[5] * f
                for node, part in enumerate((f0, f1, f2, f3, f4, f5)):
                    row, column = 2 * nodes[node] + axis, field * width
                    simd.store(load, row, column, simd.load(load, row, column, _LANES) + part)


@subkernel
def _both(a: Array, b: Array, axis: int) -> Any:
    u, v = simd.load(b, 0, 0, _LANES), simd.load(b, 1, 0, _LANES)
    d_x, d_y = simd.load(b, 2 + axis, 0, _LANES), simd.load(b, 4 + axis, 0, _LANES)
    return a[0] * d_x + a[1] * d_y + a[2 + axis] * u + a[4 + axis] * v


def kuramoto_sivashinsky(grid: Grid, mean: Array, modes: Array) -> QuadraticModel:
    """The model as a function of nu."""
    spectra = fft.rfft(np.vstack([mean, modes]), norm="forward")
    u, u_x, u_xx = (grid.refined((1j * grid.wavenumbers) ** n * spectra) for n in range(3))
    weight = grid.length / u.shape[1]
    tensor = weight / 2 * np.array([(u * slope) @ u.T for slope in u_x])
    return _about_mean(weight * np.array([u_x @ u_x.T, -u_xx @ u_xx.T]), tensor, {"nu": 1})


def _about_mean(linear: Array, tensor: Array, powers: dict[str, float]) -> QuadraticModel:
    """From operators on the mean (index 0, always with weight 1) and the modes."""
    constant, on_modes = linear[:, 1:, 0].copy(), linear[:, 1:, 1:].copy()
    constant[0] += tensor[1:, 0, 0]
    on_modes[0] += 2 * tensor[1:, 0, 1:]
    quadratic = np.zeros((len(linear), *tensor[1:, 1:, 1:].shape))
    quadratic[0] = tensor[1:, 1:, 1:]
    return QuadraticModel(constant, on_modes, quadratic, powers)
