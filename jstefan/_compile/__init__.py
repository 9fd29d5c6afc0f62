"""Tracing the user's callables, compiling loops as CPU kernels, and caching compiled programs.

This subpackage imports no other part of jstefan. Only `internals` uses private or experimental
interfaces of JAX, and it is imported only on a tested release. On any other release, `portable.py`
and the modules beside it do the same work more slowly.
"""
