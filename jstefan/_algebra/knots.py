"""Finding values among sorted knots, in few operations and with no loop."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

WAYS = 16


def count_up_to(knots: Float[Array, " knot"], values: Any) -> Int[Array, "*shape"]:
    """How many of `knots` are at most each value.

    `jnp.searchsorted` halves the range at each level, which made a third of a solver's code.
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
