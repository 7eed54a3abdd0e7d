from dataclasses import replace

import numpy as np
import pytest
from flow_support import driven_channel, problem_on, set_ups, steady
from hypothesis import given
from hypothesis import strategies as st
from support import on_ranks, tiny_flow

from cdrom.core import artefacts
from cdrom.meshes.quadrature import DEGREE, mass_matrix
from cdrom.rom import galerkin
from cdrom.rom.kuramoto_sivashinsky import kuramoto_sivashinsky
from cdrom.rom.pod import orthonormalise
from cdrom.rom.quadratic import QuadraticModel, monomials
from cdrom.solvers.base_flow import base_flow
from cdrom.solvers.compiler import compile_forms
from cdrom.solvers.constraints import constrain
from cdrom.solvers.discretisation import Discretisation
from cdrom.solvers.kuramoto_sivashinsky import Grid
from cdrom.solvers.lifting import lifting_functions
from cdrom.solvers.perturbations import admissible
from cdrom.solvers.stability import stability

# isort: split
import dolfinx
import ufl


@pytest.mark.parametrize(
    ("dimension", "ranks"),
    [(2, 2), (3, 1), *(pytest.param(*each, marks=pytest.mark.slow) for each in ((2, 1), (3, 2)))],
)
def test_tensors_and_kernels_equal_direct_assembly(dimension, ranks):
    result = on_ranks(ranks, "tensors.py", dimension, check=False)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("rank", [15, 16, 33])
def test_the_tensors_of_many_modes_hold_those_of_any_few(rank):
    problem, rng = tiny_flow(), np.random.default_rng(rank)
    mean, *modes = rng.normal(size=(rank + 1, problem.mesh.points.size))
    modes = np.array(modes)
    whole = galerkin.navier_stokes(problem, mean, modes, 1)
    for _ in range(5):
        few = rng.choice(rank, 7, replace=False)
        part = galerkin.navier_stokes(problem, mean, modes[few], 1)
        assert np.abs(whole.quadratic[:, *np.ix_(few, few, few)] - part.quadratic).max() < 1e-10
        assert np.abs(whole.linear[:, *np.ix_(few, few)] - part.linear).max() < 1e-10


def measure_on(problem, names):
    """The UFL measure of some boundaries."""
    domain, mesh = problem.elements.domain, problem.mesh
    ends = {frozenset(edge[:2]) for name in names for edge in mesh.boundaries[name]}
    domain.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(domain.topology)
    nodes = domain.geometry.input_global_indices[
        dolfinx.mesh.entities_to_geometry(domain, 1, facets)[:, :2]
    ]
    marks = np.array([frozenset(pair) in ends for pair in nodes], np.int32)
    tags = dolfinx.mesh.meshtags(domain, 1, facets, marks)
    return ufl.ds(1, domain=domain, subdomain_data=tags, degree=7)


@pytest.mark.parametrize("name", set_ups())
def test_the_tensors_of_each_condition_equal_direct_assembly(name):
    problem, rng = problem_on(*set_ups()[name]), np.random.default_rng(0)
    mesh, constraints = problem.mesh, problem.constraints
    fields = np.vstack([steady(problem, 0.2)[0], rng.normal(size=(3, mesh.points.size))])
    model = galerkin.navier_stokes(problem, fields[0], fields[1:], 1)
    u, v, mean = functions = [dolfinx.fem.Function(problem.elements.velocity) for _ in range(3)]
    x, y = ufl.SpatialCoordinate(problem.elements.domain)
    names = {"x": x, "y": y, "pi": np.pi, "sin": ufl.sin, "cos": ufl.cos}
    force = [eval(str(part), names) for part in set_ups()[name][2]]
    n, dx = ufl.FacetNormal(problem.elements.domain), ufl.dx(degree=DEGREE)
    slip, outflow = (measure_on(problem, constraints.of_type(t)) for t in ("slip", "outflow"))
    enters = ufl.conditional(ufl.dot(mean, n) < 0, 1, 0)
    # Of (grad u)^T n, the part that is left where div u = 0.
    transposed = ufl.grad(u).T * n - ufl.div(u) * n
    forms = [
        (force[0] * v[0] + force[1] * v[1]) * ufl.dx(problem.elements.domain, degree=16),
        (ufl.dot(-ufl.grad(u) * u, v) - 0.2 * ufl.inner(ufl.grad(u), ufl.grad(v))) * dx,
        -0.2 * ufl.dot(transposed, v) * slip,
        enters * ufl.dot(u, n) * ufl.dot(u, v) / 2 * outflow,
    ]
    forms = compile_forms(forms, problem.comm)
    for state in rng.normal(size=(12, 3)):  # a quadratic in three variables has ten terms
        for test, change in zip(fields[1:], model.rhs(state, np.array([5.0]))):
            given = (
                fields[0] + state @ fields[1:],
                test,
                fields[0],
            )
            for function, field in zip(functions, given):
                function.x.array[:] = problem.scatter(field)[:, 0]
            assert change == pytest.approx(sum(map(dolfinx.fem.assemble_scalar, forms)), abs=1e-9)


