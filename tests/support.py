"""Small flows, small systems and ways to run the product, for all tests."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from scipy.integrate import solve_ivp

from cdrom.closure.trajectory import Trajectory
from cdrom.meshes.mesh import EDGES, Mesh
from cdrom.rom.quadratic import QuadraticModel
from cdrom.workflow.launcher import mpi_command
from cdrom.workflow.loading import merge

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data folder is absent")

# Were this name ever run by a shell or a browser, a test would see it.
WALL = "<b>wall</b> $(touch pwned) 'x' {y} $\\z$"
TINY = {
    "mesh": {
        "geometry": {
            "x": [-3, 8],
            "y": [-3, 3],
            "bodies": {WALL: {"centre": [0, 0]}},
            "wall_size": 0.25,
            "far_size": 0.8,
        }
    },
    "flow": {
        "reynolds": 80,
        "eigenvalues": 1,
        "boundaries": {
            "inlet": {"type": "inflow", "velocity": [1, 0]},
            "sides": "slip",
            "outlet": "outflow",
            WALL: "wall",
        },
    },
    "snapshots": {"settle": 50, "duration": 16, "spacing": 0.2},
    "rom": {"modes": 2},
    "runs": {
        "transient": 30,
        "training": 2,
        "validation": 1,
        "test": 2,
        "duration": 14,
        "long": 40,
        "history": 4,
    },
    "training": {"prefit_iterations": 100, "iterations": 20, "horizons": [3, 6], "batch": 8},
    "kicks": {"training": 2, "validation": 0, "test": 2},
    "decoder": {"modes": 30, "widths": [32], "force_widths": [16], "iterations": 60},
    "evaluation": {"far_starts": 20},
}

# The same, with an input of each kind that a body has, sensors of each kind, and a law.
JETS = {"upper": {"angle": 90, "width": 30}, "lower": {"angle": 270, "width": 30}}
CONTROLLED = {
    "goal": "control",
    "mesh": {"geometry": {"bodies": {WALL: {"centre": [0, 0], "jets": JETS}}}},
    "flow": {
        "boundaries": TINY["flow"]["boundaries"]
        | {
            WALL: {"type": "wall", "angular_velocity": 1, "input": "spin"},
            "upper": {"type": "jet", "input": "*/ blow"},
            "lower": {"type": "jet", "input": "*/ blow", "flux": -1},
        },
        "inputs": {"spin": {"range": [-1, 1]}, "*/ blow": {"range": [-0.1, 0.1]}},
        "sensors": {
            "wake": {"at": [2, 0], "quantity": "v"},
            "near": {"at": [1, 0.5], "quantity": "u"},
            "far": {"at": [4, 0], "quantity": "v"},
            "<i>p</i>": {"at": [3, 1], "quantity": "p"},
            "side force": {"quantity": "lift"},
        },
    },
    "rom": {"run_modes": 3},
    "runs": {"training": 6, "long": 0},
    "control": {
        "rounds": 2,
        "runs": 4,
        "duration": 12,
        "test_duration": 12,
        "constants": 2,
        "law": {"iterations": 20, "horizon": 8, "batch": 8},
    },
}


def write_case(folder, changes=None, name="tiny"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.yaml").write_text(
        yaml.safe_dump({"cases": {name: merge(TINY, changes or {})}}, sort_keys=False)
    )


def run(command, folder=None, check=True, timeout=900, **environment):
    result = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
    )
    assert not check or result.returncode == 0, result.stdout[-6000:]
    return result


def copy_package(folder):
    """A copy that Python takes in place of this one, given its parent as PYTHONPATH."""
    junk = [".*", "results", "tests", "docs", "build", "*.egg-info", "__pycache__"]
    package = shutil.copytree(
        ROOT, folder / "site/cdrom", symlinks=True, ignore=shutil.ignore_patterns(*junk)
    )
    return Path(package)


def snakemake_command(*arguments, root=ROOT):
    start = [sys.executable, "-m", "snakemake", "--snakefile", root / "Snakefile"]
    return list(map(str, [*start, *arguments, "--configfile", "case.yaml"]))


def snakemake(folder, *arguments, root=ROOT, **options):
    return run(snakemake_command(*arguments, root=root), folder, **options)


def build(folder, *arguments, changes=None, **options):
    write_case(folder, changes)
    return snakemake(folder, *arguments, **options)


def kill_after_a_checkpoint(folder, pattern, delay, sign, *targets):
    """Signal the whole job, as a queue does, a moment after a new checkpoint has appeared."""
    started = time.time()
    job = psutil.Popen(
        snakemake_command("--cores", "1", *targets),
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    while not any(
        path.stat().st_mtime > started
        for path in folder.glob(f"results/**/.restart/{pattern}.checkpoint")
    ):
        assert job.poll() is None, job.stdout.read().decode()[-3000:]
        time.sleep(0.02)
    time.sleep(delay)
    family = [job, *job.children(recursive=True)]
    for process in family:
        with suppress(psutil.NoSuchProcess):  # it may have followed its parent already
            process.send_signal(sign)
    assert not psutil.wait_procs(family[:1], timeout=60)[1]
    assert "Finished jobid: 0" not in job.stdout.read().decode()


def cdrom(*arguments, **options):
    return run([Path(sys.executable).with_name("cdrom"), *arguments], **options)


def on_ranks(ranks, program, *arguments, **options):
    command = [sys.executable, "-m", "mpi4py", ROOT / "tests/programs" / program, *arguments]
    return run(mpi_command("mpiexec", ranks, command), **options)


def assert_clear_failure(result, *words):
    assert result.returncode != 0
    assert "Traceback" not in result.stdout, result.stdout
    lines = [line for line in result.stdout.splitlines() if "cdrom: error:" in line]
    assert any(all(word in line for word in words) for line in lines), result.stdout


def apart_from_shortness(warnings):
    """The warnings of a forecast, without the one that its history is too short to be checked."""
    return [each for each in warnings if "too short to check" not in each]


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def square(n):
    """The unit square in 2 n^2 cells, with the boundaries left, right, bottom and top."""
    side = 2 * n + 1
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), -1).reshape(-1, 2)
    corners = np.arange(side**2).reshape(side, side)[:-1:2, :-1:2].reshape(-1, 1)
    lower = [0, 2, 2 * side + 2, side + 2, side + 1, 1]
    upper = [0, 2 * side + 2, 2 * side, 2 * side + 1, side, side + 1]
    cells = np.vstack([corners + lower, corners + upper])
    edges = cells[:, EDGES].reshape(-1, 3)
    sides = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    return Mesh(
        points, cells, {k: edges[(points[edges, i] == v).all(1)] for k, (i, v) in sides.items()}
    )


def tiny_flow():
    from cdrom.meshes.reading import generate
    from cdrom.solvers.constraints import constrain
    from cdrom.solvers.discretisation import Discretisation
    from cdrom.workflow.loading import resolve

    case = resolve("tiny", TINY)
    mesh = own_part(generate(case.mesh.geometry, list(case.flow.boundaries)))
    return Discretisation(mesh, constrain(mesh, case.flow.boundaries))


def own_part(mesh):
    """This rank's part of a mesh, which on one rank is all of it."""
    from cdrom.solvers.partition import MPI, partition, share_of

    comm = MPI.COMM_WORLD
    return partition(share_of(mesh.to_tree(), comm.rank, comm.size), comm)


