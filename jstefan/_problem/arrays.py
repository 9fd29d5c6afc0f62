"""Converting what users pass into float arrays, and checking it.

The checks of values apply to NumPy arrays only. Traced values are checked in the solve, which
reports through a `Status`.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._compile.tracing import is_traced, snapshot
from .._messages import InputError

T = TypeVar("T")
Values = Any
"""Numbers in any form that NumPy reads: a JAX or NumPy array, a list, a pandas column."""


def working_dtype() -> np.dtype:
    """Return float64 if `jax_enable_x64` is on, and else float32."""
    return np.dtype(np.float64 if jax.config.jax_enable_x64 else np.float32)  # type: ignore[attr-defined]


def table(build: Callable[..., T]) -> Callable[..., T]:
    """Cache a function that builds NumPy constants, with a separate result for each precision.

    JAX caches its conversion of an array by the array's identity, and would reuse a float64
    conversion after `jax_enable_x64` is turned off.
    """
    cached = functools.cache(lambda dtype, *arguments: build(*arguments))
    return functools.wraps(build)(lambda *arguments: cached(working_dtype(), *arguments))


def as_floats(value: Any, name: str) -> Any:
    """Return a copy: a float64 NumPy array or, if traced, a JAX array of the working precision.

    Python numbers, lists and arrays all get the same type, so that new values never recompile.
    `name` is for the error message.
    """
    if isinstance(value, jax.Array | list | tuple) and is_traced(value):
        return jnp.asarray(snapshot(value), working_dtype())
    try:
        if np.ma.is_masked(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in "iufbO" or isinstance(value, jax.Array):
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} must be real numbers, not {type(value).__name__} {str(value)[:40]!r}. "
        "Convert it first: dates and durations to seconds, text to floats."
    )


def require_finite(values: Any, name: str) -> None:
    if isinstance(values, np.ndarray) and not np.isfinite(values).all():
        index = int(np.argmin(np.isfinite(values)))
        where = f"{name}[{index}]" if values.ndim else name
        raise InputError(
            f"{where} is {values.flat[index]}. Remove or replace NaN and infinite values."
        )


def require_sorted(values: Any, name: str) -> None:
    if isinstance(values, np.ndarray) and (falls := values[1:] < values[:-1]).any():
        index = int(np.argmax(falls)) + 1
        raise InputError(
            f"{name} must be sorted, but {name}[{index}] = {values[index]:g} follows "
            f"{values[index - 1]:g}. Sort them, together with the values that belong to them."
        )


def as_axis(value: Any, name: str) -> Any:
    """Return `value` as a finite, sorted, one-dimensional array that spans an interval."""
    axis = as_floats(value, name)
    if axis.ndim != 1 or axis.size < 2:
        raise InputError(
            f"{name} must be one-dimensional with at least 2 entries, but has shape {axis.shape}. "
            "Give a start and an end; for many problems at once, use jax.vmap or jstefan.batch."
        )
    require_finite(axis, name)
    require_sorted(axis, name)
    if isinstance(axis, np.ndarray) and axis[0] == axis[-1]:
        raise InputError(f"All {name} equal {axis[0]:g}. Give at least two different ones.")
    return axis


def require_instance(value: object, kind: type, name: str, example: str) -> None:
    if not isinstance(value, kind):
        given = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be an object such as {example}, not {given}.")


def require_count(value: Any, name: str, least: int, most: int | None = None) -> None:
    if not isinstance(value, int | np.integer) or value < least or (most and value > most):
        allowed = f"from {least} to {most}" if most else f"of at least {least}"
        raise InputError(f"`{name}` is {value!r}. Give a whole number {allowed}.")
