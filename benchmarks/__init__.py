"""Speed and quality figures, each measured beside its baseline: ``python -m benchmarks [NAME]``."""

import os

# Before NumPy loads: kernels and baselines both get one thread.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
