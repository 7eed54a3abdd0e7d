"""Interpolation to any points, and the vorticity, in every kind of field space."""

from dataclasses import replace

import numpy as np
import pytest
from flow_support import box, moved, ring
from scipy.spatial.transform import Rotation

from cdrom.closure.model.fields import Fields
from cdrom.core.errors import CdromError
from cdrom.readers.snapshots.series import grid_of, structured_cells
from cdrom.rom.basis import Basis
from cdrom.rom.spaces import FieldSpace

GRADIENT = np.array([[1, 2, -3], [5, -1, 7], [4, 11, 0.5]])  # du_j/dx_i


def random(*shape):
    return np.random.default_rng(0).random(shape)


def lattice(*lines):
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))


def imported(points, grid=None, components=2):
    return FieldSpace(points, {"U": components}, weights=np.ones(len(points)), grid=grid or {})


def on_cells_of(vertices, cells, kind, on_cells, components):
    points = vertices[cells].mean(axis=1) if on_cells else vertices
    sizes, types = (np.full(len(cells), n) for n in (cells.shape[1], kind))
    grid = grid_of(vertices, cells.ravel(), sizes, types, on_cells, np.arange(len(points)))
    return imported(points, grid, components)


def linear(points, components=3):
    return 1 + points @ GRADIENT[: points.shape[1], :components]


def assert_linear_is_exact(space, points, expected=True):
    matrix, inside = space.sampling(points)
    assert (inside == expected).all()
    assert np.allclose(matrix @ linear(space.points), linear(points) * inside[:, None], atol=1e-7)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_right_cell_is_found_on_a_strongly_graded_mesh(dimension):
    mesh = box(dimension, 40 if dimension == 2 else 6)
    mesh = moved(mesh, mesh.at_nodes(mesh.points[mesh.vertices].T ** 4).T)
    points = np.vstack([random(2000, dimension) ** 4, mesh.points, [[1.05] * dimension]])
    matrix, inside = FieldSpace.on(mesh).sampling(points)
    assert inside[:-1].all() and not inside[-1] and not matrix[[-1]].count_nonzero()
    assert abs(matrix).sum(axis=1).max() < 2 + 1e-6  # the Lebesgue constant: no extrapolation
    assert np.allclose(matrix[:-1] @ mesh.points[:, :2].prod(axis=1), points[:-1, :2].prod(axis=1))


@pytest.mark.parametrize("power", [1, 3])
def test_curved_walls_are_inside_and_the_body_is_not(power):
    mesh = ring(6)
    radii = np.linalg.norm(mesh.points, axis=1)
    graded = 1 + mesh.at_nodes(np.abs(radii[mesh.vertices] - 1) ** power)
    mesh = moved(mesh, mesh.points * (graded / radii)[:, None])
    radii = np.concatenate([1 + random(600) ** 4, np.repeat([1, 2, 0.99, 0.2, 2.05], 100)])
    angles = np.arange(len(radii))
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    assert_linear_is_exact(FieldSpace.on(mesh), points, (radii >= 1) & (radii <= 2))


@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_distorted_cells_with_a_hole(dimension, on_cells):
    vertices = lattice(*[np.arange(8.0)] * dimension)
    cells, kind = structured_cells((8,) * dimension)
    cells = cells[np.abs(vertices[cells].mean(axis=1) - 3.5).max(axis=1) > 0.1]
    free = np.isin(np.abs(vertices - 3.5).max(axis=1), [1.5, 2.5])
    vertices[free] += 0.4 * (random(free.sum(), dimension) - 0.5)
    space = on_cells_of(vertices, cells, kind, on_cells, dimension)
    points = np.vstack([8 * random(3000, dimension) - 0.5, 3.1 + 0.8 * random(20, dimension)])
    distance = np.abs(points - 3.5).max(axis=1)
    clear = np.abs(np.abs(distance - 2) - 1.5) > 0.03
    assert_linear_is_exact(space, points[clear], np.abs(distance[clear] - 2) < 1.5)
    values = random(len(space.points))
    assert space.sampling(space.points)[0] @ values == pytest.approx(values)
    curl = space.curl(space.sampling(np.ones((1, dimension)))[0])
    exact = [-3] if dimension == 2 else [-4, 7, -3]
    assert curl @ linear(space.points, dimension).ravel() == pytest.approx(exact)


