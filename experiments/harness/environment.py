"""What a result depends on besides its seed: hardware, precision, versions and source."""

import hashlib
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax.numpy as jnp

import jstefan

PACKAGES = ("jstefan", "jax", "jaxlib", "optax", "numpy", "scipy")


def cpu_model() -> str:
    if (info := Path("/proc/cpuinfo")).exists():
        for line in info.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def source_digest() -> str:
    """Changes with the code, so that a stored result never vouches for an edited library."""
    digest = hashlib.sha256()
    for root in Path(jstefan.__file__).parent, Path(__file__).parents[1]:
        for path in sorted(root.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def describe() -> dict[str, Any]:
    # Ask an array, to record where and how the work is really done.
    probe = jnp.zeros(())
    (device,) = probe.devices()
    return {
        "device": device.platform,
        "device_kind": device.device_kind,
        "cpu": cpu_model(),
        "cores": os.cpu_count(),
        "precision": str(probe.dtype),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in PACKAGES},
        "source": source_digest(),
    }
