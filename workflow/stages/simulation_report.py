"""Draw the report of a simulation that is not reduced, and write its summary."""

from ...core import artefacts
from ...meshes.mesh import Mesh
from ...reports.simulation_report import simulation_page, summarise_simulation
from .job import Job
from .pages import set_up, write_page


def run(job: Job) -> None:
    """Write report.html and summary.txt."""
    mesh = Mesh.from_tree(artefacts.read(job.input("mesh"), "mesh"))
    record = artefacts.read(job.input("record"), "snapshots", skip=("values",))
    flow, title = job.read_json("metrics")["flow"], job.wildcards["case"]
    summary = summarise_simulation(flow, job.read_json("check"))
    page = simulation_page(title, set_up(job), mesh, record, flow, job.case.reference, summary)
    write_page(job, page, summary)
