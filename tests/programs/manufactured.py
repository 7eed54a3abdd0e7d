"""Errors against manufactured solutions, whose forcing UFL derives, into an .npz file."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from flow_support import box, problem_on
from support import whole

from cdrom.solvers.compiler import compile_forms
from cdrom.solvers.discretisation import Discretisation
from cdrom.solvers.time_stepping import Stepper

# isort: split
import dolfinx
import ufl

VISCOSITY = 0.1


def smooth(x, t, m):
    """Each component is independent of its own coordinate, so there is no divergence."""
    grow, total = 1 + 0.5 * t, sum(x[n] * (n + 1) for n in range(len(x)))
    u = [grow * m.sin(2 * (total - (n + 1) * x[n]) / len(x) + n) for n in range(len(x))]
    return u, grow * m.sin(total + x[0])


def polynomial(x, t, m):
    """The elements hold this one exactly, so that only the error in time is left."""
    factors = [m.cos(3 * t), m.exp(-t), m.sin(t + 1)]
    u = [factors[n] * x[(n + 1) % len(x)] ** 2 for n in range(len(x))]
    return u, m.sin(2 * t + 1) * (x[0] - 2 * x[len(x) - 1])


def errors(solution, mesh, steps, end):
    closed = problem_on(
        mesh, {"top": {"type": "wall", "velocity": (1, 0, 0)[: mesh.dimension]}}
    ).constraints
    mesh = closed.mesh

    def velocity(t):
        return np.column_stack(solution(mesh.points.T, t, np)[0])

    problem = Discretisation(mesh, replace(closed, values=lambda t: velocity(t)[closed.fixed]))
    domain = problem.elements.domain
    clock = dolfinx.fem.Constant(domain, 0.0)
    time = ufl.variable(clock)
    u, p = solution(ufl.SpatialCoordinate(domain), time, ufl)
    u = ufl.as_vector(u)
    force = ufl.diff(u, time) + ufl.grad(u) * u + ufl.grad(p) - VISCOSITY * ufl.div(ufl.grad(u))
    test = ufl.TestFunction(problem.elements.velocity)
    form = compile_forms(ufl.dot(force, test) * ufl.dx(degree=6), problem.comm)

    def forcing(t):
        clock.value = t
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return problem.gather(vector.array[:, None])[0]

    start, step = velocity(0).ravel(), end / steps
    stepper = Stepper(problem, VISCOSITY, 0.5 * start, step, problem.scatter(start)[None], forcing)
    for index in range(steps):
        unknowns, _ = stepper.advance(index * step)
    miss = whole(mesh.velocities, problem.gather(unknowns)[0] - velocity(end).ravel())
    exact = solution(mesh.points[mesh.vertices].T, end, np)[1]
    pressure_miss = whole(mesh.pressures, problem.gather_pressure(unknowns)[0] - exact)
    return np.sqrt(np.mean(miss**2)), np.std(pressure_miss)


dimension = int(sys.argv[1])
sizes, counts = [8, 16, 32] if dimension == 2 else [3, 4, 6], [20, 40, 80]
results = {"sizes": sizes, "steps": counts}
results["space"] = [errors(smooth, box(dimension, n), 10, 0.1) for n in sizes]
for name, end in (("early", 0.15), ("late", 1.0)):
    results[name] = [errors(polynomial, box(dimension, 2), count, end) for count in counts]
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[2], **results)
