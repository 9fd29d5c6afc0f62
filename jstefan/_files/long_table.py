"""Pivoting a long table, with a row for each time and depth, to a wide one.

A wide table has a row for each time and a column for each depth. A "visit" is one borehole at one
time, which is several rows of the long table.
"""

import copy
import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from jstefan._files import cf, columns, depths, limits, units, vocabulary
from jstefan._files.cells import count_values
from jstefan._files.dated import numbers_in
from jstefan._files.numbers import CellStatus, is_absent
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.rows import TimedRows
from jstefan._files.selection import labels_of
from jstefan._files.table import Table
from jstefan._messages import InputError


def long_table_in(table: Table, options: Options) -> "LongTable | None":
    """The table as a `LongTable` if the same depths recur at different times, else None."""
    named = [j for j, name in enumerate(table.names) if vocabulary.names_level(name)]
    if len(named) != 1 or table.kinds[named[0]] != "number" or table.levels or len(table.names) < 3:
        return None
    taken = named + [j for j, name in enumerate(table.names) if vocabulary.names_temperature(name)]
    try:
        # The guess at the time is made again, with its note, when the table is read.
        times = columns.time_columns(dataclasses.replace(table, notes=[]), options.time, taken)
    except InputError:
        return None
    long = LongTable(table, options, times, named[0])
    return long if named[0] not in times and long.measured and long.has_fixed_depths() else None


def view_of(
    table: Table, options: Options, by: Sequence[columns.Column] = ()
) -> tuple[Table, Options]:
    """The table to read, pivoted if the requested column needs that, and the options for it."""
    long = None if options.quantity == "front" else long_table_in(table, options)
    return long.view(options, by) if long else (table, options)


