"""A netCDF file as a table: a row for each time, and a column for each variable and level."""

import contextlib
import io
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from jstefan._files import calendars, cf, limits, units, vocabulary
from jstefan._files.calendars import Instants
from jstefan._files.cells import as_text
from jstefan._files.cf import attribute
from jstefan._files.gaps import Reasons
from jstefan._files.moments import timestamps
from jstefan._files.options import Options
from jstefan._files.output import listing, quote, safe_text
from jstefan._files.selection import Selection, apply_where
from jstefan._files.table import Level, Table
from jstefan._messages import InputError

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


def is_netcdf(data: bytes | str) -> bool:
    return isinstance(data, bytes) and data[:4] in _ENGINES


@contextlib.contextmanager
def parsing() -> Iterator[None]:
    """Turn whatever xarray's engines raise on a damaged file into one clear error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About conventions that the file bends.
            yield
    except (InputError, ImportError):
        raise
    except Exception:
        raise InputError(
            "The file is damaged, or is HDF but not netCDF. Save it as netCDF-4 or CSV."
        ) from None


def open_stored(start: bytes, file: Any) -> Any:
    """Open a file lazily, with its numbers undecoded. `start` is the first bytes of `file`."""
    import xarray  # Slow to load, and most files are text.

    # xarray's own decoding knows neither valid ranges, quality flags nor default fills.
    return xarray.open_dataset(
        file,
        engine=_ENGINES[start[:4]],
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
        cache=False,
    )


def read_netcdf(data: bytes, wanted: list[str], where: Sequence[tuple[Any, str]]) -> Table:
    """The table of the variables that run along the time, at the places that `where` names.

    If the file has several time axes, the variables in `wanted` decide which one is used.
    """
    with parsing(), open_stored(data, io.BytesIO(data)) as dataset:
        if (time := time_of(dataset, wanted)) is None:
            raise no_time(dataset)
        limits.check(dataset[time].size, limits.MAX_ROWS, "times")
        dataset, places = narrowed(dataset, dataset[time].dims[0], where)
        if several := [name for name in places if dataset[name].ndim]:
            raise InputError(f"`where` leaves several values of {quote(several[0])}. Choose one.")
        # Each chosen place becomes a column, in which `where` then finds what it asked for.
        chosen = {name: dataset.variables[name].set_dims(dataset[time].sizes) for name in places}
        dataset = dataset.assign_coords(chosen)
        return table_along(dataset, time, list(dataset.variables))


def narrowed(dataset: Any, along: Any, where: Sequence[tuple[Any, str]]) -> tuple[Any, list[str]]:
    """Apply those conditions of `where` that select along a dimension other than the time.

    `along` is the time dimension. Returns the smaller dataset, and the variables that were selected
    by.
    """
    off = {name for name, v in dataset.variables.items() if v.ndim == 1 and v.dims != (along,)}
    places = [name for name in dict(where) if name in off]
    for name in places:
        cells = [(as_text(value),) for value in np.atleast_1d(dataset[name].values)]
        table = Table([name], cells, np.arange(len(cells)) + 1, [])
        own = Options(where={name: [value for other, value in where if other == name]})
        kept = apply_where(table, Selection(table.lines - 1), own).rows
        dataset = dataset.isel(
            dict.fromkeys(dataset[name].dims, kept[0] if len(kept) == 1 else kept)
        )
    return dataset, places


def no_time(dataset: Any) -> InputError:
    return InputError(
        "The netCDF file has no time among its top-level variables "
        f"({listing(dataset.variables)}). "
        "Name the variable with `time`, or save the group that holds it as its own file."
    )


def is_dated(variable: Any) -> bool:
    return " since " in attribute(variable, "units").lower() and variable.dtype.kind in "iuf"


def time_of(dataset: Any, wanted: list[str]) -> str | None:
    """The name of the time variable, or None. One that shares a dimension with `wanted` wins."""
    lines = {name: each for name, each in dataset.variables.items() if each.ndim == 1}
    asked = [name for name in wanted if name in dataset.variables]
    times = [
        name
        for name, each in lines.items()
        if is_dated(each) or vocabulary.names_time(name) or vocabulary.date_part(name)
    ]

    def rank(name: str) -> tuple[int, bool, int]:
        shared = sum(lines[name].dims[0] in dataset[other].dims for other in asked)
        return shared, is_dated(lines[name]), lines[name].size

    return max(times or [name for name in asked if name in lines], key=rank, default=None)


def instants_of(variable: Any, described: Any) -> Instants | None:
    """The dates in `variable`, by the units and the calendar of the variable `described`."""
    stated = attribute(described, "units"), attribute(described, "calendar")
    return calendars.decode(cf.decode(variable, {})[0], *stated)


def fits_table(variable: Any, along: str, width: int = 0) -> bool:
    """Whether the variable has at most one dimension besides `along`, and fits the size limits.

    `width` is the number of columns that the table already has.
    """
    if along not in variable.dims:
        return False
    count = variable.sizes[along]
    width += variable.size // max(count, 1)
    across = [size for dim, size in variable.sizes.items() if size > 1 and dim != along]
    return len(across) < 2 and width <= limits.MAX_COLUMNS and width * count <= limits.MAX_CELLS


def table_along(dataset: Any, time: str, names: Collection[str]) -> Table:
    """The table of those variables in `names` that run along `time`."""
    (along,), count = dataset[time].dims, dataset[time].size
    table = Table([], [], np.arange(1, count + 1), [])
    columns: list[list[str]] = []
    skipped = []
    # Small variables come first, so that a wide one cannot use up the limit on columns.
    for name in sorted(names, key=lambda name: (name != time, dataset[name].size)):
        variable = dataset.variables[name]
        if along not in variable.dims or name == attribute(dataset[time], "bounds"):
            continue
        if not fits_table(variable, along, len(columns)):
            skipped.append(name)
            continue
        if variable.ndim == 1 and is_dated(variable) and (dates := instants_of(variable, variable)):
            table.instants[len(columns)] = dates
            found: Any = [(f"{name} (UTC)", None, _written(dates), {})]
        else:
            found = _columns(dataset, name, along, table.notes)
        for header, level, cells, reasons in found:
            table.aliases[len(columns)] = [name, header.partition(" [")[0]]
            table.ruled_out[len(columns)] = reasons
            if level:
                table.levels[len(columns)] = level
            table.names.append(safe_text(header))
            columns.append(cells)
    table.rows, table.heading = list(zip(*columns, strict=True)), [table.names]
    if skipped:
        table.notes.append(f"Left out {listing(skipped)}: too many dimensions or values.")
    return table


def _written(instants: Instants) -> list[str]:
    dates = timestamps(calendars.relabel(instants.ticks, instants.calendar, None)).to_numpy()
    texts = np.datetime_as_string(dates, "ms").tolist()
    return [re.sub(r"(T00:00:00)?\.000$|NaT", "", text) for text in texts]


def _columns(
    dataset: Any, name: str, along: str, notes: list[str]
) -> Iterator[tuple[str, Level | None, list[str], Reasons]]:
    """The header, level, cells and masks of dropped values for each column of one variable."""
    variable = dataset.variables[name]
    reasons: Reasons = {}
    if variable.dtype.kind in "iuf":
        flags = cf.flags_of(variable, dataset.variables)
        values, reasons = cf.decode(variable, flags)
        notes += _unclear_flags(name, flags)
    else:
        values = variable.values

    def by_level(array: np.ndarray) -> np.ndarray:
        array = np.moveaxis(array, variable.get_axis_num(along), -1)
        return array.reshape(int(np.prod(array.shape[:-1])), array.shape[-1])

    values = by_level(values)
    reasons = {why: by_level(mask) for why, mask in reasons.items() if mask.any()}
    across = [dim for dim, size in variable.sizes.items() if size > 1 and dim != along]
    levels = _levels(dataset, name, across[0]) if across else [None]
    for i, level in enumerate(levels[: len(values)]):
        own = {why: mask[i] for why, mask in reasons.items()}
        yield header_of(name, variable, level), level, [*map(as_text, values[i])], own


def _unclear_flags(name: str, flags: dict[str, Any]) -> list[str]:
    kept = [
        meaning
        for flag in flags.values()
        for meaning, where in cf.raised(flag)
        if cf.verdict(meaning) is None and where.any()
    ]
    return [f"Kept the values of {quote(name)} that are flagged {listing(kept)}."] * bool(kept)


def header_of(name: str, variable: Any, level: Level | None = None) -> str:
    """The name of a variable's column, with its meaning or its level, and its unit."""
    stated = attribute(variable, "units")
    unit = f" [{stated}]" if stated else ""
    if level:
        place = level.value if isinstance(level.value, str) else f"{level.value:.7g}"
        return f"{name}({level.coordinate}={place}){unit}"
    meaning = attribute(variable, "long_name") or attribute(variable, "standard_name")
    meaning = re.sub(r"[\[\](){}_\s]+", " ", meaning)[:80].strip()
    if meaning.casefold() in ("", name.casefold()):
        return name + unit
    header = f"{name}: {meaning}{unit}"
    # A description must neither replace the stated unit nor hide it.
    misleads = any(units.in_header(header, q) != units.in_header(unit, q) for q in units.UNITS)
    return name + unit if stated and misleads else header


def coordinate_of(dataset: Any, across: str) -> str | None:
    """The name of the dimension's coordinate, else of the only variable along it, else None."""
    along = [other for other, each in dataset.variables.items() if each.dims == (across,)]
    return across if across in along else along[0] if len(along) == 1 else None


def _levels(dataset: Any, name: str, across: str) -> list[Level | None]:
    if (coordinate := coordinate_of(dataset, across)) is None:
        return [Level(name, across, float(i + 1), "") for i in range(dataset.sizes[across])]
    variable = dataset.variables[coordinate]
    unit, positive = attribute(variable, "units"), attribute(variable, "positive").lower()
    places: list[float | str]
    if variable.dtype.kind in "iuf":
        # Sums such as 1.1 − 55 × 0.02 miss zero by rounding.
        places = [round(float(str(value)), 10) + 0.0 for value in cf.decode(variable, {})[0]]
    else:
        places = [as_text(value) for value in variable.values]
    direction = positive if positive in ("down", "up") else None
    return [Level(name, coordinate, place, unit, direction) for place in places]
