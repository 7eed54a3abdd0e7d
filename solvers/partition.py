"""Divide a mesh between the MPI ranks, so that none of them reads or holds all of it.

Each rank gets its own cells, and a copy of those that have a facet on a boundary. With that copy,
every rank can work out all boundary conditions by itself.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
import basix.ufl
import dolfinx
import ufl

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import Distribution, Exchange, Share
from ..meshes.mesh import Mesh, Part


def share_of(stored: Tree, rank: int, ranks: int) -> Tree:
    """Return a stored mesh with only one rank's share of the points and of the cells.

    `stored` is like the result of `Mesh.to_tree`, but its points and cells may still be on disk.
    """
    shares = {}
    for name in ("points", "cells"):
        whole = stored[name]
        rows = slice(len(whole) * rank // ranks, len(whole) * (rank + 1) // ranks)
        shares[name] = Share(whole[rows], rows, whole.shape)
    return stored | shares


def partition(shared: Tree, comm: Any) -> Mesh:
    """Return this rank's part of a mesh, given its `share_of` that mesh."""
    points, cells = shared["points"], shared["cells"]
    if comm.size == 1:
        return Mesh.from_tree(shared | {"points": points.values, "cells": cells.values})
    boundaries = Mesh.from_tree(shared).boundaries
    domain = dolfinx_mesh(points.values, cells.values, comm)
    numbers = np.sort(domain.topology.original_cell_index)
    own = Exchange(numbers, cells.shape[0], comm).fetch(cells.values)
    is_outer = _have_facets(own, np.vstack(list(boundaries.values())), points.shape[1])
    outer = comm.allgather(own[is_outer])
    held = np.vstack([own, *outer[: comm.rank], *outer[comm.rank + 1 :]])
    rows = np.unique(held)
    nodes = Distribution(points.shape[0], rows, np.isin(rows, own), comm)
    own, held = nodes.places(own), nodes.places(held)
    corners = points.shape[1] + 1
    part = Part(
        nodes, _vertices(nodes, own[:, :corners], held[:, :corners]), numbers, shared, domain
    )
    facets = {name: nodes.places(each) for name, each in boundaries.items()}
    return Mesh(nodes.fetch(points.values), held, facets, part)


def dolfinx_mesh(points: Array, cells: Array, comm: Any) -> Any:
    """Create the mesh in DOLFINx from each rank's share, and partition it."""
    dimension = points.shape[1]
    cell = {2: "triangle", 3: "tetrahedron"}[dimension]
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 2, shape=(dimension,)))
    return dolfinx.mesh.create_mesh(comm, cells, element, points, _partitioner(comm))


def _partitioner(comm: MPI.Comm) -> Any:
    """Choose SCOTCH if possible. DOLFINx prefers ParMETIS, which fails on the smallest meshes."""
    if comm.size == 1 or not dolfinx.has_ptscotch:
        return None
    scotch = dolfinx.graph.partitioner_scotch()
    return dolfinx.mesh.create_cell_partitioner(scotch, dolfinx.mesh.GhostMode.none, 2)


def _have_facets(cells: Array, facets: Array, dimension: int) -> Array:
    """Return which cells have enough of their midpoints on the facets to own one of them."""
    midpoints = facets[:, dimension:]
    return np.isin(cells[:, dimension + 1 :], midpoints).sum(axis=1) >= midpoints.shape[1]


def _vertices(nodes: Distribution, own: Array, held: Array) -> Distribution:
    """Return the distribution of the vertices, given those of the own cells and of all cells."""
    is_vertex = np.zeros(len(nodes.rows), int)
    is_vertex[held] = 1
    share, vertices = nodes.deliver(is_vertex), np.flatnonzero(is_vertex)
    before, count = parallel.sums_around(int(share.sum()), nodes.comm)
    rows = nodes.fetch(before + share.cumsum() - 1)[vertices]
    return Distribution(count, rows, np.isin(vertices, own), nodes.comm)
