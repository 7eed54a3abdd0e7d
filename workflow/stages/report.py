"""report.html"""

import csv
import json
from pathlib import Path

from ...analysis import field_figures, figures
from ...analysis.report import metric_tables, render
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from ...core.files import write_file
from .job import Job


def run(job: Job) -> None:
    basis = artefacts.read(job.input("basis"), "basis", skip=("records",))
    curves = artefacts.read(job.input("evaluation"), "evaluation")
    stored = ModelFile.read(job.input("model"))
    metrics = json.loads(job.input("metrics").read_text())
    ours, drawn = curves["cdrom"], []
    if "mesh" in basis:
        drawn += [field_figures.mesh(basis), field_figures.modes(basis)]
    drawn.append(figures.spectrum(basis))
    for name, title in (("transient", "Growth from the base flow"), ("test", "A held-out start")):
        if name in ours:
            drawn.append(figures.portraits(title, curves, name, stored, basis["pod_rank"]))
    if stored.outputs.names and "test" in ours:
        drawn.append(figures.forces(ours["test"], stored))
    if "chaos" in ours:
        times = ours["chaos"]["times"]
        later = int(abs(times - 0.75 * metrics["cdrom"]["valid_time_test"]).argmin())
        with artefacts.opened(job.inputs["record"][0], "snapshots") as record:
            field = record["values"][ours["chaos"]["start"] + later, 0]
        drawn.append(field_figures.wakes(basis, curves, field, later))
        drawn += [
            figures.trajectories(curves),
            figures.densities(curves),
            figures.invariants(curves),
        ]
    if "distances" in ours:
        drawn += [field_figures.space_time(basis, curves), figures.distances(curves)]
    timings = _timings(job.outputs["report"].parent / "timings")
    drawn += [figures.training(stored), figures.timings(timings)]
    tables = metric_tables(metrics, job.case.reference)
    write_file(job.outputs["report"], render(job.wildcards["case"], tables, drawn))


def _timings(folder: Path) -> dict[str, float]:
    seconds = {}
    for path in sorted(folder.glob("*.tsv"), key=lambda path: path.stat().st_mtime):
        for row in csv.DictReader(path.read_text().splitlines(), delimiter="\t"):
            seconds[path.stem] = float(row["s"])
    return seconds
