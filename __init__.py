"""Reduced models of flows with a continuous-memory closure.

The names in `__all__` are the whole public interface. Every subpackage is private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "CdromError": "core.errors",
    "Filter": "closure.model.filter",
    "Forecast": "closure.model.forecast",
    "Model": "closure.model.model",
    "fit": "closure.fitting.fit",
    "load": "closure.model.model",
    "pod": "rom.pod",
    "sweep": "analysis.sweeps",
}
__all__ = ["CdromError", "Filter", "Forecast", "Model", "fit", "load", "pod", "sweep"]


def __getattr__(name: str) -> Any:
    # On demand, so that a forecast never pays for importing torch.
    if name not in _HOMES:
        raise AttributeError(f"module 'cdrom' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
