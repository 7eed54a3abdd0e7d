"""Export the forces and the pressures of a simulation that is not reduced."""

from ...analysis.flow_metrics import oscillation, summarise_history, transverse_force
from ...analysis.settling import oscillates, unsettled
from ...core import artefacts
from ...core.files import write_json, write_table
from .job import Job


def run(job: Job) -> None:
    """Write forces.csv and metrics.json."""
    record = artefacts.read(job.input("record"), "snapshots", skip=("values",))
    signals = dict(zip(record["names"], record["signals"][:, 0].T))
    summary = summarise_history(record["times"], signals) | {"time_step": record["time_step"]}
    late = {name: each[len(each) // 2 :] for name, each in signals.items()}
    if oscillates(late["drag"], transverse_force(late)):
        times, unit = record["times"][len(record["times"]) // 2 :], job.case.flow.time_unit
        summary |= oscillation(times, transverse_force(late), late["drag"], unit)
    if not any(each.signal for each in job.case.flow.boundaries.values()):
        summary |= {"unsettled": drift} if (drift := unsettled(signals)) else {}
    if check := job.read_json("check"):
        summary["mesh_error"] = check["errors"]
    write_table(job.outputs["table"], {"t": record["times"]} | signals)
    write_json(job.outputs["metrics"], {"flow": summary})
