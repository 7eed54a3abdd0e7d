"""Export the modes, and one forecast beside its held-out simulation, for ParaView."""

import numpy as np

from ...analysis.skill import conditions_of
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from ...core.arrays import Array
from ...reports import paraview
from .job import Job


def run(job: Job) -> None:
    """Write modes.xdmf and forecast.xdmf."""
    stored = ModelFile.read(job.input("model"))
    fields = stored.require_fields()
    curves = artefacts.read(job.input("evaluation"), "evaluation")["cdrom"]
    typical = curves.get("forecasts", {}).get("starts", {}).get("typical", {})
    shown = typical or curves.get("test") or curves["chaos"]
    simulated = typical.get("velocity")
    times = shown["times"][: None if simulated is None else len(simulated)]

    def decode(name: str, samples: slice) -> Array:
        if "z" not in shown:  # a chaotic forecast in a file of format 1
            return fields.of_coordinates(shown["forecast"][samples])
        z, conditions = shown["z"][samples], conditions_of(shown)[samples]
        return fields.decode(name, stored.dynamics, z, conditions)

    paraview.write_modes(job.outputs["modes"], fields)
    in_shape = stored.fields_at(shown.get("parameters", np.empty(0)))
    paraview.write_forecast(job.outputs["forecast"], in_shape, times, decode, simulated)
