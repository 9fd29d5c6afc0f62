"""Telling concrete values from traced ones, and copying both."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .release import INTERNALS

T = TypeVar("T")
_tracer_types: dict[type, bool] = {}


def is_traced(*trees: Any) -> bool:
    return any(map(_is_tracer, jax.tree.leaves(trees)))


def _is_tracer(leaf: Any) -> bool:
    """A tracer refuses to become a NumPy array. Each type is asked only once."""
    kind = type(leaf)
    if kind not in _tracer_types:
        _tracer_types[kind] = isinstance(leaf, jax.Array) and _refuses_numpy(leaf)
    return _tracer_types[kind]


def _refuses_numpy(array: Any) -> bool:
    try:
        np.asarray(array)
    except Exception as error:  # Random keys and arrays on other hosts refuse in other ways.
        return isinstance(error, jax.errors.TracerArrayConversionError)
    return False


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
    if _is_tracer(leaf):
        copy = jnp.copy(leaf)
        # An eager copy is only queued, and must be done before the caller goes on.
        wait_for(copy)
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


def _wait_through_rules(value: Any) -> None:
    """`stop_gradient` unwraps the tracers of `grad`, and a batching rule those of `vmap`."""
    if _is_tracer(value := jax.lax.stop_gradient(value)):
        _unbatched(value)
    else:
        jax.block_until_ready(value)


@jax.custom_batching.custom_vmap
def _unbatched(value: Any) -> tuple[()]:
    return ()


@_unbatched.def_vmap
def _wait_for_batch(count: int, batched: list[bool], value: Any) -> tuple[Any, Any]:
    _wait_through_rules(value)
    return (), ()


if INTERNALS:
    from .internals.tracers import wait_for
else:
    wait_for = _wait_through_rules