@pytest.mark.parametrize("on_cells", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "Triangle",
        "Quadrilateral",
        "Polygon",
        "Tetrahedron",
        "Hexahedron",
        "Wedge",
        "Pyramid",
        "Polyhedron",
        "QuadraticTriangle",
        "QuadraticQuadrilateral",
        "QuadraticTetrahedron",
        "QuadraticHexahedron",
    ],
)
def test_every_type_of_cell_is_filled(name, on_cells):
    examples = pytest.importorskip("pyvista.examples")
    from cdrom.readers.snapshots.vtk_grids import domain_of

    cell = getattr(examples.cells, name)()
    domain = domain_of([cell, cell.translate((9, 0, 0))], on_cells)
    space = imported(domain.points, domain.grid)
    vertices = np.array(cell.points, float)[:, : space.points.shape[1]]
    shares = random(300, len(vertices)) ** 4
    points = shares @ vertices / shares.sum(axis=1, keepdims=True)
    points = 0.8 * points + 0.2 * vertices.mean(axis=0)
    assert space.sampling(points)[1].all()
    assert not space.sampling(points + np.eye(points.shape[1])[0] * 4.5)[1].any()
    if not on_cells:
        assert_linear_is_exact(space, points)


def test_one_layer_of_cells_is_a_plane():
    vertices = lattice(np.arange(5.0), np.arange(4.0), np.array([0, 0.1]))
    space = on_cells_of(vertices, *structured_cells((5, 4, 2)), True, 3)
    points = Fields(Basis(space, np.empty(0), np.empty(0))).checked_points(3 * random(50, 2))
    assert_linear_is_exact(space, points)
    assert space.curl() @ linear(space.points).ravel() == pytest.approx(np.full(12, -3))


def test_the_spacing_of_scattered_points_shows_a_body():
    nodes = lattice(*[np.linspace(-2, 2, 41)] * 2)
    space = imported(nodes[np.linalg.norm(nodes, axis=1) > 0.5])
    points = 4 * random(5000, 2) - 2
    radii = np.linalg.norm(points, axis=1)
    clear = np.abs(radii - 0.52) > 0.07
    assert_linear_is_exact(space, points[clear], radii[clear] > 0.5)


@pytest.mark.parametrize(
    "nodes",
    [
        lattice(np.linspace(0, 1, 6), np.linspace(0, 1, 200) ** 3),
        lattice(*[np.linspace(0, 1, 6)] * 3),
        np.tile(lattice(*[np.linspace(0, 1, 6)] * 2), (2, 1)),
        random(3000, 2),
        random(3000, 3),
        random(100, 1),
    ],
)
def test_scattered_points_have_no_false_holes(nodes):
    dimension = nodes.shape[1]
    points = 0.1 + 0.8 * np.random.default_rng(1).random((3000, dimension))
    space = imported(nodes, components=dimension)
    assert_linear_is_exact(space, points)
    assert not space.sampling(points + 1)[1].any()
    if dimension > 1:
        found = (space.curl() @ linear(nodes, dimension).ravel()).reshape(len(nodes), -1)
        assert np.allclose(found, -3 if dimension == 2 else [-4, 7, -3])


def test_a_tilted_plane_holds_only_its_own_points():
    turn = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
    space = imported(lattice(*[np.linspace(0, 1, 6)] * 2) @ turn[:2] + 3, components=3)
    points = random(40, 2) @ turn[:2] + 3
    assert_linear_is_exact(space, points)
    assert not space.sampling(points + 0.01 * turn[2])[1].any()
    with pytest.raises(CdromError, match="coordinate plane"):
        space.curl()


@pytest.mark.parametrize("count", [16, 17])
def test_a_periodic_grid_is_interpolated_spectrally(count):
    def wave(x):
        return np.sin(2 * np.pi * 5 * x[:, 0] / 22 + 1)

    space, points = FieldSpace(np.arange(count)[:, None] * 22 / count), 66 * random(50, 1) - 22
    matrix, inside = space.sampling(points)
    assert inside.all() and matrix @ wave(space.points) == pytest.approx(wave(points))


def test_a_space_without_coordinates_is_refused():
    space = replace(imported(random(9, 2)), is_placed=False)
    for call in (lambda: space.sampling(random(1, 2)), space.curl):
        with pytest.raises(CdromError, match="no coordinates"):
            call()


def test_the_points_of_a_user_are_checked():
    check = Fields(Basis(FieldSpace.on(box(2, 2)), np.empty(0), np.empty(0))).checked_points
    assert check([[0, 1, 7], [1, 0, 7]]).tolist() == [[0, 1], [1, 0]]
    assert check([0, 1]).tolist() == [[0, 1]]
    for points, words in [
        ([[0, 1, 7], [1, 0, 8]], "is 2-D"),
        (np.zeros((2, 5)), r"shape \(n, 2\)"),
        (np.zeros((0, 2)), r"shape \(n, 2\)"),
        ([[0, 0], [np.nan, 0]], "point 1 "),
        ([["a", "b"]], "numbers"),
    ]:
        with pytest.raises(CdromError, match=words):
            check(points)
