"""Splitting a Python function into what it computes and the values that it closes over.

This module only chooses between the versions in `internals` and those in `portable.py`.
"""

from .release import INTERNALS

if INTERNALS:
    from .internals.jaxprs import closes_over_traced, hoisted, is_sharded
    from .internals.reading import separated
else:
    from .portable import closes_over_traced, hoisted, is_sharded, separated

__all__ = ["closes_over_traced", "hoisted", "is_sharded", "separated"]
