"""The keywords of the readers, gathered in one object and checked before a file is opened."""

import re
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cached_property
from typing import Any

from jstefan._files import units
from jstefan._files.columns import Column
from jstefan._files.dates import ORDERS
from jstefan._files.output import quote
from jstefan._files.table import ROW
from jstefan._messages import InputError

Where = Mapping[Any, Any] | Iterable[str] | str


@dataclass
class Options:
    """The keywords of `read`. Its docstring describes them."""

    time: Column | Sequence[Column] | None = None
    front: Column | Sequence[Column] | None = None
    unit: str | None = None
    time_unit: str | None = None
    start: Any = None
    until: Any = None
    where: Where | None = None
    quantity: str = "front"
    physical: bool = True
    column: Column | Sequence[Column] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Column | None = None
    separator: str | None = None
    timezone: str | None = None
    missing: Iterable[str | float] | str | float | None = None
    pool: bool = False
    noise: Column | None = None
    called: str | None = None
    """The caller's name for the setting that chooses the measured column, such as "--sensor"."""

    def __post_init__(self) -> None:
        if self.quantity not in ("front", "flux", "temperature"):
            raise InputError(
                f"Unknown quantity {quote(self.quantity)}. Use front, flux or temperature.",
                "quantity",
            )
        if self.front is not None:
            if self.column is not None:
                raise InputError("front and column name the same thing. Give only one.", "column")
            self.column = self.front
        if self.date_order is not None:
            self.date_order = self.date_order.lower()
            if self.date_order not in ORDERS:
                raise InputError(
                    f"Unknown `date_order` {quote(self.date_order)}. Use dmy, mdy or ymd."
                )
        if self.decimal is not None:
            marks = {"comma": ",", "point": ".", "dot": "."}
            self.decimal = marks.get(self.decimal.lower(), self.decimal)
            if self.decimal not in (".", ","):
                raise InputError(f"Unknown `decimal` {quote(self.decimal)}. Use point or comma.")
        for given, quantity in ((self.unit, self.quantity), (self.time_unit, "time")):
            if given is not None:
                units.from_flag(given, quantity)
                if not self.physical:
                    raise units.needs_material(f"{units.flag(quantity)} is given")

    @property
    def setting(self) -> str:
        """What messages call the setting that chooses the measured column."""
        return self.called or self.quantity

    @property
    def by_row(self) -> bool:
        """Whether `time` asks for the number of the row."""
        return isinstance(self.time, str) and self.time.strip().lower() == ROW

    @cached_property
    def missing_cells(self) -> frozenset[str]:
        return frozenset(str(cell).strip().casefold() for cell in _as_list(self.missing))

    @cached_property
    def conditions(self) -> list[tuple[Column, str]]:
        """Each `where` as a column and a value."""
        if isinstance(self.where, Mapping):
            return [(key, str(v)) for key, values in self.where.items() for v in _as_list(values)]
        pairs: list[tuple[Column, str]] = []
        for text in _as_list(self.where):
            column, equals, value = str(text).partition("=")
            if not equals or not column.strip() or column[-1] in "!<>":
                raise InputError(f"`where` {quote(text)} is not of the form COLUMN=VALUE.")
            pairs.append((column, value.removeprefix("=")))
        return pairs

    @cached_property
    def zone(self) -> tzinfo | None:
        if self.timezone is None:
            return None
        if self.timezone.upper() in ("UTC", "Z", "GMT"):
            return UTC
        if match := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4]):?([0-5]\d)?", self.timezone):
            offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
            return timezone(-offset if match[1] == "-" else offset)
        try:
            return zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"Unknown `timezone` {quote(self.timezone)}. Use UTC, an offset such as +01:00, "
                "or a name such as Europe/Oslo."
            ) from None


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
