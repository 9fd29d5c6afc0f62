"""Telling concrete values from traced ones, and copying both."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staged(*trees: Any) -> bool:
    """Whether a call on `trees` is traced. Inside a caller's `jit`, even one on constants is."""
    return is_traced(trees, jax.lax.stop_gradient(np.float32(0)))


def snapshot(tree: T) -> T:
    """`tree` with copies of its arrays, which a caller can no longer change.

    On a CPU, JAX may share a NumPy array's memory, and read it after a call has returned. So a JAX
    array there, or a tracer of an eager `vmap` or `grad`, can be a caller's buffer too.
    """
    return jax.tree.map(_copy, tree)


def _copy(leaf: Any) -> Any:
    if isinstance(leaf, jax.core.Tracer):
        copy = jnp.copy(leaf)
        inner: Any = copy
        # An eager copy is only queued, and must be done before the caller goes on.
        while isinstance(inner, jax.core.Tracer):
            inner = getattr(inner, "primal", getattr(inner, "val", None))
        jax.block_until_ready(inner if isinstance(inner, jax.Array) else None)
        return copy
    if not isinstance(leaf, jax.Array):
        # JAX wraps the NumPy constants of a jaxpr, in a class that it does not export.
        is_array = hasattr(leaf, "__array__") and not isinstance(leaf, np.generic)
        return np.array(leaf) if is_array else leaf
    on_host = leaf.is_fully_addressable and all(d.platform == "cpu" for d in leaf.devices())
    if not on_host or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.extended):
        return leaf
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.array(leaf), leaf.sharding if leaf.committed else None)
