"""Whether the installed release of JAX is one whose private interfaces have been tested."""

import importlib.metadata
import os

import jax

TESTED = {"0.10.2", "0.12.1"}
"""The tested releases of jax and jaxlib. Add one when all the tests pass with it."""
LARGEST_REDUCTION = 4095
"""In those releases, XLA hands a reduction of more floats than this to a library, which a kernel
cannot call."""


def turned_off() -> bool:
    """Whether the user has turned off the private interfaces, by `JSTEFAN_KERNELS=off`."""
    return os.environ.get("JSTEFAN_KERNELS") == "off"


def _is_tested() -> bool:
    try:
        return {jax.__version__, importlib.metadata.version("jaxlib")} <= TESTED
    except importlib.metadata.PackageNotFoundError:
        return False


INTERNALS = not turned_off() and _is_tested()
"""Whether the package `internals` may be imported."""
