"""Galerkin projection of the equations on a mean and modes, by matrix products."""

import numpy as np
from scipy import fft
from scipy.linalg.blas import dgemm

from ..core import parallel, simd
from ..core.arrays import Array
from ..core.parallel import Communicator
from ..core.progress import Progress
from ..meshes.mesh import Mesh
from ..meshes.quadrature import Quadrature
from ..solvers.kuramoto_sivashinsky import Grid
from .quadratic import QuadraticModel

# A block of products for this many cells and pairs of modes stays in the cache.
_CELLS, _PAIRS = 32, 1024


def navier_stokes(
    mesh: Mesh, mean: Array, modes: Array, length_times_speed: float, comm: Communicator = None
) -> QuadraticModel:
    """The model as a function of the Reynolds number. Each rank integrates over its own cells.

    The modes are discretely divergence-free and vanish where the velocity is prescribed, so the
    pressure drops out. Only the part of the convection that is symmetric in j and k acts.
    """
    fields = np.vstack([mean, modes]).reshape(len(modes) + 1, -1, 2)
    count = len(fields)
    j, k = np.triu_indices(count)
    convection, viscous = np.zeros((len(j), count)), np.zeros((count, count))
    mine = parallel.share(len(mesh.cells), comm)
    progress = Progress("Galerkin tensors", len(mine))
    for block in parallel.blocks(mine, _CELLS):
        rule = Quadrature.on(mesh.points[mesh.cells[block]], mesh.cells[block])
        weights = rule.weights.ravel()
        nodal = fields[:, rule.cells].transpose(1, 2, 0, 3).reshape(len(rule.cells), 6, -1)
        # (field, component, point) and (field, component, direction, point)
        values = (rule.values @ nodal).reshape(len(weights), count, 2).transpose(1, 2, 0).copy()
        slopes = (rule.gradients.reshape(len(rule.cells), -1, 6) @ nodal).reshape(-1, 2, count, 2)
        slopes = slopes.transpose(2, 3, 1, 0).copy()
        viscous -= (slopes * weights).reshape(count, -1) @ slopes.reshape(count, -1).T
        tests = (values * weights).reshape(count, -1)
        products = np.empty((min(_PAIRS, len(j)), 2, len(weights)))
        for pairs in parallel.blocks(range(len(j)), _PAIRS):
            _convect(values, slopes, j[pairs], k[pairs], products)
            filled = products[: pairs.stop - pairs.start].reshape(-1, tests.shape[1])
            dgemm(-0.5, tests.T, filled.T, 1, convection[pairs].T, trans_a=True, overwrite_c=True)
        progress.update(block.stop - mine.start)
    tensor = np.empty((count, count, count))
    tensor[:, j, k] = tensor[:, k, j] = parallel.total(convection, comm).T
    linear = [np.zeros_like(viscous), length_times_speed * parallel.total(viscous, comm)]
    return _about_mean(np.array(linear), tensor, {"reynolds": -1})


@simd.kernel
def _convect(values: Array, slopes: Array, first: Array, second: Array, products: Array) -> None:
    """(u . grad) v + (v . grad) u for each pair of fields u and v."""
    for pair in range(len(first)):
        u, v = values[first[pair]], values[second[pair]]
        for axis in range(2):
            du, dv, out = slopes[first[pair], axis], slopes[second[pair], axis], products[pair, axis]
            for q in range(len(out)):
                out[q] = (
                    u[0, q] * dv[0, q] + u[1, q] * dv[1, q] + v[0, q] * du[0, q] + v[1, q] * du[1, q]
                )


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