def whole(distribution, fields):
    """Join the ranks' parts of some fields, and check that all their copies of a value agree."""
    if distribution.comm is None:
        return fields
    joined = np.zeros((*fields.shape[:-1], distribution.size), fields.dtype)
    for numbers, part in distribution.comm.allgather((distribution.numbers, fields)):
        joined[..., numbers] = part
    assert np.allclose(joined[..., distribution.numbers], fields, rtol=1e-10, atol=1e-12)
    return joined


def oscillator(times, start):
    """A mean-field oscillator of which only two coordinates are seen. The third is a memory."""

    def change(_, s):
        return [
            (0.2 - s[2]) * s[0] - s[1],
            s[0] + (0.2 - s[2]) * s[1],
            0.5 * (0.2 * s[:2] @ s[:2] - s[2]),
        ]

    states = solve_ivp(change, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-11).y.T
    return Trajectory(times, states[:, :2])


OSCILLATOR = QuadraticModel(
    np.zeros((1, 2)), np.array([[[0.2, -1], [1, 0.2]]]), np.zeros((1, 2, 2, 2))
)


def oscillator_runs(count=4, seed=0, irregular=False):
    rng, runs = np.random.default_rng(seed), []
    for _ in range(count):
        times = np.cumsum(rng.uniform(0.02, 0.3, 200)) if irregular else 0.1 * np.arange(300)
        start = rng.normal(0, 0.7, 2)
        runs.append(oscillator(times, [*start, 0.2 * start @ start]))
    return runs


def random_module(
    seed=0,
    rank=3,
    parametric=True,
    anchor=False,
    integrator="rk4",
    step=0.05,
    kind=None,
    inputs=0,
    signed=(),
    **form,
):
    """An untrained model in double precision whose every part matters."""
    import torch

    from cdrom.closure.model.neural import NeuralDynamics
    from cdrom.closure.settings import ClosureSettings
    from cdrom.closure.training.torch_dynamics import TorchDynamics
    from cdrom.kernels.safeguard import Safeguard

    rng, parts = np.random.default_rng(seed), 1 + parametric
    terms = [rng.normal(0, 0.1 / rank, (parts, rank, *[rank + inputs] * n)) for n in (0, 1, 2)]
    defaults = {"memory": rank + 4, "corrector": [17, 9], "encoder": [5], "time_scales": (0.3, 2)}
    settings = ClosureSettings(**defaults | form)
    base = (kind or NeuralDynamics)(
        galerkin=QuadraticModel(
            *terms,
            {"mu": 1 if signed else -1} if parametric else {},
            ["spin", "blow"][:inputs],
            list(signed),
        ),
        centre=rng.normal(size=rank),
        scale=rng.uniform(0.5, 2, rank),
        parameter_range=np.array([[-1 if signed else 0.5], [2.0]])[:, : parts - 1],
        safeguard=Safeguard(4 * rank**0.5, 6 * rank**0.5, 1.0),
        frequency=1.0,
        step=step,
        spacing=step,
        integrator=integrator,
        identity=settings.identity,
        sees_state=settings.sees_state,
        activation=settings.activation,
        input_range=np.array([[-1.0, 0.5], [2, 1.5]])[:, :inputs],
        input_rest=np.array([0, 1.0])[:inputs],
    )
    torch.manual_seed(seed)
    rest = rng.normal(size=rank) if anchor else None
    return TorchDynamics(base, settings, np.full(rank, 30.0), rest).double()
