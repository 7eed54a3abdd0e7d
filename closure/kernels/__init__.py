"""The dynamics and their adjoint in numba: for every forecast, and for training on a CPU."""
