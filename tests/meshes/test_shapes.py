"""One mesh, deformed onto each shape of a family, against the exact shapes."""

import math

import numpy as np
import pytest
import yaml
from flow_support import run_family_stage, run_stages
from support import ROOT, TINY

from cdrom import CdromError
from cdrom.core import artefacts
from cdrom.meshes.mesh import Mesh
from cdrom.meshes.quadrature import mass_matrix
from cdrom.meshes.scripts import declared_names, with_numbers
from cdrom.meshes.shapes import Shapes
from cdrom.solvers.base_flow import base_flow
from cdrom.solvers.constraints import constrain
from cdrom.solvers.discretisation import Discretisation
from cdrom.workflow.layout import Layout
from cdrom.workflow.loading import merge, resolve

BOX = """SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4};
Disk(2) = {%s};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Curve("all") = Curve{:};
Physical Surface("fluid") = {3};
Mesh.MeshSizeMax = 0.4;
"""
HALF_BALL = """DefineConstant[stretch = 1, shift = 0];
SetFactory("OpenCASCADE");
Box(1) = {-2, -2, 0, 4, 4, 2};
Sphere(2) = {0, 0, 0, 0.7};
Dilate {{0, 0, 0}, {stretch, 1, 1}} { Volume{2}; }
Translate {0, shift, 0} { Volume{2}; }
BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Physical Surface("all") = Surface{:};
Physical Volume("fluid") = {3};
Mesh.MeshSizeMax = 0.7;
Mesh.MeshSizeFromCurvature = 16;
"""
BLOCK = """height = 1;
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, height, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{:} = 5; Transfinite Surface{1}; Recombine Surface{1};
Physical Curve("all") = {1:4}; Physical Surface("fluid") = {1};
"""


def family(folder, entry):
    """Return a function from values to the deformed mesh."""
    case = resolve("family", entry)
    inputs = {"file": [ROOT / case.mesh.file] if case.mesh.file else []}
    run_family_stage("mesh", case, inputs, {"mesh": folder / "mesh.h5"})
    tree = artefacts.read(folder / "mesh.h5", "mesh")
    return lambda **values: Shapes.in_tree(tree).moved(Mesh.from_tree(tree), values)


def of_script(folder, text, resolution=1, **ranges):
    (folder / "shape.geo").write_text(text)
    entry = {
        "mesh": {"file": str(folder / "shape.geo"), "resolution": resolution},
        "flow": {"reynolds": 10, "boundaries": {"all": "wall"}, "body_force": ["y", 0]},
        "parameters": {name: {"range": each} for name, each in ranges.items()},
    }
    if "Box" in text:
        entry["flow"]["body_force"] = ["y", 0, 0]
    return family(folder, entry)


def volume(mesh):
    return mass_matrix(mesh).sum() / mesh.dimension


def test_the_ellipses_have_their_exact_shapes_and_the_forces_of_new_meshes(tmp_path):
    entry = {"extends": "ellipse_family", "mesh": {"resolution": 0.7}}
    moved, rng = family(tmp_path, entry), np.random.default_rng(0)
    for thickness, angle in rng.uniform([0.6, 0], [1, 40], (10, 2)):
        mesh = moved(thickness=thickness, angle=angle)
        wall = mesh.points[mesh.boundaries["ellipse"]] @ [1, 1j] * np.exp(1j * np.radians(angle))
        assert np.hypot(wall.real, wall.imag / thickness) == pytest.approx(0.5, abs=2e-5)
        assert volume(mesh) == pytest.approx(200 - np.pi * thickness / 4, abs=1e-4)
    values = {"thickness": 0.62, "angle": 38, "reynolds": 30}
    entry |= {"goal": "base_flow", "parameters": values, "flow": {"eigenvalues": 0}}
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"cases": {"new": entry}}))
    new = run_stages(tmp_path / "case.yaml", tmp_path)["forces"]["ellipse"]
    mesh = moved(**values)
    problem = Discretisation(mesh, constrain(mesh, resolve("new", entry).flow.boundaries), [], 0.5)
    forces = dict(zip(problem.signal_names, base_flow(problem, 1 / 30, 30)[1]))
    assert forces["drag"] == pytest.approx(new["drag"], rel=2e-3)
    assert forces["lift"] == pytest.approx(new["lift"], rel=1e-2) and new["lift"] > 0.2


@pytest.mark.parametrize(
    "declaration",
    [
        "r = 0.1; // r = 7",
        "DefineConstant[other = 1,\n r = {0.1, Min 0, Name 'r = 2'}];".replace("'", '"'),
        "r = DefineNumber[0.1];",
        "If (!Exists(r))\n r = 0.1;\nEndIf",
        '/* r = 3; */ Include "other.geo";\nr = unit / 10;',
        'Include "sub/declares.geo";',
    ],
)
def test_every_way_to_declare_a_number(tmp_path, declaration):
    (tmp_path / "other.geo").write_text("unit = 1;\n")
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/declares.geo").write_text('Include "../other.geo";\nr = unit;')
    moved = of_script(tmp_path, f"{declaration}\n" + BOX % "0, 0, 0, r", r=[0.5, 0.9])
    assert volume(moved(r=0.85)) == pytest.approx(16 - np.pi * 0.85**2, abs=2e-3)


