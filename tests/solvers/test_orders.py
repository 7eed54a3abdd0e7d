"""Manufactured solutions, with their forcing derived by UFL."""

from dataclasses import replace

import numpy as np
import pytest
from support import order, square

from cdrom.solvers.boundaries import Boundary
from cdrom.solvers.compiler import compile_forms
from cdrom.solvers.constraints import constrain
from cdrom.solvers.discretisation import Discretisation
from cdrom.solvers.time_stepping import Stepper

# isort: split
import dolfinx
import ufl

VISCOSITY = 0.1


def smooth(x, t, m):
    grow = 1 + 0.5 * t
    u = [grow * m.sin(2 * x[0]) * m.cos(2 * x[1]), -grow * m.cos(2 * x[0]) * m.sin(2 * x[1])]
    return u, grow * m.sin(3 * x[0] + 2 * x[1])


def polynomial(x, t, m):
    """The elements hold this one exactly, so that only the error in time is left."""
    return [m.cos(3 * t) * x[1] ** 2, m.exp(-t) * x[0] ** 2], m.sin(2 * t + 1) * (x[0] - 2 * x[1])


def errors(solution, n, steps, end):
    mesh = square(n)
    closed = constrain(mesh, {"top": Boundary(type="wall", velocity=(1, 0))})

    def velocity(t):
        return np.column_stack(solution(mesh.points.T, t, np)[0])

    problem = Discretisation(mesh, replace(closed, values=lambda t: velocity(t)[closed.fixed]))
    domain = problem.space.mesh
    clock = dolfinx.fem.Constant(domain, 0.0)
    time = ufl.variable(clock)
    u, p = solution(ufl.SpatialCoordinate(domain), time, ufl)
    u = ufl.as_vector(u)
    force = ufl.diff(u, time) + ufl.grad(u) * u + ufl.grad(p) - VISCOSITY * ufl.div(ufl.grad(u))
    test = ufl.TestFunction(problem.space)
    form = compile_forms(ufl.dot(force, test) * ufl.dx(degree=6), problem.comm)

    def forcing(t):
        clock.value = t
        return problem.gather(dolfinx.fem.assemble_vector(form).array[:, None])[0]

    start, step = velocity(0).ravel(), end / steps
    stepper = Stepper(problem, VISCOSITY, 0.5 * start, step, problem.scatter(start)[None], forcing)
    for index in range(steps):
        unknowns, _ = stepper.advance(index * step)
    exact = solution(mesh.points[problem.pressure_nodes].T, end, np)[1]
    miss = problem.gather(unknowns)[0] - velocity(end).ravel()
    return np.sqrt(np.mean(miss**2)), np.std(unknowns[problem.velocity.stop :, 0] - exact)


def test_orders_in_space():
    sizes = np.array([8, 16, 32])
    velocity, pressure = np.transpose([errors(smooth, n, 20, 0.1) for n in sizes])
    assert order(1 / sizes, velocity) > 2.9
    assert order(1 / sizes, pressure) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("end", [0.15, 1.0], ids=["while the start matters", "later"])
def test_third_order_in_time(end):
    steps = np.array([20, 40, 80])
    for each in np.transpose([errors(polynomial, 3, count, end) for count in steps]):
        assert order(1 / steps, each) == pytest.approx(3, abs=0.2)