def test_the_tensors_with_inputs_equal_direct_assembly():
    problem, rng = driven_channel(), np.random.default_rng(0)
    mesh, constraints, mass = problem.mesh, problem.constraints, mass_matrix(problem.mesh)
    mean, liftings = steady(problem, 0.2)[0], lifting_functions(problem, 0.2, 1)
    modes = orthonormalise(admissible(problem, rng.normal(size=(2, mesh.points.size))), mass)
    model = galerkin.with_inputs(problem, mean, modes, liftings, 1)
    u, v = functions = [dolfinx.fem.Function(problem.elements.velocity) for _ in range(2)]
    x, y = ufl.SpatialCoordinate(problem.elements.domain)
    forms = [
        (ufl.dot(-ufl.grad(u) * u, v) - 0.2 * ufl.inner(ufl.grad(u), ufl.grad(v))),
        y * v[0] + x**2 * v[1],
    ]
    forms = compile_forms([form * ufl.dx(degree=DEGREE) for form in forms], problem.comm)
    for a, b in zip(rng.normal(size=(30, 2)), rng.normal(size=(30, 4))):  # there are 28 terms
        field = mean + (b - constraints.actuation.rest) @ liftings
        field += (a - modes @ mass @ (field - mean)) @ modes
        fixed = driven_channel(b).constraints if abs(b).max() < 1 else None
        assert not fixed or field[fixed.fixed.ravel()] == pytest.approx(fixed.values(0), abs=1e-12)
        for test, change in zip(modes, model.rhs(np.append(a, b), np.array([5.0]))):
            for function, values in zip(functions, (field, test)):
                function.x.array[:] = problem.scatter(values)[:, 0]
            flow, push = map(dolfinx.fem.assemble_scalar, forms)
            assert change == pytest.approx(flow + b[3] * push, abs=1e-9)


@pytest.mark.parametrize("name", set_ups())
def test_a_model_of_an_eigenmode_has_the_flows_steady_state_and_eigenvalue(name):
    problem = problem_on(*set_ups()[name])
    field, _ = steady(problem, 0.2)
    found, mass = stability(problem, 0.2, field, 1), mass_matrix(problem.mesh)
    mode = found.mode / np.sqrt(found.mode @ mass @ found.mode)
    model = galerkin.navier_stokes(problem, field, mode[None], 1)
    rest, reynolds = np.zeros(1), np.array([5.0])
    assert model.rhs(rest, reynolds) == pytest.approx(0, abs=1e-9)
    # The real part of a complex mode gives the rate to within the frequency.
    slack = 1e-6 + found.values[0].imag
    slope = (model.rhs(rest + 1, reynolds) - model.rhs(rest - 1, reynolds)) / 2
    assert slope == pytest.approx(found.values[0].real, abs=slack)


def test_the_base_flow_is_a_fixed_point_without_any_pressure_term(tiny):
    model = QuadraticModel.from_tree(artefacts.read(tiny / "results/tiny/rom.h5", "rom"))
    steady = artefacts.read(tiny / "results/tiny/basis.h5", "basis")["steady"][0]
    assert np.abs(steady).max() > 0.5
    assert model.rhs(steady, np.empty(0)) == pytest.approx(0, abs=1e-9)


def test_kuramoto_sivashinsky_by_hand():
    grid = Grid(2 * np.pi, 17)
    x = grid.points
    modes = np.array([np.sin(x), np.sin(2 * x)]) / np.sqrt(np.pi)
    model = kuramoto_sivashinsky(grid, 0.3 * modes[1], modes)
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


def test_a_family_is_projected_without_its_pressure():
    """Modes that have divergence and boundary values still leave a steady flow at rest."""
    reference = (problem := tiny_flow()).mesh
    points = reference.points * (
        1 + 0.1 * np.exp(-np.sum(reference.points**2, 1))[:, None] * [1, -1]
    )
    mesh = replace(reference, points=points)
    problem = Discretisation(mesh, constrain(mesh, problem.constraints.boundaries))
    x, y = reference.points.T
    bumps = [np.outer(np.exp(-((x - at) ** 2) - y**2), [1, at]).ravel() for at in (0, 1, 2)]
    modes = orthonormalise(np.array(bumps), mass := mass_matrix(reference))
    flow, weights = base_flow(problem, 1 / 20, 20)[0], np.array([0.3, -0.2, 0.1])
    tests = galerkin.weighting_functions(problem, modes, reference)
    slopes = [
        galerkin.navier_stokes(problem, flow - weights @ modes, modes, 1, each).rhs(weights, [20])
        for each in (tests, None)
    ]
    assert np.abs(slopes[0]).max() < 1e-7 and np.abs(slopes[1]).max() > 0.1
    change = admissible(problem, modes)
    assert change @ mass_matrix(mesh) @ tests.T == pytest.approx(change @ mass @ modes.T, abs=2e-3)
