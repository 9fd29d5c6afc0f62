"""Giving memory back between the stages of a command."""

import contextlib
import ctypes
import sys


def release_memory() -> None:
    """glibc keeps what a reader or a compiler has freed, and large arrays cannot use it."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
