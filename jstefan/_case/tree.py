"""Walks the parts of a problem that are not yet plain numbers, and builds them again from numbers.

An "open end" is a value that only a case can settle: an unknown, a labelled series or the word
"sensors". `replaced` puts a settled value or a `Slot` at each open end, and turns each object above
it into a `Build`, a deferred call of its constructor. `built` fills the slots and makes the calls.
Fits and maps do that under tracing.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._messages import InputError
from .._problem.far import FROM_SENSORS
from .._problem.functions import Series
from .._problem.layers import Layer
from .._problem.material import Material
from .._problem.melting import Melting
from .._problem.pending import Pending, Recipe, is_dated, is_labelled, is_pending
from .._problem.pytree import pytree, static

FACTORIES: dict[str, Callable[..., Any]] = {
    "Material.named": Material.named,
    "Layer.in_proportion": Layer.in_proportion,
    "Melting.between": Melting.between,
    "Melting.unfrozen_water": Melting.unfrozen_water,
    "Melting.table": Melting.table,
    "Melting.none": Melting.none,
}


@pytree
class Slot:
    """A placeholder for a value that is given later: an unknown, or one cell of a grid."""

    name: str = static()


@pytree
class Build:
    """A deferred call of `make`. Its `fixed` arguments are those that must never be traced."""

    arguments: dict[str, Any]
    make: Any = static()
    fixed: tuple[tuple[str, Any], ...] = static(())
    path: str = static("")


def arguments_of(part: Any) -> dict[str, Any]:
    """The arguments of a recipe or a dataclass, without those that have their default value."""
    if isinstance(part, Recipe):
        return part.arguments
    return {
        field.name: value
        for field in dataclasses.fields(part)
        if field.name[0] != "_" and not _is_default(value := getattr(part, field.name), field)
    }


def _is_default(value: Any, field: dataclasses.Field[Any]) -> bool:
    default = field.default_factory() if callable(field.default_factory) else field.default
    if value is default or value is None or default is None or default is dataclasses.MISSING:
        return value is default
    if is_pending(value) or is_labelled(value):
        return False
    (own, structure), (usual, other) = jax.tree.flatten(value), jax.tree.flatten(default)
    plain = all(isinstance(leaf, int | float | np.ndarray | np.generic) for leaf in own)
    return plain and structure == other and all(map(np.array_equal, own, usual))  # type: ignore[operator]


def is_open(value: Any) -> bool:
    """Whether `value` is an open end: an unknown, a labelled series or the word "sensors"."""
    if isinstance(value, Series):
        return is_pending(value) and not isinstance(value.values, Pending)
    if isinstance(value, str):
        return value == FROM_SENSORS
    return is_labelled(value) or (isinstance(value, Pending) and not isinstance(value, Recipe))


def replaced(value: Any, path: str, settle: Callable[[str, Any], Any]) -> Any:
    """Return `value` with `settle(path, end)` at each open end, and a `Build` above each."""
    if is_open(value) or (path.endswith(".points") and is_dated(value)):
        return settle(path, value)
    if not is_pending(value):
        return value
    if isinstance(value, list | tuple):
        return [replaced(each, f"{path}[{index}]", settle) for index, each in enumerate(value)]
    if isinstance(value, dict):
        return {name: replaced(each, f"{path}.{name}", settle) for name, each in value.items()}
    given = arguments_of(value)
    fixed = {name: each for name, each in given.items() if _is_fixed(each)}
    rest = {
        name: replaced(each, f"{path}.{name}", settle)
        for name, each in given.items()
        if name not in fixed
    }
    make = value.make if isinstance(value, Recipe) else type(value)
    return Build(rest, make, tuple(fixed.items()), path)


def _is_fixed(value: Any) -> bool:
    """Whether `value` must stay static: text, a switch, or a number that is not finite."""
    if isinstance(value, str):
        return value != FROM_SENSORS
    return isinstance(value, bool) or (isinstance(value, float) and not np.isfinite(value))


def open_ends(parts: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each open end with its path, in the order of the fields."""
    found: dict[str, Any] = {}
    for name, value in parts.items():
        replaced(value, name, found.setdefault)
    yield from found.items()


def built(tree: Any, values: Mapping[str, Any]) -> Any:
    """Return `tree` with `values` in its slots, and every deferred call made."""
    if isinstance(tree, Slot):
        return values[tree.name]
    if isinstance(tree, list):
        return [built(each, values) for each in tree]
    if isinstance(tree, dict):
        return {name: built(each, values) for name, each in tree.items()}
    if not isinstance(tree, Build):
        return tree
    arguments = built(tree.arguments, values) | dict(tree.fixed)
    try:
        return FACTORIES.get(tree.make, tree.make)(**arguments)
    except ValueError as error:
        raise InputError(str(error), path_within(tree.path, error, arguments)) from None


def path_within(path: str, error: ValueError, arguments: Mapping[str, Any]) -> str:
    """The path of the argument that `error` blames, or else that of the whole part."""
    field = (getattr(error, "path", None) or "").rpartition(".")[2]
    return f"{path}.{field}" if field in arguments else path
