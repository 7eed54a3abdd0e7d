"""Provide the timers and the inputs that several benchmarks share."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cdrom.core import artefacts
from cdrom.core.arrays import Array
from cdrom.meshes.mesh import Mesh
from cdrom.workflow.launcher import mpi_command
from cdrom.workflow.loading import resolve

# A benchmark returns its ratios by name, and the measurements behind them.
type Result = tuple[dict[str, float], dict[str, Any]]

# The resolution that gives ten times the cells.
TENFOLD = 10.4**0.5


def seconds(work: Callable[[], Any]) -> float:
    """Return the wall time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def race(repeats: int, *runners: Callable[[], Any]) -> Array:
    """Return the wall times, (repeats, runners). The runners alternate, so that drift cancels."""
    return np.array([[seconds(runner) for runner in runners] for _ in range(repeats)])


def ratio(theirs: Array, ours: Array) -> float:
    """Return the median ratio of paired measurements."""
    return float(np.median(theirs / ours))


def agree(what: str, ours: Any, theirs: Any, tolerance: float) -> float:
    """Return the relative difference of two results, and exit if it exceeds the tolerance."""
    gap = float(np.linalg.norm(np.subtract(ours, theirs)) / np.linalg.norm(theirs))
    if not gap <= tolerance:
        sys.exit(f"{what} differ by {gap:.2g}, which is over {tolerance:g}")
    return gap


@contextmanager
def one_core() -> Iterator[None]:
    """Pin the process to one core, because JAX starts threads whatever its settings are."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def case_mesh(name: str, resolution: float = 1) -> Mesh:
    """Generate the mesh of a built-in case."""
    from cdrom.workflow.stages.mesh import mesh_of

    case = resolve(name, {"mesh": {"resolution": resolution}})
    return mesh_of(case.mesh, case.flow, {"file": [Path(case.mesh.file or "")]})


@contextmanager
def stored_mesh(name: str, resolution: float = 1) -> Iterator[str]:
    """Yield the path of a file with the mesh of a built-in case."""
    with tempfile.TemporaryDirectory() as folder:
        artefacts.write(
            path := Path(folder, "mesh.h5"), "mesh", case_mesh(name, resolution).to_tree()
        )
        yield str(path)


def case_problem(name: str, mesh: Mesh | float = 1, solver: Any = "auto") -> Any:
    """Return the discrete flow problem of a built-in case, on a mesh or at a resolution."""
    from cdrom.solvers.constraints import constrain
    from cdrom.solvers.discretisation import Discretisation

    mesh = mesh if isinstance(mesh, Mesh) else case_mesh(name, mesh)
    return Discretisation(mesh, constrain(mesh, resolve(name, {}).flow.boundaries), solver=solver)


def snapshot_blocks(count: int, size: int, rank: int = 600) -> Iterator[Array]:
    """Yield blocks of random snapshots, whose singular values fall as 1 / k like the pinball's."""
    rng = np.random.default_rng(0)
    shapes = rng.standard_normal((rank, size), np.float32)
    shapes /= np.arange(1, rank + 1)[:, None]
    for first in range(0, count, 100):
        yield rng.standard_normal((min(100, count - first), rank), np.float32) @ shapes


def in_fresh_processes(
    ranks: int, task: str, *arguments: Any, unset: Container[str] = ()
) -> dict[str, Any]:
    """Run a function of `benchmarks.tasks` on new MPI ranks, and return its result.

    The result includes the peak memory of the largest rank. `unset` lists environment variables to
    remove.
    """
    command = [
        sys.executable,
        "-m",
        "mpi4py",
        "-m",
        "benchmarks.tasks",
        task,
        json.dumps(arguments),
    ]
    root = Path(__file__).parents[1]
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    command = mpi_command("mpiexec", ranks, command)
    return json.loads(subprocess.check_output(command, cwd=root, env=environment))
