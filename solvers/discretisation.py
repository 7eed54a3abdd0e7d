"""Taylor-Hood elements for the Navier-Stokes equations, distributed by DOLFINx.

A rank holds its `unknowns` as an array (unknowns, runs): its velocities node by node, then its
pressures. The last axis carries independent runs that share every matrix. A `field` is a whole
velocity, (2 * nodes,), in the order of the mesh file, whatever the number of ranks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ufl

from ..core import parallel, simd
from ..core.arrays import Array
from ..core.errors import CdromError
from ..meshes.mesh import Mesh
from ..meshes.quadrature import DEGREE, Quadrature
from .boundaries import Constraints
from .compiler import compile_forms


def velocity_space(mesh: Mesh, comm: Any) -> Any:
    element = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    mine = slice(None if comm.rank == 0 else 0)
    cells = mesh.cells[mine].astype(np.int64)
    domain = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), mesh.points[mine])
    return dolfinx.fem.functionspace(domain, element)


def file_order(space: Any) -> Array:
    """The number in the mesh file of each of this rank's nodes of a space, ghosts last."""
    geometry, dofs = space.mesh.geometry, space.dofmap.list
    nodes = np.empty(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts, int)
    nodes[dofs] = geometry.input_global_indices[geometry.dofmaps[0][:, : dofs.shape[1]]]
    return nodes


