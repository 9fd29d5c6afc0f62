"""Reads a case file into a `Case`. Every error is reported with the path of its key."""

import contextlib
import dataclasses
import datetime
import difflib
import inspect
import math
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..._files.output import quote, safe_text
from ..._messages import InputError
from ..._problem.catalogue import Properties, canonical_name
from ..._problem.far import FROM_SENSORS
from ..._problem.material_file import load_toml
from ..case import Case
from ..fields import (
    FLUX,
    LENGTH,
    NUMBER_AND_UNIT,
    TEMPERATURE,
    Quantity,
    field_of,
    number_at,
    quantity_at,
)
from ..joint import JointCase
from ..tree import path_within
from .data import DataFiles
from .format import FORMAT_VERSION, KINDS, USUAL_KINDS

_TEXT = "name", "material", "other", "task", "by", "experiment", "quadrature", "prior", "heated"
_MAY_BE_TEXT: tuple[str, ...]
_MAY_BE_TEXT = "duration", "forecast_after", "times", "start", "end", "points", "regularization"
_MAY_BE_TEXT += ("axis",)
_NAMES = "apart", "outputs", "shared"
_SWITCHES = "keep_all clip bridge_gaps pool positive freezing inward coupled general jumps band"
_SWITCHES += " ablation"
_COUNTS = "points cells steps cycles modes stages max_steps resolution rounds probes"
_TABLES = {
    "wall": 'kind = "Temperature", temperature = -10',
    "far.boundary": 'kind = "Temperature", temperature = 4',
    "initial": 'front = "10 cm"',
    "far": "temperature = 4",
    "geometry": 'kind = "Cylinder", radius = "2 cm"',
    "buoyancy": 'height = "12 cm"',
    "scheme": 'kind = "Enthalpy"',
    "method": 'kind = "GaussNewton"',
}
"""The keys that must be tables, each with an example."""
_MEASURED = {"Front": LENGTH, "Ablated": LENGTH, "Sensor": TEMPERATURE, "WallFlux": FLUX}
_MEASURED["SnowDepth"] = LENGTH


def load(path: str | os.PathLike[str]) -> Case | JointCase:
    return Loader(path).load()


@contextlib.contextmanager
def at(key: str, arguments: Any = ()) -> Iterator[None]:
    """Prefix any error of bad input inside the block with `key`, unless it already names a key.

    If the error blames one of `arguments`, that argument's name is added to the key.
    """
    try:
        yield
    except KeyFault:
        raise
    except (ValueError, TypeError) as error:
        place = path_within(key, error, arguments) if isinstance(error, ValueError) else key
        raise KeyFault(f"{safe_text(place.lstrip('.'))}: {error}", place.lstrip(".")) from None


class KeyFault(InputError):
    """Bad input whose message begins with the path of its key."""


def require_keys(table: dict[str, Any], known: Collection[str], key: str) -> None:
    """Refuse any key of `table` that is not `known`, and suggest the closest one."""
    for name in table.keys() - set(known):
        close = difflib.get_close_matches(name, known, 1)
        cure = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."
        place = f"{key}.{name}".lstrip(".")
        raise KeyFault(f"{safe_text(place)}: there is no such key. {cure}", place)


