"""Timing on a machine that may be busy."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def once(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(call())
    return time.perf_counter() - start


def seconds(call: Callable[[], Any], budget: float = 0.4) -> float:
    """The lower quartile of warm calls, over about `budget` seconds and at least 3 calls."""
    jax.block_until_ready(call())
    durations: list[float] = []
    while len(durations) < 3 or sum(durations) < budget:
        durations.append(once(call))
    return float(np.quantile(durations, 0.25))


def compiled(
    function: Callable[..., Any], *arguments: Any
) -> tuple[Callable[..., Any], float, int]:
    """The jitted function, the seconds it took to compile, and its bytes of memory.

    Called with no arguments, it takes those that it was compiled for.
    """
    arguments, start = jax.device_put(arguments), time.perf_counter()
    jitted = jax.jit(function)
    program = jitted.lower(*arguments).compile()
    elapsed, memory = time.perf_counter() - start, program.memory_analysis()
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes

    def call(*others: Any) -> Any:
        return jitted(*(jax.device_put(others) if others else arguments))

    return call, elapsed, size
