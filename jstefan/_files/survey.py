"""The last stage of `read`: from a parsed table to a checked `Record`, or to groups of rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jstefan._files import (
    columns,
    gaps,
    limits,
    measurement,
    mixing,
    replicates,
    uncertainty,
    units,
)
from jstefan._files.dated import numbers_in
from jstefan._files.moments import timestamps
from jstefan._files.numbers import CellStatus
from jstefan._files.options import Options
from jstefan._files.output import quote, safe_text
from jstefan._files.record import Record, TooFewSamples
from jstefan._files.rows import TimedRows
from jstefan._files.seasons import YEARLY, is_yearly, season_starts
from jstefan._files.selection import Selection, labels_of
from jstefan._files.table import Table
from jstefan._messages import InputError


class Survey(TimedRows):
    """A table with the time and the measured value of every row.

    A cell that cannot be read is an error only if its row is selected.
    """

    def __init__(self, table: Table, options: Options) -> None:
        quantity, wanted, setting = options.quantity, options.column, options.setting
        measured = [] if wanted is None else columns.named_columns(table, wanted, setting)
        self.noise = [] if options.noise is None else [uncertainty.find(table, options.noise)]
        self.time_columns = columns.time_columns(table, options.time, measured + self.noise)
        taken = self.time_columns + self.noise
        measured = measured or columns.measured_columns(table, quantity, taken, setting)
        for column in measured:
            columns.check_measured(table, column, quantity, self.time_columns, setting)
        if set(self.noise) & {*measured, *self.time_columns}:
            raise InputError(f"`noise` names the time or the {quantity}. Name another column.")
        self.name = table.names[measured[0]]
        if len(measured) > 1:
            replicates.check_units(table, measured, quantity, setting)
            table.notes.append(
                f"Took the columns {table.describe(measured)} as replicates, and each of their "
                f"cells as a row (`{setting}` changes that)."
            )
            self.name += f" and {len(measured) - 1} more"
            table = table.gather(measured)
        self.column = measured[0]
        self.numbers = numbers_in(table, self.column, options)
        super().__init__(table, options, self.time_columns, {self.column: self.numbers})
        if self.column in table.by_depth and quantity == "temperature":
            table.notes += table.level_notes

    def _measured(self, selection: Selection) -> Selection:
        """Drop the rows whose value is missing, censored, flagged as bad or a gap code."""
        table, status = self.table, self.numbers.status
        for reason, mask in table.ruled_out.get(self.column, {}).items():
            selection = selection.drop(mask[selection.rows], reason)
        selection = selection.drop(status[selection.rows] == CellStatus.CENSORED, gaps.CENSORED)
        selection = selection.drop(status[selection.rows] != CellStatus.OK, gaps.MISSING)
        rows, quantity, scale = selection.rows, self.options.quantity, None
        if quantity == "temperature" and self.options.physical:
            scale = measurement.stated_unit(table, self.column, rows, self.numbers, quantity)
            scale = scale or units.from_flag(self.options.unit or "C", quantity)
        for reason, mask in gaps.gaps_in(self.numbers.values[rows], quantity, scale).items():
            if mask.any():
                selection = selection.drop(mask[np.searchsorted(rows, selection.rows)], reason)
        return selection

    def record(self, selection: Selection) -> Record:
        """The selected rows as one series."""
        table, time, options = self.table, self.time, self.options
        notes = list(dict.fromkeys(table.notes))
        selection = self.timed(selection)
        self.check_numbers(self.column, selection.rows)
        selection = self._measured(selection)
        rows = self.in_order(selection.rows)
        ticks, values = time.ticks[rows], self.numbers.values[rows]
        if len(rows) == 0 or ticks[0] == ticks[-1]:
            dropped = selection.losses()
            raise TooFewSamples(
                f"Column {quote(table.names[self.column])} has values at "
                f"{'one time' if len(rows) else 'no time'}, and at least two are needed"
                f"{f' (rows dropped: {dropped})' if dropped else ''}. "
                f"Check `time`, `{options.setting}` and the selection.",
                options.setting,
            )
        unit = measurement.unit_of(table, self.column, rows, self.numbers, options, notes)
        mixing.check_wrap(table, time, self.time_columns[0], selection.rows)
        if not options.pool:
            chosen = [j for column, _ in options.conditions for j in columns.matches(table, column)]
            settled = {self.column, *table.gathered, *self.time_columns, *self.noise, *chosen}
            read = self.numbers.values
            mixing.check_one_series(table, time, read, settled, selection.rows, notes)
        if options.quantity == "front":
            values = measurement.as_thickness(
                values, lambda i: table.cite(rows[i], self.column), notes
            )
            if not options.pool:
                self._check_one_season(rows, selection.rows, notes)
        if not np.array_equal(rows, selection.rows):
            notes.append("The rows were not in order of time, and were sorted.")
        if count := selection.dropped.get(gaps.CENSORED):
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
            raise InputError(f"The numbers are too large. Check `time` and `{options.setting}`.")
        noise = None
        for j in self.noise:
            noise = uncertainty.noise_of(table, j, rows, values, unit, options, notes)
        dated = time.wall is not None
        return Record(
            times=np.round(times, 6) if dated else times,
            values=values,
            origin=time.dates(ticks[0])[0] if dated else float(ticks[0]),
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
            calendar=time.calendar,
        )

    def _season_starts(self, rows: np.ndarray) -> np.ndarray:
        """The `Timeline.ticks` at which new seasons start. `rows` have values and are sorted."""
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
                raise InputError(YEARLY)
            notes.append("There is one value a year. If these are maxima, they are not one front.")
        if len(starts):
            seasons = np.split(rows, np.searchsorted(self.time.ticks[rows], starts))
            example = max(seasons, key=len)
            back = as_written[mixing.restarts(self.time.ticks[as_written])]
            slip = f" Time runs backwards at line {self.table.lines[back[0]]}." if len(back) else ""
            raise InputError(
                f"The record holds {len(seasons)} seasons: the layer starts again at "
                f"{self.time.label(seasons[1][0])}.{slip} Choose one, such as `start` "
                f"{self.time.label(example[0])} `until` {self.time.label(example[-1])}. Or take "
                "each, with `by` set to season. If it is all one history, give `pool`."
            )

    def split(self, selection: Selection, by: columns.Column) -> Iterator[tuple[str, Selection]]:
        """The label and the rows of each group. `by` is a column, or the word season or year."""
        word = str(by).strip().lower()
        if word in ("season", "year") and not columns.matches(self.table, by):
            selection = self.timed(selection)
            codes, labels = self._years(selection) if word == "year" else self._seasons(selection)
        else:
            codes, labels = labels_of(
                self.table, columns.find(self.table, by, "by"), selection.rows
            )
        check_group_count(len(labels))
        for code, label in enumerate(labels):
            rows = selection.rows[codes == code]
            yield safe_text(label[:200]) or "(blank)", selection.only(rows, "in another group")

    def _years(self, selection: Selection) -> tuple[np.ndarray, list[str]]:
        if self.time.wall is None:
            raise InputError("`by` is year, which needs dates or a column named year. Try season.")
        codes, years = pd.factorize(timestamps(self.time.wall[selection.rows]).year, sort=True)
        return codes, [str(year) for year in years]

    def _seasons(self, selection: Selection) -> tuple[np.ndarray, list[str]]:
        rows = self.in_order(self._measured(selection).rows)
        if not len(rows):
            return np.zeros(len(selection.rows), int), ["season-1"]
        starts = self._season_starts(rows)
        if len(starts) and self.options.quantity == "front" and self._is_yearly(rows):
            raise InputError(YEARLY)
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
            f"`by` makes more than {limits.MAX_GROUPS:,} groups, which is the limit. "
            "Choose another column, or select rows with `where`."
        )