class Loader:
    """Reads one case file.

    In its methods, `path` is a field's path within one case, and `prefix` is that case's own place
    in the file: "runs.LABEL." or empty. The two together are the `key`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(os.path.expanduser(path))
        self.data = DataFiles(self.path.parent)
        self._made: dict[str, Any] = {}
        self._tables: dict[str, tuple[Any, str, Any]] = {}
        self._physical = True

    def load(self) -> Case | JointCase:
        try:
            table = load_toml(self.path)
            version = table.pop("format_version", None)
            if type(version) is not int or version != FORMAT_VERSION:
                newer = type(version) is int and version > FORMAT_VERSION
                cure = (
                    "Upgrade jstefan."
                    if newer
                    else f"Start the file with format_version = {FORMAT_VERSION}."
                )
                raise KeyFault(
                    f"format_version: it is {'missing' if version is None else repr(version)}. "
                    f"{cure}",
                    "format_version",
                )
            self.data.declare(self._table(table.pop("files", {}), "files"), require_keys)
            if "runs" not in table:
                case = self._case(table, "")
                self.data.require_used()
                return case
            require_keys(table, ("runs", "shared", "apart"), "")
            runs = self._table(table.pop("runs"), "runs")
            cases = {
                label: self._case(self._table(each, f"runs.{label}"), f"runs.{label}.")
                for label, each in runs.items()
            }
            self.data.require_used()
            with at("runs"):
                return JointCase(
                    cases, **{name: self._value(each, name, "") for name, each in table.items()}
                )
        except ValueError as error:
            raise InputError(
                f"Case file {quote(self.path.name)}: {error}", getattr(error, "path", None)
            ) from None

    @staticmethod
    def _table(value: Any, key: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise KeyFault(
                f"{safe_text(key)}: it must be a table. Write its keys under a line "
                f"[{safe_text(key)}].",
                key,
            )
        return dict(value)

    def _case(self, table: dict[str, Any], prefix: str) -> Case:
        require_keys(table, [field.name for field in dataclasses.fields(Case)], prefix.rstrip("."))
        self._physical = "material" in table
        given: dict[str, Any] = {}
        # `same_as` may refer to an unknown that is described further down the file.
        self._index(table, "", prefix)
        for name, value in table.items():
            if name in ("observations", "checks", "spreads"):
                parts = self._table(value, prefix + name).items()
                given[name] = {
                    key: self._value(each, f"{name}.{key}", prefix) for key, each in parts
                }
            else:
                given[name] = self._value(value, name, prefix)
        with at(prefix.rstrip("."), given):
            return Case(**given)

    def _index(self, value: Any, path: str, prefix: str) -> None:
        """Record every table under its key, so that `same_as` can find it."""
        if isinstance(value, dict):
            self._tables[prefix + path] = value, path, prefix
            for name, each in value.items():
                self._index(each, f"{path}.{name}".lstrip("."), prefix)
        elif isinstance(value, list):
            for index, each in enumerate(value):
                self._index(each, f"{path}[{index}]", prefix)

    def _value(self, value: Any, path: str, prefix: str, quantity: Quantity | None = None) -> Any:
        """Check and convert one value of the file.

        `quantity` is what a number here measures, if the path does not say.
        """
        key, name = prefix + path, field_of(path)
        with at(key):
            if isinstance(value, dict) and path == "geometry.sides":
                return {n: self._value(each, f"{path}.{n}", prefix) for n, each in value.items()}
            if isinstance(value, dict):
                if key not in self._made:
                    self._made[key] = self._object(dict(value), path, prefix, quantity)
                return self._made[key]
            if path in _TABLES:
                raise InputError(f"it is {value!r}. Give a table, as {{ {_TABLES[path]} }}.")
            if name == "until_temperature" and isinstance(value, list) and len(value) == 2:
                return tuple(
                    self._number(each, path, own)
                    for each, own in zip(value, (LENGTH, TEMPERATURE), strict=True)
                )
            if isinstance(value, list):
                return [
                    self._value(each, f"{path}[{i}]", prefix, quantity)
                    for i, each in enumerate(value)
                ]
            if isinstance(value, float) and math.isnan(value):
                raise InputError("it is nan. Give a number.")
            if isinstance(value, datetime.date):
                return value.isoformat()
            if (name in _SWITCHES.split()) != isinstance(value, bool):
                wanted = (
                    "true or false" if name in _SWITCHES.split() else "a number, text or a table"
                )
                raise InputError(f"it is {value!r}. Give {wanted}.")
            if name in (*_TEXT, *_NAMES) and not isinstance(value, str):
                raise InputError(f"it is {value!r}. Give text in quotes.")
            if name in ("material", "other"):
                canonical_name(value)
            if not isinstance(value, str) or name in (*_TEXT, *_NAMES, *_MAY_BE_TEXT):
                return value
            if (path, value) == ("far.temperature", FROM_SENSORS):
                return value
            if name in _COUNTS.split():
                raise InputError(f"it is {quote(value)}. Give a whole number, unquoted.")
            return self._number(
                value,
                path,
                quantity or quantity_at(path),
                spread=name in ("sd", "noise") or path.startswith("spreads."),
            )

    def _number(self, value: Any, path: str, quantity: Quantity, spread: bool = False) -> float:
        """Convert a number, or text such as "50 cm", to SI units. A `spread` takes no offset."""
        if not isinstance(value, str):
            return float(value)
        if not (match := NUMBER_AND_UNIT.fullmatch(value)):
            example = f'"2 {quantity.unit}"' if quantity.unit else "2"
            raise InputError(f"it is {quote(value)}. Give a number, as {example}, or a table.")
        if match[2] and not self._physical:
            raise InputError(
                "it has a unit, but with no material the case is dimensionless. Give `material`."
            )
        return number_at(path, value, quantity, spread)

    def _object(
        self, table: dict[str, Any], path: str, prefix: str, quantity: Quantity | None
    ) -> Any:
        """Build what a table describes: an object of some `kind`, data, or a shared unknown."""
        key, quantity = prefix + path, quantity or quantity_at(path)
        if "same_as" in table:
            require_keys(table, ["same_as"], key)
            found = self._tables.get(str(table["same_as"]))
            if found is None or not str(found[0].get("kind")).startswith("Unknown"):
                raise InputError(
                    f"same_as is {table['same_as']!r}, where there is no unknown. Give the path of "
                    "one."
                )
            return self._value(*found)
        if "kind" not in table and path not in USUAL_KINDS:
            if "seconds" in table:
                return pd.to_timedelta(self._value(table["seconds"], "", key), unit="s")
            if table.keys() & {"file", "column", "variable", "values", "array", "dates"}:
                return self.data.read(table, key, quantity, self._physical, require_keys)
        kind = table.pop("kind", USUAL_KINDS.get(path))
        if not isinstance(kind, str) or kind not in KINDS:
            close = difflib.get_close_matches(str(kind), KINDS, 1, 0.5)
            cure = (
                f"Did you mean {close[0]}?"
                if close and kind
                else f"Choose from {', '.join(KINDS)}."
            )
            raise KeyFault(
                f"{safe_text(key)}.kind: it is {'missing' if kind is None else repr(kind)}. {cure}",
                f"{key}.kind",
            )
        make, parameters = KINDS[kind], inspect.signature(KINDS[kind]).parameters
        known = [
            name for name in parameters if name[0] != "_" and name not in ("changes", "optimizer")
        ]
        known += {"Material.named": list(Properties._fields)}.get(
            kind, ["series"] * (kind in _MEASURED)
        )
        require_keys(table, known, key)
        given = {}
        for name, value in table.items():
            # These fields have the unit of the object that they belong to.
            inherits = (
                name in ("guess", "sd", "values", "series", "noise") and kind != "Melting.table"
            )
            own = _MEASURED.get(kind, quantity) if inherits else None
            given[name] = self._value(value, f"{path}.{name}", prefix, own)
        if "series" in given:
            slot = "depth" if kind == "Sensor" and "depth" not in given else "times"
            given[slot] = given.pop("series")
        for name, each in parameters.items():
            if each.default is each.empty and each.kind != each.VAR_KEYWORD and name not in given:
                if (kind, name) == ("FarPhase", "material"):
                    given[name] = None
                else:
                    missing = "series" if (kind in _MEASURED and name == "times") else name
                    raise KeyFault(
                        f"{safe_text(key)}.{missing}: it is missing. A {kind} needs it.",
                        f"{key}.{missing}",
                    )
        with at(key, given):
            return make(**given)
