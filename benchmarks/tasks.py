"""Define the jobs whose time and peak memory are measured in processes of their own."""

import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from cdrom.core.arrays import Array
from cdrom.meshes.mesh import Mesh
from cdrom.meshes.quadrature import mass_matrix
from cdrom.workflow.loading import resolve
from cdrom.workflow.stages.parts import read_part

from .common import case_problem, race, seconds

COMM = MPI.COMM_WORLD


def random_fields(mesh: Mesh, count: int) -> Array:
    """Return reproducible random velocities, (count, size)."""
    return np.array([mesh.velocities.noise(np.random.default_rng(n)) for n in range(count)])


def tensors(case: str, mesh_file: str, modes: int) -> dict[str, Any]:
    """Time the Galerkin projection on random modes, and return a sample of the tensor's entries."""
    from cdrom.rom import galerkin

    problem = case_problem(case, mesh := read_part(Path(mesh_file), COMM))
    fields = random_fields(mesh, modes + 1)
    fields[0] = 0  # with this mean there is no backflow term, and Q is the convection alone
    galerkin.navier_stokes(problem, fields[0], fields[1:2], 1)
    started = time.perf_counter()
    model = galerkin.navier_stokes(problem, fields[0], fields[1:], 1)
    elapsed = time.perf_counter() - started
    entries = np.random.default_rng(1).integers(modes, size=(100, 3))
    sample = model.quadratic[0][tuple(entries.T)]
    return {
        "seconds": elapsed,
        "cells": mesh.cell_count,
        "entries": entries.tolist(),
        "values": sample.tolist(),
    }


def dgemm() -> dict[str, Any]:
    """Measure the floating-point operations per second of a large matrix product."""
    square = np.ones((2000, 2000))
    return {"flops": 2 * len(square) ** 3 / race(3, lambda: square @ square).min()}


def solver(case: str, mesh_file: str, choice: str = "auto") -> dict[str, Any]:
    """Time the start-up and one step of the flow solver, and return the last forces."""
    from cdrom.solvers.step_size import stable_step
    from cdrom.solvers.time_stepping import Stepper

    problem = case_problem(case, read_part(Path(mesh_file), COMM), choice)
    mesh, viscosity = problem.mesh, 1 / resolve(case, {}).flow.reynolds[0]
    stream = np.tile(np.eye(mesh.dimension)[0], (len(mesh.points), 1))
    stream[problem.constraints.fixed] = problem.constraints.values(0)
    field = stream.ravel()
    step = stable_step(mesh, field, 1, viscosity) / 2
    stepper = Stepper(problem, viscosity, field, step, problem.scatter(field)[None])
    start = seconds(lambda: [stepper.advance(0) for _ in range(3)])
    steps = race(30, partial(stepper.advance, 0))
    return {
        "unknowns": COMM.allreduce(problem.size),
        "start_seconds": start,
        "step_ms": 1000 * np.median(steps),
        "forces": np.ravel(stepper.advance(0, measure=True)[1]).tolist(),
    }


def pod(path: str, mesh_file: str, budget_mb: float) -> dict[str, Any]:
    """Time the POD of the snapshots in an HDF5 file, within a memory budget."""
    from cdrom.rom.pod import decompose
    from cdrom.rom.snapshots import Snapshots

    mass = mass_matrix(mesh := read_part(Path(mesh_file), COMM))
    with h5py.File(path, locking=False) as file:
        values, part = file["values"], mesh.velocities.view(file["values"])
        elapsed = seconds(
            lambda: decompose(Snapshots([part], None, mesh.comm, budget_mb * 1e6), mass, 10, "")
        )
        return {"seconds": elapsed, "shape": values.shape, "data_mb": 8 * values.size / 1e6}


def training(samples: int) -> dict[str, Any]:
    """Time a short fit to one trajectory with the given number of samples."""
    import cdrom

    warnings.simplefilter("ignore")  # the closure has to learn everything here, on purpose
    times = 0.12 * np.arange(samples)
    states = np.sin(np.outer(times, np.sqrt(np.arange(1, 11) / 5)))
    operators = {"L": np.zeros((10, 10)), "Q": np.zeros((10, 10, 10))}

    def fit(count: int, iterations: int) -> None:
        settings = {"iterations": iterations, "prefit_iterations": iterations, "horizons": [8]}
        cdrom.fit([(times[:count], states[:count])], operators, training=settings, threads=1)

    fit(500, 1)
    return {"samples": samples, "seconds": seconds(lambda: fit(samples, 200))}


if __name__ == "__main__":
    result = globals()[sys.argv[1]](*json.loads(sys.argv[2]))
    # Unlike getrusage, this does not inherit the peak of the parent process.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000
    result["peak_mb"] = COMM.allreduce(peak, MPI.MAX)
    if COMM.rank == 0:
        print(json.dumps(result))
