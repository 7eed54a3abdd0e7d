"""The cases of tests/flows: small inputs of kinds that are easy to get wrong in silence."""

import logging

import numpy as np
import pytest
from flow_support import FLOWS, run_stages
from mesh_support import save
from support import TINY, WALL, write_case

from cdrom.core import artefacts
from cdrom.core.errors import CdromError
from cdrom.meshes.mesh import Mesh
from cdrom.meshes.quadrature import determinants


@pytest.fixture
def result(tmp_path, caplog):
    caplog.set_level(logging.INFO, "cdrom")
    return lambda folder, *name, **changes: run_stages(
        FLOWS / folder / "case.yaml", tmp_path, *name, **changes
    )


def mesh_of(folder):
    return Mesh.from_tree(artefacts.read(folder / "mesh.h5", "mesh"))


def warnings(caplog):
    return [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]


@pytest.mark.slow
def test_a_fast_unstable_mode_is_found_and_sets_the_default_spacing(result, tmp_path, caplog):
    result("false_stable", goal="simulation", snapshots={"start": "base_flow", "duration": 0.5})
    base = artefacts.read(tmp_path / "unit/base.h5", "base_flow")
    assert base["eigenvalues"][0] == pytest.approx(0.395 + 10.394j, abs=1e-3)
    times = artefacts.read(tmp_path / "unit/r.h5", "snapshots")["times"]
    assert 50 < 2 * np.pi / 10.394 / times[1] < 100 and not warnings(caplog)


@pytest.mark.slow
def test_a_halved_step_stays_halved(result, caplog):
    flow = result("halving_undone")["flow"]
    assert 0 < flow["mean_drag"] < 0.1 and 0.001 < flow["time_step"] < 0.004
    assert 1 <= caplog.text.count("blew up") <= 2


def test_backflow_does_not_blow_up(result):
    flow = result("backflow")["flow"]
    assert 1.3 < flow["mean_drag"] < 2.5 and flow["time_step"] > 0.01


def test_a_solid_is_an_obstacle_once_the_fluid_is_named(result, caplog):
    assert result("solid_as_fluid")["forces"]["walls"]["drag"] == pytest.approx(6.4)
    (warning,) = warnings(caplog)
    assert all(word in warning for word in ("fluid (4)", "solid (5)", "mesh.surfaces"))
    caplog.clear()
    forces = result("solid_as_fluid", mesh={"surfaces": ["fluid"]})["forces"]
    assert forces["solid"]["drag"] > 5 and forces["walls"]["drag"] > 6.4 and not warnings(caplog)


def test_a_surface_in_no_group_is_left_out_as_gmsh_does(result, tmp_path):
    saved = save(tmp_path, (FLOWS / "unlisted_surface/m.geo").read_text())
    expected = result("unlisted_surface", mesh={"file": str(saved)})["forces"]
    for wall, force in result("unlisted_surface")["forces"].items():
        assert force == pytest.approx(expected[wall], abs=1e-9)


def test_drag_is_along_the_inflow_unless_a_direction_is_given(result):
    force = result("incidence")["forces"]["body"]
    assert force == pytest.approx({"drag": 1.61, "lift": 0}, abs=0.01)
    force = result("incidence", flow={"drag_direction": [2, 0]})["forces"]["body"]
    assert force["lift"] == pytest.approx(0.544, abs=0.002)


def test_a_closed_domain_has_a_stated_pressure_level(result):
    a, b = (result("closed_wall_forces", name) for name in "ab")
    assert a["forces"]["top"] == pytest.approx(b["forces"]["top"], abs=1e-9)
    assert a["pressure_level"] == "zero mean"


def test_naming_a_strip_of_wall_leaves_the_total(result):
    for name in ("whole", "split"):
        assert result("patch_as_body", name)["flow"]["mean_drag"] == pytest.approx(6.4, abs=1e-9)


