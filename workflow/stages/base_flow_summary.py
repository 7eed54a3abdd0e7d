"""Summarise the forces and the eigenvalues of the steady flow."""

from ...analysis.flow_metrics import summarise_base_flow
from ...core import artefacts
from ...core.errors import CdromError
from ...core.files import write_json
from .job import Job


def run(job: Job) -> None:
    """Write base_flow.json."""
    if not job.inputs["base"]:
        raise CdromError("this case has no flow, and so no base flow")
    bases = [summarise_base_flow(artefacts.read(path, "base_flow")) for path in job.inputs["base"]]
    summary = bases[0] | ({"sweep": bases} if len(bases) > 1 else {})
    if check := job.read_json("check"):
        summary["mesh_error"] = check["errors"]
        if "unsteady_on" in check:
            summary["stable_on_a_finer_mesh"] = check["unsteady_on"] in ("neither", "coarse")
    write_json(job.outputs["summary"], summary)
