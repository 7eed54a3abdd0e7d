"""The separate matrices of the velocity and the pressure, from which the iterative solver works."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

# isort: split
import dolfinx
import dolfinx.fem.petsc
import ufl

from ..core import parallel
from ..core.arrays import Array
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh
from . import equations
from .compiler import compile_forms
from .constraints import Constraints
from .elements import TaylorHood
from .linear.blocks import BlockMatrix
from .linear.krylov import Krylov
from .subspace import Subspace

# The solve gives only a correction, and the next step makes up for what it misses.
_PRESSURE_SOLVER = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-3, "ksp_max_it": 200}


class Operators:
    """The matrices that do not depend on the time step, and the solver for the pressure.

    `slots` are those of this rank's velocities, and then of its pressures.
    """

    def __init__(
        self,
        elements: TaylorHood,
        constraints: Constraints,
        slots: Array,
        options: Mapping[str, str],
    ) -> None:
        self._elements, self.options = elements, options
        mesh, comm, size = elements.mesh, elements.comm, elements.mesh.points.size
        of_velocity, of_pressure = slots[slots < size], slots[slots >= size]
        self.velocities = Subspace(constraints, slice(size), of_velocity, comm)
        self.pressures = Subspace(constraints, slice(size, None), of_pressure, comm)
        self.held = constraints.fixed[of_velocity[:: mesh.dimension] // mesh.dimension].all(axis=1)
        """Whether the whole velocity is prescribed, at each of this rank's nodes."""
        self._transport, gradient, laplacian, mass = self._compile(constraints)
        gradient, laplacian, mass = map(_assembled, (gradient, laplacian, mass))
        self.gradient = BlockMatrix(gradient)
        self.divergence = BlockMatrix(gradient.transpose())
        self.volumes: Array = mass.getRowSum().array.copy()[:, None]
        """The lumped mass matrix of the pressure, (pressures, 1)."""
        copies = _periodic_copies(mesh, constraints.originals, of_pressure - size, comm)
        tied = laplacian.ptap(copies)
        # A periodic copy has an empty row. A larger diagonal pins the pressure of a closed domain.
        is_pinned, diagonal = np.isin(of_pressure, constraints.null_space.pins), tied.getDiagonal()
        is_copy = constraints.originals[of_pressure - size] != of_pressure - size
        diagonal.array[:] = np.where(is_copy, laplacian.getDiagonal().array, diagonal.array)
        diagonal.array[is_pinned] *= 2
        tied.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        tied.setDiagonal(diagonal)
        tied.setOption(PETSc.Mat.Option.SPD, True)
        self._poisson = Krylov("pressure", tied, _PRESSURE_SOLVER, options)
        self._copies = BlockMatrix(copies), BlockMatrix(copies.transpose())
        for each in (gradient, laplacian, mass, copies):
            each.destroy()

    def _compile(self, constraints: Constraints) -> Any:
        elements, domain, dx = self._elements, self._elements.domain, self._elements.dx
        scalars = dolfinx.fem.functionspace(domain, ("Lagrange", 2))
        assert np.array_equal(elements.nodes_of(scalars), elements.nodes_of(elements.velocity))
        a, b = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
        v = ufl.TestFunction(elements.velocity)
        p, q = ufl.TrialFunction(elements.pressure), ufl.TestFunction(elements.pressure)
        self._carrier = elements.function()
        self._factors = dolfinx.fem.Constant(domain, np.zeros(2))
        rate, viscosity = self._factors
        transport = rate * a * b + viscosity * equations.diffusion(a, b)
        transport += equations.convection(self._carrier, a, b)
        outflow = elements.ds(Facets.of(elements.mesh, *constraints.of_type("outflow")))(1)
        laplacian = equations.diffusion(p, q) * dx + _held_at_zero(p, q, domain) * outflow
        forms = [transport * dx, equations.divergence(v, p) * dx, laplacian, p * q * dx]
        return compile_forms(forms, elements.comm)

    def transport(self, rate: float, viscosity: float, carrier: Array) -> BlockMatrix:
        """Assemble `rate * u`, diffusion and convection by a field, for one component."""
        self._factors.value[:] = rate, viscosity
        self._carrier.x.array[:] = carrier[self._elements.slots]
        matrix = _assembled(self._transport)
        rows = BlockMatrix(matrix)
        matrix.destroy()
        return rows

    def potential(self, divergence: Array) -> Array:
        """Return the pressures whose gradients have a divergence. Both are (pressures, runs)."""
        copy, collect = self._copies
        found = [self._poisson(each) for each in collect.times(divergence).T]
        return self.pressures.admit(copy.times(np.column_stack(found)))


def _held_at_zero(p: Any, q: Any, domain: Any) -> Any:
    """Return Nitsche's term for a pressure of zero on an outflow.

    With this penalty, the Laplacian is no smaller than the true Schur complement of the mass
    matrix. That keeps the correction stable, while the pressure on the outflow can still change.
    """
    n, dimension = ufl.FacetNormal(domain), domain.geometry.dim
    height = abs(ufl.JacobianDeterminant(domain)) / ufl.classes.FacetJacobianDeterminant(domain)
    penalty = 2 * 3 * (2 + dimension) / height
    return penalty * p * q - ufl.dot(p * ufl.grad(q) + q * ufl.grad(p), n)


def _assembled(form: Any) -> Any:
    matrix = dolfinx.fem.petsc.assemble_matrix(form)
    matrix.assemble()
    return matrix


def _periodic_copies(mesh: Mesh, originals: Array, own: Array, comm: Any) -> Any:
    """Return the PETSc matrix that gives each vertex the pressure of its original."""
    first, count = parallel.sums_around(len(own), comm)
    join = mesh.pressures.joining(np.searchsorted(mesh.vertices, own))
    columns = join(first + np.arange(len(own)))[np.searchsorted(mesh.vertices, originals[own])]
    indices = (each.astype(PETSc.IntType) for each in (np.arange(len(own) + 1), columns))
    sizes = (len(own), count)
    return PETSc.Mat().createAIJ((sizes, sizes), csr=(*indices, np.ones(len(own))), comm=comm)
