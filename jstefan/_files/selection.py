"""Selecting the rows of a table, and counting those that are dropped for each reason."""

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
    """The indices of the rows kept. Rows leave only by `drop` and `only`, which count them."""

    rows: np.ndarray
    dropped: dict[str, int] = field(default_factory=dict)

    def only(self, rows: np.ndarray, reason: str) -> "Selection":
        """Keep only `rows`, and count the others as dropped for `reason`."""
        count = len(self.rows) - len(rows)
        counted = {reason: self.dropped.get(reason, 0) + count} if count else {}
        return Selection(rows, self.dropped | counted)

    def drop(self, mask: np.ndarray, reason: str) -> "Selection":
        """Drop the rows where `mask` is true. The mask has an entry for each row kept so far."""
        return self.only(self.rows[~mask], reason)

    def losses(self) -> str:
        """The counts of the rows that were dropped, for a message."""
        return ", ".join(f"{n} {_IN_MESSAGES.get(why, why)}" for why, n in self.dropped.items())


def apply_where(table: Table, selection: Selection, options: Options) -> Selection:
    """Keep the rows that match every column named by `where`, in any of its given values."""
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
    """The label in a normal form that ignores letter case, spacing and Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def labels_of(table: Table, column: int, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Group `rows` by a column: a group number for each row, and each group's first spelling."""
    codes, cells = pd.factorize(table.column(column)[rows])
    merged, _ = pd.factorize(np.array([fold(cell) for cell in cells], object))
    return merged[codes], list(cells[np.unique(merged, return_index=True)[1]])
