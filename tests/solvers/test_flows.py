import numpy as np
import pytest
from flow_support import INFLOW, as_scipy, problem_on, steady
from support import SHARED, needs_shared, square, tiny_flow

from cdrom.meshes.reading import generate, read
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.linear.direct import factorise
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.workflow.loading import resolve


def test_poiseuille_flow_is_exact():
    sides = {
        "left": INFLOW | {"profile": "parabolic"},
        "right": "outflow",
        "top": "wall",
        "bottom": "wall",
    }
    problem = problem_on(square(3), sides, probes=[(0.3, 0.4)])
    field, signals = steady(problem, 0.1, 10)
    y = problem.mesh.points[:, 1]
    assert field.reshape(-1, 2) == pytest.approx(np.c_[4 * y * (1 - y), 0 * y], abs=1e-10)
    assert signals["pressure.0"] == pytest.approx(0.8 * 0.7)


def test_a_lid_driven_cavity_matches_ghia():
    sides = {"top": {"type": "wall", "velocity": [1, 0]}} | dict.fromkeys(
        ["left", "right", "bottom"], "wall"
    )
    problem = problem_on(square(32), sides)
    field, _ = steady(problem, 0.01, 100)
    centre = field.reshape(-1, 2)[(problem.mesh.points == 0.5).all(axis=1)]
    assert centre[0] == pytest.approx([-0.20581, 0.05454], abs=0.005)


def test_a_rotating_wall_gives_couette_flow(tmp_path):
    (tmp_path / "ring.geo").write_text(
        'SetFactory("OpenCASCADE"); Circle(1) = {3, 1, 0, 1}; Circle(2) = {3, 1, 0, 2};\n'
        "Curve Loop(1) = {2}; Curve Loop(2) = {1}; Plane Surface(1) = {1, 2};\n"
        "Physical Curve(1) = {1}; Physical Curve(2) = {2}; Mesh.MeshSizeMax = 0.15;\n"
    )
    mesh = read(tmp_path / "ring.geo", ["1", "2"])
    field, _ = steady(
        problem_on(mesh, {"1": {"type": "wall", "angular_velocity": 3}, "2": "wall"}), 0.2, 15
    )
    x, y = (mesh.points - [3, 1]).T
    exact = np.c_[-y, x] * (4 / (x**2 + y**2) - 1)[:, None]
    assert field == pytest.approx(exact.ravel(), abs=5e-3)


def test_dfg_2d1():
    case = resolve("dfg_2d1", {})
    mesh = generate(case.mesh.geometry, list(case.flow.boundaries))
    problem = problem_on(
        mesh, case.flow.boundaries, probes=case.flow.pressure_probes, force_unit=0.002
    )
    _, signals = steady(problem, 0.001, 20)
    assert signals["drag"] == pytest.approx(5.579535, rel=0.005)
    assert signals["lift"] == pytest.approx(0.010619, rel=0.02)
    assert signals["pressure.0"] - signals["pressure.1"] == pytest.approx(0.117520, rel=0.005)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("name", "reynolds", "forces", "tolerance"),
    [
        ("cylinder_coarse", 100, {"Cylinder": (1.283, 0)}, 0.004),
        (
            "pinball_coarse",
            30,
            {"Cyl1": (1.451, 0), "Cyl2": (1.566, 0.521), "Cyl3": (1.566, -0.521)},
            0.01,
        ),
    ],
)
def test_meshes_made_by_others(name, reynolds, forces, tolerance):
    sides = {"Inlet": INFLOW, "Freestream": "slip", "Outlet": "outflow"} | dict.fromkeys(
        forces, "wall"
    )
    problem = problem_on(read(SHARED / f"{name}.msh", list(sides)), sides, force_unit=0.5)
    _, signals = steady(problem, 1 / reynolds, reynolds)
    for wall, expected in forces.items():
        found = signals[f"{wall}.drag"], signals[f"{wall}.lift"]
        assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("many_solves", [True, False])
def test_both_factorisations_solve_a_block(many_solves):
    problem = tiny_flow()
    matrix = problem.matrix(30, 0.01, stokes_flow(problem))
    right, whole = np.random.default_rng(0).normal(size=(problem.size, 2)), as_scipy(matrix)
    assert whole @ factorise(matrix, many_solves)(right) == pytest.approx(right, abs=1e-9)


def test_convection_is_the_right_way_round():
    problem = problem_on(
        square(2), {"left": INFLOW} | dict.fromkeys(["right", "top", "bottom"], "outflow")
    )
    x, y = problem.mesh.points.T
    shear, strain, exact = (
        problem.scatter(np.c_[a, b].ravel()) for a, b in [(y, 0 * y), (x, -y), (x, y)]
    )
    assert problem.right_side(0 * shear, shear) == pytest.approx(0, abs=1e-14)
    assert problem.right_side(exact, strain) == pytest.approx(0, abs=1e-14)


def test_a_varying_inflow_follows_its_signal():
    signal = {"table": [[0, 0], [1, 2]]}
    sides = {
        "left": INFLOW | {"signal": signal},
        "right": "outflow",
        "top": "slip",
        "bottom": "slip",
    }
    problem = problem_on(square(2), sides, probes=[(0, 0.5)])
    rest = stokes_flow(problem)
    run = NavierStokes(problem, 0.1, rest[None], rest, 0.1, 0.02).sample(range(6))
    fields, signals = run["values"], run["signals"]
    assert fields[-1, 0].reshape(-1, 2) == pytest.approx(np.tile([1, 0], (25, 1)), abs=1e-9)
    assert signals[-1, 0, -1] == pytest.approx(2)
