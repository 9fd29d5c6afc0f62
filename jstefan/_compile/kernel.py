"""Compiling a whole loop of small operations into one CPU kernel, on tested releases of JAX.

`internals/kernel.py` describes the mechanism. On other releases `one_kernel` is just `jax.jit`.
"""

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
    """Apply `reduce`, such as a sum or a maximum, to a long vector in a few shorter parts.

    XLA would hand the whole reduction to a library, which a kernel cannot call.
    """
    if not LARGEST_REDUCTION < values.size <= 4 * LARGEST_REDUCTION:
        return reduce(values)
    parts = jnp.array_split(values, -(-values.size // LARGEST_REDUCTION))
    return reduce(jnp.stack(list(map(reduce, parts))))
