"""`Table`, the cells of a file as text, and the search for its header and its first data row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jstefan._files import headings, limits, tiers, vocabulary
from jstefan._files.calendars import Instants
from jstefan._files.cells import (
    Row,
    clean,
    clean_all,
    count_values,
    key_column,
    kind_of,
    profile,
    spread,
    tally,
)
from jstefan._files.gaps import Reasons
from jstefan._files.numbers import decimal_marks
from jstefan._files.output import listing, quote
from jstefan._messages import InputError

ROW = "row"
_HEAD = 2000


@dataclass(frozen=True)
class Level:
    """The place of a column in a variable that has one for each depth, sensor or station.

    `positive` is the way in which `value` grows, "down" or "up", where the file shows it.
    """

    variable: str
    coordinate: str
    value: float | str
    unit: str
    positive: str | None = None


@dataclass
class Table:
    """The data rows of a file as text, with their line numbers.

    `names` include any unit from a row of units, as `depth [cm]` does. `heading` has the header's
    rows.
    """

    names: list[str]
    rows: Sequence[Row]
    lines: np.ndarray
    heading: Sequence[Row]
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    remarks: list[tuple[int, Row]] = field(default_factory=list)
    """Comments among the data, with their line numbers."""
    aliases: dict[int, list[str]] = field(default_factory=dict)
    """Other names of a column: each tier of its header, or its netCDF variable."""
    levels: dict[int, Level] = field(default_factory=dict)
    by_depth: list[int] = field(default_factory=list)
    """The levels that a depth alone names, as "1.5" does in a borehole's table."""
    level_notes: list[str] = field(default_factory=list)
    """What was assumed about the levels. It is reported only if a level is read."""
    instants: dict[int, Instants] = field(default_factory=dict)
    """The columns of dates that a binary file has already decoded."""
    ruled_out: dict[int, Reasons] = field(default_factory=dict)
    """For a column, the rows that the file itself marks as bad."""
    cell_lines: dict[int, np.ndarray] = field(default_factory=dict)
    """The line numbers of a column's cells, where they differ from those of the rows."""
    gathered: list[int] = field(default_factory=list)
    """The columns of replicates, after `gather` has stacked their cells into the first of them."""
    _columns: dict[int, np.ndarray] = field(default_factory=dict)

    def column(self, j: int) -> np.ndarray:
        if j not in self._columns:
            cells = clean_all([row[j] if j < len(row) else "" for row in self.rows])
            self._columns[j] = np.array(cells, object)
        return self._columns[j]

    def gather(self, columns: list[int]) -> "Table":
        """The table with each row repeated, and the cells of `columns` stacked into the first."""
        count = len(columns)
        limits.check(count * len(self.rows), limits.MAX_ROWS, "readings")
        none = np.zeros(len(self.rows), bool)
        own = [self.ruled_out.get(j, {}) for j in columns]
        reasons = {
            why: np.stack([each.get(why, none) for each in own], axis=1).ravel()
            for why in dict.fromkeys(why for each in own for why in each)
        }
        return replace(
            self,
            rows=[row for row in self.rows for _ in columns],
            lines=self.lines.repeat(count),
            instants={j: replace(v, ticks=v.ticks.repeat(count)) for j, v in self.instants.items()},
            ruled_out={columns[0]: reasons},
            cell_lines={},
            gathered=columns,
            _columns={columns[0]: np.stack([self.column(j) for j in columns], axis=1).ravel()},
        )

    def numbered(self) -> "Table":
        """The table with a last column, `ROW`, that counts the rows from 0."""
        width, notes = len(self.names), list(self.notes)
        rows = [(*(*row, *[""] * width)[:width], str(i)) for i, row in enumerate(self.rows)]
        if (breaks := np.flatnonzero(np.diff(self.lines) > 1)).size:
            line = self.lines[breaks[0]] + 1
            notes.append(f"Lines without data do not count as rows. The first is line {line}.")
        return replace(self, names=[*self.names, ROW], rows=rows, notes=notes, _columns={})

    @cached_property
    def kinds(self) -> list[str]:
        return profile(spread(self.rows), len(self.names))

    @cached_property
    def decimal_marks(self) -> set[str]:
        marks = decimal_marks(clean(cell) for row in spread(self.rows, 100) for cell in row)
        # Semicolons usually separate columns to leave the comma free for decimals.
        return marks or ({",", "."} if self.separator == ";" else set())

    def cite(self, row: int, *columns: int) -> str:
        """The start of a message about one cell."""
        value = " ".join(self.column(j)[row] for j in columns)
        if list(columns) == self.gathered[:1]:
            columns = (self.gathered[row % len(self.gathered)],)
        names = listing(self.names[j] for j in columns)
        line = self.cell_lines.get(columns[0], self.lines)[row]
        return f"Line {line} has {quote(value)} in column {names}"

    def describe(self, columns: Sequence[int] | None = None) -> str:
        """Columns with their numbers, for a message."""
        columns = range(len(self.names)) if columns is None else columns
        more = f" and {len(columns) - 20} more" if len(columns) > 20 else ""
        return ", ".join(f"{j + 1} {quote(self.names[j])}" for j in columns[:20]) + more


