"""The mesh check and the test of settling, on signals whose true figures are known."""

import numpy as np
import pytest

from cdrom.analysis.mesh_error import History, advised_resolution, compare_histories
from cdrom.analysis.settling import oscillates, unsettled
from cdrom.reports.mesh_summary import disagreement, mesh_advice, mesh_errors

TIMES, MESH = 0.1 * np.arange(600), {"resolution": 1, "is_subdivided": False}


def wake(size, envelope=1.0, phase=0.0):
    """A wake whose frequency, drag and lift have errors of 5, 2 and 10 % times size squared."""
    angle = 2 * np.pi * 0.2 * (1 - 0.05 * size**2) * TIMES + phase
    lift = envelope * 0.3 * (1 + 0.1 * size**2) * np.sin(angle)
    drag = 1.4 * (1 - 0.02 * size**2) + 0.01 * envelope * np.sin(2 * angle)
    return History(TIMES, drag, lift, lift + 1)


@pytest.mark.parametrize("phase", [0, 1, 2])
def test_errors_of_second_order_are_recovered(phase):
    check = compare_histories(wake(1), wake(0.5, phase=phase), 211, 1) | MESH
    expected = {"strouhal": 0.05, "mean_drag": 0.02, "lift_deviation": 0.1}
    assert check["errors"] == pytest.approx(expected, rel=0.05)
    assert len(list(mesh_errors(check))) == 1 and not disagreement(check)
    assert "mesh.resolution: 2." in next(mesh_advice(check, 0.03))
    assert not list(mesh_advice(check, 0.2))


def test_a_motion_that_dies_on_the_finer_mesh_is_reported():
    check = compare_histories(wake(1), wake(0.5, np.exp(-0.05 * TIMES)), 211, 1) | MESH
    assert "dies away" in disagreement(check)[0] and not check["errors"]


def test_the_scatter_of_an_irregular_flow_is_not_blamed_on_the_mesh():
    coarse, fine = (wake(0, 1 + 0.5 * np.sin(0.2 * TIMES + shift)) for shift in (0, 3))
    check = compare_histories(coarse, fine, 101, 1) | MESH
    assert "may be due to chance" in " ".join(mesh_errors(check)) and not list(mesh_advice(check))


def test_a_finished_mesh_is_advised_a_whole_resolution():
    assert [advised_resolution(1, 0.04, 0.02, whole) for whole in (False, True)] == [1.5, 2]


@pytest.mark.parametrize("periods", [3, 5.5, 12])
def test_only_a_drifting_flow_is_called_unsettled(periods):
    samples = slice(round(50 * periods))
    for phase in np.random.default_rng(0).uniform(0, 7, 20):
        settled, growing = (wake(0, e, phase).part(samples) for e in (1, np.exp(0.02 * TIMES)))
        assert not unsettled(vars(settled)) and oscillates(settled.drag, settled.lift)
        assert "lift's deviation" in unsettled(vars(growing))
    falling = 1 + np.exp(-0.1 * TIMES)
    assert "mean drag" in unsettled({"drag": falling, "lift": 0 * falling})
    assert not oscillates(falling, 0 * falling)
