"""Returning freed memory to the operating system, between the stages of a command."""

import contextlib
import ctypes
import sys


def release_memory() -> None:
    """Make glibc return its free memory to the system. Without glibc this does nothing.

    glibc keeps the memory that a file reader or the compiler has freed, and large arrays cannot
    reuse it.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
