"""A long `lax.scan` of cheap steps, run in blocks that are each compiled as one kernel."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..._compile.kernel import one_kernel

BLOCK = 128
"""The number of steps in one kernel. Its arrays then stay small enough, under `vmap` too."""


def in_blocks(
    step: Callable[[Any, Any], tuple[Any, Any]], state: Any, given: Any, count: int
) -> Any:
    """The outputs of `count` steps of `lax.scan`. The last row of `given` pads the last block."""
    blocks = -(-count // BLOCK)

    def split(rows: Any) -> Any:
        return jnp.pad(rows, (0, blocks * BLOCK - len(rows)), "edge").reshape(blocks, BLOCK)

    block = one_kernel(lambda state, given: lax.scan(step, state, given))
    outputs = lax.scan(block, state, jax.tree.map(split, given))[1]
    return jax.tree.map(lambda rows: lax.collapse(rows, 0, 2)[:count], outputs)