def build_table(
    rows: Sequence[Row],
    lines: np.ndarray,
    comments: Sequence[tuple[int, Row]] = (),
    *,
    blanks: bool = False,
) -> Table:
    """Find the header and the data among non-empty rows. `comments` may hold the header.

    `blanks` says that rows were split at blanks, so that a title has cells too.
    """
    sample = [row for row in spread(rows) if count_values(row) >= 2]
    sample = sample or [row for row in rows[:_HEAD] if count_values(row) >= 2]
    if not sample:
        first = f" Its first line is {quote(' '.join(rows[0]))}." if rows else ""
        raise InputError(
            f"The file has no rows with both a time and a number.{first} Check the file, write "
            "dates with their year, as 2020-01-31, or name the column separator with `separator`."
        )
    sample = sample[len(sample) // 4 :]
    kinds = profile(sample, max(map(len, sample)))
    start = _first_data_row(rows[:_HEAD], kinds)
    across = start and sum(kind_of(cell) == "date" for cell in rows[start - 1]) >= 2
    if across and "date" not in kinds and count_values(rows[start - 1]) >= len(kinds) - 1 > 1:
        raise InputError(
            f"The dates run along line {lines[start - 1]}. Transpose the table, so that each "
            "row has one time."
        )
    if not blanks and 0 < start < len(rows) - 1:
        start += tiers.numbers_columns(rows[start - 1], rows[start], kinds)
    head, parts = (rows[:start], {}) if blanks else tiers.joined(rows[:start], kinds)
    described = [] if blanks else headings.above_descriptions(head, kinds)
    heading = described or headings.heading_of(head, kinds)
    if blanks and heading and all(len(heading[0]) != len(row) for row in sample):
        timed = any(vocabulary.names_time(c) or vocabulary.date_part(c) for c in heading[0])
        heading = heading if timed else []
    skipped = head.index(heading[0]) if described else len(head) - len(heading)
    if not heading or headings.only_units(heading[0]):
        above = [row for line, row in comments if line < lines[start]]
        heading = headings.commented_heading(above, heading, sample) or heading
    body = rows[start:]
    if heading:
        below = [headings.aligned(row, heading[0], kinds) if blanks else row for row in heading[1:]]
        names = headings.names_of([heading[0], *below])
        # R leaves the column of row numbers out of the header.
        if all(len(row) == len(names) + 1 for row in sample) and _numbered(body):
            names.insert(0, "")
    else:
        names = [""] * Counter(map(len, sample)).most_common(1)[0][0]
    limits.check(len(names), limits.MAX_COLUMNS, "columns")
    names = [name or f"column {j + 1}" for j, name in enumerate(names)]
    table = Table(names, body, lines[start:], [*heading, *rows[skipped:start]], aliases=parts)
    if described:
        table.notes.append(f"Took line {lines[skipped]} as the header, above its descriptions.")
    table.remarks = [(line, row) for line, row in comments if line > lines[start]]
    if skipped:
        table.notes.append(f"Skipped {skipped} line(s) of text above the table.")
    return table


def _numbered(rows: Sequence[Row]) -> bool:
    """Whether the first cells count 1, 2, 3, and are not numbers cut at a decimal comma."""
    counted = all(row[0].strip() == str(i) for i, row in enumerate(rows[:50], 1))
    return counted and not all(cell.isdigit() for row in rows[:50] for cell in row)


def _first_data_row(rows: Sequence[Row], kinds: list[str]) -> int:
    """The index of the first row of data, below any titles, metadata and header."""
    key = key_column(kinds)

    def is_data(row: Row) -> bool:
        fitting, text = tally(row, kinds)
        cell = clean(row[key]) if key < len(row) else ""
        if kind_of(cell) == "text":
            # A mistyped time must be reported, not taken for a header.
            return fitting > 0 and text == 1 and cell[0].isdigit()
        return fitting > 0 and (text == 0 or kind_of(cell) == kinds[key])

    data = [is_data(row) for row in rows]
    if not any(data):
        raise InputError(f"No table starts within {_HEAD} lines. Remove the text above it.")
    start = data.index(True)
    # Metadata such as `Position,68.6,-149.6` can pass for data, but the header comes after it.
    for i, row in enumerate(rows):
        if not data[i] and tally(row, kinds)[1] >= 2 and any(map(vocabulary.names_time, row)):
            if i > start and sum(data[i:]) > sum(data[:i]) and tally(row, kinds)[0] == 0:
                named = any(tally(above, kinds)[1] >= 2 for above in rows[start - 1 : start])
                if not named:
                    return data.index(True, i)
            break
    # A first row with a word for its time is still data, if the header is above it.
    for i in reversed(range(start)):
        fitting, text = tally(rows[i], kinds)
        if any(map(vocabulary.is_telling, rows[i])) or not fitting:
            return i + 1 if text and not fitting else start
    return start
