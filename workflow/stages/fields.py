"""The modes, and one forecast of held-out data, for ParaView."""

from ...analysis import paraview
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from .job import Job


def run(job: Job) -> None:
    basis = ModelFile.read(job.input("model")).basis
    curves = artefacts.read(job.input("evaluation"), "evaluation")["cdrom"]
    shown = curves.get("test") or curves["chaos"]
    paraview.write_modes(job.outputs["modes"], basis)
    paraview.write_forecast(job.outputs["forecast"], basis, shown["times"], shown["forecast"])
