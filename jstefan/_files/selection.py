"""Which rows are still in, and why the others are out."""

import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jstefan._files.columns import find
from jstefan._files.numbers import parse_numbers
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.table import Table
from jstefan._messages import InputError

# Programs look these up in `Record.dropped` and in saved summaries, so their spelling is fixed.
UNMATCHED, BEFORE, AFTER = "not matching --where", "before --from", "after --until"
_IN_MESSAGES = {UNMATCHED: "not matching `where`", BEFORE: "before `start`", AFTER: "after `until`"}


@dataclass(frozen=True)
class Selection:
    """Indices of the rows kept. Rows leave only through `drop` and `only`, so all are counted."""

    rows: np.ndarray
    dropped: dict[str, int] = field(default_factory=dict)

    def only(self, rows: np.ndarray, reason: str) -> "Selection":
        count = len(self.rows) - len(rows)
        counted = {reason: self.dropped.get(reason, 0) + count} if count else {}
        return Selection(rows, self.dropped | counted)

    def drop(self, mask: np.ndarray, reason: str) -> "Selection":
        """Without the rows where `mask`, which covers the rows kept so far, is true."""
        return self.only(self.rows[~mask], reason)

    def losses(self) -> str:
        """The counts of the rows that were dropped, for a message."""
        return ", ".join(f"{n} {_IN_MESSAGES.get(why, why)}" for why, n in self.dropped.items())


def apply_where(table: Table, selection: Selection, options: Options) -> Selection:
    """Rows that match every column named, in any of the values given for it."""
    wanted: dict[int, list[str]] = {}
    for column, value in options.conditions:
        wanted.setdefault(find(table, column, "where"), []).append(value.strip())
    for j, values in wanted.items():
        codes, cells = pd.factorize(table.column(j)[selection.rows])
        numbers = parse_numbers(cells, decimal=options.decimal, elsewhere=table.decimal_marks)
        keep = np.zeros(len(cells), bool)
        for value in values:
            # Looser matches apply only when nothing is closer: sites 1.1 and 1.10 may differ.
            fits = cells == value
            if table.kinds[j] == "text" or not fits.any():
                fits = np.array([fold(cell) == fold(value) for cell in cells], bool)
            if not fits.any():
                fits = numbers.values == parse_numbers(np.array([value], object)).values[0]
            if not fits.any():
                raise InputError(
                    f"No selected row has {quote(value)} in column {quote(table.names[j])}. "
                    f"`where` can choose from {listing(cells)}."
                )
            keep |= fits
        selection = selection.drop(~keep[codes], UNMATCHED)
    return selection


def fold(label: str) -> str:
    """Labels that differ only in case, spacing or the encoding of their letters are the same."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def labels_of(table: Table, column: int, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A code for each row, and each code's label as first spelled."""
    codes, cells = pd.factorize(table.column(column)[rows])
    merged, _ = pd.factorize(np.array([fold(cell) for cell in cells], object))
    return merged[codes], list(cells[np.unique(merged, return_index=True)[1]])
