"""Reading one sheet of an Excel workbook as a `Table`."""

import contextlib
import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np

from jstefan._files import limits
from jstefan._files.cells import Row, as_text, count_values, kind_of
from jstefan._files.output import listing, quote
from jstefan._files.sheets import Book, Merge, Xls, Xlsx
from jstefan._files.table import Table, build_table
from jstefan._messages import InputError


def open_workbook(data: bytes | str) -> Book | None:
    """The workbook in `data`, if it is one."""
    for kind in Xlsx, Xls:
        if isinstance(data, bytes) and data.startswith(kind.MARK):
            with _parsing():
                return kind(data)
    return None


def sheets_with_data(book: Book) -> list[str]:
    def has_data(title: str) -> bool:
        rows = (row[: limits.MAX_COLUMNS] for row in islice(book.rows(title), 500))
        return sum(count_values([*map(as_text, row)]) >= 2 for row in rows) >= 2

    with _parsing():
        return [title for title in book.titles if book.visible(title) and has_data(title)]


def read_sheet(book: Book, sheet: str | int | None) -> Table:
    """The table on the sheet named or numbered `sheet`, or on the only sheet that has one."""
    titles = book.titles
    chosen = sheets_with_data(book) if sheet is None else _named(titles, str(sheet))
    if sheet is not None and not chosen:
        raise InputError(f"There is no `sheet` {quote(sheet)}. The sheets are {listing(titles)}.")
    if len(chosen) > 1:
        raise InputError(
            f"Several sheets hold data: {listing(chosen)}. Choose one with `sheet`. "
            "Or take each, with `by` set to sheet."
        )
    with _parsing():
        rows, lines = _rows(book, chosen[0]) if chosen else ([], [])
    if not any(count_values(row) >= 2 for row in rows):
        raise InputError(
            "No rows with both a time and a number were found. Choose a `sheet` out of "
            f"{listing(titles)}. If the cells are formulas, save the workbook from a spreadsheet "
            "program, which stores their values."
        )
    table = build_table(rows, np.array(lines))
    if len(titles) > 1:
        table.notes.append(f"Read sheet {quote(chosen[0])}.")
    return table


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we do not use.
            yield
    except (limits.TooLarge, ImportError):
        raise
    except Exception:  # The libraries pass on whatever their zip, XML and binary parsers raise.
        raise InputError(
            "The file is a damaged workbook, one with a password, or an archive that is not "
            ".xlsx or .xls. Save the table as CSV or .xlsx."
        ) from None


def _named(titles: list[str], sheet: str) -> list[str]:
    found = [title for title in titles if title.strip().casefold() == sheet.strip().casefold()]
    return found[:1] or [title for n, title in enumerate(titles, 1) if str(n) == sheet]


def _rows(book: Book, title: str) -> tuple[list[Row], list[int]]:
    rows: dict[int, list[str]] = {}
    cells = 0
    for i, values in enumerate(book.rows(title)):
        cells += len(values)
        limits.check(cells, limits.MAX_CELLS, "cells")
        limits.check(i + 1, limits.MAX_ROWS, "rows")
        row = [as_text(value) for value in values]
        while row and not row[-1].strip():
            row.pop()
        if row:
            limits.check(len(row), limits.MAX_COLUMNS, "columns")
            rows[i] = row
    width = max(map(len, rows.values()), default=0)
    limits.check(width * len(rows), limits.MAX_CELLS, "cells")
    for row in rows.values():
        row += [""] * (width - len(row))
    for merge in book.merges(title):
        _fill(rows, merge)
    return [tuple(row) for row in rows.values()], [i + 1 for i in rows]


def _fill(rows: dict[int, list[str]], merge: Merge) -> None:
    """Copy a merged cell into the cells it covers: a date down its rows, a name across columns."""
    top, left = rows.get(merge.rows[0], []), merge.columns[0]
    if left >= len(top):
        return
    # A title or a remark names no column, and a number is one reading however wide it is.
    across = kind_of(top[left]) == "text" and sum(map(bool, top)) > 1
    across &= count_values(top) == 0
    for i in merge.rows if len(merge.rows) < len(rows) else filter(merge.rows.__contains__, rows):
        for j in range(left, min(merge.columns.stop if across else left + 1, len(top))):
            if i in rows:
                rows[i][j] = top[left]
