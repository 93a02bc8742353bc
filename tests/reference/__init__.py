"""Plain NumPy versions of the kernels, for the tests and as the benchmarks' baselines."""
