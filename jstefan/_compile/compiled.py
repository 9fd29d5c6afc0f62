"""`jax.jit` for the library's entry points, with a hook for keeping them between processes."""

import functools
import gc
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import jax
import jaxlib.version
from jax.interpreters.partial_eval import dce_jaxpr

from .tracing import is_staged

COMPILING = 0.5
"""A call that takes more seconds than this may have compiled."""


class Compiled:
    """A jitted function that takes pytrees as positional arguments."""

    store: ClassVar[Callable[[Any, tuple[Any, ...]], Any] | None] = None
    """Set by the command line alone: runs a jitted function on concrete arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.nested = jax.jit(function)
        self.outermost = functools.cache(
            lambda platform: jax.jit(function, compiler_options=compiler_options(platform))
        )

    def __call__(self, *arguments: Any) -> Any:
        if is_staged(arguments):
            return self.nested(*arguments)
        store, start = Compiled.store, time.perf_counter()
        jitted = self.outermost(platform_in_use(arguments))
        result = jitted(*arguments) if store is None else store(jitted, arguments)
        if time.perf_counter() - start > COMPILING and _short_of_memory_maps():
            jax.clear_caches()
            gc.collect()
        return result


def live_part(closed: Any) -> Any:
    """A traced program's jaxpr, less what its results do not need."""
    return dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)[0]


def pruned(function: Callable[[Any], Any], point: Any) -> Any:
    """`function(point)`. Inside a loop, JAX would differentiate and lower its unused parts too."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(point)
    results = jax.core.eval_jaxpr(live_part(closed), closed.consts, point)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def platform_in_use(arguments: Any) -> str:
    """Where a program on concrete `arguments` runs, which need not be the default backend."""
    for leaf in jax.tree.leaves(arguments):
        if isinstance(leaf, jax.Array) and leaf.committed:
            return next(iter(leaf.devices())).platform
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(chosen, "platform", chosen) or jax.default_backend()


def compiler_options(platform: str, *, brief: bool = False) -> dict[str, Any]:
    """On a CPU these halve the time to compile, and our many small kernels run no slower.

    What XLA_FLAGS sets is left as it is.
    """
    if platform != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": 0 if brief else 1,
        # Each further part costs a copy of the module, whether or not there is a core for it.
        "xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32),
    }
    if jaxlib.version.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return {k: value for k, value in options.items() if k not in os.environ.get("XLA_FLAGS", "")}


def _short_of_memory_maps() -> bool:
    """Whether a few more compilations could crash the process.

    XLA maps each CPU kernel on its own, thousands for one inversion, and Linux caps their number.
    """
    try:
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
        return used > 0.7 * int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return False
