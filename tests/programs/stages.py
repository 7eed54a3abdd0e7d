"""Repeat some stages of the tiny case from its files, and write their outputs to another folder."""

import sys
from importlib import import_module
from pathlib import Path

from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import TINY

from cdrom.workflow.loading import merge, resolve
from cdrom.workflow.points import Point
from cdrom.workflow.stages.job import Job
from cdrom.workflow.stages.parts import read_mesh

results, folder, comm = Path(sys.argv[1]), Path(sys.argv[2]), MPI.COMM_WORLD
# With so little memory, the snapshots are read again for every pass.
case = resolve("tiny", merge(TINY, {"resources": {"pod_memory_mb": 1}}))
inputs = {path.stem.removesuffix("_80"): [path] for path in results.rglob("*.h5")}
inputs["first_base"] = inputs["base"]
files = {"basis": "basis.h5", "remainder": "remainder.h5", "rom": "rom.h5", "wide": "rom_wide.h5"}
files |= {"base": "flow/base_80.h5", "record": "flow/record_80.h5", "check": "mesh_check.json"}
files["runs"] = "flow/training_kicks_80.h5"
outputs = {name: folder / file for name, file in files.items()}
del inputs["remainder"]
job = Job(case, {}, {"group": "training_kicks", "point": "80"}, inputs, outputs, comm=comm)
job = job.at(Point(80))
for stage in sys.argv[3:]:
    import_module(f"cdrom.workflow.stages.{stage}").run(job)
mesh = read_mesh(job)
assert comm.allreduce(len(mesh.own_cells)) == mesh.cell_count
assert len(mesh.cells) < (1 / comm.size + 0.15) * mesh.cell_count
