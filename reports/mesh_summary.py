"""Say in words how much the mesh changes the flow, from the content of mesh_check.json."""

from collections.abc import Iterator

from ..analysis.mesh_error import advised_resolution
from ..core.artefacts import Tree
from ..core.wording import listed, percent

# If there is no model error to compare with, a mesh's error is large above this value.
TOLERATED = 0.02
_NAMES = {
    "strouhal": "the Strouhal number",
    "mean_drag": "the mean drag",
    "lift_deviation": "the standard deviation of the lift",
}
_DISAGREEMENTS = {
    "coarse": "The flow is unsteady on this mesh, but its motion dies away on a finer one.",
    "fine": "The flow is steady on this mesh, but it is unsteady on a finer one.",
}
# A difference is clear if it is this multiple of the scatter between stretches of the flow.
_CLEAR = 2


def disagreement(check: Tree) -> list[str]:
    """Return a warning if the flow is unsteady on only one of the two meshes, or else nothing."""
    if check.get("unsteady_on") not in _DISAGREEMENTS:
        return []
    advice = f"Do not rely on these results: try mesh.resolution: {_resolution(check, 4, 1):g}."
    return [_DISAGREEMENTS[check["unsteady_on"]], advice]


def mesh_errors(check: Tree) -> Iterator[str]:
    """Yield sentences that give the estimated errors."""
    if not (errors := check.get("errors")):
        return
    parts = [f"{percent(error)} in {_NAMES[key]}" for key, error in errors.items()]
    yield f"The mesh causes an error of about {listed(parts)}, judged by a run on a finer mesh."
    if unclear := [key for key in errors if key not in _clear(check) and errors[key] > TOLERATED]:
        yield (
            f"The flow is irregular, so the estimate for {listed([_NAMES[k] for k in unclear])} "
            "may be due to chance."
        )


def mesh_advice(check: Tree, model_error: float | None = None) -> Iterator[str]:
    """Yield the resolution to try, if the mesh's error exceeds the model's or else `TOLERATED`."""
    largest = max(_clear(check).values(), default=0)
    if largest > (model_error or TOLERATED):
        wanted = max(model_error or 0, TOLERATED)
        fault = "error is larger than the model's" if model_error else "is coarse for this flow"
        subject = "The mesh's" if model_error else "The mesh"
        yield f"{subject} {fault}: try mesh.resolution: {_resolution(check, largest, wanted):g}."


def _clear(check: Tree) -> dict[str, float]:
    errors, scatter = check.get("errors", {}), check.get("uncertainty", {})
    return {key: error for key, error in errors.items() if error > _CLEAR * scatter.get(key, 0)}


def _resolution(check: Tree, error: float, wanted: float) -> float:
    return advised_resolution(check["resolution"], error, wanted, check["is_subdivided"])
