"""Check the Galerkin tensors and the fast kernels against direct assembly, on a curved mesh."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from flow_support import INFLOW, box, moved, problem_on

from cdrom.meshes.facets import Facets
from cdrom.rom import galerkin
from cdrom.solvers import equations
from cdrom.solvers.compiler import compile_forms

# isort: split
import dolfinx
import ufl

mesh = box(int(sys.argv[1]), 2)
mesh = moved(mesh, mesh.points + 0.05 * np.sin(3 * np.roll(mesh.points, 1, axis=1)))
problem = problem_on(mesh, {"left": INFLOW, "right": "outflow", "top": "slip"})
elements, comm = problem.elements, problem.comm
mesh, rng = problem.mesh, np.random.default_rng(0)
fields = rng.normal(size=(16, mesh.velocities.size))[:, mesh.velocities.numbers]
dx, n = ufl.dx(degree=5), ufl.FacetNormal(elements.domain)
slip, outflow = (elements.ds(Facets.of(mesh, name))(1) for name in ("top", "right"))

# These forms are written apart from solvers/equations.py, so that they check it too.
u, v, w, mean = functions = [elements.function(fields[0]) for _ in range(4)]
enters = ufl.conditional(ufl.dot(mean, n) < 0, 0.5, 0)
forms = [
    -ufl.dot(ufl.dot(v, ufl.nabla_grad(w)), u) * dx
    + enters * ufl.dot(v, n) * ufl.dot(w, u) * outflow,
    -ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
    - ufl.dot(ufl.grad(v).T * n - ufl.div(v) * n, u) * slip,
]
forms, direct = compile_forms(forms, comm), np.zeros((2, 5, 5, 5))
for index in product(range(5), repeat=3):
    for function, which in zip(functions, index):
        function.x.array[:] = fields[which][elements.slots]
    direct[:, *index] = [comm.allreduce(dolfinx.fem.assemble_scalar(form)) for form in forms]
T, K = direct[0], 2 / 50 * direct[1, ..., 0]
model = galerkin.navier_stokes(problem, fields[0], fields[1:5], 2).at(np.array([50.0]))
assert model.quadratic[0] == pytest.approx((T + T.swapaxes(1, 2))[1:, 1:, 1:] / 2, abs=1e-11)
assert model.linear[0] == pytest.approx((T[:, 0] + T[:, :, 0] + K)[1:, 1:], abs=1e-11)
assert model.constant[0] == pytest.approx(T[1:, 0, 0] + K[1:, 0], abs=1e-11)

test = ufl.TestFunction(elements.velocity)
terms = [
    (ufl.dot(w, test) - equations.convection(u, u, test)) * dx,
    equations.backflow(u, test, n) * outflow,
]
form, expected = compile_forms(sum(terms[1:], terms[0]), comm), []
for velocity, source in zip(fields, fields[::-1]):
    u.x.array[:], w.x.array[:] = velocity[elements.slots], source[elements.slots]
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    expected.append(problem.gather(vector.array[:, None])[0])
for runs in (1, 16):
    velocity, source = problem.scatter(fields[:runs]), problem.scatter(fields[::-1][:runs])
    right = problem.right_side(source, velocity)
    problem.explicit_backflow(0 * fields[0])(right, velocity)
    assert problem.gather(right) == pytest.approx(np.array(expected[:runs]), abs=1e-12)

# Pressure correction has a carrier that differs from the velocity.
form, expected = compile_forms(-equations.convection(v, u, test) * dx, comm), []
for velocity, carrier in zip(fields, fields[::-1]):
    u.x.array[:], v.x.array[:] = velocity[elements.slots], carrier[elements.slots]
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    expected.append(problem.gather(vector.array[:, None])[0])
for runs in (1, 2, 16):
    velocity, carrier = problem.scatter(fields[:runs]), problem.scatter(fields[::-1][:runs])
    right = problem.right_side(0 * velocity, velocity, carrier=carrier)
    assert problem.gather(right) == pytest.approx(np.array(expected[:runs]), abs=1e-12)
