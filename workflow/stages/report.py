"""Draw the report, and write the summary that it opens with."""

from ...closure.fitting.fit import split
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from ...datasets.imported import ImportedBasis
from ...reports import figures
from ...reports.case_report import case_page
from ...reports.fit_report import fit_page
from ...reports.report import metric_tables
from ...reports.summary import summarise
from ..job_logs import cpu_seconds
from .bases import any_basis
from .job import Job
from .pages import set_up, write_page


def run(job: Job) -> None:
    """Write report.html and summary.txt."""
    basis, stored, title = any_basis(job), ModelFile.read(job.input("model")), job.wildcards["case"]
    if isinstance(basis, ImportedBasis):
        summary = [stored.skill["verdict"]]
        page = fit_page(title, stored, split(basis.runs())[1][0], [figures.spectrum(basis)])
    else:
        curves = artefacts.read(job.input("evaluation"), "evaluation")
        metrics, check = job.read_json("metrics"), job.read_json("check")
        summary = summarise(metrics, stored.record, check)
        rounds = len(metrics["accuracy"]["rounds"]) if "accuracy" in metrics else 0
        seconds = cpu_seconds(job.outputs["report"].parent, rounds)
        tables = metric_tables(metrics, job.case.reference)
        if basis.space.mesh:
            tables = set_up(job).tables(basis.mesh, metrics["flow"], stored.dynamics.rank) + tables
        page = case_page(title, basis, stored, metrics, tables, curves, summary, seconds)
    write_page(job, page, summary)
