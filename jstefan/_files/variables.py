"""The table side of `read_dataset`: a table's columns become the variables of a dataset."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jstefan._files import calendars, columns, gaps, measurement, mixing, units, vocabulary
from jstefan._files.columns import Column
from jstefan._files.dated import numbers_in
from jstefan._files.long_table import long_table_in
from jstefan._files.moments import timestamps
from jstefan._files.numbers import CellStatus
from jstefan._files.options import Options
from jstefan._files.output import quote
from jstefan._files.rows import TimedRows
from jstefan._files.table import Table
from jstefan._messages import InputError

if TYPE_CHECKING:
    import xarray


def dataset_of(table: Table, options: Options, given: Mapping[Column, str]) -> "xarray.Dataset":
    """The dataset of the selected rows. `given` has the units of columns that state none."""
    import xarray  # Slow to load, and `read` does without it.

    if long := long_table_in(table, options):
        long.check_one_series()
        table, options = long.pivoted(options)
    times = columns.time_columns(table, options.time, [])
    rest = [j for j in range(len(table.names)) if j not in times]
    numeric = [j for j in rest if table.kinds[j] in ("number", "") or j in table.levels]
    timed = TimedRows(table, options, times, {j: numbers_in(table, j, options) for j in numeric})
    as_written = timed_rows(timed)
    rows, notes = timed.in_order(as_written), [*table.notes, *table.level_notes]
    notes += _mixed_series(timed, as_written)
    stated = _given_units(table, given)
    dataset = xarray.Dataset(coords={"time": time_coordinate(timed, rows)})
    groups: dict[str | int, list[int]] = {}
    for j in rest:
        groups.setdefault(table.levels[j].variable if j in table.levels else j, []).append(j)
    for key, members in sorted(groups.items(), key=lambda pair: isinstance(pair[0], int)):
        first = members[0]
        attrs: dict[str, str] = {}
        encoding = {"jstefan_column": key if isinstance(key, str) else columns.name_of(table, key)}
        values = np.stack([table.column(j)[rows] for j in members], axis=1)
        try:
            if first in numeric:
                values, attrs = _numbers(timed, members, rows, stated.get(first), notes)
        except InputError as error:
            if error.path == "units":
                raise
            # One bad column must not keep the others from being read.
            encoding["jstefan_problem"] = str(error)
            notes.append(f"Column {quote(table.names[first])} stays text. {error}")
        if isinstance(key, str):
            dataset.coords["depth"] = _depth_coordinate(table, members)
            name = key
        else:
            name = _variable_name(table.names[key], "units" in attrs)
        while name in dataset.variables:
            name += f" {first + 1}"
        dims = ("time", "depth") if isinstance(key, str) else ("time",)
        values = values if isinstance(key, str) else values[:, 0]
        dataset[name] = xarray.Variable(dims, values, attrs, encoding)
    dataset.attrs["notes"] = " ".join(dict.fromkeys(notes))
    return dataset


def timed_rows(timed: TimedRows) -> np.ndarray:
    """The selected rows that have a time, in the order of the file. The rest get a note."""
    selection = timed.timed(timed.select())
    if not len(selection.rows):
        raise InputError(f"No row has a time (rows dropped: {selection.losses()}). Check `time`.")
    mixing.check_wrap(timed.table, timed.time, timed.time_columns[0], selection.rows)
    if selection.dropped:
        timed.table.notes.append(f"Rows left out: {selection.losses()}.")
    return selection.rows


def time_coordinate(timed: TimedRows, rows: np.ndarray) -> tuple[str, np.ndarray, dict[str, str]]:
    """The dimension, the values and the attributes of the times of `rows`."""
    time, ticks = timed.time, timed.time.ticks[rows]
    if time.wall is None:
        unit = units.in_udunits(time.unit.name) if time.unit else None
        # The header may say what the numbers count from.
        header = {"long_name": ", ".join(timed.table.names[j] for j in timed.time_columns)}
        return "time", ticks, header | ({"units": unit} if unit else {})
    attrs = {"time_zone": str(time.zone)} if time.zone else {}
    if time.calendar:
        return "time", calendars.to_cftime(calendars.Instants(ticks, time.calendar)), attrs
    return "time", timestamps(ticks).to_numpy(), attrs


def _depth_coordinate(table: Table, members: list[int]) -> tuple[str, list[Any], dict[str, str]]:
    level = table.levels[members[0]]
    attrs = {"units": level.unit} | ({"positive": level.positive} if level.positive else {})
    return "depth", [table.levels[j].value for j in members], attrs


def _variable_name(header: str, has_unit: bool) -> str:
    """The header without the brackets that hold its unit. A nameless column has its number."""
    if numbered := re.fullmatch(r"column (\d+)", header):
        return numbered[1]
    has_unit |= any(units.in_header(header, quantity) for quantity in units.UNITS)
    for text in units.bracketed(header) if has_unit else []:
        if units.in_udunits(text) or any(units.in_header(f"[{text}]", q) for q in units.UNITS):
            header = re.sub(rf"[\[({{]{re.escape(text)}[\])}}]", " ", header)
    return " ".join(header.split()) or "value"


def _given_units(table: Table, given: Mapping[Column, str]) -> dict[int, str]:
    """The user's units by column. A unit given for one level applies to all of its variable."""
    found: dict[int, str] = {}
    for column, text in given.items():
        fitting = columns.matches(table, column)
        variables = {table.levels[j].variable for j in fitting if j in table.levels}
        levels = [j for j, level in table.levels.items() if level.variable in variables]
        found |= dict.fromkeys(levels or [columns.find(table, column, "units")], text)
    return found


