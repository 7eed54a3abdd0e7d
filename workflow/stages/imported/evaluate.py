"""metrics.json from the model's verdict, and one forecast of validation data."""

from ....analysis.skill import follow
from ....closure.fitting.fit import split
from ....closure.model.model_file import ModelFile
from ....core import artefacts
from ....core.files import write_json
from ...field_fit import runs_of
from ..job import Job


def run(job: Job) -> None:
    basis, stored = artefacts.read(job.input("basis"), "basis"), ModelFile.read(job.input("model"))
    flow = {"modes": basis["rank"]} | {
        key: basis[key] for key in ("energy_share", "singular_values")
    }
    ours = {key: stored.skill[key] for key in ("kind", "horizon", "error", "decoder_error")}
    write_json(job.outputs["metrics"], {"flow": flow, "cdrom": ours})
    shown = split(runs_of(basis))[1][0]
    curve = {"times": shown.times[shown.first :], "parameters": shown.parameters}
    curve["z"] = follow(stored.dynamics, [shown])[0]
    job.write("evaluation", "evaluation", {"cdrom": {"test": curve}})
