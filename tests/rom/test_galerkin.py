from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import tiny_flow

from cdrom.core import artefacts
from cdrom.meshes.quadrature import DEGREE
from cdrom.rom import galerkin
from cdrom.rom.quadratic import QuadraticModel, monomials
from cdrom.solvers.compiler import compile_forms
from cdrom.solvers.kuramoto_sivashinsky import Grid

# isort: split
import dolfinx
import ufl


def test_tensors_equal_direct_assembly():
    problem = tiny_flow()
    fields = np.random.default_rng(0).normal(size=(10, problem.mesh.points.size))
    model = galerkin.navier_stokes(problem.mesh, fields[0], fields[1:], 2)
    u, v, w = functions = [dolfinx.fem.Function(problem.space) for _ in range(3)]
    dx = ufl.dx(degree=DEGREE)
    forms = [
        -ufl.dot(ufl.dot(v, ufl.nabla_grad(w)), u) * dx,
        -ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
    ]
    forms = compile_forms(forms, problem.comm)
    direct = np.zeros((2, 10, 10, 10))
    for index in product(range(10), repeat=3):
        for function, which in zip(functions, index):
            function.x.array[:] = problem.scatter(fields[which])[:, 0]
        direct[:, *index] = [dolfinx.fem.assemble_scalar(form) for form in forms]
    T, K = direct[0], 2 / 50 * direct[1, ..., 0]
    fixed = model.at(np.array([50.0]))
    assert np.abs(fixed.quadratic[0] - (T + T.swapaxes(1, 2))[1:, 1:, 1:] / 2).max() < 1e-10
    assert np.abs(fixed.linear[0] - (T[:, 0] + T[:, :, 0] + K)[1:, 1:]).max() < 1e-10
    assert np.abs(fixed.constant[0] - (T[1:, 0, 0] + K[1:, 0])).max() < 1e-10


def test_the_base_flow_is_a_fixed_point_without_any_pressure_term(tiny):
    model = QuadraticModel.from_tree(artefacts.read(tiny / "results/tiny/rom.h5", "rom"))
    steady = artefacts.read(tiny / "results/tiny/basis.h5", "basis")["steady"][0]
    assert np.abs(steady).max() > 0.5
    assert model.rhs(steady, np.empty(0)) == pytest.approx(0, abs=1e-9)


def test_kuramoto_sivashinsky_by_hand():
    grid = Grid(2 * np.pi, 17)
    x = grid.points
    modes = np.array([np.sin(x), np.sin(2 * x)]) / np.sqrt(np.pi)
    model = galerkin.kuramoto_sivashinsky(grid, 0.3 * modes[1], modes)
    a, b, nu = 0.7, -0.4 + 0.3, 0.6
    exact = [(1 - nu) * a + a * b / 2 / np.pi**0.5, (4 - 16 * nu) * b - a**2 / 2 / np.pi**0.5]
    assert model.rhs(np.array([0.7, -0.4]), np.array([nu])) == pytest.approx(exact)


@given(st.integers(0, 99), st.integers(1, 5))
def test_every_form_of_a_model_gives_the_same_dynamics(seed, rank):
    rng, mu = np.random.default_rng(seed), np.array([2.0])
    model = QuadraticModel(*(rng.normal(size=(2, *[rank] * n)) for n in (1, 2, 3)), {"mu": -1})
    a, centre, scale = rng.normal(size=rank), rng.normal(size=rank), rng.uniform(0.5, 2, rank)
    change = model.rhs(a, mu)
    assert [1, 0.5] @ (monomials(a) @ model.coefficients()) == pytest.approx(change)
    assert model.from_coefficients(model.coefficients(), model.powers).rhs(a, mu) == pytest.approx(
        change
    )
    assert scale * model.rescaled(centre, scale).rhs((a - centre) / scale, mu) == pytest.approx(
        change
    )
    central = (model.rhs(a + np.eye(rank), mu) - model.rhs(a - np.eye(rank), mu)) / 2
    assert model.jacobian(a, mu) == pytest.approx(central.T)
