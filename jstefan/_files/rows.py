"""The time of each row of a table, and the rows that `where`, `start` and `until` select."""

import numpy as np

from jstefan._files import mixing
from jstefan._files.cells import clean, count_values
from jstefan._files.numbers import CellStatus, Numbers
from jstefan._files.options import Options
from jstefan._files.output import quote
from jstefan._files.selection import AFTER, BEFORE, Selection, apply_where
from jstefan._files.table import Table
from jstefan._files.timeline import read_timeline
from jstefan._messages import InputError


class TimedRows:
    """A table with the time of every row. `measured` has the parsed columns of values."""

    def __init__(
        self, table: Table, options: Options, time_columns: list[int], measured: dict[int, Numbers]
    ) -> None:
        self.table, self.options, self.time_columns = table, options, time_columns
        self.measured = measured
        self.time = read_timeline(table, time_columns, options)
        self.has_value = np.zeros(len(table.rows), bool)
        for numbers in measured.values():
            self.has_value |= numbers.status == CellStatus.OK

    def select(self) -> Selection:
        """The data rows that `where`, `start` and `until` leave."""
        selection = Selection(np.arange(len(self.table.rows)))
        selection = selection.drop(self._text_rows(), "text, not data")
        selection = apply_where(self.table, selection, self.options)
        rows = selection.rows
        for bound, setting, reason in (
            (self.options.start, "start", BEFORE),
            (self.options.until, "until", AFTER),
        ):
            if bound is not None:
                selection = selection.drop(self.time.beyond(bound, setting)[selection.rows], reason)
        known = rows[self.time.status[rows] == CellStatus.OK]
        if len(known) and not (self.time.status[selection.rows] == CellStatus.OK).any():
            raise InputError(
                f"No rows lie between `start` and `until`. The times run {self._span(known)}."
            )
        return selection

    def _text_rows(self) -> np.ndarray:
        """A mask of repeated headers, prose, and summaries such as `Mean` under the table."""
        table = self.table
        text = np.zeros(len(table.rows), bool)
        heading = {tuple(map(clean, row)) for row in table.heading}
        last = np.flatnonzero(self.time.status == CellStatus.OK).max(initial=-1)
        for i in np.flatnonzero(self.time.status != CellStatus.OK).tolist():
            row = tuple(map(clean, table.rows[i]))
            cells = [cell for cell in row if cell]
            worded = bool(cells) and not cells[0][0].isdigit() and count_values(cells[:1]) == 0
            time = table.column(self.time_columns[0])[i]
            prose = len(cells) == 1 or (table.separator == " " and count_values(row) == 0)
            footer = 0 <= last < i and not any(map(str.isdigit, time[:1] + time[-1:]))
            footer |= 0 <= last < i and not self.has_value[i]
            text[i] = row in heading or (worded and (prose or footer))
        skipped = [(int(table.lines[i]), table.rows[i]) for i in np.flatnonzero(text)[:2000]]
        mixing.check_same_units(
            table, [*self.measured, *self.time_columns], table.remarks + skipped
        )
        if text.any():
            i = int(np.argmax(text))
            start = quote(" ".join(table.rows[i]).strip())
            table.notes.append(f"Lines of text were skipped, first line {table.lines[i]}: {start}.")
        return text

    def _span(self, rows: np.ndarray) -> str:
        ticks = self.time.ticks[rows]
        first, last = rows[np.argmin(ticks)], rows[np.argmax(ticks)]
        return f"from {self.time.label(first)} to {self.time.label(last)}"

    def timed(self, selection: Selection) -> Selection:
        """Drop the rows that have no time. A time that cannot be read is an error."""
        advice = "Correct it, or choose another column with `time`"
        if self.time.wall is not None:
            advice = "Write it as 2020-01-31 12:00, or check `time` and `date_order`"
        self.refuse(self.time.status, selection.rows, self.time_columns, f"a time. {advice}")
        return selection.drop(self.time.status[selection.rows] != CellStatus.OK, "missing time")

    def refuse(self, status: np.ndarray, rows: np.ndarray, cited: list[int], what: str) -> None:
        """Raise an error for the first of `rows` whose `status` is unreadable or ambiguous.

        The message cites the columns `cited`, and says that the cell is not `what`.
        """
        if (bad := rows[status[rows] == CellStatus.UNREADABLE]).size:
            raise InputError(f"{self.table.cite(bad[0], *cited)}, which is not {what}.")
        if (bad := rows[status[rows] == CellStatus.AMBIGUOUS]).size:
            raise InputError(
                f"{self.table.cite(bad[0], *cited)}, which is ambiguous: the mark may separate "
                "decimals or thousands. Set `decimal` to point or comma."
            )

    def check_numbers(self, column: int, rows: np.ndarray) -> None:
        advice = "a number. Correct it, or name it with `missing` if it marks a gap"
        self.refuse(self.measured[column].status, rows, [column], advice)

    def in_order(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.time.ticks[rows], kind="stable")]
