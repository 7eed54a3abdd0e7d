"""Measure time and memory at the usual size and at ten times that size.

Run as `python -m benchmarks.scale`. It writes results/scale.json.
"""

import tempfile
from pathlib import Path
from typing import Any

import h5py

from cdrom.core.files import write_json

from .common import TENFOLD, case_mesh, in_fresh_processes, snapshot_blocks, stored_mesh

BUDGET_MB = 50


def on_cylinder(ranks: int, task: str, resolution: float, *arguments: Any) -> dict[str, Any]:
    """Measure a task on a mesh of the cylinder."""
    with stored_mesh("cylinder", resolution) as mesh:
        return in_fresh_processes(ranks, task, "cylinder", mesh, *arguments)


def pod(resolution: float, count: int) -> dict[str, Any]:
    """Measure the POD of `count` random snapshots on a mesh of the cylinder, on two ranks."""
    size = case_mesh("cylinder", resolution).points.size
    with tempfile.NamedTemporaryFile() as temporary:
        with h5py.File(temporary.name, "w") as file:
            values = file.create_dataset("values", (count, size), "f4")
            for index, block in enumerate(snapshot_blocks(count, size, 200)):
                values[100 * index : 100 * index + len(block)] = block
        with stored_mesh("cylinder", resolution) as mesh:
            return in_fresh_processes(2, "pod", temporary.name, mesh, BUDGET_MB)


def main() -> None:
    """Run each job in processes of its own, and print and store its measurements."""
    meshes = (1, TENFOLD)
    results = {
        "solver": [on_cylinder(1, "solver", each) for each in meshes],
        "tensors": [on_cylinder(2, "tensors", each, 100) for each in meshes],
        "pod": [pod(1, 2000), pod(TENFOLD, 2000), pod(1, 20_000)],
        "training": [in_fresh_processes(1, "training", count) for count in (10_000, 100_000)],
    }
    for name, rows in results.items():
        for row in rows:
            row.pop("entries", None), row.pop("values", None), row.pop("forces", None)
            print(name, row)
    write_json(Path("results/scale.json"), results)


if __name__ == "__main__":
    main()
