"""Naming the static part of a program's arguments, for the key of the program in the cache.

Another process must arrive at the same name. The source of this package is part of every key, so
the package's own classes and functions can be identified by their names. A user's cannot, since
their code can change while their name and `repr` stay the same.
"""

import dataclasses
import datetime
import enum
import functools
import sys
import types
from pathlib import PurePath
from typing import Any

import jax
import numpy as np

_PACKAGE = __name__.partition(".")[0]
_PLAIN = (type(None), bool, int, float, complex, str, bytes, datetime.date, datetime.timedelta)
_CONTAINERS = (type(None), tuple, list, dict, jax.tree_util.Partial)
_Structure = type(jax.tree.structure(0))


class Unnameable(Exception):
    """Raised for a value whose meaning depends on code outside this package."""


def name_of(value: Any) -> str:
    """Text that is the same in any process for an equal value, and differs for any other."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.number | np.bool_ | np.dtype | PurePath):
        return f"{kind.__name__}:{value!r}"
    if kind is _Structure:
        return _name_of_structure(value)
    if kind in (tuple, list):
        return f"{kind.__name__}({', '.join(map(name_of, value))})"
    if kind is dict:
        return f"dict({name_of(list(value.items()))})"
    if kind is frozenset:
        return f"set({sorted(map(name_of, value))})"
    if isinstance(value, functools.partial) and kind.__module__.startswith(("functools", "jax.")):
        return f"partial({name_of((value.func, value.args, value.keywords))})"
    if isinstance(value, type | types.FunctionType):
        return _own_name(value)
    return f"{_own_name(kind)}({name_of(_state(value))})"


def _name_of_structure(structure: Any) -> str:
    if (node := structure.node_data()) is None:
        return "*"
    kind, static = node
    name = kind.__name__ if kind in _CONTAINERS else _own_name(kind)
    # A named tuple's static part is its class again, or nothing.
    return f"{name}[{name_of(static)}]({', '.join(map(name_of, structure.children()))})"


def _own_name(item: Any) -> str:
    """The name of a class or a function at the top level of one of this package's modules."""
    module, name = str(item.__module__), item.__qualname__
    if module.partition(".")[0] != _PACKAGE or getattr(sys.modules[module], name, None) is not item:
        raise Unnameable(name)
    return f"{module}.{name}"


def _state(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, tuple):
        return tuple(value)
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    raise Unnameable(type(value).__qualname__)
