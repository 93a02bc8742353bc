"""Compiling and caching kernels, SIMD, random draws and the LP solver."""
