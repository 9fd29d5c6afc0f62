"""The reader's two entry points."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jstefan._files import columns, limits
from jstefan._files.cells import kind_of
from jstefan._files.columns import Column
from jstefan._files.dates import parse_clock
from jstefan._files.delimited import read_text
from jstefan._files.depths import with_levels
from jstefan._files.long_table import view_of
from jstefan._files.netcdf import is_netcdf, read_netcdf
from jstefan._files.options import Options, Where
from jstefan._files.output import safe_text
from jstefan._files.record import Record
from jstefan._files.selection import Selection
from jstefan._files.source import Source, decode, load
from jstefan._files.survey import Survey, check_group_count
from jstefan._files.table import ROW, Table
from jstefan._files.workbook import open_workbook, read_sheet, sheets_with_data
from jstefan._messages import InputError


@contextlib.contextmanager
def forgetting_cells() -> Iterator[None]:
    """Each remembered cell would keep the megabyte around it from being freed."""
    try:
        yield
    finally:
        kind_of.cache_clear()
        parse_clock.cache_clear()


@forgetting_cells()
def read(
    source: Source,
    *,
    time: Column | Sequence[Column] | None = None,
    front: Column | Sequence[Column] | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    start: Any = None,
    until: Any = None,
    where: Where | None = None,
    quantity: str = "front",
    physical: bool = True,
    column: Column | Sequence[Column] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    separator: str | None = None,
    timezone: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    pool: bool = False,
    noise: Column | None = None,
) -> Record:
    """Read one series from a text table, an .xlsx or .xls workbook, or a netCDF file.

    Args:
        source: a path, "-" for standard input, or an open file.
        time: the time column, by name or 1-based number, or several ("year,doy").
            "row" takes the row's number, from 0 and in `time_unit`, if no column has that name.
        front, column: the measured column. The two are the same; `column` suits any quantity.
            Several columns are replicates: a list, "a,b,c", "2-5" or "probe*".
            In a borehole's table, wide or long, a depth such as "1.5" names its temperatures.
        unit, time_unit: the units of the file's numbers, where it does not state them.
        start, until: the first and last time kept. A bare day, month or year counts whole.
        where: "COLUMN=VALUE", a list of these, or a mapping.
        quantity: "front" (to m), "flux" (to W/m²) or "temperature" (to °C).
        physical: False takes numbers as they are, and refuses dates and units.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020.
        decimal: "point" or "comma", for numbers such as 1,234.
        encoding, sheet, separator: where detection fails or the file is ambiguous.
        timezone: the zone of dates that state none, and of the record's labels.
        missing: more cells that mark a gap.
        pool: take the rows as one series even if they look like several sites or seasons.
        noise: a column of standard deviations, which become the record's `noise`.

    Raises:
        InputError: with the cause and the keyword that settles it, for any bad or ambiguous input.
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    options = Options(**keywords)
    survey = Survey(*view_of(table_of(load(source), options), options))
    return survey.record(survey.select())


@forgetting_cells()
def read_groups(
    source: Source, by: Column | Sequence[Column], **keywords: Any
) -> dict[str, Record | ValueError]:
    """Read one series per group, with the keywords of `read`.

    `by` is a column, `season`, `year` or `sheet`, or several of these ("site,season"). A group
    that cannot be read has its error in place of a record. A fault of the whole file is raised.
    """
    options, data = Options(**keywords), load(source)
    keys = by.split(",") if isinstance(by, str) else [by] if isinstance(by, int) else list(by)
    others = [key for key in keys if str(key).strip().lower() != "sheet"]
    book = open_workbook(data) if len(others) < len(keys) and options.sheet is None else None
    titles = sheets_with_data(book) if book else []
    groups = _Groups()
    if book is None or len(titles) < 2:
        groups.add_table("", table_of(data, options), options, by)
        return groups.found
    for title in titles:
        with groups.catching(safe_text(title)):
            table = _completed(read_sheet(book, title), options)
            groups.add_table(safe_text(title), table, options, others)
    return groups.found


class _Groups:
    """Records, or the errors in their place, under distinct labels."""

    def __init__(self) -> None:
        self.found: dict[str, Record | ValueError] = {}

    def add_table(
        self, label: str, table: Table, options: Options, by: Column | Sequence[Column]
    ) -> None:
        keys = columns.several(table, by)
        survey = Survey(*view_of(table, options, keys))
        for key in keys:
            if str(key).strip().lower() not in ("season", "year"):
                columns.find(table, key, "by")
        if survey.table.by_depth and not table.by_depth:
            # Pivoting has moved the columns, so only their names still hold.
            keys = [table.names[j[0]] if (j := columns.matches(table, k)) else k for k in keys]
        selection, before = survey.select(), len(self.found)
        self._add(label, survey, selection, keys)
        if len(self.found) == before:
            survey.record(selection)  # Raises, and says why no row is left.

    @contextlib.contextmanager
    def catching(self, label: str) -> Iterator[None]:
        try:
            yield
        except limits.TooLarge:
            raise
        except ValueError as error:
            self._store(label, error)

    def _add(self, label: str, survey: Survey, selection: Selection, keys: list[Column]) -> None:
        if not keys:
            self._store(label, survey.record(selection))
            return
        for part, rows in survey.split(selection, keys[0]):
            with self.catching(name := f"{label} {part}" if label else part):
                self._add(name, survey, rows, keys[1:])

    def _store(self, label: str, result: Record | ValueError) -> None:
        name, count = label, 1
        while name in self.found:
            count += 1
            name = f"{label} ({count})"
        self.found[name] = result
        check_group_count(len(self.found))


def table_of(data: bytes | str, options: Options) -> Table:
    """The table in a file of any format."""
    return _completed(_parsed(data, options), options)


def _completed(table: Table, options: Options) -> Table:
    """With the levels that its names imply, and with row numbers if those are the time."""
    table = table if table.levels else with_levels(table)
    return table.numbered() if options.by_row and not columns.matches(table, ROW) else table


def _parsed(data: bytes | str, options: Options) -> Table:
    if book := open_workbook(data):
        return read_sheet(book, options.sheet)
    if options.sheet is not None:
        raise InputError("The file is not a workbook, and has no sheets. Leave out `sheet`.")
    if isinstance(data, bytes) and is_netcdf(data):
        return read_netcdf(
            data, [str(options.time), str(options.column).partition("(")[0]], options.conditions
        )
    notes: list[str] = []
    table = read_text(decode(data, options.encoding, notes), options.separator)
    table.notes[:0] = notes
    return table
