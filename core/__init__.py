"""Errors, files, progress, MPI and SIMD: what every other layer stands on."""
