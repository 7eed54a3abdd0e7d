"""DOLFINx puts its own HDF5 and BLAS in front of any that are loaded later, which then crash."""

import os
import sys
from importlib import import_module


def shield_from_dolfinx(name: str) -> None:
    """If DOLFINx came first, import a package now, so that it keeps to its own libraries."""
    if "dolfinx" not in sys.modules:
        return
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        import_module(name)
    finally:
        sys.setdlopenflags(flags)
