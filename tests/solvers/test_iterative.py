"""The iterative solver, against the direct one and against exact flows."""

from dataclasses import replace

import numpy as np
import pytest
from flow_support import box, driven_channel, moved, problem_on, set_ups, steady
from scipy import sparse
from scipy.spatial.transform import Rotation
from support import on_ranks, order, square, tiny_flow

from cdrom.core.errors import CdromError
from cdrom.meshes.quadrature import mass_matrix
from cdrom.solvers.base_flow import base_flow
from cdrom.solvers.discretisation import Discretisation
from cdrom.solvers.lifting import lifting_functions
from cdrom.solvers.linear.blocks import IncompleteFactors
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.perturbations import admissible
from cdrom.solvers.stability import stability
from cdrom.solvers.time_stepping import Stepper

LID = {"top": {"type": "wall", "velocity": (1, 0)}}


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() <= tolerance * max(np.abs(expected).max(), 0.1)


@pytest.mark.parametrize("name", set_ups())
def test_each_kind_of_condition_gives_what_the_direct_solver_does(name):
    results = []
    for solver in ("iterative", "direct"):
        problem = problem_on(*set_ups()[name], solver=solver)
        field, forces = base_flow(problem, 0.2, 5)
        push = admissible(problem, np.sin(3 * problem.mesh.points[:, ::-1]).reshape(1, -1))
        runs = NavierStokes(problem, 0.2, field + [[0.1], [-0.2]] * push, field, 0.05, 0.01)
        runs = runs.sample(range(8), frames=[7])
        moving = [runs["values"][-1], runs["signals"][-1], runs["pressure"]]
        results.append([field, forces, push, *moving, stability(problem, 0.2, field, 1).values])
    for found, expected, tolerance in zip(*results, [1e-6] * 3 + [2e-3] * 4):
        assert_close(found, expected, tolerance)


def test_inputs_and_sensors_give_what_the_direct_solver_does():
    results = []
    for solver in ("iterative", "direct"):
        problem = driven_channel(solver=solver)
        field, rest = base_flow(problem, 0.2, 5)[0], problem.constraints.actuation.rest

        def driver(sample, readings, memory, rest=rest):
            return rest[None] + 0.05 * sample, memory

        run = NavierStokes(problem, 0.2, field[None], field, 0.05, 0.005, driver=driver)
        results.append([lifting_functions(problem, 0.2, 1), run.sample(range(5))["signals"][-1]])
    for found, expected, tolerance in zip(*results, (1e-6, 2e-3)):
        assert_close(found, expected, tolerance)


def test_an_unstable_oscillation_is_found_with_its_frequency():
    direct = tiny_flow()
    field = base_flow(direct, 1 / 80, 80)[0]
    expected = stability(direct, 1 / 80, field, 1).values[0]
    problem = Discretisation(direct.mesh, direct.constraints, solver="iterative")
    found = stability(problem, 1 / 80, field, 1)
    assert expected.real > found.line and expected.real > 0
    assert found.values[0] == pytest.approx(expected, abs=2e-3)


def ethier_steinman(points, time, viscosity):
    a, d, velocity = np.pi / 4, np.pi / 2, []
    for x, y, z in (np.roll(points.T, -axis, axis=0) for axis in range(3)):
        velocity.append(
            np.exp(a * x) * np.sin(a * y + d * z) + np.exp(a * z) * np.cos(a * x + d * y)
        )
    return -a * np.column_stack(velocity) * np.exp(-viscosity * d**2 * time)


def simulated_ethier_steinman(cells, steps, end, viscosity):
    """Return the mesh and the final velocity."""
    mesh = moved(box(3, cells), 2 * box(3, cells).points - 1)
    closed = problem_on(mesh, {"top": {"type": "wall", "velocity": (1, 0, 0)}}).constraints
    exact = replace(
        closed, values=lambda t: ethier_steinman(mesh.points, t, viscosity)[closed.fixed]
    )
    problem = Discretisation(mesh, exact, solver="iterative")
    start = ethier_steinman(mesh.points, 0, viscosity).ravel()
    stepper = Stepper(problem, viscosity, start, end / steps, problem.scatter(start)[None])
    for index in range(steps):
        unknowns, _ = stepper.advance(index * end / steps)
    return mesh, problem.gather(unknowns)[0]


