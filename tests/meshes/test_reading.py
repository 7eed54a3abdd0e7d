import numpy as np
import pytest
from mesh_support import GEO, NAMES, area, save

from cdrom.core.errors import CdromError
from cdrom.meshes.geometry import Geometry
from cdrom.meshes.quadrature import vorticity
from cdrom.meshes.reading import generate, read


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "cells",
    [
        {},
        {"RecombineAll": 1},
        {"RecombineAll": 1, "RecombinationAlgorithm": 0, "SecondOrderIncomplete": 1},
    ],
)
def test_every_format_gives_the_domain(tmp_path, version, binary, order, cells):
    mesh = read(save(tmp_path, order=order, MshFileVersion=version, Binary=binary, **cells), NAMES)
    assert area(mesh) == pytest.approx(8 - np.pi / 4, abs=1e-4 if order == 2 else 0.03)
    assert np.linalg.norm(mesh.points[mesh.boundaries["12"][:, :2]], axis=2) == pytest.approx(0.5)


def test_a_geo_file_has_curved_cells_and_a_resolution(tmp_path):
    (tmp_path / "m.geo").write_text(GEO)
    coarse, fine = (read(tmp_path / "m.geo", ["7", "12"], resolution) for resolution in (1, 2))
    assert 3.3 < len(fine.cells) / len(coarse.cells) < 4.5
    assert area(fine) == pytest.approx(8 - np.pi / 4, abs=1e-5)


def test_a_script_as_editors_save_it(tmp_path):
    path, line = tmp_path / "m.geo", GEO.replace(";\n", "; ").strip()
    path.write_text(GEO)
    plain = read(path, NAMES)
    path.write_text(line)
    assert np.array_equal(read(path, NAMES).points, plain.points)
    for encoding in ("utf-16", "cp1252"):
        path.write_text(GEO.replace("fluid", "fluidé"), encoding)
        with pytest.raises(CdromError, match="UTF-8"):
            read(path, NAMES)


def test_a_geometry_has_curved_cells_and_named_boundaries():
    shape = Geometry(
        x=(-2, 2), y=(-1, 1), bodies={"c": {"centre": (0, 0)}}, wall_size=0.1, far_size=0.4
    )
    mesh = generate(shape, ["inlet", "outlet", "sides", "c"])
    assert area(mesh) == pytest.approx(8 - np.pi / 4, abs=1e-5)
    assert mesh.points[mesh.boundaries["inlet"], 0] == pytest.approx(-2)
    spin = (mesh.points[:, ::-1] * [-1, 1]).ravel()
    assert vorticity(mesh, spin) == pytest.approx(2)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.replace("\n", "\r\n").encode(),
        lambda t: t.encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
    ],
)
def test_text_saved_on_windows(tmp_path, change):
    path = save(tmp_path)
    clean = read(path, NAMES)
    path.write_bytes(change(path.read_text()))
    assert np.array_equal(read(path, NAMES).points, clean.points)


@pytest.mark.parametrize(
    ("script", "names", "message"),
    [
        (GEO, ["the bax", "12"], r"no boundary 'the bax'.*groups are: the box \(7\), 12"),
        (GEO, ["the box"], "no condition is given for 12.*groups are"),
        (GEO.replace("Physical Curve(12)", "//"), ["7"], "in no group"),
        (GEO + 'Physical Curve("twin") = {hole()};', [*NAMES, "twin"], "'12' and 'twin' share"),
        (GEO.replace("Physical Surface", "//"), NAMES, "add a Physical Surface"),
        (GEO + "Rotate {{1, 0, 0}, {0, 0, 0}, 1} {Surface{3};}", NAMES, "3-D surface"),
    ],
)
def test_faulty_groups(tmp_path, script, names, message):
    with pytest.raises(CdromError, match=message):
        read(save(tmp_path, script + "\n"), names)


def test_a_curve_in_two_groups_and_a_surface_in_two_groups(tmp_path):
    script = GEO + 'Physical Curve("all") = {Curve{:}};\nPhysical Surface("again") = {3};\n'
    mesh = read(save(tmp_path, script, order=2, MshFileVersion=2.2), NAMES)
    assert area(mesh) == pytest.approx(8 - np.pi / 4, abs=1e-4)


def test_files_are_named_for_what_they_are(tmp_path):
    solid = tmp_path / "m.msh"
    whole = save(tmp_path, Binary=1).read_bytes()
    for content, message in [
        (whole[: len(whole) // 2], "truncated"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS pointer"),
        (b"solid cube\n", "not a gmsh mesh"),
    ]:
        solid.write_bytes(content)
        with pytest.raises(CdromError, match=message):
            read(solid, NAMES)
    (tmp_path / "m.geo").write_text("Point(1) = {0, 0;\n")
    with pytest.raises(CdromError, match="syntax error"):
        read(tmp_path / "m.geo", NAMES)