def test_a_script_may_convert_its_number(tmp_path):
    (script := tmp_path / "a.geo").write_text("Mesh.a = 2; a = 1;\na = a * Pi; b[] = {1};")
    assert declared_names(script) == {"a"}
    assert with_numbers(script, {"a": 3}).startswith(
        "a = 3.0; Mesh.a = 2; a_as_declared = 1;\na = a * Pi;"
    )


def test_a_structured_mesh_that_is_subdivided(tmp_path):
    mesh = of_script(tmp_path, BLOCK, resolution=2, height=[0.5, 2])(height=1.8)
    assert len(mesh.cells) == 128 and volume(mesh) == pytest.approx(2.8)


def test_an_ellipsoid_that_slides_on_a_plane(tmp_path):
    moved = of_script(tmp_path, HALF_BALL, stretch=[0.8, 1.3], shift=[-0.3, 0.3])
    reference, mesh = moved(stretch=1.05, shift=0), moved(stretch=1.27, shift=-0.25)
    assert volume(mesh) == pytest.approx(32 - 2 / 3 * np.pi * 0.7**3 * 1.27, abs=5e-3)
    nodes = np.unique(mesh.boundaries["all"])
    was_on_ball = np.linalg.norm(reference.points[nodes] / [1.05, 1, 1], axis=1) < 0.701
    on_ball = (mesh.points[nodes[was_on_ball]] - [0, -0.25, 0]) / [1.27, 1, 1]
    assert np.linalg.norm(on_ball, axis=1) == pytest.approx(0.7, abs=1e-3)
    assert np.abs(mesh.points[np.abs(reference.points[:, 2]) < 1e-9, 2]).max() < 1e-9


def test_an_included_script_is_a_source_of_the_mesh(tmp_path):
    (tmp_path / "a.geo").write_text('Include "b.geo";\n// Include "c.geo";')
    for name in "bc":
        (tmp_path / f"{name}.geo").write_text('Include "a.geo";')
    case = resolve("a", merge(TINY, {"mesh": {"file": str(tmp_path / "a.geo")}}))
    assert [each.name for each in Layout("a", case).mesh_sources()] == ["a.geo", "b.geo"]


def two_bodies(*gaps):
    bodies = {"front": {"centre": [0, 0]}, "rear": {"centre": ["1 + gap", 0], "diameter": "d"}}
    walls = {"inlet": TINY["flow"]["boundaries"]["inlet"], "sides": "slip", "outlet": "outflow"}
    return merge(
        TINY,
        {
            "mesh": {"geometry": {"bodies": bodies}},
            "flow": {"boundaries": walls | dict.fromkeys(bodies, "wall")},
            "parameters": {"gap": {"range": gaps}, "d": 0.8},
        },
    )


def test_a_number_of_the_built_in_geometry(tmp_path):
    mesh = family(tmp_path, two_bodies(1, 2))(gap=1.1)
    assert np.abs(mesh.points[mesh.boundaries["rear"]] @ [1, 1j] - 2.1) == pytest.approx(0.4)
    assert np.abs(mesh.points[mesh.boundaries["front"]] @ [1, 1j]) == pytest.approx(0.5)


def value_in(error, name):
    return float(str(error.value).partition(f"{name} = ")[2].partition(",")[0])


def test_bodies_that_touch_are_refused_with_the_value(tmp_path):
    with pytest.raises(CdromError, match=r"overlap.*narrow the range") as error:
        family(tmp_path, two_bodies(-0.5, 2))
    assert value_in(error, "gap") == pytest.approx(-0.1, abs=1e-3)


def test_a_change_of_topology_is_refused_with_the_value(tmp_path):
    with pytest.raises(CdromError, match="topology") as error:
        of_script(tmp_path, "h = 0;\n" + BOX % "0, h, 0, 0.5", h=[0, 1.8])
    assert value_in(error, "h") == pytest.approx(1.5, abs=1e-3)


def test_a_fault_of_the_script_is_refused_with_the_value(tmp_path):
    with pytest.raises(CdromError, match="radius") as error:
        of_script(tmp_path, "b = 0;\n" + BOX % "0, 0, 0, 0.5, b", b=[0.2, 0.7])
    assert value_in(error, "b") == pytest.approx(0.5, abs=1e-3)


def test_a_mesh_that_folds_is_refused_with_the_value(tmp_path):
    turned = BOX.replace("Boolean", "Rotate {{0, 0, 1}, {0, 0, 0}, a} { Surface{2}; }\nBoolean")
    with pytest.raises(CdromError, match=r"the mesh folds at \(x, y\)") as error:
        of_script(tmp_path, "a = 0;\n" + turned % "0, 0, 0, 1.2, 0.5", a=[-2, 2])
    limit = abs(value_in(error, "a"))
    assert 0.3 < limit < math.pi / 2
    of_script(tmp_path, "a = 0;\n" + turned % "0, 0, 0, 1.2, 0.5", a=[-0.8 * limit, 0.8 * limit])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("r = 1; r = 0.5;\n" + BOX % "0, 0, 0, r", "assigns to r a second time"),
        ("r = 1;\n" + BOX % "0, 0, 0, 0.5", "parameters.r does not move any boundary"),
        ("r = 1;\n" + BOX % "0, 0, 0, Round(4 * r) / 4", "does not change smoothly"),
        ("s = 1;\n" + BOX % "0, 0, 0, s", "parameters.r is not used"),
    ],
)
def test_a_number_that_the_mesh_cannot_follow(tmp_path, text, words):
    with pytest.raises(CdromError, match=words):
        of_script(tmp_path, text, r=[0.5, 0.9])
