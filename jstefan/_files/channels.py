"""Reading many series from a few files, each parsed once, for the commands and for case files."""

import copy
import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jstefan._files import columns, units, vocabulary
from jstefan._files.calendars import relabel
from jstefan._files.depths import parse_depth
from jstefan._files.long_table import LongTable, long_table_in
from jstefan._files.options import Options
from jstefan._files.output import quote
from jstefan._files.reader import table_of
from jstefan._files.record import Record
from jstefan._files.source import Source, load
from jstefan._files.survey import Survey
from jstefan._files.table import Level, Table
from jstefan._messages import InputError

_QUANTITIES = "front", "temperature", "flux"


class Channels:
    """The columns of several files. A column is taken from the first file that has it.

    `sources` maps each file's name to its source. `hint` is a column that will be asked for, and
    chooses the time axis of a netCDF file that has several. The keywords are those of `read`, but
    `unit` may list a unit for each quantity, as in `cm,K`, for the columns that state none.
    """

    def __init__(self, sources: Mapping[str, Source], hint: str | None, **keywords: Any) -> None:
        self.units = _by_quantity(keywords.pop("unit", None))
        self.files: dict[str, tuple[Table, Options]] = {}
        self.read: list[tuple[str, str, Record]] = []
        """The setting, the file and the record of each column that has been read."""
        self._long: dict[str, LongTable | None] = {}
        for name, source in sources.items():
            options = Options(**keywords, column=hint)
            if self.files:
                options.sheet = None
            table = table_of(load(source), options)
            self.files[name] = table, _applicable(options, table) if self.files else options

    def _long_table(self, file: str) -> LongTable | None:
        if file not in self._long:
            self._long[file] = long_table_in(*self.files[file])
        return self._long[file]

    def _tables(self, file: str) -> list[Table]:
        """The file's table and, if it has a row for each depth, its pivoted form too."""
        long = self._long_table(file)
        return [self.files[file][0], *([long.wide] if long else [])]

    def _view(self, file: str, **changes: Any) -> tuple[Table, Options]:
        table, options = self.files[file]
        options = dataclasses.replace(options, **changes)
        long = None if options.quantity == "front" else self._long_table(file)
        return long.view(options) if long else (table, options)

    def is_name(self, text: str) -> bool:
        """Whether `text` is exactly a column's name, with or without its unit, or a level's depth.

        A column's number is not a name, so "3.5" is a name only if a column is called so.
        """
        return any(columns.is_name(t, text) for file in self.files for t in self._tables(file))

    def holder(self, column: str | None) -> str:
        """The name of the file that has `column`, or else of the first file.

        A text such as "2" is looked for as a name or a depth in all files, and then as a column's
        number.
        """
        tests = (columns.is_name, _has) if parse_depth(str(column)) else (_has,)
        found = (
            file
            for has in tests
            for file in self.files
            if column and any(has(table, str(column)) for table in self._tables(file))
        )
        first = next(iter(self.files))
        return next(found, first) if len(self.files) > 1 else first

    def record(
        self,
        column: str | None,
        quantity: str,
        setting: str,
        file: str | None = None,
        **changes: Any,
    ) -> Record:
        """Read one series. Errors and notes name `setting` as what chose the column."""
        file = file or self.holder(column)
        try:
            table, options = self._view(
                file, column=column, quantity=quantity, called=setting, **changes
            )
            table = copy.copy(table)
            table.notes = list(table.notes)
            survey = Survey(table, options)
            if not units.in_header(table.names[survey.column], quantity):
                survey.options = dataclasses.replace(options, unit=self.units.get(quantity))
            record = survey.record(survey.select())
        except InputError as error:
            where = f"In {quote(file)}: " * (len(self.files) > 1)
            raise type(error)(where + str(error), error.path or setting) from None
        self.read.append((setting, file, record))
        return record

    def span(self, first: str, last: str, setting: str) -> tuple[str, list[str]]:
        """The file that has the columns from `first` to `last`, and the names of those columns."""
        file = self.holder(first)
        table = self._view(file, column=first, quantity="temperature")[0]
        start, end = (columns.find(table, name, setting) for name in (first, last))
        step = 1 if start <= end else -1
        return file, [columns.name_of(table, j) for j in range(start, end + step, step)]

    def levels(self, variable: str) -> tuple[str, dict[str, Level]]:
        """The file of a variable with a column for each level, and the level of each column."""
        table = self._tables(file := self.holder(variable))[-1]
        found = [j for j, level in table.levels.items() if level.variable == variable]
        found = found or [j for j in columns.matches(table, variable) if j in table.levels]
        if found and (long := self._long_table(file)) and not long.options.pool:
            long.check_one_series()
        return file, {columns.name_of(table, j): table.levels[j] for j in found}

    def levelled_variables(self) -> list[str]:
        """The names that `levels` takes."""
        tables = (self._tables(file)[-1] for file in self.files)
        return list(dict.fromkeys(level.variable for t in tables for level in t.levels.values()))

    def check_units(self) -> None:
        """Refuse a `unit` that applies to none of the columns that were read."""
        for quantity, given in self.units.items():
            own = [record for _, _, record in self.read if record.quantity == quantity]
            if not own:
                raise InputError(f"No column that is read can be in {given}. Correct `unit`.")
            if units.from_flag(given, quantity).name not in {record.unit for record in own}:
                units.settle(
                    own[0].column, quantity, units.lookup(own[0].unit or "", quantity), given
                )


