"""Boundary conditions, forces and fields in 3-D, against exact flows."""

import numpy as np
import pytest
from flow_support import ALONG_X, box, moved, problem_on, steady
from scipy.spatial.transform import Rotation

from cdrom.meshes.facets import Facets
from cdrom.meshes.quadrature import mass_matrix, vorticity
from cdrom.meshes.sampling import sampling_matrix

ALONG_Z = {"back": {"type": "periodic", "partner": "front"}}


def test_couette_flow_between_periodic_sides():
    lid = {"type": "wall", "velocity": (2, 0, 1)}
    problem = problem_on(box(3, 2), ALONG_X | ALONG_Z | {"top": lid}, drag_direction=(1, 0, 0))
    field, forces = steady(problem, 0.3)
    assert field == pytest.approx(np.outer(problem.mesh.points[:, 1], [2, 0, 1]).ravel(), abs=1e-9)
    found = [forces[f"bottom.{name}"] for name in ("drag", "lift", "side")]
    assert found == pytest.approx([0.6, 0, 0.3], abs=1e-9)


def test_poiseuille_flow_between_slanted_slip_walls():
    turn = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
    mesh, sides = box(3, 2), ALONG_X | {"back": "slip", "front": "slip"}
    problem = problem_on(moved(mesh, mesh.points @ turn), sides, body_force=tuple(turn[0]))
    field, forces = steady(problem, 0.5)
    y = mesh.points[:, 1]
    assert field == pytest.approx(np.outer(y * (1 - y), turn[0]).ravel(), abs=1e-9)
    assert (forces["drag"], forces["top.drag"]) == pytest.approx((1, 0.5))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("angles", [(0, 0, 0), (0.6, 0, 0), (0.3, -0.5, 0.4)])
def test_a_stream_slides_along_the_edges_of_a_duct_with_slip_walls(angles, solver):
    turn, mesh = Rotation.from_rotvec(angles).as_matrix().T, box(3, 2)
    sides = dict.fromkeys(["top", "bottom", "back", "front"], "slip")
    sides |= {"left": {"type": "inflow", "velocity": list(turn[0])}, "right": "outflow"}
    field = steady(problem_on(moved(mesh, mesh.points @ turn), sides, solver=solver), 0.5)[0]
    assert field == pytest.approx(np.tile(turn[0], len(mesh.points)), abs=1e-6)


def test_fluid_rests_in_the_corners_of_slip_walls_and_does_not_cross_them():
    sides = dict.fromkeys(["left", "right", "bottom", "back", "front"], "slip")
    problem = problem_on(mesh := box(3, 2), sides, body_force=("y", "z", "x"))
    velocity = steady(problem, 1)[0].reshape(-1, 3)
    on_walls = np.isin(mesh.points, [0, 1])
    assert np.abs(velocity[on_walls]).max() < 1e-12
    assert np.abs(velocity[on_walls.sum(axis=1) == 2]).max() > 1e-3


def test_an_inflow_between_walls_keeps_its_flux():
    inflow = {"type": "inflow", "velocity": (1.5, 0, 0)}
    problem = problem_on(mesh := box(3, 2), {"left": inflow, "right": "outflow"})
    velocity = steady(problem, 1)[0].reshape(-1, 3)
    assert Facets.of(mesh, "right").fluxes(velocity).sum() == pytest.approx(1.5)
    assert np.abs(velocity[Facets.of(mesh, "top", "front").nodes]).max() < 1e-12


def test_integrals_gradients_and_samples():
    mesh = box(3, 2)
    x, y, z = mesh.points.T
    field = np.column_stack([y * z, x**2, 0 * x]).ravel()
    assert field @ mass_matrix(mesh) @ field == pytest.approx(1 / 9 + 1 / 5)
    assert vorticity(mesh, field) == pytest.approx(np.column_stack([0 * x, y, 2 * x - z]))
    points = np.random.default_rng(0).random((20, 3))
    assert sampling_matrix(mesh, points)[0] @ (y * z) == pytest.approx(points[:, 1:].prod(axis=1))
    assert Facets.of(mesh, *mesh.boundaries).fluxes(mesh.points).sum() == pytest.approx(3)
    assert (mesh.volume, mesh.cell_sizes().max()) == pytest.approx((1, 0.5 / 2**0.5))
