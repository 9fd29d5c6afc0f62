"""Files that are either whole or absent, however a run ends."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np


def write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def to_json(value: Any) -> str:
    """JSON in which NumPy and JAX arrays are lists."""

    def plain(array: Any) -> Any:
        if not hasattr(array, "__array__"):
            raise TypeError(f"Cannot store a {type(array).__name__}. Use numbers, text or arrays.")
        return np.asarray(array).tolist()

    return json.dumps(value, default=plain, ensure_ascii=False, indent=1) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    """The stored record, or an empty one if it is missing or damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}
