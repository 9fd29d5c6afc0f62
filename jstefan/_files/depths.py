"""Columns that are named by their depths, as those of a borehole are."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jstefan._files import units, vocabulary
from jstefan._files.cells import clean
from jstefan._files.numbers import CellStatus, match_number, parse_numbers
from jstefan._files.output import listing, quote
from jstefan._files.table import Level, Table
from jstefan._files.units import Unit

_METRE = Unit("m", 1.0)


def parse_depth(text: str) -> tuple[float, Unit | None] | None:
    """The number and the unit in "0.5", "-0,5" or "50 cm". None if `text` is anything else."""
    match = match_number(text.strip())
    if not match or match["bound"] or match["plus"] or match["group"]:
        return None
    unit = units.lookup(match["unit"], "front") if match["unit"] else None
    number = float(f"{match['sign']}{match['digits'].replace(',', '.')}e{match['exponent'] or 0}")
    return (number + 0.0, unit) if unit or not match["unit"] else None


def at_depth(table: Table, text: str) -> list[int]:
    """The columns at the depth `text`, which is in the table's unit unless it states its own."""
    if not table.by_depth or (depth := parse_depth(text)) is None:
        return []
    levels = [table.levels[j] for j in table.by_depth]
    own = units.lookup(levels[0].unit, "front") or _METRE
    wanted = depth[0] * (depth[1] or own).factor / own.factor
    fits = np.isclose([float(level.value) for level in levels], wanted, rtol=1e-9, atol=0)
    return [j for j, fit in zip(table.by_depth, fits, strict=True) if fit]


def in_one_unit(
    depths: Sequence[tuple[float, Unit | None]], header: str, notes: list[str]
) -> tuple[list[float], str]:
    """The depths in one common unit, and that unit's name.

    A bare number has the unit of `header`, or else that of the other depths, or else is in m.
    """
    stated = {unit for _, unit in depths if unit}
    bare = units.in_header(header, "front") or (next(iter(stated)) if len(stated) == 1 else None)
    if bare is None and not all(unit for _, unit in depths):
        notes.append("The depths state no unit, and were taken to be in m.")
    each = [unit or bare or _METRE for _, unit in depths]
    common = each[0] if len(set(each)) == 1 else _METRE
    scales = [unit.factor / common.factor for unit in each]
    return [round(d * s, 10) for (d, _), s in zip(depths, scales, strict=True)], common.name


def levels_at(variable: str, depths: Sequence[float], unit: str) -> list[Level]:
    """A level for each depth. If any is negative they may be heights, so `positive` is None."""
    positive = "down" if min(depths, default=0) >= 0 else None
    return [Level(variable, "depth", depth, unit, positive) for depth in depths]


def with_levels(table: Table) -> Table:
    """Mark the columns that are named by depths as levels of the variable "temperature"."""
    table = _with_bare_heading(table)
    found = {
        j: depth
        for j, name in enumerate(table.names)
        if (depth := parse_depth(units.without_brackets(name)))
    }
    if not found or len(found) == len(table.names):
        return table
    others = [name for j, name in enumerate(table.names) if j not in found]
    # The cell over the times may describe both axes, as "Date/Depth (cm)" does.
    corner = next((name for name in others if vocabulary.heads_depths(name)), "")
    numbers = [number for number, _ in found.values()]
    if not corner and not any(unit for _, unit in found.values()):
        counts = numbers == list(range(1, len(numbers) + 1))
        years = all(number % 1 == 0 and 1800 < number < 2200 for number in numbers)
        if counts or years or len(numbers) < 2:
            return table
    bracketed = {text for j in found for text in units.bracketed(table.names[j])}
    if len(bracketed) > 1 or not all(units.lookup(text, "temperature") for text in bracketed):
        return table
    notes: list[str] = []
    depths, unit = in_one_unit(list(found.values()), corner, notes)
    if len(set(depths)) < len(depths):
        twice = next(j for j, depth in zip(found, depths, strict=True) if depths.count(depth) > 1)
        table.notes.append(f"Several columns are at {quote(table.names[twice])}: none is a level.")
        return table
    numeric = [j for j, kind in enumerate(table.kinds) if kind == "number" and j not in found]
    if apart := [table.names[j] for j in numeric if j > 0]:
        notes.append(f"No depth names the columns {listing(apart)}, so they are not levels.")
    table.levels = dict(zip(found, levels_at("temperature", depths, unit), strict=True))
    table.by_depth = list(found)
    table.level_notes = notes
    return table


def _with_bare_heading(table: Table) -> Table:
    """Take the first row as the header if it is a row of depths with no cell over the dates.

    Such a row has no words, so `build_table` took it for data.
    """
    first = [clean(cell) for cell in table.rows[0]] if table.rows else []
    if table.heading or len(first) != len(table.names) or len(first) < 3 or first[0]:
        return table
    numbers = parse_numbers(np.array(first[1:], object), elsewhere=table.decimal_marks)
    steps = np.diff(numbers.values)
    ordered = np.all(numbers.status == CellStatus.OK) and (np.all(steps > 0) or np.all(steps < 0))
    if not ordered or table.kinds[0] != "date" or any(re.search("[°CFK]", cell) for cell in first):
        return table
    return dataclasses.replace(
        table,
        names=[table.names[0], *first[1:]],
        rows=table.rows[1:],
        lines=table.lines[1:],
        heading=[table.rows[0]],
        notes=[*table.notes, f"Took line {table.lines[0]}, which has no date, as the header."],
        _columns={},
    )
