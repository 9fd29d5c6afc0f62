"""Parts of a problem that only a `Case` can finish, since they have unknowns, dates or units.

Such a part, a wall for example, is pending: it keeps its arguments as they were given, and skips
its checks. It is checked when the case builds it again from plain numbers.
"""

import dataclasses
import datetime
import functools
import inspect
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


class Pending:
    """The base class of placeholders for a value that a `Case` fills in, such as an `Unknown`."""


@runtime_checkable
class Labelled(Protocol):
    """A pandas or xarray series, or a `Record`."""

    @property
    def values(self) -> Any: ...


@dataclasses.dataclass(frozen=True, repr=False)
class Recipe(Pending):
    """A call that is put off until its arguments are numbers."""

    make: str
    """The function's public name, such as "Material.named"."""
    arguments: dict[str, Any]

    def __repr__(self) -> str:
        return f"{self.make}({', '.join(f'{k}={v!r}' for k, v in self.arguments.items())})"


def deferrable(function: F) -> F:
    """Wrap `function` so that a call with a pending argument returns a `Recipe` for that call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not is_pending([*arguments, *keywords.values()]):
            return function(*arguments, **keywords)
        given = dict(signature.bind(*arguments, **keywords).arguments)
        given |= given.pop("changes", {})
        given = {k: value for k, value in given.items() if k != "cls" and value is not None}
        return Recipe(function.__qualname__, given)

    return cast(F, call)


def library_of(value: Any) -> str:
    """Return the package that defines the class of `value`, without importing pandas or xarray."""
    return type(value).__module__.partition(".")[0]


def is_record(value: Any) -> bool:
    """Return whether `value` is a `Record`, whose class this subpackage may not import."""
    return hasattr(value, "origin") and hasattr(value, "labels")


def is_labelled(value: Any) -> bool:
    """Return whether `value` has an axis of its own: a pandas or xarray object, or a `Record`."""
    return library_of(value) in ("pandas", "xarray") or is_record(value)


def is_pending(value: Any) -> bool:
    """Return whether `value`, or anything in a list, tuple or dict, needs a `Case` to finish it."""
    if isinstance(value, list | tuple | dict):
        return any(map(is_pending, value.values() if isinstance(value, dict) else value))
    if library_of(value) == "xarray":
        return bool(np.ndim(value) or "units" in getattr(value, "attrs", ()))
    return isinstance(value, Pending) or "_waiting" in getattr(value, "__dict__", ())


def is_dated(times: Any) -> bool:
    """Return whether `times` are dates or durations, in any usual form."""
    if hasattr(times, "dtype"):
        kind = getattr(times.dtype, "kind", "f")
        if kind != "O" or not np.size(times):
            return kind in ("M", "m", "U")
        times = np.asarray(times).flat[0]
    elif isinstance(times, list | tuple) and times:
        return is_dated(times[0])
    moments = datetime.date, datetime.timedelta, str
    return isinstance(times, moments) or library_of(times) in ("cftime", "pandas")


def waits(part: Any, also: Callable[[Any], bool] = lambda _: False) -> bool:
    """Return whether the dataclass `part` is pending, and if so mark it as `_waiting`.

    It is pending if any field is, or if `also` is true of any field.
    """
    if any(is_pending(value) or also(value) for value in part.__dict__.values()):
        part.__dict__["_waiting"] = True
    return "_waiting" in part.__dict__