class Discretisation:
    def __init__(
        self,
        mesh: Mesh,
        constraints: Constraints,
        comm: Any = MPI.COMM_WORLD,
        probes: Sequence[tuple[float, float]] = (),
        force_unit: float = 1.0,
    ) -> None:
        self.mesh, self.constraints, self.comm = mesh, constraints, comm
        self.space = velocity_space(mesh, comm)
        domain = self.space.mesh
        pressures = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
        nodes = file_order(self.space)
        self.pressure_nodes = file_order(pressures)[: pressures.dofmap.index_map.size_local]
        self._with_ghosts = (2 * nodes[:, None] + [0, 1]).ravel()
        self.components = self._with_ghosts[: 2 * self.space.dofmap.index_map.size_local]
        self.velocity = slice(len(self.components))
        self.size = len(self.components) + len(self.pressure_nodes)

        fixed = constraints.fixed.ravel()
        self._prescribed = np.flatnonzero(fixed[self.components])
        self._value_order = (np.cumsum(fixed) - 1)[self.components[self._prescribed]]
        pinned = (self.pressure_nodes == mesh.cells[0, 0]) & constraints.closed
        self.fixed_rows = np.append(self._prescribed, self.velocity.stop + np.flatnonzero(pinned))

        cells = self.space.dofmap.list[: domain.topology.index_map(2).size_local]
        self._quadrature = Quadrature.on(mesh.points[nodes[cells]], cells)
        self._buffers: dict[int, list[Any]] = {}
        self._forms = self._compile(pressures)
        self._wall_tests = self._build_wall_tests() / force_unit
        self._probe_rows = np.array([self._probe(at) for at in probes]).reshape(-1, self.size)

    @property
    def signal_names(self) -> list[str]:
        """Drag and lift on all bodies together, then on each wall, then each probe's pressure."""
        walls = ["", *(f"{name}." for name in self.constraints.walls)]
        forces = [wall + part for wall in walls for part in ("drag", "lift")]
        return forces + [f"pressure.{index}" for index in range(len(self._probe_rows))]

    def _compile(self, pressures: Any) -> Any:
        domain = self.space.mesh
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
        dx = ufl.dx(domain, metadata={"quadrature_degree": DEGREE})
        self._reference = dolfinx.fem.Function(self.space)
        self._factors = dolfinx.fem.Constant(domain, np.zeros(2))
        rate, viscosity = self._factors
        convection = ufl.grad(u) * self._reference + ufl.grad(self._reference) * u
        momentum = ufl.dot(rate * u + convection, v)
        momentum += viscosity * ufl.inner(ufl.grad(u), ufl.grad(v))
        # The zero block reserves the diagonal, for the row that pins the pressure.
        zero = dolfinx.fem.Constant(domain, 0.0)
        forms = [[momentum * dx, -p * ufl.div(v) * dx], [-q * ufl.div(u) * dx, zero * p * q * dx]]
        return compile_forms(forms, self.comm)

    def matrix(self, rate: float, viscosity: float, reference: Array) -> tuple[Any, Array]:
        """The PETSc matrix of `rate * u` plus the steady equations linearised about a field.

        Also the rows that `measure` needs, which the boundary conditions have replaced in it.
        """
        self._factors.value[:] = rate, viscosity
        self._reference.x.array[:] = reference[self._with_ghosts]
        matrix = dolfinx.fem.petsc.assemble_matrix(self._forms, kind="mpi")
        matrix.assemble()
        test, row = matrix.createVecs()
        wall_rows = np.empty_like(self._wall_tests)
        for index, wall_test in enumerate(self._wall_tests):
            test.array[:] = wall_test
            matrix.multTranspose(test, row)
            wall_rows[index] = row.array
        matrix.zeroRows((self.fixed_rows + matrix.owner_range[0]).astype(np.int32))
        return matrix, wall_rows

    def load(self, source: Array, velocity: Array) -> Array:
        """The right-hand side for `source - (velocity . grad) velocity`."""
        runs = velocity.shape[1]
        if runs not in self._buffers:
            index_map = self.space.dofmap.index_map
            self._buffers[runs] = [dolfinx.la.vector(index_map, 2 * runs) for _ in range(3)]
        *given, result = self._buffers[runs]
        for buffer, owned in zip(given, (source, velocity)):
            buffer.array[: owned.size] = owned.ravel()
            buffer.scatter_forward()
        result.array[:] = 0
        rule = self._quadrature
        arrays = [buffer.array.reshape(-1, runs) for buffer in (*given, result)]
        _integrate(rule.cells, rule.weights, rule.values, rule.gradients, *arrays, (0,) * runs)
        result.scatter_reverse(dolfinx.la.InsertMode.add)
        load = np.zeros((self.size, runs))
        load[self.velocity] = arrays[2][self.velocity]
        return load

    def constrained(self, load: Array, time: float | None) -> Array:
        """A copy of a right-hand side with the boundary values of a time, or zeros for None."""
        load = load.copy()
        load[self.fixed_rows] = 0
        if time is not None:
            load[self._prescribed] = self.constraints.values(time)[self._value_order, None]
        return load

    def measure(self, wall_rows: Array, unknowns: Array, load: Array) -> Array:
        """The signals, (signals, runs), of the solution for a right-hand side.

        A force is the residual of the momentum equation at the wall, which converges faster
        than a surface integral of the stress.
        """
        forces = self._wall_tests @ load - wall_rows @ unknowns
        return parallel.total(np.concatenate([forces, self._probe_rows @ unknowns]), self.comm)

    def gather(self, velocity: Array) -> Array:
        """From this rank's (velocities, runs) to fields, (runs, 2 * nodes), on every rank."""
        fields = np.zeros((self.mesh.points.size, velocity.shape[1]))
        fields[self.components] = velocity[self.velocity]
        return parallel.total(fields, self.comm).T

    def scatter(self, fields: Array) -> Array:
        """The inverse of `gather`."""
        return np.ascontiguousarray(np.atleast_2d(fields).T[self.components])

    def _build_wall_tests(self) -> Array:
        walls = self.constraints.walls
        bodies = np.array([node for name in self.constraints.bodies for node in walls[name]])
        tests = np.zeros((1 + len(walls), 2, self.size))
        for test, nodes in zip(tests, [bodies, *walls.values()]):
            for axis in (0, 1):
                test[axis, self.velocity] = np.isin(self.components, 2 * nodes + axis)
        return tests.reshape(-1, self.size)

    def _probe(self, point: tuple[float, float]) -> Array:
        vertices = self.mesh.cells[:, :3]
        corners = np.insert(self.mesh.points[vertices], 2, 1, axis=2)
        weights = np.linalg.solve(corners.transpose(0, 2, 1), [*point, 1])
        cell = weights.min(axis=1).argmax()
        if weights[cell].min() < -0.2:  # some slack, for points on curved walls
            raise CdromError(f"flow.pressure_probes: {list(point)} is outside the mesh")
        row = np.zeros(self.size)
        row[self.velocity.stop :] = (self.pressure_nodes[:, None] == vertices[cell]) @ weights[cell]
        return row


@simd.kernel
def _integrate(
    cells: Array,
    weights: Array,
    values: Array,
    gradients: Array,
    source: Array,
    velocity: Array,
    result: Array,
    runs: simd.Lanes,
) -> None:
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
