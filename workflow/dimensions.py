"""Check that the vectors and the points of a case have as many components as its mesh has axes."""

from collections.abc import Iterable, Iterator, Sequence

from ..core.errors import CdromError
from .config import FlowSettings

# The name of a setting, and a vector in it. A setting that only a 3-D flow has counts as `_SPACE`.
type NamedVector = tuple[str, Sequence[float | str] | None]

_SPACE = (1.0, 1.0, 1.0)


def conditions_in(flow: FlowSettings) -> Iterator[NamedVector]:
    """Yield the vectors of the boundary conditions and the body forces, unless they are zero."""
    forces = {f"inputs.{name}.body_force": each.body_force for name, each in flow.inputs.items()}
    velocities = {f"boundaries.{name}.velocity": b.velocity for name, b in flow.boundaries.items()}
    vectors = {"body_force": flow.body_force} | forces | velocities
    yield from ((key, vector) for key, vector in vectors.items() if any(vector))
    for name, boundary in flow.boundaries.items():
        yield f"boundaries.{name}.centre", boundary.centre
        if isinstance(boundary.angular_velocity, tuple):
            yield f"boundaries.{name}.angular_velocity as a vector", _SPACE


def measurements_in(flow: FlowSettings) -> Iterator[NamedVector]:
    """Yield the points and the directions of the forces, the probes and the sensors."""
    yield "drag_direction", flow.drag_direction
    if flow.lift_direction and len(flow.lift_direction) == 2:
        raise CdromError("flow.lift_direction is only for a 3-D flow, and needs three components")
    yield "lift_direction", flow.lift_direction and _SPACE
    yield "reference_area", _SPACE if flow.reference_area else None
    yield from ((f"pressure_probes.{n}", point) for n, point in enumerate(flow.pressure_probes))
    for name, sensor in flow.sensors.items():
        yield f"sensors.{name}.at", sensor.at
        if sensor.quantity in ("w", "side"):
            yield f"sensors.{name}.quantity: {sensor.quantity}", _SPACE


def check_dimension(vectors: Iterable[NamedVector], dimension: int) -> None:
    """Raise an error for the first vector that does not fit the mesh."""
    for key, vector in vectors:
        if vector is _SPACE and dimension == 2:
            raise CdromError(f"flow.{key} is only for a 3-D flow, and the mesh is 2-D")
        if vector and len(vector) != dimension:
            raise CdromError(
                f"flow.{key} has {len(vector)} components, but the mesh is {dimension}-D: give "
                f"{dimension}"
            )
