import numpy as np
import pytest
from flow_support import ALONG_X, ALONG_Y, FLOWS, WALLS, as_scipy, problem_on, run_stages, steady
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from support import square, tiny_flow

from cdrom.solvers.arnoldi import arnoldi
from cdrom.solvers.stability import stability

SIDES = dict.fromkeys(["left", "right", "bottom"], "wall")


def dense_eigenvalues(problem, viscosity, field):
    """For boundaries along the axes, on the velocities that have no divergence."""
    stiff, shifted = (as_scipy(problem.matrix(r, viscosity, field)).toarray() for r in (0, 1))
    free = np.setdiff1d(np.arange(problem.velocity.stop), problem.prescribed)
    basis = linalg.null_space(stiff[problem.velocity.stop :, free])
    mass, operator = (basis.T @ each[free][:, free] @ basis for each in (shifted - stiff, -stiff))
    values = linalg.eigvals(np.linalg.solve(mass, operator))
    return np.array(sorted(values[values.imag >= 0], key=lambda value: -value.real))


def lid_driven(speed=1):
    return problem_on(square(10), SIDES | {"top": {"type": "wall", "velocity": [speed, 0]}})


@pytest.mark.parametrize(
    ("make", "viscosity", "count"),
    [(tiny_flow, 1 / 80, 2), (lid_driven, 1 / 400, 12), (lambda: lid_driven(1e4), 25, 1)],
    ids=["unstable", "many stable modes", "far from the reference scales"],
)
def test_the_least_stable_modes_are_those_of_a_dense_solver(make, viscosity, count):
    problem = make()
    field, _ = steady(problem, viscosity, 80)
    found, exact = (
        stability(problem, viscosity, field, count),
        dense_eigenvalues(problem, viscosity, field),
    )
    assert found.values == pytest.approx(exact[:count], rel=1e-6)
    assert found.line < found.values[-1].real and found.frequency > exact.imag.max()


def test_a_periodic_channel_has_its_exact_slowest_mode():
    problem = problem_on(square(8), ALONG_X | WALLS, (0.8, 0))
    found = stability(problem, 0.1, steady(problem, 0.1)[0], 1)
    assert found.values[0] == pytest.approx(-0.1 * np.pi**2, rel=1e-4)


@pytest.mark.parametrize(("reynolds", "stable"), [(1.35, True), (1.55, False)])
def test_kolmogorov_flow_turns_unstable_just_above_the_root_of_two(reynolds, stable):
    """Meshalkin and Sinai's threshold, for long waves: here eight times the forcing's length."""
    mesh = square(10)
    mesh.points[:] *= [16 * np.pi, 2 * np.pi]
    problem = problem_on(mesh, ALONG_X | ALONG_Y, (f"sin(y) / {reynolds}", 0))
    found = stability(problem, 1 / reynolds, steady(problem, 1 / reynolds)[0], 1)
    assert (found.values[0].real < 0) == stable and found.line < found.values[0].real


def test_stable_takes_evidence_and_is_otherwise_unknown(tmp_path, monkeypatch, caplog):
    def summary():
        return run_stages(FLOWS / "wall_drag/case.yaml", tmp_path, flow={"eigenvalues": 1})

    proven = summary()
    assert proven["stable"] is True and proven["complete"]["growth_above"] < 0
    # As if hundreds of modes were weakly damped.
    monkeypatch.setattr("cdrom.solvers.stability._RADIUS", 1e-6)
    monkeypatch.setattr("cdrom.solvers.stability._POWERS", [1])
    doubted = summary()
    assert doubted["stable"] is None and "unknown whether the flow is stable" in caplog.text
    assert doubted["eigenvalues"][0] == pytest.approx(proven["eigenvalues"][0])


@given(st.integers(0, 999), st.integers(10, 120), st.floats(0, 0.1))
def test_a_search_that_calls_itself_complete_has_missed_nothing(seed, steps, coupling):
    rng = np.random.default_rng(seed)
    values = np.append(rng.uniform(-0.9, 0.9, 297), rng.uniform(1, 1.05, 3) * [1, -1, 1])
    matrix = np.diag(values) + coupling * np.eye(300, k=7) * rng.normal(size=300)
    found = arnoldi(matrix.__matmul__, rng.normal(size=300), 0.97, steps, None)
    outside = np.sort(found.values[np.abs(found.values) > 0.97].real)
    assert found.radius == 0.97 or steps < 110
    assert found.radius == np.inf or outside == pytest.approx(np.sort(values[-3:]))
