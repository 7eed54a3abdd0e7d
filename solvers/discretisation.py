"""The discrete Navier-Stokes equations on each rank: their matrices and right-hand sides.

A rank holds its `unknowns` as an array (unknowns, runs): its velocities node by node, and then its
pressures. The last axis holds independent runs that share every matrix. A `field` is a
flattened velocity at all nodes of the rank's mesh, in the order of the mesh file.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI  # noqa: F401  # DOLFINx needs its library to be loaded
from scipy import sparse

# isort: split
import dolfinx
import dolfinx.fem.petsc
import ufl
from petsc4py import PETSc

from ..core import parallel
from ..core.arrays import Array, aligned
from ..kernels.convection import Convection
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh
from ..meshes.quadrature import DEGREE, basix_rule
from . import equations
from .backflow import Backflow
from .choice import SolverChoice, is_iterative
from .compiler import compile_forms
from .constraints import Constraints
from .elements import TaylorHood
from .forces import Forces
from .operators import Operators
from .sensors import Sensor, force_names, point_row, sensor_rows
from .sharing import Shared, SharedMatrix
from .stream import force_axes

log = logging.getLogger(__name__)


class Discretisation:
    """A flow problem: a mesh, its boundary conditions, and the signals that are measured."""

    def __init__(
        self,
        mesh: Mesh,
        constraints: Constraints,
        probes: Sequence[Sequence[float]] = (),
        force_unit: float = 1.0,
        drag_direction: Sequence[float] | None = None,
        sensors: Mapping[str, Sensor] = {},
        lift_direction: Sequence[float] | None = None,
        solver: SolverChoice = "auto",
        petsc_options: Mapping[str, str] = {},
    ) -> None:
        self.mesh, self.constraints = mesh, constraints
        self.is_iterative = is_iterative(mesh.cell_count, mesh.dimension, solver)
        self._petsc_options = petsc_options
        if petsc_options and not self.is_iterative:
            log.warning(
                "flow.petsc_options has no effect, because this mesh gets the direct solver. To "
                "use them, set flow.solver: iterative"
            )
        self.elements = elements = TaylorHood(mesh)
        self.comm = elements.comm
        nodes, vertices = elements.nodes_of(elements.velocity), elements.nodes_of(elements.pressure)
        self._index_map = elements.velocity.dofmap.index_map
        self.pressure_nodes = vertices[: elements.pressure.dofmap.index_map.size_local]
        self.components = elements.slots[: mesh.dimension * self._index_map.size_local]
        self.velocity = slice(len(self.components))
        self.pressure = slice(len(self.components), None)
        self._slots = np.append(self.components, mesh.points.size + self.pressure_nodes)
        self.size = len(self._slots)
        self._vertices = np.searchsorted(mesh.vertices, self.pressure_nodes)
        self._join_nodes = mesh.nodes.joining(nodes[: self._index_map.size_local])
        self._join_vertices = mesh.pressures.joining(self._vertices)

        cells, rule = elements.velocity.dofmap.list, basix_rule(mesh.dimension, DEGREE)
        corners = mesh.points[nodes[cells]]
        self._convection = Convection(corners, cells, rule.weights, rule.values, rule.slopes)
        self._buffers: dict[int, list[Any]] = {}
        self._compile()
        self._share_constraints()

        self.axes = force_axes(mesh, constraints, drag_direction, lift_direction)
        self.forces = Forces.of(elements, constraints, self.axes, force_unit, self._slots)
        walls = constraints.of_type("wall")
        self._sensed_forces, sensed = sensor_rows(mesh, walls, sensors)
        probed = [point_row(mesh, at, "p", "flow.pressure_probes") for at in probes]
        self._points = np.vstack([*probed, sensed])[:, self._slots]
        self.sensor_names = list(sensors)
        pressures = [f"pressure.{index}" for index in range(len(probes))]
        self.signal_names = force_names(walls, mesh.dimension) + pressures + self.sensor_names

    def _compile(self) -> None:
        """Compile the equations, linearised about a reference field, and their boundary terms."""
        elements, dx, n = self.elements, self.elements.dx, self.elements.normal
        u, v = ufl.TrialFunction(elements.velocity), ufl.TestFunction(elements.velocity)
        p, q = ufl.TrialFunction(elements.pressure), ufl.TestFunction(elements.pressure)
        self._reference = reference = elements.function()
        self._factors = dolfinx.fem.Constant(elements.domain, np.zeros(3))
        rate, viscosity, zero = self._factors
        momentum = (rate * ufl.dot(u, v) + viscosity * equations.diffusion(u, v)) * dx
        momentum += ufl.derivative(equations.convection(reference, reference, v) * dx, reference, u)
        # The zero block reserves the diagonal, for the row that pins the pressure.
        blocks = [
            [momentum, equations.divergence(v, p) * dx],
            [equations.divergence(u, q) * dx, zero * p * q * dx],
        ]
        slip, outflow = (
            Facets.of(self.mesh, *self.constraints.of_type(kind)) for kind in ("slip", "outflow")
        )
        on_slip = ufl.dot(equations.transposed_stress(u, n), v) * elements.ds(slip)(1)
        on_outflow = equations.backflow(reference, v, n) * elements.ds(outflow)(1)
        forms = [blocks, on_slip, ufl.derivative(on_outflow, reference, u)]
        self._blocks, on_slip, self._on_outflow = compile_forms(forms, self.comm)
        self.slip = elements.boundary_matrix(on_slip)
        """The matrix of the term on slip walls, for a viscosity of 1, with a row for each slot."""
        self.backflow = Backflow(outflow)
        self._outflow = Shared(self.backflow.slots, self._slots, self.comm)

    def _share_constraints(self) -> None:
        """Take this rank's part of each constraint."""
        constraints, actuation = self.constraints, self.constraints.actuation
        fixed = constraints.fixed.ravel()
        self.prescribed = np.flatnonzero(fixed[self.components])
        self._value_order = (np.cumsum(fixed) - 1)[self.components[self.prescribed]]
        self.input_values = actuation.velocities.T[self.components[self.prescribed]]
        self.input_forces = actuation.forces.T[self.components]
        self.means = constraints.null_space.means[:, self._slots]
        self.pins = (constraints.null_space.pins[:, None] == self._slots).astype(float)
        ties = constraints.ties
        followers = np.flatnonzero(ties.diagonal() == 0)
        tied = np.union1d(followers, ties[followers].indices)
        self._tied, self._ties = Shared(tied, self._slots, self.comm), ties[tied][:, tied]

    @cached_property
    def operators(self) -> Operators:
        """The separate matrices of the velocity and the pressure, for the iterative solver."""
        return Operators(self.elements, self.constraints, self._slots, self._petsc_options)

    def signals(self, forces: Array, unknowns: Array) -> Array:
        """Return the forces, probes and sensors, (signals, runs), from this rank's parts."""
        signals = np.concatenate([forces, self._points @ unknowns])
        signals[len(signals) - len(self.sensor_names) :] += self._sensed_forces @ forces
        return parallel.total(signals, self.comm)

    def matrix(self, rate: float, viscosity: float, reference: Array) -> Any:
        """Assemble the PETSc matrix of `rate * u` plus the equations linearised about a field."""
        self._factors.value[:2] = rate, viscosity
        backflow = self._backflow_jacobian(reference)
        matrix = dolfinx.fem.petsc.assemble_matrix(self._blocks, kind="mpi")
        matrix.assemble()
        self._add(matrix, -backflow)
        return matrix

    def boundary_terms(self, viscosity: float, reference: Array) -> SharedMatrix:
        """Return the terms on slip walls and outflows, linearised about a field."""
        terms = viscosity * self.slip - self._backflow_jacobian(reference)
        return SharedMatrix(terms, self.components, self.comm)

    def _backflow_jacobian(self, reference: Array) -> sparse.csr_array:
        """Set the reference field of the forms, and linearise the backflow term about it."""
        self._reference.x.array[:] = reference[self.elements.slots]
        return self.elements.boundary_matrix(self._on_outflow)

    def with_slip_and_ties(self, matrix: Any, viscosity: float) -> Any:
        """Add the slip and periodic constraints. `matrix` may be destroyed."""
        self._add(matrix, viscosity * self.slip)
        if not self._ties.nnz:
            return matrix
        ties = self.constraints.ties
        transposed = self._distribute(ties.T)
        tied = transposed.matMult(matrix)
        transposed.destroy()
        matrix.destroy()
        self._add(tied, sparse.eye_array(ties.shape[0]) - ties)
        return tied

    def _add(self, matrix: Any, whole: Any) -> None:
        if whole.nnz:
            term = self._distribute(whole)
            matrix.axpy(1, term, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            term.destroy()

    def _distribute(self, whole: Any) -> Any:
        """Convert a sparse matrix on the slots to a PETSc matrix."""
        first, size = parallel.sums_around(self.size, self.comm)
        own, mesh = first + np.arange(self.size)[:, None], self.mesh
        numbers = np.zeros(mesh.slot_count, int)
        numbers[: mesh.points.size] = self.gather(own)[0]
        numbers[mesh.points.size + mesh.vertices] = self.gather_pressure(own)[0]
        rows = whole.tocsr()[self._slots]
        rows = sparse.csr_array((rows.data, numbers[rows.indices], rows.indptr), (self.size, size))
        rows.sum_duplicates()
        indices = (each.astype(PETSc.IntType) for each in (rows.indptr, rows.indices))
        sizes = (self.size, size)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=(*indices, rows.data), comm=self.comm)

    def right_side(
        self,
        source: Array,
        velocity: Array,
        constant: Array | float = 0.0,
        carrier: Array | None = None,
    ) -> Array:
        """Assemble `source - (carrier . grad) velocity`, and add an assembled `constant`.

        The fields are this rank's (velocities, runs), and the default carrier is the velocity. The
        result is (unknowns, runs).
        """
        fields = [source, velocity] if carrier is None else [source, carrier, velocity]
        runs = velocity.shape[1]
        right = aligned((self.size, runs), make=np.empty)
        right[:] = constant
        if self.comm.size == 1:
            self._convection.add(source, fields[1], velocity, right)
            return right
        if runs not in self._buffers:
            width = self.mesh.dimension * runs
            self._buffers[runs] = [dolfinx.la.vector(self._index_map, width) for _ in range(4)]
        result, *buffers = self._buffers[runs]
        for buffer, owned in zip(buffers, fields):
            buffer.array[: owned.size] = owned.ravel()
            buffer.scatter_forward()
        result.array[:] = 0
        sums, *given = (each.array.reshape(-1, runs) for each in (result, *buffers[: len(fields)]))
        self._convection.add(given[0], given[1], given[-1], sums)
        result.scatter_reverse(dolfinx.la.InsertMode.add)
        right[self.velocity] += sums[self.velocity]
        return right

    def steady_right_side(self, reference: Array) -> Array:
        """Assemble the body force, and the convection that the linearisation counts twice."""
        velocity = self.scatter(reference)
        right = -self.right_side(np.zeros_like(velocity), velocity)
        right[self.velocity] += self.scatter(self.constraints.body_force.ravel())
        return right

    def explicit_backflow(self, reference: Array) -> Callable[[Array, Array], None]:
        """Return a function that adds the part of the backflow term which the matrix lacks.

        The function takes a right-hand side, and the velocity minus the reference.
        """
        backflow, outflow = self.backflow, self._outflow
        jacobian = self._backflow_jacobian(reference)[backflow.slots][:, backflow.slots]

        def add(right: Array, fluctuation: Array) -> None:
            values = outflow.collect(fluctuation) + reference[backflow.slots, None]
            if jacobian.nnz or backflow.enters(values):
                rest = backflow.assembled(values) - jacobian @ values
                right[outflow.rows] += rest[outflow.places]

        return add

    def tie(self, right: Array) -> Array:
        """Return a right-hand side with the rows of tied unknowns added to those they follow."""
        if not self._ties.nnz:
            return right
        right, tied = right.copy(), self._tied
        right[tied.rows] = (self._ties.T @ tied.collect(right))[tied.places]
        return right

    def boundary_values(self, time: float | None, offsets: Array | None = None) -> Array:
        """Return the values of this rank's `prescribed` unknowns, as columns.

        A time of None stands for values of zero. `offsets`, (inputs, runs), say how far the inputs
        are from their rest values.
        """
        values = np.zeros((len(self.prescribed), 1))
        if time is not None:
            values[:, 0] = self.constraints.values(time)[self._value_order]
        return values if offsets is None else values + self.input_values @ offsets

    def gather(self, velocity: Array) -> Array:
        """Return the fields, (runs, size), whose velocities the ranks own, (velocities, runs)."""
        runs = velocity.shape[1]
        by_node = velocity[self.velocity].reshape(-1, self.mesh.dimension, runs)
        return self._join_nodes(by_node).reshape(-1, runs).T

    def gather_pressure(self, unknowns: Array) -> Array:
        """Return the pressures at the mesh's `vertices`, (runs, vertices).

        The argument may also hold this rank's pressures alone.
        """
        return self._join_vertices(unknowns[len(unknowns) - len(self._vertices) :]).T

    def scatter_pressure(self, fields: Array) -> Array:
        """Take this rank's (pressures, runs). It is the inverse of `gather_pressure`."""
        return fields.T[self._vertices]

    def scatter(self, fields: Array) -> Array:
        """Take this rank's (velocities, runs) from fields. It is the inverse of `gather`."""
        return np.ascontiguousarray(np.atleast_2d(fields).T[self.components])
