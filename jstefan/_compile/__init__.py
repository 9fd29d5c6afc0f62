"""Tracing callables, kernels and the cache. This room imports no other.

Only `internals` uses private or experimental interfaces, and it is imported only on a tested
release of JAX. Everywhere else, `portable` and the modules beside it do the same work more slowly.
"""
