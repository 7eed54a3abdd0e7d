"""Forces and eigenvalues belong to the flow, and not to how its case is written down."""

from functools import cache

import numpy as np
import pytest
from flow_support import problem_on, steady, turn
from hypothesis import given, settings
from hypothesis import strategies as st

from cdrom.meshes.geometry import Geometry
from cdrom.meshes.mesh import Mesh
from cdrom.meshes.reading import generate
from cdrom.solvers.stability import stability

# Boundaries by type, each with a velocity; and a body force.
FLOWS = {
    "open": ({"inlet": ("inflow", 1, 0.1), "outlet": "outflow", "sides": "slip"}, (0, 0)),
    "channel": ({"inlet": ("inflow", 1, 0), "outlet": "outflow", "sides": "wall"}, (0, 0)),
    "closed": ({"inlet": ("wall", 0, 1), "outlet": ("wall", 0, 0.5), "sides": "slip"}, (0, 0)),
    "periodic": ({"inlet": "periodic", "sides": "wall"}, (0.5, 0.2)),
}


@cache
def plain_mesh():
    bodies = {"body": {"centre": (0, 0.2)}, "bubble": {"centre": (1.3, -0.6), "diameter": 0.6}}
    shape = Geometry(x=(-1.5, 2.5), y=(-1.5, 1.5), bodies=bodies, wall_size=0.35, far_size=0.7)
    return generate(shape, ["inlet", "outlet", "sides", *bodies], periodic={"inlet": "outlet"})


def renumbered(mesh, rng):
    new = rng.permutation(len(mesh.points))
    corners = rng.permuted(np.tile([0, 1, 2], (len(mesh.cells), 1)), axis=1)
    cells = np.take_along_axis(mesh.cells, np.hstack([corners, corners + 3]), axis=1)
    boundaries = {name: rng.permutation(new[edges]) for name, edges in mesh.boundaries.items()}
    return Mesh(mesh.points[np.argsort(new)], rng.permutation(new[cells]), boundaries)


def renamed(mesh, sides, rng):
    """The edges of every boundary but a periodic one are dealt out to two new names."""
    edges, conditions = dict(mesh.boundaries), dict(sides)
    for name in [name for name in sides if sides[name]["type"] != "periodic"]:
        for part in np.array_split(rng.permutation(edges.pop(name)), 2):
            new = f"{rng.integers(10**6)}"
            edges[new], conditions[new] = part, sides[name]
        del conditions[name]
    return Mesh(mesh.points, mesh.cells, edges), dict(sorted(conditions.items()))


def measure(flow, matrix, shift=0, length=1, speed=1, seed=None):
    """Drag, lift and the least stable eigenvalue, without dimensions."""
    mesh, (given_sides, force) = plain_mesh(), FLOWS[flow]
    mesh = Mesh(length * (mesh.points + shift) @ matrix, mesh.cells, mesh.boundaries)
    sides = {"body": {"type": "wall"}, "bubble": {"type": "slip"}}
    for name, side in given_sides.items():
        if isinstance(side, tuple):
            sides[name] = {"type": side[0], "velocity": list(speed * (side[1:] @ matrix))}
        else:
            sides[name] = {"type": side} | ({"partner": "outlet"} if side == "periodic" else {})
    if seed is not None:
        rng = np.random.default_rng(seed)
        mesh, sides = renamed(renumbered(mesh, rng), sides, rng)
    force = tuple(speed**2 / length * (force @ matrix))
    problem = problem_on(mesh, sides, force, force_unit=speed**2 * length / 2)
    field, signals = steady(problem, speed * length / 10, 10)
    value = stability(problem, speed * length / 10, field, 1).values[0] * length / speed
    return signals["drag"], signals["lift"] * np.linalg.det(matrix), value


@cache
def plain(flow):
    return measure(flow, np.eye(2))


@pytest.mark.parametrize("flow", FLOWS)
@settings(max_examples=5)
@given(st.integers(0, 999), st.booleans())
def test_turned_moved_mirrored_rescaled_renumbered_and_renamed(flow, seed, mirrored):
    rng = np.random.default_rng(seed)
    matrix = turn(rng.uniform(0, 2 * np.pi)) * [1, -1 if mirrored else 1]
    length, speed = 10 ** rng.uniform(-3, 3, 2)
    found = measure(flow, matrix, rng.uniform(-100, 100, 2), length, speed, seed)
    assert found == pytest.approx(plain(flow), rel=1e-6)
