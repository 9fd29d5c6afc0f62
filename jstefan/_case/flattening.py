"""Flattens a case as a pytree. Its plain numbers are the leaves, and labelled data are static."""

import dataclasses
from typing import Any

import numpy as np

from .._problem.pending import Pending, Recipe, is_dated, is_labelled


@dataclasses.dataclass(frozen=True)
class Kept:
    """A static value of the pytree, which is never traced.

    Two are equal if their `key`s are. Plain values and NumPy arrays are compared by content, a
    labelled series by its identity and its numbers, and anything else by identity.
    """

    value: Any = dataclasses.field(compare=False)
    key: Any

    @classmethod
    def of(cls, value: Any) -> "Kept":
        if isinstance(value, str | bool | int | float | None):
            return cls(value, value)
        if isinstance(value, dict):
            return cls(value, tuple((name, cls.of(each)) for name, each in value.items()))
        if isinstance(value, list | tuple):
            return cls(value, tuple(map(cls.of, value)))
        if isinstance(value, np.ndarray):
            return cls(value, (value.shape, hash(value.tobytes())))
        if is_labelled(value) and not getattr(value, "chunks", None):
            # A series that is changed in place must not reuse the program compiled for its old
            # values.
            return cls(value, (id(value), cls.of(np.asarray(value.values))))
        return cls(value, id(value))


@dataclasses.dataclass(frozen=True)
class Branch:
    """A list, a dict, a `Recipe` or a part with pending fields, and each entry's structure."""

    kind: type
    entries: tuple[tuple[Any, Any], ...]


def split(value: Any, leaves: list[Any]) -> Any:
    """Append the leaves of `value` to `leaves`, and return its structure, with None for each."""
    if type(value) in (list, tuple) and not is_dated(value):
        return Branch(type(value), tuple((None, split(each, leaves)) for each in value))
    if (
        type(value) is dict
        or isinstance(value, Recipe)
        or "_waiting" in getattr(value, "__dict__", ())
    ):
        entries = value if type(value) is dict else vars(value)
        return Branch(type(value), tuple((k, split(each, leaves)) for k, each in entries.items()))
    endless = isinstance(value, float) and not np.isfinite(value)
    if isinstance(value, Pending | bool | None) or endless or is_labelled(value) or is_dated(value):
        return Kept.of(value)
    leaves.append(value)
    return None


def joined(structure: Any, leaves: Any) -> Any:
    """The inverse of `split`. `leaves` is an iterator."""
    if structure is None:
        return next(leaves)
    if isinstance(structure, Kept):
        return structure.value
    if structure.kind in (list, tuple):
        return structure.kind(joined(each, leaves) for _, each in structure.entries)
    entries = {name: joined(each, leaves) for name, each in structure.entries}
    if structure.kind is dict:
        return entries
    part: Any = object.__new__(structure.kind)
    part.__dict__.update(entries)
    return part
