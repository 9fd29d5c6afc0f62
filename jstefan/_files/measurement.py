"""Settling the unit of the measured column, and the sign of a thickness."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jstefan._files import units, vocabulary
from jstefan._files.numbers import Numbers
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.table import Table
from jstefan._files.units import Unit
from jstefan._messages import InputError

_OWN_HEADER = ["time", "flux", "lower", "upper", "front", "wall_temperature", "resolved"]
_OTHER_UNIT = re.compile(r"/|[_ .][kmM]?[WJ](?![a-z]{2})|(?i:power)")
SI = {"front": "m", "flux": "W/m2", "temperature": "C"}


def unit_columns(table: Table) -> list[int]:
    """The columns whose cells are the units of their rows."""
    return [j for j, name in enumerate(table.names) if vocabulary.stem(name) in ("unit", "units")]


def stated_unit(
    table: Table, column: int, rows: np.ndarray, numbers: Numbers, quantity: str
) -> Unit | None:
    """The unit that the file gives `rows`: in the header, in the cells or in a column of units."""
    name = table.names[column]
    written = set(numbers.units[rows]) - {""}
    for j in unit_columns(table):
        cells = set(table.column(j)[rows])
        if any(units.lookup(cell, quantity) for cell in cells):
            written |= cells - {""}
    stated = {units.lookup(text, quantity) for text in written}
    stated |= {units.in_header(name, quantity)} - {None}
    if len(stated) > 1 or None in stated:
        raise InputError(
            f"The values of column {quote(name)} are not all in one unit of a {quantity}: found "
            f"{listing(sorted(written))}. Convert them, or select rows with `where`."
        )
    return next(iter(stated), None)


def hides_unit(name: str) -> bool:
    """Whether a column's name, which has no known unit, seems to state an unknown one."""
    return bool(units.bracketed(name) or _OTHER_UNIT.search(name))


def like_kelvins(values: np.ndarray) -> bool:
    return bool(150 < np.median(values) < 400)


def refuse_kelvins(values: np.ndarray, setting: str) -> None:
    """Refuse temperatures of a pandas or xarray array with no unit if they look like kelvins."""
    if like_kelvins(values):
        raise InputError(
            f"`{setting}` states no unit, and values near {np.median(values):.4g} may be kelvins. "
            "Set its 'units' attribute to K or degC."
        )


def unit_of(
    table: Table,
    column: int,
    rows: np.ndarray,
    numbers: Numbers,
    options: Options,
    notes: list[str],
) -> Unit | None:
    """The unit of `rows`: that of the file or of the user, or else one that is safe to assume."""
    name, quantity = table.names[column], options.quantity
    unit = stated_unit(table, column, rows, numbers, quantity)
    if not options.physical:
        if unit:
            raise units.needs_material(f"Column {quote(name)} is in {unit.name}")
        return None
    if unit is None and options.unit is None:
        ours = table.names[: len(_OWN_HEADER)] == _OWN_HEADER
        # An unknown unit, or temperatures that look like kelvins, must not pass for SI.
        # The brackets after a netCDF variable hold its level.
        doubtful = hides_unit(
            re.sub(r"\([^()]*=[^()]*\)", "", name) if column in table.levels else name
        )
        doubtful |= quantity == "temperature" and like_kelvins(numbers.values[rows])
        if ours or (quantity != "front" and not doubtful):
            unit = units.from_flag(SI[quantity], quantity)
            notes.append(f"Took {quote(name)} to be in {unit.name} (`unit` changes that).")
    return units.settle(name, quantity, unit, options.unit)


def as_thickness(values: np.ndarray, cite: Callable[[int], str], notes: list[str]) -> np.ndarray:
    """`values`, which are in order of time, with depths written as negatives made positive.

    `cite` starts a message about the value at an index.
    """
    if (values < 0).sum() > (values > 0).sum() and values.sum() < 0:
        values = 0.0 - values
        notes.append("The front is written as negative depths: their sign was flipped.")
    negative = values < 0
    if negative.any():
        # Noise can take a thin layer below zero, but not a thick one.
        around = pd.Series(np.abs(values)).rolling(5, center=True, min_periods=1).median()
        scatter = np.median(np.abs(np.diff(values, 2))) if len(values) >= 12 else 0.0
        limit = max(0.25 * values.max(), 3 * scatter)
        wrong = negative & ((-values > limit) | (around.to_numpy() > limit))
        if wrong.any():
            raise InputError(
                f"{cite(int(np.argmax(wrong)))}, whose sign is opposite to the "
                "rest. Correct it, or name it with `missing` if it marks a gap."
            )
        notes.append(f"Kept {negative.sum()} value(s) slightly below zero, as noise.")
    return values