def settled_unit(name: str, stated: str | None, given: str | None) -> str | None:
    """The unit of the file or of the user, as UDUNITS spells it. They must not disagree."""
    if given is None:
        return stated
    if (unit := units.in_udunits(str(given))) is None:
        raise InputError(
            f"`units` gives {quote(name)} the unknown unit {quote(given)}. "
            "Write it as cm, degC, W/m2 or m s-1 are written."
        )
    if stated and stated != unit:
        raise InputError(
            f"The file gives {quote(name)} in {stated}, but `units` says {unit}. "
            "Leave it out of `units`, or correct the file."
        )
    return unit


def quantity_in(name: str, unit: str | None) -> tuple[str | None, units.Unit | None]:
    """What a variable measures, which decides the rules for its gaps, and its unit if known."""
    if unit and (length := units.lookup(unit, "front")):
        return "front", length
    if vocabulary.DIFFERENCES.intersection(vocabulary.words(name)):
        return None, None
    if unit and (scale := units.lookup(unit, "temperature")):
        return "temperature", scale
    if not unit and vocabulary.names_temperature(name):
        return "temperature", units.lookup("C", "temperature")
    return None, None


def _unit_of(timed: TimedRows, column: int, rows: np.ndarray) -> str | None:
    """The unit that the file states for a column, of whatever quantity."""
    table, numbers = timed.table, timed.measured[column]
    rows = rows[numbers.status[rows] == CellStatus.OK]
    name = header = table.names[column]
    if column in table.levels:  # In "0.5 m", the unit is that of the depth.
        name = table.levels[column].variable
        header = "".join(f"[{text}]" for text in units.bracketed(header))
    if vocabulary.date_part(name):  # A column called year is no duration.
        return None
    written = set(numbers.units[rows]) - {""}
    # A column of units describes the measurements, and not the latitude or the probe's number.
    aside = vocabulary.ASIDE.intersection(vocabulary.words(name)) or vocabulary.is_label(name)
    for j in [] if aside else measurement.unit_columns(table):
        written |= {cell for cell in set(table.column(j)[rows]) if units.is_unit(cell)}
    for quantity in ("front", "temperature", "flux", "time"):
        unit = units.in_header(header, quantity)
        if unit and not any(units.lookup(text, quantity) for text in written):
            return units.in_udunits(unit.name)
    for quantity in units.UNITS:
        if any(units.lookup(text, quantity) for text in written):
            unit = measurement.stated_unit(table, column, rows, numbers, quantity)
            return units.in_udunits(unit.name) if unit else None
    # A known unit that was passed over above is scaled by the name, as in "s x 1000 (m)".
    others = [text for text in units.bracketed(header) if not units.is_unit(text)]
    return next(
        (u for text in others if not text.isdigit() and (u := units.in_udunits(text))), None
    )


def _numbers(
    timed: TimedRows, members: list[int], rows: np.ndarray, given: str | None, notes: list[str]
) -> tuple[np.ndarray, dict[str, str]]:
    """The values of a variable, with a column for each level, and its attributes."""
    table = timed.table
    name = (
        table.levels[members[0]].variable if members[0] in table.levels else table.names[members[0]]
    )
    for j in members:
        timed.check_numbers(j, rows)
    stated = {_unit_of(timed, j, rows) for j in members} - {None}
    if len(stated) > 1:
        raise InputError(f"The levels of {quote(name)} differ in their units. Write them in one.")
    unit = settled_unit(name, next(iter(stated), None), given)
    values = np.stack([timed.measured[j].values[rows] for j in members], axis=1)
    counts: dict[str, int] = {}
    for j, series in zip(members, values.T, strict=True):
        reasons = {why: mask[rows] for why, mask in table.ruled_out.get(j, {}).items()}
        reasons[gaps.CENSORED] = timed.measured[j].status[rows] == CellStatus.CENSORED
        series[np.any([*reasons.values()], axis=0)] = np.nan
        reasons |= gaps.gaps_in(series, *quantity_in(name, unit))
        series[np.any([*reasons.values()], axis=0)] = np.nan
        for why, count in gaps.counted(reasons).items():
            counts[why] = counts.get(why, 0) + count
    if counts:
        listed = ", ".join(f"{count} {why}" for why, count in counts.items())
        notes.append(f"Set to NaN in {quote(name)}: {listed}.")
    return values, {"units": unit} if unit else {}


def _mixed_series(timed: TimedRows, rows: np.ndarray) -> list[str]:
    """A note if the rows are those of several sites, which a dataset keeps together."""
    table = timed.table
    chosen = {j for column, _ in timed.options.conditions for j in columns.matches(table, column)}
    values = [j for j in timed.measured if not vocabulary.is_label(table.names[j])]
    if not values or np.all(np.diff(timed.time.ticks[rows]) > 0):
        return []
    first = np.nan_to_num(timed.measured[values[0]].values)
    try:
        settled = {*timed.time_columns, *chosen, *values}
        mixing.check_one_series(table, timed.time, first, settled, rows, [])
    except InputError:
        return ["The rows seem to belong to several sites or runs. Choose one with `where`."]
    return []
