"""Export the base flow for ParaView."""

from ...core import artefacts
from ...meshes.mesh import Mesh
from ...reports import paraview
from ...rom.spaces import FieldSpace
from .job import Job


def run(job: Job) -> None:
    """Write base_flow.xdmf. It has one frame for each Reynolds number, which serves as its time."""
    mesh = Mesh.from_tree(artefacts.read(job.input("mesh"), "mesh"))
    bases = sorted(job.read_all("base", "base_flow"), key=lambda base: base["reynolds"])
    frames = [(b["reynolds"], {"velocity": b["field"].reshape(mesh.points.shape)}) for b in bases]
    size = len(frames) * mesh.points.size
    paraview.write_frames(job.outputs["fields"], FieldSpace.on(mesh), frames, size)
