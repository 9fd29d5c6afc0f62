"""Compiling a whole loop of small operations into one CPU kernel, where the release allows it."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from .release import INTERNALS, LARGEST_REDUCTION

if INTERNALS:
    from .internals.kernel import one_kernel
else:
    from .portable import one_kernel

__all__ = ["in_parts", "one_kernel"]


def in_parts(reduce: Callable[[Array], Array], values: Array) -> Array:
    """A sum or an extreme of a long vector, in a form that a kernel can hold."""
    if not LARGEST_REDUCTION < values.size <= 4 * LARGEST_REDUCTION:
        return reduce(values)
    parts = jnp.array_split(values, -(-values.size // LARGEST_REDUCTION))
    return reduce(jnp.stack(list(map(reduce, parts))))
