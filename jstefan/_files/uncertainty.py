"""Reading the column that `noise` names, which has each sample's standard deviation."""

import numpy as np

from jstefan._files import columns, units
from jstefan._files.gaps import fill_values
from jstefan._files.numbers import CellStatus, parse_numbers
from jstefan._files.options import Options
from jstefan._files.output import quote
from jstefan._files.table import Table
from jstefan._files.units import Unit
from jstefan._messages import InputError


def find(table: Table, wanted: columns.Column) -> int:
    if not columns.matches(table, wanted):
        raise InputError(
            f"Cannot read `noise` {quote(wanted)}. Give a length such as 2cm, or the name of a "
            f"column: {table.describe()}."
        )
    return columns.find(table, wanted, "noise")


def noise_of(
    table: Table,
    column: int,
    rows: np.ndarray,
    values: np.ndarray,
    unit: Unit | None,
    options: Options,
    notes: list[str],
) -> np.ndarray:
    """The standard deviations of `values`, which are in SI and were written in `unit`."""
    name = table.names[column]
    cells = [cell.removeprefix("±").removeprefix("+/-").strip() for cell in table.column(column)]
    numbers = parse_numbers(
        np.array(cells, object),
        decimal=options.decimal,
        elsewhere=table.decimal_marks,
        missing=options.missing_cells,
    )
    noise, status = numbers.values[rows], numbers.status[rows]
    noise[fill_values(noise, signed=False)] = np.nan
    if (bad := rows[(status > CellStatus.MISSING) | (noise < 0)]).size:
        raise InputError(
            f"{table.cite(bad[0], column)}, which is not a standard deviation. Correct it, name "
            "it with `missing` if it marks a gap, or give `decimal` if its mark is ambiguous."
        )
    in_cells = set(numbers.units[rows]) - {""}
    noise = noise * _factor(name, in_cells, values, unit, options.quantity, notes)
    known = noise > 0
    if not known.any():
        raise InputError(f"Column {quote(name)} has no value above 0. Give another `noise`.")
    if not known.all():
        # Two readings that agree are not exact, and a noise of 0 would pin the fit to them.
        notes.append(
            f"{np.sum(~known)} sample(s) with a blank or 0 in {quote(name)} got its largest value."
        )
    return np.where(known, noise, noise[known].max())


def _factor(
    name: str,
    in_cells: set[str],
    values: np.ndarray,
    unit: Unit | None,
    quantity: str,
    notes: list[str],
) -> float | np.ndarray:
    """The factor that turns the noise column into SI. For percentages it differs by sample."""
    if "%" in units.bracketed(name) or name.endswith(("_pct", "percent", " %", "_%")):
        return np.abs(values) / 100
    stated = {units.lookup(text, quantity) for text in in_cells}
    stated |= {units.in_header(name, quantity)} - {None}
    if len(stated) > 1 or None in stated or (not stated and units.bracketed(name)):
        raise InputError(
            f"Column {quote(name)} is not in one known unit of a {quantity}. Write it as "
            "standard deviations, with a unit such as [cm], or give another `noise`."
        )
    own = next(iter(stated), None)
    if own and not unit:
        raise units.needs_material(f"Column {quote(name)} is in {own.name}")
    if unit and not own:
        notes.append(f"Took {quote(name)} to be in {unit.name}, like the {quantity}.")
    return chosen.factor if (chosen := own or unit) else 1.0
