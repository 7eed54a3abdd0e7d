"""Describe a model in a few lines, for its `repr`."""

from collections.abc import Sequence

from ...core.arrays import Array
from ...readers.trajectories import default_names
from .latent import LatentDynamics
from .model_file import ModelFile

_LISTED = 8


def model_summary(stored: ModelFile) -> str:
    """Return the kind of a model's equations, and the names of all that it takes and gives."""
    dynamics, fields = stored.dynamics, stored.fields
    facts = {
        "equations": _equations(stored),
        "coordinates": listed(stored.names or default_names(dynamics.rank)),
        "memory": f"{len(dynamics.rates)} variables" if len(dynamics.rates) else "none",
        "parameters": _ranges(dynamics.parameter_names, dynamics.parameter_range),
        "inputs": _ranges(dynamics.input_names, dynamics.input_range),
        "sensors": listed(stored.estimator.sensors.names) if stored.estimator else "",
        "outputs": listed(stored.outputs.names),
        "fields": f"{listed(fields.names)} at {len(fields.points):,} points" if fields else "",
    }
    return as_lines("cdrom.Model", facts)


def _equations(stored: ModelFile) -> str:
    if isinstance(stored.dynamics, LatentDynamics):
        return f"{stored.dynamics.kind} in latent variables, which are the memory"
    if stored.dynamics.is_exact:
        return "linear"
    dynamics = stored.neural_dynamics
    kind = "quadratic" if dynamics.galerkin.quadratic.any() else "linear"
    has_closure = any(weight.any() or bias.any() for weight, bias in dynamics.corrector[-1:])
    return kind + " with a neural closure" * has_closure


def as_lines(title: str, facts: dict[str, str]) -> str:
    """Return a title with one indented line for each fact that is not empty."""
    return "\n".join([title, *(f"  {name}: {text}" for name, text in facts.items() if text)])


def listed(names: Sequence[str]) -> str:
    """Join names with commas. A long list is shortened, and followed by its length."""
    if len(names) <= _LISTED:
        return ", ".join(names)
    return f"{', '.join(names[:3])}, ..., {names[-1]} ({len(names)} in all)"


def _ranges(names: list[str], ranges: Array) -> str:
    return listed([f"{name} ({low:.4g} to {high:.4g})" for name, low, high in zip(names, *ranges)])
