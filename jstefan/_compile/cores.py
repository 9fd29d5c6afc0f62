"""Counting the CPU cores, and limiting BLAS to one thread while jstefan's programs use them."""

import contextlib
import functools
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def core_count() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class BlasLimit:
    """A context manager that limits BLAS to one thread until the last overlapping block has ended.

    The number of BLAS threads is a setting of the whole process. Suppose that each `with` block
    restored the number that it found. The second of two overlapping blocks would find the first
    block's limit, and on ending last would leave that limit in force for good.
    """

    def __init__(self) -> None:
        self._lock, self._blocks = threading.Lock(), 0
        self._limits, self._limited = contextlib.ExitStack(), set[Any]()

    def __enter__(self) -> None:
        with self._lock:
            if not self._blocks:
                # threadpoolctl lets only the thread that set a limit lift it.
                self._keeper = ThreadPoolExecutor(1)
            self._keeper.submit(self._limit).result()
            self._blocks += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                self._limited.clear()
                with self._keeper:
                    self._keeper.submit(self._limits.close).result()

    def _limit(self) -> None:
        if (libraries := _libraries("scipy.linalg" in sys.modules)) not in self._limited:
            self._limits.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._limited.add(libraries)


one_blas_thread = BlasLimit()


@functools.cache
def _libraries(with_scipy: bool) -> Any:
    """The controller of the loaded BLAS libraries, cached since finding them takes milliseconds.

    `with_scipy` only renews the cache: JAX loads SciPy's BLAS late, when it first needs it.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
