"""Each hot path beside its alternative: same work, same accuracy, one thread, checked to agree."""

import os

# Before NumPy, PyTorch or JAX load.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
os.environ["JAX_PLATFORMS"] = "cpu"
