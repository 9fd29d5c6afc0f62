"""Classifying cells as numbers, dates, clock times or text, and columns by their usual cell."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from jstefan._files.dates import stamp_kind
from jstefan._files.numbers import is_absent, match_number

Row = Sequence[str]
VALUES = ("number", "date", "clock")
_WRAPPERS = "'=\u200b\u200e"


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> str:
    """One of `VALUES`, "text", or "" for a missing cell."""
    cell = clean(cell)
    if is_absent(cell):
        return ""
    return "number" if match_number(cell) else stamp_kind(cell) or "text"


def clean(cell: str) -> str:
    """The cell without padding, or the `'` or `="..."` that protects it in a spreadsheet."""
    cell = cell.strip()
    if cell[:1] in _WRAPPERS or cell[-1:] in "\u200b\u200e":
        cell = cell[2:-1] if cell.startswith('="') else cell.strip("'\u200b\u200e")
    return cell


def clean_all(cells: list[str]) -> list[str]:
    """`clean` of each cell. If no cell is wrapped, a plain strip is three times as fast."""
    text = "".join(cells)
    wrapped = any(mark in text for mark in _WRAPPERS)
    return list(map(clean if wrapped else str.strip, cells))


def spread(rows: Sequence[Row], count: int = 300) -> Sequence[Row]:
    """A sample of at most `count` rows, evenly spread over the table."""
    if len(rows) <= count:
        return rows
    return [rows[i] for i in np.linspace(0, len(rows) - 1, count).astype(int)]


def count_values(row: Row) -> int:
    """The number of cells in `row` that are numbers, dates or clock times."""
    return sum(kind_of(cell) in VALUES for cell in row)


def profile(rows: Sequence[Row], width: int) -> list[str]:
    """The usual kind of each column."""
    kinds = []
    for j in range(width):
        counts = Counter(kind_of(row[j]) for row in rows if j < len(row))
        best = max(VALUES, key=counts.__getitem__)
        kinds.append(
            best if counts[best] > counts["text"] / 2 else "text" if counts["text"] else ""
        )
    return kinds


def tally(row: Row, kinds: list[str]) -> tuple[int, int]:
    """Count the cells of `row` that are of their column's kind, and those that are text.

    Only columns of numbers, dates or clock times count.
    """
    pairs = [
        (kind_of(cell), kind) for cell, kind in zip(row, kinds, strict=False) if kind in VALUES
    ]
    return sum(found == kind for found, kind in pairs), sum(found == "text" for found, _ in pairs)


def key_column(kinds: list[str]) -> int:
    """The column that is likeliest to hold the time, going by its cells alone."""
    return next((kinds.index(kind) for kind in ("date", "clock", "number") if kind in kinds), 0)


def as_text(value: Any) -> str:
    """A value from a workbook or a netCDF file, as text that parses in only one way."""
    if isinstance(value, float | np.floating):
        # A fourth decimal shows that the point is not a thousands mark.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value)).removesuffix(".0")
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)
