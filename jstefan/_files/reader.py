"""`read` and `read_groups`, and the choice of a parser for each file format."""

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
    """Clear the caches of parsed cells when the block ends.

    Each cached string would keep Python from freeing the megabyte of memory around it.
    """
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
    """Read one measured series from a text table, an Excel workbook or a netCDF file.

    Use it for a single column, such as the thickness that `invert` takes. `read_groups` gives a
    series for each site or season, and `read_dataset` gives all the columns at once.

    The encoding, separator, header, date format and units are detected. Rows are sorted by time,
    gaps are dropped and counted, and values are converted to m, W/m² or °C. Each assumption is
    listed in the record's `notes`. If the file can be read in two ways, an error names the keyword
    that settles the matter.

    A column is given by its number, counted from 1, or by its name, in any letter case and with or
    without its unit.

    Args:
        source: A path, "-" for standard input, or an open file. It may hold delimited or
            blank-separated text, an .xlsx or .xls workbook, or netCDF, of up to 200 MB.
        time: The column of times, or several columns that make a time together, such as
            "year,doy" or ["date", "clock"]. "row" means the row's number, from 0 and in
            `time_unit`, unless a column has that name. The default, None, takes the only likely
            column.
        front: The measured column. Several columns are replicates, that is, readings of the same
            front: a list, "a,b,c", "2-5" or "probe*". The default, None, takes the only column
            that is likely to hold `quantity`.
        unit: The unit of the measured column, such as "cm", "kW/m2" or "K". It must not contradict
            the file. The default, None, takes the file's unit. If the file states none, a front
            needs `unit`, while a flux is taken to be in W/m², and a temperature in °C unless its
            values look like kelvins.
        time_unit: The unit of times that are written as numbers: "ms", "s", "min", "h", "d",
            "week" or "yr". The default, None, takes the unit that the file states.
        start: The first time to keep: a date, such as "2023-11-20", or a number in the file's unit
            of time. The default, None, keeps the rows from the first on.
        until: The last time to keep, in the same forms. A bare day, month or year is included
            whole, so "2024-02" keeps all of February. The default, None, keeps the rows to the
            last.
        where: The rows to keep: "COLUMN=VALUE", a list of such texts, or a mapping from columns to
            values. A row must match in every column that is named, with any of the values given
            for that column. In a netCDF file it also selects a place, as "lat=60" does. The
            default, None, keeps all rows.
        quantity: What the column measures: "front" (the default) for a length, "flux" or
            "temperature".
        physical: Whether the file has physical units. The default is True. False suits the
            dimensionless problem, `material=None`: numbers are taken as they are, and dates and
            units are refused.
        column: Another name for `front`, which reads better for a flux or a temperature. Give only
            one of the two. In a borehole's table, a depth such as "1.5" names the temperatures at
            that depth. The default is None, as for `front`.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020. The default, None, infers
            the order from the whole column.
        decimal: The decimal mark, "point" or "comma", for numbers such as 1,234. The default,
            None, infers it from the other numbers.
        encoding: The encoding of a text file, such as "cp1252". The default, None, detects it.
        sheet: The name of a workbook's sheet, or its number from 1. The default, None, takes the
            only sheet that holds data.
        separator: What separates the columns of a text file: one character, "tab" or "space". The
            default, None, detects it.
        timezone: The time zone of dates that state none, and of the record's dates: "UTC", an
            offset such as "+01:00", or a name such as "Europe/Oslo". The default, None, leaves
            dates as the file has them, or in UTC if their offsets differ.
        missing: A further text or number that marks a gap, or a list of them. The default, None,
            adds nothing to the usual marks, such as an empty cell, NA, #N/A, -999 and -9999.
        pool: Whether to take the rows as one series even if they look like several sites or
            seasons. With the default, False, such a file is an error.
        noise: A column of standard deviations, which become the record's `noise`. The column is in
            its own stated unit, in % of the value, or else in the unit of the measured column. The
            default, None, reads no such column.

    Returns:
        A `Record`, with `times` in s since the first sample and `values` in m, W/m² or °C.

    Raises:
        InputError: If the file or a keyword is bad or ambiguous. The message gives the cause and
            the keyword that settles it.

    Examples:
        A synthetic file with a title, semicolons, decimal commas and a gap:

        >>> from pathlib import Path
        >>> import jstefan
        >>> _ = Path("lake.csv").write_text('''North basin
        ... Date;Ice thickness (cm)
        ... 20.11.2023;4,5
        ... 18.12.2023;21
        ... 15.01.2024;#N/A
        ... 12.02.2024;48,5
        ... ''')
        >>> record = jstefan.read("lake.csv")
        >>> print(record.times / 86400, record.front)
        [ 0. 28. 84.] [0.045 0.21  0.485]
        >>> record.dropped
        {'missing value': 1}
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    options = Options(**keywords)
    survey = Survey(*view_of(table_of(load(source), options), options))
    return survey.record(survey.select())


@forgetting_cells()
def read_groups(
    source: Source, by: Column | Sequence[Column], **keywords: Any
) -> dict[str, Record | ValueError]:
    """Read one series for each site, season, year or sheet of a file.

    An inversion covers one season at one place, so `read` refuses a file that holds several. This
    function splits the rows into groups, and reads each group as `read` would. A group that cannot
    be read does not stop the others.

    Args:
        source: A path, "-" for standard input, or an open file. It may hold a text table, an .xlsx
            or .xls workbook, or netCDF.
        by: What to group by: a column's name or its number from 1, or one of the words "season",
            "year" and "sheet". A list, or a text such as "site,season", combines several. A new
            season starts after a long gap, or where the layer melts back and grows again, so a
            winter stays together across New Year. A column called season or year takes precedence
            over the word.
        **keywords: The keywords of `read`, which follow. They apply to every group.
        time: The column of times, or several that make a time together, such as "year,doy". The
            default, None, takes the only likely column.
        front: The measured column, or several that are replicates. The default, None, takes the
            only column that is likely to hold `quantity`.
        unit: The unit of the measured column, such as "cm". The default, None, takes the file's.
        time_unit: The unit of numeric times, such as "d". The default, None, takes the file's.
        start: The first time to keep, as a date or as a number in the file's unit. The default,
            None, sets no limit.
        until: The last time to keep. A bare day, month or year is included whole. The default,
            None, sets no limit.
        where: The rows to keep: "COLUMN=VALUE", a list of such texts, or a mapping. The default,
            None, keeps all rows.
        quantity: What the column measures: "front" (the default), "flux" or "temperature".
        physical: Whether the file has physical units. The default is True. False takes numbers as
            they are, for the dimensionless problem.
        column: Another name for `front`. The default is None.
        date_order: "dmy", "mdy" or "ymd". The default, None, infers the order.
        decimal: The decimal mark, "point" or "comma". The default, None, infers it.
        encoding: The encoding of a text file. The default, None, detects it.
        sheet: The name or number of the one sheet to read. The default, None, takes the only sheet
            that holds data, or each such sheet if `by` includes "sheet".
        separator: One character, "tab" or "space". The default, None, detects it.
        timezone: The time zone of dates that state none, and of the records' dates, such as "UTC"
            or "Europe/Oslo". The default, None, leaves dates as the file has them.
        missing: Further texts or numbers that mark a gap. The default, None, adds none.
        pool: Whether to accept a group that still looks like several sites or seasons. The default
            is False.
        noise: A column of standard deviations. The default, None, reads no such column.

    Returns:
        A dict from each group's label, such as "north" or "north 2023-2024", to its `Record`. A
        group that cannot be read has its `ValueError` in place of a record.

    Raises:
        InputError: If the fault lies with the whole file or with a keyword, or if there are more
            than 1,000 groups.

    Examples:
        Three synthetic sites, of which the last has too few samples:

        >>> from pathlib import Path
        >>> import jstefan
        >>> _ = Path("lakes.csv").write_text('''site,date,ice (cm)
        ... north,2023-12-01,10
        ... north,2024-01-01,32
        ... south,2023-12-01,6
        ... south,2024-01-01,25
        ... east,2024-01-01,28
        ... ''')
        >>> for site, record in jstefan.read_groups("lakes.csv", by="site").items():
        ...     print(site, "failed" if isinstance(record, ValueError) else record.front)
        north [0.1  0.32]
        south [0.06 0.25]
        east failed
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
    """Collects each group's record, or its error, under a label that no other group has."""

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
            # Pivoting has moved the columns, so only their names still find them.
            keys = [table.names[j[0]] if (j := columns.matches(table, k)) else k for k in keys]
        selection, before = survey.select(), len(self.found)
        self._add(label, survey, selection, keys)
        if len(self.found) == before:
            survey.record(selection)  # Raises, and says why no row is left.

    @contextlib.contextmanager
    def catching(self, label: str) -> Iterator[None]:
        """Store an error of the block as the result of the group `label`, and carry on."""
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
    """The table with its depth levels marked, and with row numbers if `time` asks for them."""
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
