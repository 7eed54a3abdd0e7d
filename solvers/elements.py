"""Taylor-Hood elements in DOLFINx, and the map from their numbering to that of our mesh."""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy import sparse

# isort: split
import dolfinx
import ufl

from ..core.arrays import Array
from ..meshes.facets import Facets
from ..meshes.mesh import Mesh, velocity_slots
from ..meshes.quadrature import DEGREE, FACET_DEGREE
from .partition import dolfinx_mesh


class TaylorHood:
    """P2 velocities and P1 pressures on a whole mesh, or on each rank's part of one."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.comm = mesh, mesh.comm or MPI.COMM_SELF
        domain = mesh.part.domain if mesh.part else dolfinx_mesh(mesh.points, mesh.cells, self.comm)
        if mesh.part:  # the nodes may have moved since the mesh was partitioned
            nodes = mesh.nodes.places(domain.geometry.input_global_indices)
            domain.geometry.x[:, : mesh.dimension] = mesh.points[nodes]
        domain.topology.create_connectivity(mesh.dimension, mesh.dimension - 1)
        self.domain, self.normal = domain, ufl.FacetNormal(domain)
        self.dx = ufl.dx(domain, degree=DEGREE)
        self.velocity = dolfinx.fem.functionspace(domain, ("Lagrange", 2, (mesh.dimension,)))
        self.pressure = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
        self.slots = velocity_slots(self.nodes_of(self.velocity), mesh.dimension)
        """The slot of each velocity unknown on this rank, with the ghosts last."""

    def nodes_of(self, space: Any) -> Array:
        """Return the node of our mesh for each of a space's nodes on this rank, ghosts last."""
        geometry, dofs, owned = self.domain.geometry, space.dofmap.list, space.dofmap.index_map
        numbers = np.empty(owned.size_local + owned.num_ghosts, int)
        numbers[dofs] = geometry.input_global_indices[geometry.dofmaps[0][:, : dofs.shape[1]]]
        return self.mesh.nodes.places(numbers)

    def function(self, field: Array | None = None) -> Any:
        """Return a velocity function, with the values of a field if one is given."""
        function = dolfinx.fem.Function(self.velocity)
        if field is not None:
            function.x.array[:] = field[self.slots]
        return function

    def ds(self, facets: Facets, labels: Array | int = 1) -> Any:
        """Return the measure on some facets. `ds(n)` is that of the ones with the label n."""
        topology, dimension = self.domain.topology, self.mesh.dimension
        marks = np.zeros((len(self.mesh.cells), dimension + 1), np.int32)
        marks[facets.cells, facets.sides] = labels
        cells, part = topology.original_cell_index, self.mesh.part
        own = marks[np.searchsorted(part.cell_numbers, cells) if part else cells].ravel()
        indices = topology.connectivity(dimension, dimension - 1).array[own > 0]
        order = np.argsort(indices)
        tags = dolfinx.mesh.meshtags(
            self.domain, dimension - 1, indices[order], own[own > 0][order]
        )
        return ufl.ds(domain=self.domain, subdomain_data=tags, degree=FACET_DEGREE)

    def boundary_matrix(self, form: Any) -> sparse.csr_array:
        """Assemble a bilinear form of velocities on the boundary, with a row for each slot.

        Every rank gets all its entries.
        """
        own = dolfinx.fem.assemble_matrix(form).to_scipy(ghosted=True).tocoo()
        own.eliminate_zeros()
        velocities = self.mesh.velocities
        numbers = velocities.numbers[self.slots]
        parts = self.comm.allgather((own.data, numbers[own.row], numbers[own.col]))
        values, rows, columns = map(np.concatenate, zip(*parts))
        places = velocities.places(rows), velocities.places(columns)
        return sparse.csr_array((values, places), (self.mesh.slot_count,) * 2)
