"""Reading a material's TOML file and checking its keys, for `Material` and `Layer`."""

import contextlib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._messages import InputError
from .catalogue import Properties
from .functions import Series

MAY_VARY = "conductivity", "specific_heat"
_KINDS = {
    **dict.fromkeys(
        (*Properties._fields, "ice_content", "salinity"), ((int, float), "a number, unquoted")
    ),
    **dict.fromkeys(MAY_VARY, ((int, float, list), "a number, unquoted, or [°C, value] pairs")),
    "freezing": ((bool,), "true or false, unquoted"),
    **dict.fromkeys(("name", "base"), ((str,), "text in quotes")),
}
_MAX_BYTES = 1 << 20


@contextlib.contextmanager
def naming_the_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of the message of any `ValueError` in this block."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"Material file {os.fspath(path)!r}: {error}", "material") from None


def load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from None
    if len(data) > _MAX_BYTES:
        raise InputError("over 1 MB, where a few lines are expected. Check the path.")
    # Windows editors add byte-order marks, and write a comment's ° in a legacy code page.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return tomllib.loads(data.decode(encoding, errors="replace"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not TOML: {error}. Write lines such as density = 916.7.") from None


def checked_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Check the keys and their types, and return a copy with a `Series` for each list of pairs."""
    if "layer" in table:
        raise InputError(
            "it holds layers, and one material is wanted. Read it with Layer.from_toml."
        )
    for key, value in table.items():
        if key not in _KINDS:
            raise InputError(f"unknown key {key!r}. The keys are {', '.join(_KINDS)}.")
        types, wanted = _KINDS[key]
        if type(value) not in types:
            raise InputError(f"{key} is {value!r}. It must be {wanted}.")
    return {k: _series_of(k, v) if isinstance(v, list) else v for k, v in table.items()}


def _series_of(key: str, pairs: list[Any]) -> Series:
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs) or len(pairs) < 2:
        raise InputError(f"{key} is {pairs!r}. Give two or more pairs, as [[-20, 2.4], [0, 2.1]].")
    return Series(*zip(*pairs, strict=True))
