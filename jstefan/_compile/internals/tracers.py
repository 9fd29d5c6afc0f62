"""Reaching the arrays inside the tracers of a `vmap` or `grad` outside `jit`."""

from typing import Any

import jax


def wait_for(value: Any) -> None:
    """Return once the array inside a tracer has been computed, if there is one."""
    while isinstance(value, jax.core.Tracer):
        value = getattr(value, "primal", getattr(value, "val", None))
    jax.block_until_ready(value if isinstance(value, jax.Array) else None)
