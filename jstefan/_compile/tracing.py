"""Telling concrete values from traced ones, and copying arrays of either kind."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .release import INTERNALS

T = TypeVar("T")
_tracer_types: dict[type, bool] = {}


def is_traced(*trees: Any) -> bool:
    """Whether any leaf of `trees` is a tracer of `jit`, `vmap`, `grad` or the like."""
    return any(map(_is_tracer, jax.tree.leaves(trees)))


def _is_tracer(leaf: Any) -> bool:
    """Recognise a tracer by its refusal to become a NumPy array. The answer is cached by type."""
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
    """Whether a call on `trees` would be traced.

    Inside a caller's `jit` this is true even if `trees` are constants, unlike `is_traced`.
    """
    return is_traced(trees, jax.lax.stop_gradient(np.float32(0)))


def snapshot(tree: T) -> T:
    """`tree` with copies of its arrays, which a caller can no longer change.

    On a CPU, JAX may share the memory of a NumPy array, and read it after a call has returned. So
    JAX arrays on a CPU are copied too, and so are the tracers of a `vmap` or `grad` outside `jit`:
    either may be backed by the caller's buffer.
    """
    return jax.tree.map(_copy, tree)


def _copy(leaf: Any) -> Any:
    if _is_tracer(leaf):
        copy = jnp.copy(leaf)
        # Outside `jit` the copy is asynchronous, and must be finished before the caller goes on.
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
    """Wait until the array inside a tracer has been computed, using public interfaces alone.

    `stop_gradient` unwraps the tracers of `grad`, and a custom batching rule those of `vmap`.
    """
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
