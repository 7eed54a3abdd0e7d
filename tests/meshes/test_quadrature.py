import basix
import numpy as np
import pytest
from flow_support import box, ring
from support import square

from cdrom.meshes import quadrature, simplex
from cdrom.reports.raster import raster
from cdrom.reports.sections import Section, level_set
from cdrom.reports.vortices import q_criterion


@pytest.mark.parametrize(("dimension", "cell"), [(2, "triangle"), (3, "tetrahedron")])
def test_the_rule_is_that_of_basix(dimension, cell):
    rules = [
        quadrature.plain_rule(dimension),
        basix.make_quadrature(basix.CellType[cell], quadrature.DEGREE),
    ]
    ours, theirs = (np.array(sorted(np.column_stack(rule).round(11).tolist())) for rule in rules)
    assert ours == pytest.approx(theirs, abs=2e-11)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_shape_functions_are_those_of_basix(dimension):
    rule = quadrature.basix_rule(dimension, 5)
    assert simplex.shape_functions(rule.points) == pytest.approx(rule.values, abs=1e-14)
    assert simplex.reference_slopes(rule.points) == pytest.approx(rule.slopes, abs=1e-13)


def test_a_linear_pressure():
    mesh = square(3)
    linear = mesh.points @ [1, 2]
    at_vertices = linear[mesh.vertices]
    assert mesh.at_nodes(at_vertices) == pytest.approx(linear)
    assert at_vertices @ quadrature.pressure_mass_matrix(mesh) @ at_vertices == pytest.approx(8 / 3)


def test_the_vorticity_of_several_fields():
    mesh = square(3)
    x, y = mesh.points.T
    fields = np.array([np.column_stack(each).ravel() for each in ([-y, x], [x * y, x**2])])
    found = quadrature.vorticity(mesh, fields)
    assert found == pytest.approx(np.array([2 + 0 * x, x]))


def test_pixels_lie_where_their_values_do():
    mesh = ring(3)
    image = raster(Section.through(mesh, None), 40)(mesh.points @ [1, 10])
    x, y = np.meshgrid(*[np.linspace(-1.95, 1.95, 40)] * 2)
    inside, radius = np.isfinite(image), np.hypot(x, y)
    assert image[inside] == pytest.approx((x + 10 * y)[inside])
    assert inside[abs(radius - 1.5) < 0.48].all() and not inside[abs(radius - 1.5) > 0.52].any()


def test_a_plane_lies_where_the_vorticity_is_and_holds_its_values():
    mesh = box(3, 3)
    x, y, z = mesh.points.T
    section = Section.through(mesh, np.column_stack([0 * x, 0 * x, (2 - z) * (1 + x)]))
    assert section.place == " The plane is at z = 0."
    image = raster(section, 10)(section.sampling @ (x + 10 * y))
    centres = np.linspace(0.05, 0.95, 10)
    assert image == pytest.approx(centres + 10 * centres[:, None])


@pytest.mark.parametrize("axis", range(3))
def test_the_plane_is_at_a_right_angle_to_the_vortices(axis):
    mesh = box(3, 2)
    vorticity = np.full(mesh.points.shape, 0.1) + np.eye(3)[axis]
    assert Section.through(mesh, vorticity).normal == axis


def test_the_area_of_a_level_surface_and_the_q_of_a_rotation():
    mesh = box(3, 6)
    pieces = mesh.cells[:, simplex.linear_pieces(3)].reshape(-1, 4)
    sampling, triangles = level_set(pieces, np.linalg.norm(mesh.points, axis=1) - 0.8)
    a, b, c = (sampling @ mesh.points)[triangles.T]
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert area == pytest.approx(np.pi / 2 * 0.8**2, rel=0.01)
    assert q_criterion(mesh, np.cross([0, 3, 4], mesh.points).ravel()) == pytest.approx(25)
