"""Meshes of tetrahedra, and of other volume cells that are split into them."""

import meshio
import numpy as np
import pytest
from flow_support import box, moved
from mesh_support import area, save
from mpi4py import MPI

from cdrom.core.errors import CdromError
from cdrom.meshes.facets import Facets
from cdrom.meshes.folds import unfold
from cdrom.meshes.periodicity import partner_nodes
from cdrom.meshes.quadrature import determinants, plain_rule
from cdrom.meshes.reading import read, read_tagged
from cdrom.meshes.simplex import facet_nodes
from cdrom.meshes.subdivision import subdivide

# isort: split
import dolfinx.io.gmsh

PIPE = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
%s
made() = Extrude{0, 0, 2}{Surface{1}; %s};
Physical Surface("in", 1) = {1};
Physical Surface("out", 2) = {made(0)};
Physical Surface("wall", 3) = {made(2)};
Physical Volume("fluid", 4) = {made(1)};
Mesh.MeshSizeMax = 0.45;
"""
PIPES = {
    "tetrahedra": PIPE % ("", ""),
    "prisms": PIPE % ("", "Layers{3}; Recombine;"),
    "hexahedra": PIPE % ("Recombine Surface{1};", "Layers{3}; Recombine;"),
}
NAMES = ["1", "2", "3"]


def assert_is_the_pipe(mesh, is_curved):
    assert area(mesh) == pytest.approx(2 * np.pi, rel=1e-3 if is_curved else 0.06)
    assert_is_joined(mesh)


def assert_is_joined(mesh):
    """The cells fill the domain, and only the facets of its boundaries have no neighbour."""
    rim = Facets.of(mesh, *mesh.boundaries)
    assert rim.fluxes(mesh.points).sum() == pytest.approx(3 * area(mesh))
    facets = np.sort(mesh.cells[:, facet_nodes(3)].reshape(-1, 6))
    facets, uses = np.unique(facets, axis=0, return_counts=True)
    assert uses.max() == 2
    assert np.array_equal(facets[uses == 1], np.unique(np.sort(rim.nodes), axis=0))


@pytest.mark.parametrize("cells", PIPES)
@pytest.mark.parametrize("order", [1, 2])
def test_every_kind_of_cell_gives_joined_tetrahedra(tmp_path, cells, order):
    assert_is_the_pipe(read(save(tmp_path, PIPES[cells], order, 3), NAMES), order == 2)


@pytest.mark.parametrize("order", [1, 2])
def test_pyramids_join_quadrilaterals_to_tetrahedra(tmp_path, order):
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3};
    Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};
    Physical Surface(1) = {Surface{:}}; Physical Volume(2) = {1};
    """
    path = save(tmp_path, script + "\n", order, 3)
    assert any(block.shape[1] in (5, 14) for block in read_tagged(path)[0].blocks)
    assert_is_joined(mesh := read(path, ["1"]))
    assert area(mesh) == pytest.approx(6)


@pytest.mark.parametrize("cells", PIPES)
def test_periodic_surfaces_of_a_script_match(tmp_path, cells):
    (path := tmp_path / "m.geo").write_text(PIPES[cells])
    mesh = read(path, ["in", "out", "wall"], periodic={"in": "out"}, volumes=["fluid"])
    assert_is_the_pipe(mesh, True)
    own, other = mesh.points[partner_nodes(mesh, "in", "out").T]
    assert other - own == pytest.approx(np.tile([0, 0, 2], (len(own), 1)), abs=1e-9)


def test_periodic_faces_that_are_cut_along_other_diagonals_are_refused():
    mesh = box(3, 1)
    points, on_top = mesh.points.copy(), mesh.points[:, 1] == 1
    points[on_top, 0] = 1 - points[on_top, 0]
    with pytest.raises(CdromError, match="Periodic Surface"):
        partner_nodes(moved(mesh, points), "top", "bottom")


@pytest.mark.parametrize(
    ("cells", "order", "file"),
    [("tetrahedra", 2, "m.vtu"), ("tetrahedra", 1, "m.mesh"), ("prisms", 1, "m.xdmf")],
)
def test_formats_of_meshio(tmp_path, cells, order, file):
    grid = meshio.read(save(tmp_path, PIPES[cells], order, 3), "gmsh")
    tags = {"medit:ref": grid.cell_data["gmsh:physical"]}
    meshio.Mesh(grid.points, grid.cells, cell_data=tags).write(tmp_path / file)
    assert_is_the_pipe(read(tmp_path / file, NAMES), order == 2)


def test_a_curved_mesh_as_dolfinx_writes_it(tmp_path):
    original = save(tmp_path, PIPES["tetrahedra"], 2, 3, gaps=False)
    data = dolfinx.io.gmsh.read_from_msh(original, MPI.COMM_SELF)
    data.mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
    assert_is_the_pipe(read(tmp_path / "m.xdmf", NAMES), True)


@pytest.mark.parametrize("parts", [2, 3])
def test_subdivision_keeps_the_domain_and_the_shapes(tmp_path, parts):
    coarse = read(save(tmp_path, PIPES["tetrahedra"], 2, 3), NAMES)
    fine = subdivide(coarse, parts)
    assert_is_the_pipe(fine, True)
    assert len(fine.cells) == parts**3 * len(coarse.cells)
    assert area(fine) == pytest.approx(area(coarse), rel=1e-12)
    assert fine.cell_sizes().min() > 0.6 * coarse.cell_sizes().min() / parts


def test_a_folded_tetrahedron_is_mended_with_a_warning(caplog):
    mesh = box(3, 2)
    points = mesh.points.copy()
    points[(points == [0.25, 0, 0.25]).all(axis=1), 1] = 0.6
    mended = unfold(moved(mesh, points), "m")
    jacobians = determinants(mended.points[mended.cells], plain_rule(3)[0])
    assert (np.abs(np.sign(jacobians).mean(axis=1)) == 1).all() and "made flatter" in caplog.text


def test_faults_are_named_in_the_terms_of_three_dimensions(tmp_path):
    script = PIPES["hexahedra"]
    path = save(tmp_path, script, 1, 3)
    with pytest.raises(CdromError, match=r"no volume 'air'. Its volumes are: fluid \(4\)"):
        read(path, NAMES, volumes=["air"])
    with pytest.raises(CdromError, match=r"3-D mesh, so name its fluid in mesh\.volumes"):
        read(path, NAMES, surfaces=["fluid"])
    with pytest.raises(CdromError, match=r"boundary faces.*Physical Surface"):
        read(save(tmp_path, script.replace('Physical Surface("out"', "//"), 1, 3), ["1", "3"])
    with pytest.raises(CdromError, match="Hexahedron 20"):
        read(save(tmp_path, script, 2, 3, SecondOrderIncomplete=1), NAMES)
    with pytest.raises(CdromError, match="add a Physical Volume"):
        read(save(tmp_path, script.replace("Physical Volume", "//"), 1, 3), NAMES)
