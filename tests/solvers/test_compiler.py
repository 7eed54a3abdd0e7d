import subprocess
import sys
import time

import pytest
from support import run

PROGRAM = """
from mpi4py import MPI
import dolfinx, ufl
from cdrom.solvers.compiler import compile_forms
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 1, 1)
form = compile_forms(3 * ufl.dx(mesh), mesh.comm)
assert abs(dolfinx.fem.assemble_scalar(form) - 3) < 1e-12
"""


def test_jobs_start_cold_together_and_recover_from_a_stale_lock(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jobs = [subprocess.Popen([sys.executable, "-c", PROGRAM]) for _ in range(2)]
    assert [job.wait(120) for job in jobs] == [0, 0]
    (ready,) = tmp_path.rglob("*.c.cached")
    assert "native" not in ready.read_text()  # it holds the compiler's command line
    ready.unlink()  # as a job that was killed while it compiled leaves the cache
    started = time.time()
    run([sys.executable, "-c", PROGRAM])
    assert ready.stat().st_mtime >= started


@pytest.mark.parametrize("first", ["dolfinx", "cdrom.solvers.compiler"])
def test_both_copies_of_hdf5_write_whichever_loads_first(tmp_path, first):
    program = f"""
from mpi4py import MPI
import {first}
import dolfinx, pathlib
from cdrom.core import artefacts
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 1, 1)
with dolfinx.io.XDMFFile(mesh.comm, "mesh.xdmf", "w") as file:
    file.write_mesh(mesh)
    artefacts.write(pathlib.Path("ours.h5"), "mesh", dict(x=mesh.geometry.x))
print(artefacts.read(pathlib.Path("ours.h5"), "mesh")["x"].sum())
"""
    assert run([sys.executable, "-c", program], tmp_path).stdout.strip() == "4.0"
    assert (tmp_path / "mesh.h5").stat().st_size > 1000


def test_pytorch_keeps_its_own_blas_when_dolfinx_loads_first():
    program = """
from mpi4py import MPI
import dolfinx.fem.petsc
import cdrom.closure.training.soap, torch
batch = torch.ones(2, 40, 40).double()
print(int((batch[0] @ batch + batch @ batch).sum()), *torch.linalg.qr(batch[0]).Q.shape)
"""
    assert run([sys.executable, "-c", program]).stdout.split() == ["256000", "40", "40"]
