"""`jax.jit` for the library's entry points, with a hook for keeping them between processes."""

import functools
import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import jax

from .release import INTERNALS
from .tracing import is_staged

if INTERNALS:
    from .internals.jaxprs import pruned
    from .internals.options import compiler_options
else:
    from .portable import compiler_options, pruned

__all__ = ["Compiled", "pruned"]

COMPILING = 0.5
"""A call that takes longer than this, in s, may have compiled, so the memory maps are checked."""


class Compiled:
    """A jitted function that takes pytrees as positional arguments.

    A call inside a caller's transformation goes to a plain `jax.jit`, which is `nested`. A call on
    concrete arguments goes to `outermost`, which has jstefan's compiler options, and through the
    cache if that is on.

    With `brief` the code is not optimised: it compiles twice as fast, and runs a third as fast.
    """

    store: ClassVar[Any] = None
    """The `Store` that runs calls on concrete arguments, once `enable_cache` has made one."""

    def __init__(self, function: Callable[..., Any], *, brief: bool = False) -> None:
        self.function = function
        self.nested = jax.jit(function)
        self.outermost = functools.cache(
            lambda platform: jax.jit(
                function, compiler_options=compiler_options(platform, brief=brief)
            )
        )

    def __call__(self, *arguments: Any) -> Any:
        if is_staged(arguments):
            return self.nested(*arguments)
        store, start = Compiled.store, time.perf_counter()
        jitted = self.outermost(platform_in_use(arguments))
        result = jitted(*arguments) if store is None else store(jitted, arguments)
        if time.perf_counter() - start > COMPILING and _short_of_memory_maps():
            jax.clear_caches()
            if store is not None:
                store.forget()
            gc.collect()
        return result


def platform_in_use(arguments: Any) -> str:
    """The platform that runs a call on concrete `arguments`, which need not be the default."""
    for leaf in jax.tree.leaves(arguments):
        if isinstance(leaf, jax.Array) and leaf.committed:
            return next(iter(leaf.devices())).platform
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def _short_of_memory_maps() -> bool:
    """Whether a few more compilations could crash the process.

    XLA makes a memory map for each CPU kernel, thousands for one inversion, and Linux limits the
    number of maps that a process may have.
    """
    try:
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
        return used > 0.7 * int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return False
