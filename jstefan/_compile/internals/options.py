"""The options that XLA is given for the library's own programs."""

import os
from typing import Any

import jaxlib.version

from ..cores import core_count


def compiler_options(platform: str, *, brief: bool = False) -> dict[str, Any]:
    """XLA's options for a program on `platform`. With `brief`, the code is not optimised.

    On a CPU they halve the time to compile, and jstefan's many small kernels run no slower. An
    option that `XLA_FLAGS` sets is left out, so the user's value applies.
    """
    if platform != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": 0 if brief else 1,
        # XLA copies the module for each part of its code generation, so make no more parts than
        # there are cores.
        "xla_cpu_parallel_codegen_split_count": min(core_count(), 32),
    }
    if jaxlib.version.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return {k: value for k, value in options.items() if k not in os.environ.get("XLA_FLAGS", "")}
