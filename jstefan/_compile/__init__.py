"""Tracing callables, kernels and the cache: every use of a private or experimental interface."""