def test_a_wall_takes_none_of_the_inlets_pressure(result):
    force = result("wall_drag")["forces"]["walls"]
    assert force == pytest.approx({"drag": 6.4, "lift": 0}, abs=1e-9)


@pytest.mark.parametrize("name", ["blocks", "meshed"])
def test_resolution_refines_scripts_that_fix_their_cells(result, tmp_path, name):
    counts = []
    for resolution in (1, 4):
        forces = result("resolution_ignored", name, mesh={"resolution": resolution})["forces"]
        assert forces["walls"]["drag"] == pytest.approx(6.4)
        counts.append(len(mesh_of(tmp_path / name).cells))
    assert counts[1] == 16 * counts[0]


def test_folded_cells_are_fixed(result, tmp_path, caplog):
    force = result("folded_cells")["forces"]["body"]
    assert force == pytest.approx({"drag": 1.61, "lift": 0}, abs=0.01)
    assert "fixed 64 folded cells" in caplog.text
    mesh, points = mesh_of(tmp_path / "c"), np.random.default_rng(0).dirichlet([0.3] * 3, 200)
    signs = np.sign(determinants(mesh.points[mesh.cells], points[:, 1:]))
    assert (signs == signs[:, :1]).all()
    assert np.linalg.norm(mesh.points[mesh.boundaries["body"]], axis=2) == pytest.approx(0.5)


@pytest.mark.parametrize(("spacing", "coarse"), [(0.5, True), (0.2, True), (0.02, False)])
def test_a_coarse_record_gets_a_warning_even_if_it_looks_steady(result, caplog, spacing, coarse):
    inflow = {"type": "inflow", "velocity": [1, 0], "profile": "parabolic"}
    inflow["signal"] = {"period": 0.5, "mean": 1, "amplitude": 0.3, "phase": 0.7}
    flow = {"boundaries": {"in": inflow, "out": "outflow", "walls": "wall"}, "time_step": 0.01}
    result("patch_as_body", flow=flow, snapshots={"spacing": spacing, "duration": 4})
    assert any("snapshots.spacing" in warning for warning in warnings(caplog)) == coarse


def test_a_blow_up_says_where(result):
    with pytest.raises(CdromError, match=r"at \(x, y\) = \(.*\) near 'body': lower flow.time_step"):
        result("backflow", flow={"time_step": 0.5}, snapshots={"spacing": 5})


def tiny_stages(folder, **changes):
    write_case(folder, changes)
    return run_stages(folder / "case.yaml", folder)


@pytest.mark.parametrize(
    ("reynolds", "words"),
    [(56, "half the size it is unstable"), (30, "on a finer mesh too")],
)
def test_a_steady_flow_is_checked_on_a_finer_mesh(tmp_path, reynolds, words):
    with pytest.raises(CdromError, match=words):
        tiny_stages(tmp_path, mesh={"resolution": 0.5}, flow={"reynolds": reynolds})


@pytest.mark.parametrize(
    ("motion", "passes"), [({"velocity": [0, 0.2]}, True), ({"angular_velocity": 1}, False)]
)
def test_a_wall_that_lets_fluid_pass_gets_a_warning(tmp_path, caplog, motion, passes):
    boundaries = TINY["flow"]["boundaries"] | {WALL: {"type": "wall"} | motion}
    flow = {"reynolds": 5, "eigenvalues": 0, "boundaries": boundaries}
    tiny_stages(tmp_path, goal="base_flow", flow=flow)
    assert any("passes through the wall" in each for each in warnings(caplog)) == passes


@pytest.mark.parametrize("settle", [0, 100])
def test_means_that_have_not_settled_get_a_warning(tmp_path, caplog, settle):
    snapshots = {"start": "base_flow", "settle": settle, "duration": 20}
    flow = tiny_stages(tmp_path, goal="simulation", snapshots=snapshots)["flow"]
    assert (
        ("unsettled" in flow) == any("not settled" in w for w in warnings(caplog)) == (not settle)
    )
