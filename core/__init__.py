"""Errors, files, progress, MPI and SIMD: what every other layer stands on."""

from .libraries import shield_from_dolfinx

shield_from_dolfinx("h5py")

import h5py  # noqa: E402, F401  # now, in case DOLFINx comes later
