"""The options that XLA is given for the library's own programs."""

import os
from typing import Any

import jaxlib.version

from ..cores import core_count


def compiler_options(platform: str, *, brief: bool = False) -> dict[str, Any]:
    """On a CPU these halve the time to compile, and our many small kernels run no slower.

    What XLA_FLAGS sets is left as it is.
    """
    if platform != "cpu":
        return {}
    options: dict[str, Any] = {
        "xla_backend_optimization_level": 0 if brief else 1,
        # XLA copies the module for each part that it splits off, even with no core to compile it.
        "xla_cpu_parallel_codegen_split_count": min(core_count(), 32),
    }
    if jaxlib.version.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return {k: value for k, value in options.items() if k not in os.environ.get("XLA_FLAGS", "")}