def seconds_on(clock: Record, record: Record) -> np.ndarray:
    """The times of `record`, in seconds since the start of `clock`.

    Records in different calendars are matched by their dates, and the clock's calendar counts.
    """
    ours, theirs = clock.origin, record.origin
    pair = f"the columns {quote(clock.column)} and {quote(record.column)}"
    if not isinstance(ours, pd.Timestamp) and not isinstance(theirs, pd.Timestamp):
        if len({*_reference(clock), *_reference(record)}) > 1:
            raise InputError(
                f"The times of {pair} count from different dates. Write both files on one clock."
            )
        return record.times + (theirs * record.time_factor - ours * clock.time_factor)
    if not isinstance(ours, pd.Timestamp) or not isinstance(theirs, pd.Timestamp):
        raise InputError(f"Only one of {pair} has dates. Write both files on one clock.")
    if (ours.tz is None) != (theirs.tz is None):
        raise InputError(
            f"Only one of {pair} has a time zone. Give the other's with `timezone` when it is "
            "read, "
            "or with tz_localize in pandas.",
            "timezone",
        )
    if clock.calendar is None and record.calendar is None:
        return record.times + (theirs - ours).total_seconds()
    ticks = relabel(theirs.timestamp(), None, record.calendar) + record.times
    start = relabel(ours.timestamp(), None, clock.calendar)
    return relabel(ticks, record.calendar, clock.calendar) - start


def _reference(record: Record) -> list[str]:
    """The date that numeric times count from, if their header states one."""
    return re.findall(r"since (\d+-\d+(?:-\d+)?)", " ".join(record.time_columns))


def _has(table: Table, wanted: str) -> bool:
    parts = columns.several(table, wanted)
    return bool(columns.matches(table, wanted)) or all(columns.matches(table, p) for p in parts)


def _applicable(options: Options, table: Table) -> Options:
    """The options for a further file: without `time` and `where` columns that it lacks."""
    time = options.time if options.time and _has(table, str(options.time)) else None
    if options.by_row and any(map(vocabulary.names_time, table.names)):
        time = None
    where = [f"{name}={value}" for name, value in options.conditions if _has(table, str(name))]
    return dataclasses.replace(options, time=time, where=where)


def _by_quantity(text: str | None) -> dict[str, str]:
    """The units of a list such as "cm,K", by the quantity that each measures."""
    found: dict[str, str] = {}
    for part in [] if text is None else text.split(","):
        quantity = next((each for each in _QUANTITIES if units.lookup(part, each)), None)
        if quantity is None or quantity in found:
            raise InputError(
                f"Cannot read `unit` {quote(text)}. Give at most one unit each of length, "
                "temperature and flux, as cm or cm,K."
            )
        found[quantity] = part
    return found
