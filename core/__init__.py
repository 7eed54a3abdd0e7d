"""Errors, files, progress, MPI and SIMD: what every other layer stands on."""

import os
import sys

# The DOLFINx wheel puts its own HDF5 in front of any that is loaded later. So load h5py now, and
# if DOLFINx came first, make h5py prefer the library that it was built for.
_flags = sys.getdlopenflags()
if "dolfinx" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py  # noqa: F401
finally:
    sys.setdlopenflags(_flags)
