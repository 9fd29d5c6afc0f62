"""A parsed file, from which records are cut."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jstefan._files import columns, limits, measurement, mixing, replicates, uncertainty
from jstefan._files.cells import clean, count_values
from jstefan._files.moments import timestamps
from jstefan._files.numbers import CellStatus, fill_values, parse_numbers
from jstefan._files.options import Options
from jstefan._files.output import quote, safe_text
from jstefan._files.record import Record
from jstefan._files.seasons import YEARLY, is_yearly, season_starts
from jstefan._files.selection import Selection, apply_where, labels_of
from jstefan._files.table import Table
from jstefan._files.timeline import read_timeline


class Survey:
    """The time and the measurement of every row. A bad cell matters only once it is selected."""

    def __init__(self, table: Table, options: Options) -> None:
        quantity, wanted = options.quantity, options.column
        measured = [] if wanted is None else columns.named_columns(table, wanted, quantity)
        self.noise = [] if options.noise is None else [uncertainty.find(table, options.noise)]
        self.time_columns = columns.time_columns(table, options.time, measured + self.noise)
        taken = self.time_columns + self.noise
        measured = measured or columns.measured_columns(table, quantity, taken)
        for column in measured:
            columns.check_measured(table, column, quantity, self.time_columns)
        if set(self.noise) & {*measured, *self.time_columns}:
            raise ValueError(f"--noise names the time or the {quantity}. Name another column.")
        self.name = table.names[measured[0]]
        if len(measured) > 1:
            replicates.check_units(table, measured, quantity)
            table.notes.append(
                f"Took the columns {table.describe(measured)} as replicates, and each of their "
                f"cells as a row (--{quantity} changes that)."
            )
            self.name += f" and {len(measured) - 1} more"
            table = table.gather(measured)
        self.table, self.options, self.column = table, options, measured[0]
        self.time = read_timeline(table, self.time_columns, options)
        self.numbers = parse_numbers(
            table.column(self.column),
            decimal=options.decimal,
            elsewhere=table.decimal_marks,
            missing=options.missing_cells,
        )

    def select(self) -> Selection:
        """The data rows that --where, --from and --until leave."""
        selection = Selection(np.arange(len(self.table.rows)))
        selection = selection.drop(self._text_rows(), "text, not data")
        selection = apply_where(self.table, selection, self.options)
        rows = selection.rows
        for bound, flag, reason in (
            (self.options.start, "--from", "before --from"),
            (self.options.until, "--until", "after --until"),
        ):
            if bound is not None:
                selection = selection.drop(self.time.beyond(bound, flag)[selection.rows], reason)
        known = rows[self.time.status[rows] == CellStatus.OK]
        if len(known) and not (self.time.status[selection.rows] == CellStatus.OK).any():
            raise ValueError(
                f"No rows lie between --from and --until. The times run {self._span(known)}."
            )
        return selection

    def _text_rows(self) -> np.ndarray:
        """Repeated headers, lines of prose, and summaries such as `Mean` under the table."""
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
            footer |= 0 <= last < i and self.numbers.status[i] != CellStatus.OK
            text[i] = row in heading or (worded and (prose or footer))
        skipped = [(int(table.lines[i]), table.rows[i]) for i in np.flatnonzero(text)[:2000]]
        mixing.check_same_units(table, [self.column, *self.time_columns], table.remarks + skipped)
        if text.any():
            i = int(np.argmax(text))
            start = quote(" ".join(table.rows[i]).strip())
            table.notes.append(f"Lines of text were skipped, first line {table.lines[i]}: {start}.")
        return text

    def _span(self, rows: np.ndarray) -> str:
        ticks = self.time.ticks[rows]
        first, last = rows[np.argmin(ticks)], rows[np.argmax(ticks)]
        return f"from {self.time.label(first)} to {self.time.label(last)}"

    def _timed(self, selection: Selection) -> Selection:
        advice = "Correct it, or choose another column with --time"
        if self.time.wall is not None:
            advice = "Write it as 2020-01-31 12:00, or check --time and --date-order"
        self._refuse(self.time.status, selection.rows, self.time_columns, f"a time. {advice}")
        return selection.drop(self.time.status[selection.rows] != CellStatus.OK, "missing time")

    def _refuse(self, status: np.ndarray, rows: np.ndarray, cited: list[int], what: str) -> None:
        if (bad := rows[status[rows] == CellStatus.UNREADABLE]).size:
            raise ValueError(f"{self.table.cite(bad[0], *cited)}, which is not {what}.")
        if (bad := rows[status[rows] == CellStatus.AMBIGUOUS]).size:
            raise ValueError(
                f"{self.table.cite(bad[0], *cited)}, which is ambiguous: the mark may separate "
                "decimals or thousands. Give --decimal point or --decimal comma."
            )

    def _measured(self, selection: Selection) -> Selection:
        status = self.numbers.status
        selection = selection.drop(status[selection.rows] == CellStatus.CENSORED, "censored value")
        selection = selection.drop(status[selection.rows] != CellStatus.OK, "missing value")
        values = self.numbers.values[selection.rows]
        fills = fill_values(values, signed=self.options.quantity != "front")
        return selection.drop(fills, "missing value")

    def _in_order(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.time.ticks[rows], kind="stable")]

    def record(self, selection: Selection) -> Record:
        """The selected rows as one series."""
        table, time, options = self.table, self.time, self.options
        notes = list(table.notes)
        selection = self._timed(selection)
        advice = "a number. Correct it, or name it with --missing if it marks a gap"
        self._refuse(self.numbers.status, selection.rows, [self.column], advice)
        selection = self._measured(selection)
        rows = self._in_order(selection.rows)
        ticks, values = time.ticks[rows], self.numbers.values[rows]
        if len(rows) == 0 or ticks[0] == ticks[-1]:
            dropped = ", ".join(f"{n} {reason}" for reason, n in selection.dropped.items())
            raise ValueError(
                f"Column {quote(table.names[self.column])} has values at "
                f"{'one time' if len(rows) else 'no time'}, and at least two are needed"
                f"{f' (rows dropped: {dropped})' if dropped else ''}. "
                f"Check --time, --{options.quantity} and the selection."
            )
        in_cells = self.numbers.units[rows]
        unit = measurement.unit_of(table, self.column, rows, values, in_cells, options, notes)
        mixing.check_wrap(table, time, self.time_columns[0], selection.rows)
        if not options.pool:
            chosen = [j for column, _ in options.conditions for j in columns.matches(table, column)]
            settled = {self.column, *table.gathered, *self.time_columns, *self.noise, *chosen}
            read = self.numbers.values
            mixing.check_one_series(table, time, read, settled, selection.rows, notes)
        if options.quantity == "front":
            values = measurement.as_thickness(table, self.column, rows, values, notes)
            if not options.pool:
                self._check_one_season(rows, selection.rows, notes)
        if not np.array_equal(rows, selection.rows):
            notes.append("The rows were not in order of time, and were sorted.")
        if count := selection.dropped.get("censored value"):
            notes.append(
                f"Dropped {count} censored value(s), written as a bound such as >120. That biases "
                "the rest: low without the values beyond an upper limit, high without those below "
                "a lower one."
            )
        if selection.dropped.get("missing time", 0) > len(rows) / 4:
            notes.append("Many rows have no time. If they belong to the row above, fill it down.")
        factor, offset = (unit.factor, unit.offset) if unit else (1.0, 0.0)
        with np.errstate(over="ignore"):
            times, values = (ticks - ticks[0]) * time.tick_seconds, values * factor + offset
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise ValueError(f"The numbers are too large. Check --time and --{options.quantity}.")
        noise = None
        for j in self.noise:
            noise = uncertainty.noise_of(table, j, rows, values, unit, options, notes)
        dated = time.wall is not None
        return Record(
            times=np.round(times, 6) if dated else times,
            values=values,
            origin=timestamps(ticks[0], time.zone)[0] if dated else float(ticks[0]),
            quantity=options.quantity,
            time_unit=time.unit.name if time.unit else None,
            time_factor=time.unit.factor if time.unit else 1.0,
            unit=unit.name if unit else None,
            factor=factor,
            offset=offset,
            time_columns=tuple(table.names[j] for j in self.time_columns),
            column=self.name,
            rows_read=len(table.rows),
            dropped=selection.dropped,
            notes=notes,
            noise=noise,
        )

    def _season_starts(self, rows: np.ndarray) -> np.ndarray:
        """In ticks. `rows` have values and are in order of time."""
        front = self.numbers.values[rows] if self.options.quantity == "front" else None
        ticks = self.time.ticks[rows]
        with np.errstate(all="ignore"):
            seconds = ticks * self.time.tick_seconds
            starts = season_starts(seconds, front, physical=self.options.physical)
        return ticks[np.searchsorted(seconds, starts)]

    def _is_yearly(self, rows: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            seconds = self.time.ticks[rows] * self.time.tick_seconds
            return self.options.physical and is_yearly(seconds)

    def _check_one_season(self, rows: np.ndarray, as_written: np.ndarray, notes: list[str]) -> None:
        starts = self._season_starts(rows)
        if self._is_yearly(rows):
            if len(starts):
                raise ValueError(YEARLY)
            notes.append("There is one value a year. If these are maxima, they are not one front.")
        if len(starts):
            seasons = np.split(rows, np.searchsorted(self.time.ticks[rows], starts))
            example = max(seasons, key=len)
            back = as_written[mixing.restarts(self.time.ticks[as_written])]
            slip = f" Time runs backwards at line {self.table.lines[back[0]]}." if len(back) else ""
            raise ValueError(
                f"The record holds {len(seasons)} seasons: the layer starts again at "
                f"{self.time.label(seasons[1][0])}.{slip} Choose one, such as --from "
                f"{self.time.label(example[0])} --until {self.time.label(example[-1])}. Or take "
                "each with --by season. If it is all one history, give --pool."
            )

    def split(self, selection: Selection, by: columns.Column) -> Iterator[tuple[str, Selection]]:
        """The groups of one column, or of the words `season` and `year`."""
        word = str(by).strip().lower()
        if word in ("season", "year") and not columns.matches(self.table, by):
            selection = self._timed(selection)
            codes, labels = self._years(selection) if word == "year" else self._seasons(selection)
        else:
            codes, labels = labels_of(
                self.table, columns.find(self.table, by, "--by"), selection.rows
            )
        check_group_count(len(labels))
        for code, label in enumerate(labels):
            rows = selection.rows[codes == code]
            yield safe_text(label[:200]) or "(blank)", selection.only(rows, "in another group")

    def _years(self, selection: Selection) -> tuple[np.ndarray, list[str]]:
        if self.time.wall is None:
            raise ValueError("--by year needs dates or a column named year. Try --by season.")
        codes, years = pd.factorize(timestamps(self.time.wall[selection.rows]).year, sort=True)
        return codes, [str(year) for year in years]

    def _seasons(self, selection: Selection) -> tuple[np.ndarray, list[str]]:
        rows = self._in_order(self._measured(selection).rows)
        if not len(rows):
            return np.zeros(len(selection.rows), int), ["season-1"]
        starts = self._season_starts(rows)
        if len(starts) and self.options.quantity == "front" and self._is_yearly(rows):
            raise ValueError(YEARLY)
        check_group_count(len(starts) + 1)
        edges = np.searchsorted(self.time.ticks[rows], starts)
        # A row without a value joins the season that is nearest in time.
        borders = (self.time.ticks[rows[edges - 1]] + starts) / 2
        codes = np.searchsorted(borders, self.time.ticks[selection.rows], side="right")
        if self.time.wall is None:
            return codes, [f"season-{n + 1}" for n in range(len(starts) + 1)]
        years = (timestamps(self.time.wall[part[[0, -1]]]).year for part in np.split(rows, edges))
        return codes, ["-".join(map(str, pair.unique())) for pair in years]


def check_group_count(count: int) -> None:
    if count > limits.MAX_GROUPS:
        raise limits.TooLarge(
            f"--by makes more than {limits.MAX_GROUPS:,} groups, which is the limit. "
            "Choose another column, or select rows with --where."
        )
