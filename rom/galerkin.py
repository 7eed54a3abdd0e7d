"""Galerkin projection of the Navier-Stokes equations on a mean and modes.

DOLFINx assembles the terms of `solvers/equations.py` on each rank's cells, and BLAS contracts the
resulting matrices with the modes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from scipy.linalg.blas import dgemm

from ..core import parallel
from ..core.arrays import Array
from ..core.progress import Progress
from ..meshes.mesh import Mesh
from ..meshes.quadrature import mass_matrix
from ..solvers import equations
from ..solvers.compiler import compile_forms
from ..solvers.discretisation import Discretisation
from ..solvers.perturbations import admissible
from .quadratic import QuadraticModel

# isort: split
from dolfinx import fem

# So many nodes and fields are taken at a time, which keeps their products in the cache.
_NODES, _FIELDS = 64, 8


def navier_stokes(
    problem: Discretisation,
    mean: Array,
    modes: Array,
    length_times_speed: float,
    tests: Array | None = None,
) -> QuadraticModel:
    """Return the model of u = mean + a @ modes, as a function of the Reynolds number.

    The modes, (rank, size), are discretely divergence-free and vanish where the velocity is
    prescribed, so the pressure drops out. The backflow term is not polynomial, so the model
    applies it where the mean flow enters. If there are `tests`, the equations are projected on
    those, and only they need to have these properties.
    """
    fields = np.vstack([mean, modes] if tests is None else [mean, modes, tests])
    tensor, diffusion = (parallel.total(each, problem.comm) for each in _on_cells(problem, fields))
    tensor[:, 0, 0] += _tested(problem, fields, problem.constraints.body_force.ravel())
    problem.backflow.add_tensor(fields.T[problem.backflow.slots], tensor)
    viscous = -diffusion - fields @ (problem.slip[: len(mean), : len(mean)] @ fields.T)
    linear = np.array([np.zeros_like(viscous), length_times_speed * viscous])
    if tests is not None:
        rows, own = np.r_[0, 1 + len(modes) : len(fields)], slice(1 + len(modes))
        linear, tensor = linear[:, rows, own], tensor[rows, own, own]
    return QuadraticModel.about_mean(linear, tensor, {"reynolds": -1})


def with_inputs(
    problem: Discretisation,
    mean: Array,
    modes: Array,
    liftings: Array,
    length_times_speed: float,
    tests: Array | None = None,
) -> QuadraticModel:
    """Return the model of u = mean + a @ modes + (b - rest) @ liftings, with the inputs b.

    The liftings are made orthogonal to the modes, which leaves their boundary values unchanged.
    The coordinates a are then the plain projection of the velocity, and db/dt drops out.
    """
    actuation, rank = problem.constraints.actuation, len(modes)
    overlaps = parallel.total(liftings @ mass_matrix(problem.mesh) @ modes.T, problem.comm)
    liftings = liftings - overlaps @ modes
    fields = np.vstack([modes, liftings])
    whole = navier_stokes(problem, mean, fields, length_times_speed, tests)
    c, L, Q = (term[:, :rank] for term in (whole.constant, whole.linear, whole.quadratic))
    L[0, :, rank:] += _tested(problem, modes if tests is None else tests, actuation.forces.T)
    about_rest = QuadraticModel(c, L, Q, whole.powers, actuation.names)
    return about_rest.rescaled(np.pad(-actuation.rest, (rank, 0)), np.ones(len(fields)))


def weighting_functions(problem: Discretisation, modes: Array, reference: Mesh) -> Array:
    """Return the test functions for modes that belong to a whole family, and not to this flow.

    The coordinates are products with the modes on the `reference` mesh. The modes are weighted to
    give the same products on this mesh, and are then projected to zero divergence and zero boundary
    values. That leaves their products with du/dt unchanged, and removes the pressure.
    """
    own, theirs = (
        mesh.nodes.combined(mass_matrix(mesh).diagonal()[:: mesh.dimension])
        for mesh in (problem.mesh, reference)
    )
    return admissible(problem, modes * np.repeat(theirs / own, reference.dimension))


def _tested(problem: Discretisation, fields: Array, forces: Array) -> Array:
    """Return the products of fields with assembled forces, over the whole mesh."""
    own = problem.components
    return parallel.total(fields[:, own] @ forces[own], problem.comm)


def _on_cells(problem: Discretisation, fields: Array) -> tuple[Array, Array]:
    """Return this rank's part of the convection tensor and of the diffusion matrix.

    Both terms act on each component alike, so their matrices are assembled for a scalar.
    """
    elements = problem.elements
    space, carrier = fem.functionspace(elements.domain, ("Lagrange", 2)), elements.function()
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    terms = [equations.convection(carrier, u, v), equations.diffusion(u, v)]
    convection, diffusion = compile_forms([term * elements.dx for term in terms], problem.comm)
    matrix, nodes = fem.assemble_matrix(diffusion), elements.nodes_of(space)
    pattern = matrix.to_scipy(ghosted=True)
    # The pattern also has columns for the cells of other ranks, whose entries are zero here.
    values = np.zeros((pattern.shape[1], problem.mesh.dimension, len(fields)))
    values[: len(nodes)] = fields.T.reshape(-1, *values.shape[1:])[nodes]
    stiffness = np.sum(
        [each[: len(nodes)].T @ (pattern @ each) for each in values.swapaxes(0, 1)], 0
    )
    entries = np.empty((pattern.nnz, len(fields)))
    for index, field in enumerate(fields):
        carrier.x.array[:], matrix.data[:] = field[elements.slots], 0
        entries[:, index] = fem.assemble_matrix(matrix, convection).data
    return _convection_tensor(pattern, entries, values), stiffness


def _convection_tensor(pattern: Any, entries: Array, values: Array) -> Array:
    """Return T_ijk = -f_i . (A_j f_k + A_k f_j) / 2, where A_j is convection by the field f_j.

    `entries` holds the nonzeros of each A_j, (nonzeros, fields), and `values` holds the fields,
    (nodes, dimension, fields). T is symmetric in j and k, so only blocks with k <= j are formed.
    """
    count = values.shape[2]
    groups = parallel.blocks(range(count), _FIELDS)
    blocks = [np.zeros(((j.stop - j.start) * j.stop, count), order="F") for j in groups]
    progress, done = Progress("Galerkin tensors", pattern.shape[0]), 0
    for nodes, places in _rows_of_equal_length(pattern):
        # Both are (nodes, dimension, neighbours, fields).
        carried = values[pattern.indices[places]].swapaxes(1, 2)
        carriers = np.broadcast_to(entries[places][:, None], carried.shape)
        left, right = np.concatenate([carriers, carried], 2), np.concatenate([carried, carriers], 2)
        tests = values[nodes].reshape(-1, count)
        for j, block in zip(groups, blocks):
            terms = (left[..., j].mT @ right[..., : j.stop]).reshape(len(tests), -1)
            dgemm(-0.5, terms.T, tests.T, 1, block, trans_b=True, overwrite_c=True)
        progress.update(done := done + len(nodes))
    tensor = np.empty((count, count, count))
    for j, block in zip(groups, blocks):
        tensor[:, j, : j.stop] = part = block.T.reshape(count, -1, j.stop)
        tensor[:, : j.stop, j] = part.mT
    return tensor


def _rows_of_equal_length(pattern: Any) -> Iterator[tuple[Array, Array]]:
    """Yield batches of a sparse matrix's rows, and where their nonzeros lie, (rows, length)."""
    lengths = np.diff(pattern.indptr)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, -(-len(rows) // _NODES)):
            yield batch, pattern.indptr[batch, None] + np.arange(length)
