import numpy as np
import pytest
from flow_support import INFLOW, moved, problem_on, ring, steady

from cdrom.meshes.geometry import Geometry
from cdrom.meshes.quadrature import mass_matrix
from cdrom.meshes.reading import generate
from cdrom.meshes.sampling import sampling_matrix
from cdrom.rom.symmetry import find_mirror, holds_images, with_inputs, with_sensors
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.inputs import Input
from cdrom.solvers.lifting import lifting_functions
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.sensors import Sensor
from cdrom.solvers.stream import force_axes

SIDES = {"inlet": INFLOW, "outlet": "outflow", "sides": "slip", "up": "wall", "down": "wall"}


def pair(lower=2.0):
    """Two cylinders about the line y = 3."""
    bodies = {"up": {"centre": [0, 4]}, "down": {"centre": [0, lower]}}
    shape = Geometry(x=(-2, 4), y=(0, 6), bodies=bodies, wall_size=0.15, far_size=0.5)
    return generate(shape, list(SIDES))


@pytest.fixture(scope="module")
def mesh():
    return pair()


def mirror_of(mesh, changes=None, force=(0, 0), along=(1, 0)):
    problem = problem_on(mesh, SIDES | (changes or {}), force)
    axes = force_axes(mesh, problem.constraints, along)
    return find_mirror(mesh, problem.constraints, force, stokes_flow(problem), axes)


def spinning(rate):
    return {"type": "wall", "angular_velocity": rate}


def test_sampling_is_exact_for_the_elements_own_functions():
    mesh, rng = ring(2), np.random.default_rng(0)
    radii, angles = np.append(rng.uniform(1.001, 1.999, 300), [0.9, 2.1]), rng.uniform(0, 7, 302)
    points = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    matrix, outside = sampling_matrix(mesh, points)
    assert (matrix @ mesh.points)[:300] == pytest.approx(points[:300], abs=1e-9)
    assert outside[:300].max() < 0.02 < outside[300:].min()


def test_the_image_of_a_run_is_the_run_from_the_image_of_its_start(mesh):
    problem, mirror = problem_on(mesh, SIDES), mirror_of(mesh)
    lopsided = steady(problem_on(mesh, SIDES | {"up": spinning(2)}), 0.1, 10)[0]
    starts = np.array([lopsided, mirror.image("velocity", lopsided)])
    run = NavierStokes(problem, 0.1, starts, starts.mean(0), 0.1, 0.02).sample(range(4), frames=[3])
    for name in ("velocity", "pressure"):
        one, other = run[name][0]
        assert np.linalg.norm(mirror.image(name, one) - other) < 0.15 * np.linalg.norm(one - other)
    one, other = (dict(zip(problem.signal_names, each)) for each in run["signals"][-1])
    assert one != pytest.approx(other, abs=0.1)
    assert mirror.signals(one) == pytest.approx(other, abs=0.02)
    assert mirror.signals(one | {"pressure.0": 1}) == {}


@pytest.mark.parametrize(
    ("up", "down", "inputs", "expected"),
    [
        ((1, "a"), (1, "a"), {"a": {}}, [[-1]]),
        ((1, "a"), (-1, "a"), {"a": {"range": (0, 1)}}, [[1]]),
        ((1, "a"), (1, "b"), {"a": {}, "b": {}}, [[0, -1], [-1, 0]]),
        ((1, "a"), (1, "a"), {"a": {}, "b": {"body_force": ("x", 0)}}, [[-1, 0], [0, 1]]),
        ((1, "a"), (1, "a"), {"a": {"body_force": (0, "x")}}, [[-1]]),
        ((1, "a"), (1, "a"), {"a": {"body_force": ("x", 0)}}, None),
        ((1, "a"), (1, "a"), {"a": {"range": (0, 1)}}, None),
        ((1, "a"), (1.02, "a"), {"a": {}}, None),
        ((1, "a"), (1, "b"), {"a": {}, "b": {"range": (-2, 2)}}, None),
    ],
)
def test_the_images_of_inputs(mesh, up, down, inputs, expected):
    walls = {n: spinning(rate) | {"input": b} for n, (rate, b) in {"up": up, "down": down}.items()}
    inputs = {name: {"range": (-1, 1)} | each for name, each in inputs.items()}
    problem = problem_on(mesh, SIDES | walls, inputs=inputs)
    given = {name: Input(**each) for name, each in inputs.items()}
    liftings = lifting_functions(problem, 0.01, 1)
    mirror = with_inputs(mirror_of(mesh), problem.constraints, given, liftings)
    assert (mirror and mirror.inputs.tolist()) == expected


def test_the_images_of_sensors(mesh):
    points = {"a": ("v", 3), "b": ("u", 3.5), "c": ("u", 2.5), "d": ("p", 3.5), "e": ("v", 2.5)}
    sensors = {name: Sensor(quantity=q, at=(2, y)) for name, (q, y) in points.items()}
    sensors["f"] = Sensor(quantity="lift", wall="up")
    found = with_sensors(mirror_of(mesh), sensors).forces
    expected = {"a": ("a", -1), "b": ("c", 1), "c": ("b", 1), "f": ("down.lift", -1)}
    assert {name: found[name] for name in sensors if name in found} == expected


@pytest.mark.parametrize(
    ("changes", "force", "symmetric"),
    [
        ({"up": spinning(1), "down": spinning(-1)}, (0, 0), True),
        ({"inlet": INFLOW | {"velocity": ["1 + (y - 3)**2", 0]}}, ("cos(y - 3)", "y - 3"), True),
        ({"up": spinning(0.02), "down": spinning(0.02)}, (0, 0), False),
        ({"up": "slip"}, (0, 0), False),
        ({"inlet": INFLOW | {"velocity": [1, 0.01]}}, (0, 0), False),
        ({"inlet": INFLOW | {"velocity": ["1 + y / 500", 0]}}, (0, 0), False),
        ({}, (0, "1e-4 * x"), False),
    ],
)
def test_every_condition_must_be_symmetric(mesh, changes, force, symmetric):
    assert (mirror_of(mesh, changes, force) is not None) == symmetric


def test_so_must_the_outline(mesh):
    assert mirror_of(pair(2.01)) is None
    assert mirror_of(moved(mesh, mesh.points @ [[1, 0], [0.01, 1]])) is None


def test_forces_along_a_slanted_line_have_no_image(mesh):
    assert mirror_of(mesh, along=(1, 0.1)).forces == {}


@pytest.mark.parametrize(
    ("lean", "mix", "held"), [(0, 0, True), (0.5, 0, False), (0, 0.5, False)], ids=str
)
def test_a_flow_that_has_settled_to_one_side_is_not_mirrored(mesh, lean, mix, held):
    mass, y = mass_matrix(mesh), mesh.points[:, 1] - 3
    even, odd = (np.column_stack([u, 0 * y]).ravel() for u in (1 + 0 * y, y))
    even, odd, mode = (each / np.sqrt(each @ mass @ each) for each in (even, odd, odd + mix * even))
    assert holds_images(mirror_of(mesh), mass, even + lean * odd, mode[None], np.ones(1)) == held