def norm(mesh, field):
    return np.sqrt(field @ mass_matrix(mesh) @ field)


def test_the_flow_of_ethier_and_steinman_converges_with_order_three_in_space():
    sizes, errors = np.array([3, 5, 8]), []
    for cells in sizes:
        mesh, field = simulated_ethier_steinman(cells, 40, 0.1, 1)
        errors.append(norm(mesh, field - ethier_steinman(mesh.points, 0.1, 1).ravel()))
    assert order(1 / sizes, errors) > 2.9


def test_the_flow_of_ethier_and_steinman_converges_with_order_two_in_time():
    steps, (mesh, limit) = np.array([20, 40, 80]), simulated_ethier_steinman(3, 640, 0.5, 0.3)
    errors = [norm(mesh, simulated_ethier_steinman(3, n, 0.5, 0.3)[1] - limit) for n in steps]
    assert order(1 / steps, errors) > 1.95


def forces_on_a_spinning_floor(turn, length, speed):
    mesh, viscosity, step = box(3, 2), speed * length / 10, length / speed / 50
    sides = {
        "left": {"type": "inflow", "velocity": list(speed * np.array([1, 0.1, 0.2]) @ turn)},
        "bottom": {"type": "wall", "angular_velocity": list(speed / length * turn[1])},
        "right": "outflow",
    } | dict.fromkeys(["top", "back"], "slip")
    problem = problem_on(
        moved(mesh, length * (mesh.points + 3) @ turn),
        sides,
        force_unit=(speed * length) ** 2,
        drag_direction=list(turn[0]),
        lift_direction=list(turn[1]),
        solver="iterative",
    )
    field, signals = base_flow(problem, viscosity, 10)
    run = NavierStokes(problem, viscosity, 0.9 * field[None], field, 5 * step, step).sample(
        range(4)
    )
    return signals, run["signals"][-1, 0]


def test_forces_do_not_change_when_a_flow_is_turned_and_rescaled():
    plain = forces_on_a_spinning_floor(np.eye(3), 1, 1)
    turn = Rotation.random(rng=np.random.default_rng(0)).as_matrix()
    turned = forces_on_a_spinning_floor(turn, 2e-3, 40)
    assert np.abs(plain[0][:3]).min() > 1e-3
    for found, expected, tolerance in zip(turned, plain, (1e-6, 2e-3)):
        assert_close(found, expected, tolerance)


@pytest.mark.parametrize("ranks", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_several_ranks_agree_with_one(tmp_path, ranks):
    for count in (1, ranks):
        on_ranks(count, "iterative.py", tmp_path / f"{count}.npz")
    one, many = (np.load(tmp_path / f"{count}.npz") for count in (1, ranks))
    assert np.abs(one["3-D signals"]).max() > 0.01
    for name in one:
        assert_close(many[name], one[name], 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coupled_ksp_max_it": "1"}, "coupled unknowns did not converge.*coupled_ksp_max_it"),
        ({"velocity_ksp_max_it": "0"}, "velocity unknowns did not converge.*flow.solver: direct"),
        ({"velocity_pc_type": "lu"}, "remove velocity_pc_type"),
        ({"pressure_pc_type": "magic"}, "PETSc refuses pressure_pc_type.*magic"),
        ({"pressure_ksp_tol": "1e-8"}, "no option 'pressure_ksp_tol'"),
    ],
)
def test_a_failed_solve_and_a_wrong_option_are_named(options, message):
    with pytest.raises(CdromError, match=message):
        steady(problem_on(square(6), LID, solver="iterative", petsc_options=options), 0.1)


def test_incomplete_factors_are_exact_if_nothing_fills_in():
    rng = np.random.default_rng(0)
    bands = [rng.random(19), 3 + rng.random(20), rng.random(19)]
    matrix, right = sparse.diags_array(bands, offsets=[-1, 0, 1]).tocsr(), rng.random((60, 2))
    solution = IncompleteFactors(matrix, np.zeros(20, bool)).solve(right, 3)
    assert sparse.kron(matrix, np.eye(3)) @ solution == pytest.approx(right)
