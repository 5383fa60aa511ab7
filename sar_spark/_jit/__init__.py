"""Compiles, caches and runs the numerical kernels. `lanes` says how to write a filter's kernel."""