class LongTable:
    """A long table. `times` and `depth` are column indices, and `options.where` selects rows."""

    def __init__(self, table: Table, options: Options, times: list[int], depth: int) -> None:
        self.options, self.times, self.depth = options, times, depth
        self.depths = numbers_in(table, depth, options)
        rest = [j for j in range(len(table.names)) if j not in (*times, depth)]
        said = {j: vocabulary.words(table.names[j]) for j in rest}
        self.series = [j for j in rest if vocabulary.labels_series(table.names[j])]
        """The columns that tell boreholes apart."""
        self.series += _other_labels(table, [*self.series, *times, depth], rest)
        self.visits = _codes(table, [*self.series, *times])
        """For each row, the number of its borehole and time."""
        first = np.unique(self.visits, return_index=True)[1][self.visits]
        self.varying = [j for j in rest if (table.column(j) != table.column(j)[first]).any()]
        # A body at one temperature throughout has the same value at every depth.
        if not any(table.kinds[j] == "number" for j in self.varying):
            self.varying += [j for j in rest if vocabulary.names_temperature(table.names[j])]
        self.numeric = [
            j
            for j in self.varying
            if table.kinds[j] == "number" and not vocabulary.COUNTERS.intersection(said[j][-1:])
        ]
        measured = [j for j in self.numeric if not vocabulary.ASIDE.intersection(said[j])]
        warm = [j for j in measured if vocabulary.names_temperature(table.names[j])]
        self.measured = warm or measured
        """The columns of values that a bare depth, such as "1.5", refers to."""
        self.table = dataclasses.replace(
            table, notes=list(table.notes), ruled_out=dict(table.ruled_out)
        )
        flags = [j for j in rest if said[j] and set(said[j]) <= vocabulary.FLAGS]
        self.flag = flags[0] if len(flags) == 1 else None

    def has_fixed_depths(self) -> bool:
        """Whether the same depths recur, as those of sensors do and thaw depths do not."""
        pairs = pd.DataFrame({"visit": self.visits, "depth": self.table.column(self.depth)})
        pairs = pairs[self.depths.status != CellStatus.MISSING].drop_duplicates()
        pairs = pairs[pairs.duplicated("visit", keep=False)]
        visits, (codes, distinct) = pairs["visit"].nunique(), pd.factorize(pairs["depth"])
        # The sum of a random number for each depth identifies a visit's set of depths.
        marks = np.random.default_rng(0).integers(1 << 40, size=len(distinct))[codes]
        sets = pd.Series(marks).groupby(pairs["visit"].to_numpy()).sum()
        filled = len(pairs) >= 0.75 * visits * len(distinct)
        return visits > 1 and bool(filled or sets.duplicated(keep=False).mean() >= 0.5)

    def view(self, options: Options, by: Sequence[columns.Column] = ()) -> tuple[Table, Options]:
        """The table to read and its options: pivoted, unless the long form answers the request.

        The long form does so if, for example, `where` or `by` already picks one depth at a time.
        """
        table, wanted = self.flagged, options.column
        settled = [*by, *(column for column, _ in options.conditions)]
        one_by_one = any(columns.matches(table, key) == [self.depth] for key in settled)
        as_it_is = wanted is None or all(
            columns.matches(table, part) for part in columns.several(table, wanted)
        )
        if as_it_is and one_by_one:
            return table, options
        if not options.pool and not by:
            self.check_one_series()
        if as_it_is and not (isinstance(wanted, str) and depths.parse_depth(wanted)):
            single = len(self.wide.by_depth) == len(self.measured)
            if options.pool or single or isinstance(wanted, int):
                return table, options
        return self.pivoted(options)

    def pivoted(self, options: Options) -> tuple[Table, Options]:
        """The wide table, and `options` without what pivoting has already done."""
        time = list(range(1, len(self.times) + 1))
        return self.wide, dataclasses.replace(options, time=time, where=None)

    @cached_property
    def timed(self) -> TimedRows:
        # Cutting to the period is left to the wide table, so that it counts what is cut.
        options = dataclasses.replace(self.options, start=None, until=None)
        table = copy.copy(self.table)
        table.notes = []
        return TimedRows(table, options, self.times, {self.depth: self.depths})

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows of data that `where` leaves."""
        return self.timed.select().rows

    @cached_property
    def flagged(self) -> Table:
        """The table with values ruled out where a column of flags says "bad" or the like."""
        table = self.table
        if self.flag is None:
            return table
        cells, name = table.column(self.flag), quote(table.names[self.flag])
        verdicts = {c: cf.verdict(c) for c in pd.unique(cells[self.rows]) if not is_absent(c)}
        if bad := [cell for cell, good in verdicts.items() if good is False]:
            table.notes.append(f"Left out the values for which {name} is {listing(bad)}.")
            for j in self.measured:
                table.ruled_out[j] = {cf.FLAGGED: np.isin(cells, bad)}
        if unclear := [cell for cell, good in verdicts.items() if good is None]:
            table.notes.append(
                f"Kept the values for which {name} is {listing(unclear, 8)}, since the file does "
                "not say what that means. Select the good ones with `where`."
            )
        return table

    def check_one_series(self) -> None:
        """Refuse to put the depths of several boreholes into one profile."""
        rows = self.rows[self.depths.status[self.rows] == CellStatus.OK]
        found = {j: labels_of(self.table, j, rows)[1] for j in self.series}
        most = max(found, key=lambda j: len(found[j]), default=None)
        if most is not None and len(labels := found[most]) > 1:
            name = self.table.names[most]
            raise InputError(
                f"Column {quote(name)} holds several series: {listing(labels)}. Choose one with "
                f"`where` {quote(f'{name}={labels[0]}')}. Or take each with `by` {quote(name)}."
            )

    def _placed(self, notes: list[str]) -> np.ndarray:
        """The selected rows that have a depth."""
        table, status = self.table, self.depths.status[self.rows]
        for row in self.rows[status > CellStatus.MISSING]:
            if count_values(table.rows[row]) >= 2:
                raise InputError(
                    f"{table.cite(row, self.depth)}, which is not a depth. Correct it, name it "
                    "with `missing` if it marks a gap, or give `decimal` if its mark is ambiguous."
                )
        if lost := np.sum(status != CellStatus.OK):
            notes.append(f"Left out {lost} row(s) with no depth.")
        if lost == len(status):
            raise InputError("No selected row has a depth. Check `where`.")
        return self.rows[status == CellStatus.OK]

    @cached_property
    def wide(self) -> Table:
        """The pivoted table, with a row for each visit. A repeated depth gets a further row."""
        table = self.flagged
        notes = list(table.notes)
        rows = self._placed(notes)
        notes += self.timed.table.notes
        if self.timed.time.wall is not None:
            rows = self.timed.in_order(rows)
        written = zip(self.depths.values[rows], self.depths.units[rows], strict=True)
        codes, spelled = pd.factorize(pd.Series(list(written), dtype=object))
        stated = [(depth, units.lookup(unit, "front")) for depth, unit in spelled]
        numbers, unit = depths.in_one_unit(stated, table.names[self.depth], notes)
        places, level = np.unique(np.array(numbers)[codes], return_inverse=True)
        keys = pd.DataFrame({"visit": self.visits[rows], "level": level})
        keys["turn"] = keys.groupby(["visit", "level"]).cumcount()
        line = keys.groupby(["visit", "turn"], sort=False).ngroup().to_numpy()
        first = rows[np.unique(line, return_index=True)[1]]
        limits.check(len(places) * len(self.numeric), limits.MAX_COLUMNS, "depths")
        limits.check(len(places) * len(self.numeric) * len(first), limits.MAX_CELLS, "cells")
        source = np.full((len(places), len(first)), -1)
        source[level, line] = rows

        others = set(range(len(table.names))) - {*self.times, self.depth, *self.varying}
        shared = [*self.times, *sorted(others)]
        wide = Table([table.names[j] for j in shared], [], table.lines[first], [], notes=notes)
        cells = [table.column(j)[first] for j in shared]
        for k, j in enumerate(shared):
            wide.aliases[k] = table.aliases.get(j, [])
            if known := table.instants.get(j):
                wide.instants[k] = dataclasses.replace(known, ticks=known.ticks[first])
        for j in sorted(self.numeric, key=lambda j: j not in self.measured):
            cells += self._add_levels(wide, j, source, places.tolist(), unit)
        wide.rows, wide.heading = list(zip(*cells, strict=True)), [wide.names]
        wide.decimal_marks = table.decimal_marks
        left = [table.names[j] for j in self.varying if j not in (*self.numeric, self.flag)]
        notes.append(
            f"Turned {len(rows)} of the {len(table.rows)} rows into a column for each of "
            f"{len(places)} depth(s)" + f", without {listing(left)}" * bool(left) + "."
        )
        return wide

    def _add_levels(
        self, wide: Table, column: int, source: np.ndarray, places: list[float], unit: str
    ) -> list[np.ndarray]:
        """Name a column of `wide` for each depth, and return their cells.

        `source` has the long table's row for each depth and each row of `wide`, or -1.
        """
        table, name = self.flagged, self.table.names[column]
        variable = " ".join(units.without_brackets(name).split()) or name
        own = [found.name for q in units.UNITS if (found := units.in_header(name, q))]
        suffix = "".join(f" [{text}]" for text in units.bracketed(name) or own[:1])
        prefix = "" if self.measured == [column] else f"{variable} at "
        for level, rows in zip(depths.levels_at(variable, places, unit), source, strict=True):
            k = len(wide.names)
            wide.names.append(f"{prefix}{level.value:.10g}{suffix}")
            wide.levels[k], wide.cell_lines[k] = level, table.lines[rows]
            wide.ruled_out[k] = {
                why: mask[rows] & (rows >= 0)
                for why, mask in table.ruled_out.get(column, {}).items()
            }
            wide.by_depth += [k] * (column in self.measured)
        return [np.where(rows >= 0, table.column(column)[rows], "") for rows in source]


def _other_labels(table: Table, keys: list[int], rest: list[int]) -> list[int]:
    """A column of labels that separates boreholes, though its name does not say so.

    It is the first of `rest` with few distinct labels that tell apart rows which agree in the
    columns `keys`. The list is empty if there is none.
    """
    count, distinct = len(table.rows), _codes(table, keys).max() + 1
    for j in rest if distinct < count else []:
        said = set(vocabulary.words(table.names[j]))
        labels = table.kinds[j] == "text" or said & vocabulary.COUNTERS
        if labels and not said & (vocabulary.REPLICATES | vocabulary.REMARKS | vocabulary.FLAGS):
            few = len(set(table.column(j))) <= count / 4
            if few and _codes(table, [*keys, j]).max() + 1 > (distinct + count) / 2:
                return [j]
    return []


def _codes(table: Table, keys: list[int]) -> np.ndarray:
    """A number for each combination of the cells in the columns `keys`."""
    frame = pd.DataFrame({j: pd.factorize(table.column(j))[0] for j in keys})
    return frame.groupby(list(frame.columns), sort=False).ngroup().to_numpy()
