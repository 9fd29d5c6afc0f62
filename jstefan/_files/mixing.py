"""Checks that refuse rows of different series, which sorting by time would silently merge.

Such rows come from several sites or runs, or from a clock that wraps around. All `rows` here are in
the order of the file.
"""

import numpy as np
import pandas as pd

from jstefan._files import units, vocabulary
from jstefan._files.cells import Row
from jstefan._files.dates import DAY
from jstefan._files.output import listing, quote
from jstefan._files.selection import labels_of
from jstefan._files.table import Table
from jstefan._files.timeline import Timeline
from jstefan._messages import InputError


def restarts(ticks: np.ndarray) -> np.ndarray:
    """The indices at which time turns against its usual direction."""
    steps = np.diff(ticks)
    forwards = np.sum(steps > 0) >= np.sum(steps < 0)
    return np.flatnonzero(steps < 0 if forwards else steps > 0) + 1


def check_wrap(table: Table, time: Timeline, column: int, rows: np.ndarray) -> None:
    """Refuse clock times that pass midnight, and days of the year that pass New Year."""
    if time.period is None:
        return
    edge, cure = ("midnight", "date,clock") if time.period == DAY else ("New Year", "year,day")
    ticks, period = time.ticks[rows], time.period / time.tick_seconds
    back = restarts(ticks)
    wraps = back[np.abs(ticks[back] - ticks[back - 1]) > period / 2]
    shorter = np.diff(np.sort(ticks)).max() > period - np.ptp(ticks)
    lone = len(back) <= max(1, (len(rows) - 1) // 10)
    if ticks.max() <= period and len(wraps) and (shorter or lone):
        raise InputError(
            f"{table.cite(rows[wraps[0]], column)}: the times seem to pass {edge}. Add a column "
            f"and set `time` to {cure}, or count on without restarting."
        )


def check_same_units(table: Table, columns: list[int], skipped: list[tuple[int, Row]]) -> None:
    """Refuse a header that is repeated among the data with another unit."""
    for line, row in skipped:
        for j in columns if len(row) == len(table.names) else ():
            name, cell = table.names[j], row[j][:300]
            if vocabulary.stem(cell) != vocabulary.stem(name):
                continue
            for quantity in units.UNITS:
                if units.in_header(cell, quantity) not in (None, units.in_header(name, quantity)):
                    raise InputError(
                        f"Line {line} changes column {quote(name)} to {quote(cell)}. Write all "
                        "rows in one unit, or split the file."
                    )


def check_one_series(
    table: Table,
    time: Timeline,
    values: np.ndarray,
    settled: set[int],
    rows: np.ndarray,
    notes: list[str],
) -> None:
    """Refuse rows of several sites or runs.

    The columns in `settled` are being read or were used by `where`, so they are not taken as
    labels.
    """
    ticks = time.ticks[rows]
    starts = restarts(ticks)
    stacked = len(starts) > 0 and np.diff([0, *starts, len(rows)]).min() >= 3
    explained = False
    for j, name in enumerate(table.names):
        said, text = set(vocabulary.words(name)), table.kinds[j] == "text"
        labelling = text or bool(said and vocabulary.is_label(name))
        if j in settled or not (labelling or stacked):
            explained |= j in settled and stacked and _changes_at(table, j, rows, starts)
            continue
        if len(set(table.column(j)[rows])) == len(rows) and not _names_several(said, False):
            continue  # A counter of rows, which is slow to group.
        codes, labels = labels_of(table, j, rows)
        visits = pd.Series(ticks).groupby(codes).nunique()
        named = [label for label in labels if label]
        series = [labels[code] for code in visits.index[visits > 1] if labels[code]]
        divides = len(series) > 1 and stacked and _changes_at(table, j, rows, starts)
        several = labelling and len(named) > 1 and _names_several(said, bool(series))
        if len(series) > 1 and not several and not said & vocabulary.REPLICATES:
            several = divides or (
                labelling
                and (_in_blocks(codes, starts) or _on_own_curves(ticks, values[rows], codes))
            )
        if several:
            example = quote(f"{name}={(series or named)[0]}")
            raise InputError(
                f"Column {quote(name)} holds several series: {listing(named, 8)}. Choose one with "
                f"`where` {example}. Or take each with `by` {quote(name)}. If they are "
                "replicates, give `pool`."
            )
        explained |= divides
        if text and len(series) > 1 and pd.Series(codes).groupby(ticks).nunique().median() > 1:
            notes.append(
                f"Rows that differ in {quote(name)} count as replicates. `by` splits them."
            )
    if stacked and not explained and _has_text_before(table, time, rows[starts]):
        raise InputError(
            f"Time starts again at line {table.lines[rows[starts[0]]]}, under a new heading. Split "
            "the file. Or add a column for `by`. If the blocks are replicates, give `pool`."
        )


def _names_several(said: set[str], revisited: bool) -> bool:
    """Whether the words `said` of a column's name mean that its labels are separate series.

    If no label is `revisited`, only places count: a new `test` in each row is a counter, but a new
    `lake` in each row is another lake.
    """
    known = vocabulary.SERIES if revisited else vocabulary.PLACES
    named = any(vocabulary.names_series(word, known) for word in said)
    return named and not said & vocabulary.REMARKS


def _in_blocks(codes: np.ndarray, starts: np.ndarray) -> bool:
    """Whether each label has one block of rows, and time starts again only between blocks."""
    changes = np.flatnonzero(np.diff(codes)) + 1
    return len(starts) > 0 and len(changes) == codes.max() and bool(np.isin(starts, changes).all())


def _on_own_curves(ticks: np.ndarray, values: np.ndarray, codes: np.ndarray) -> bool:
    """Whether groups of rows that interleave in time lie on different curves.

    This is an F-test of one quadratic in time for all rows (sum of squares `together`) against the
    same with an offset and a slope for each group (`apart`, with `spare` degrees of freedom).
    """
    groups, order = codes.max() + 1, np.argsort(ticks, kind="stable")
    spare = len(ticks) - 2 * groups - 1
    if groups > 50 or spare < 2 or np.count_nonzero(np.diff(codes[order])) < 2 * groups - 1:
        return False
    some = order if len(order) <= 2000 else np.random.default_rng(0).choice(order, 2000)
    t, y = (ticks[some] - ticks.min()) / np.ptp(ticks), values[some] / (np.abs(values).max() or 1)
    member = np.eye(groups)[codes[some]]

    def misfit(*terms: np.ndarray) -> float:
        basis = np.column_stack([np.vander(t, 3), *terms])
        return float(np.sum((y - basis @ np.linalg.lstsq(basis, y, rcond=None)[0]) ** 2))

    together, apart = misfit(), misfit(member, member * t[:, None])
    # The difference must be large beside the growth, and far beyond what chance would give.
    matters = together > max(4 * apart, len(y) * (0.03 * np.ptp(y)) ** 2)
    return matters and (together - apart) / (2 * groups - 2) > (10 + 200 / spare**2) * apart / spare


def _changes_at(table: Table, column: int, rows: np.ndarray, starts: np.ndarray) -> bool:
    """Whether the column's value changes exactly where time starts again, at `starts`."""
    cells = table.column(column)[rows]
    return np.array_equal(np.flatnonzero(cells[1:] != cells[:-1]) + 1, starts)


def _has_text_before(table: Table, time: Timeline, firsts: np.ndarray) -> bool:
    """Whether a comment or a row without a time comes just before each of these rows."""
    comments = np.array([line for line, _ in table.remarks], int)
    between = np.diff(
        np.searchsorted(comments, [table.lines[firsts - 1], table.lines[firsts]]), axis=0
    )
    return bool(np.all((between[0] > 0) | np.isnan(time.ticks[firsts - 1])))
