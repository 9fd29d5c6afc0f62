"""Searching among sorted knots, in few operations and with no loop in the compiled code."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

WAYS = 16
"""Into how many parts each level of the search splits the range."""


def count_up_to(knots: Float[Array, " knot"], values: Any) -> Int[Array, "*shape"]:
    """Return how many of the sorted `knots` are at most each value.

    This is `jnp.searchsorted` with side="right". That function only halves the range at each level,
    and so makes up a third of a solver's compiled code.
    """
    values, stride = jnp.asarray(values)[..., None], 1
    while stride * WAYS <= knots.size:
        stride *= WAYS
    found = jnp.sum(knots[stride - 1 :: stride] <= values, axis=-1, dtype=jnp.uint32) * stride
    while (stride := stride // WAYS) > 0:
        index = found[..., None] + np.arange(
            stride - 1, stride * (WAYS - 1), stride, dtype=np.uint32
        )
        passed = knots.at[index].get(mode="clip") <= values
        found += jnp.sum(passed & (index < knots.size), axis=-1, dtype=jnp.uint32) * stride
    return found.astype(jnp.int32)
