"""Helpers for arrays that have their rows first and the members of a batch along the last axis.

The code calls such a member a lane. In this layout each operation on a row acts on the whole batch
at once. Custom `vmap` rules convert to it: JAX tells a rule which leaves are `batched`, and those
arrive with the members along their first axis.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .small import total

BLOCK = 8


def padded(rows: Array, before: int, after: int, value: float = 0.0) -> Array:
    """Return `rows` with `before` and `after` more rows of `value` at its two ends."""
    widths = [(before, after, 0)] + [(0, 0, 0)] * (rows.ndim - 1)
    return lax.pad(rows, jnp.asarray(value, rows.dtype), widths)


def running_sum(rows: Array, reverse: bool = False) -> Array:
    """Return the cumulative sum along the first axis, from the last row on if `reverse`.

    It works on blocks of `BLOCK` rows, since on a CPU `cumsum` and matrix products are far slower.
    """
    count, lanes = len(rows), rows.shape[1:]
    blocks = padded(rows, 0, -count % BLOCK).reshape(-1, BLOCK, *lanes)
    order = np.tri(BLOCK, dtype=rows.dtype)
    weights = (order if reverse else order.T).reshape(BLOCK, BLOCK, *[1] * len(lanes))
    sums = total(each * blocks[:, k : k + 1] for k, each in enumerate(weights))
    if len(blocks) > 1:
        ends = running_sum(jnp.sum(blocks, axis=1), reverse)
        sums += (padded(ends[1:], 0, 1) if reverse else padded(ends[:-1], 1, 0))[:, None]
    return sums.reshape(-1, *lanes)[:count]


def to_lanes(tree: Any, batched: Any) -> Any:
    """Move each leaf's batch axis to the end. A leaf that is not batched gets one of length 1."""
    return jax.tree.map(
        lambda leaf, own: jnp.moveaxis(leaf, 0, -1) if own else leaf[..., None], tree, batched
    )


def in_groups(
    function: Callable[..., Any], arguments: list[Any], batched: list[Any], size: int, group: int
) -> Any:
    """Return `function(*arguments)` for a batch of `size`, computed `group` members at a time.

    The batch is along the first axis of the `batched` leaves and of the results. The last group is
    filled up with copies of the last member.
    """
    if group == size:
        return function(*arguments)
    (leaves, structure), flags = jax.tree.flatten(arguments), jax.tree.leaves(batched)
    count = -(-size // group)

    def split(leaf: Any) -> Any:
        widths = [(0, count * group - size)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, "edge").reshape(count, group, *leaf.shape[1:])

    def one_group(own: list[Any]) -> Any:
        whole = [shared if each is None else each for each, shared in zip(own, leaves, strict=True)]
        return function(*jax.tree.unflatten(structure, whole))

    parts = [split(leaf) if flag else None for leaf, flag in zip(leaves, flags, strict=True)]
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:size], lax.map(one_group, parts))
