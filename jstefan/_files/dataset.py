"""`read_dataset`, which returns all the columns of a file as an xarray dataset."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jstefan._files.columns import Column
from jstefan._files.netcdf import is_netcdf
from jstefan._files.options import Options, Where
from jstefan._files.reader import forgetting_cells, table_of
from jstefan._files.source import Source, load, peek
from jstefan._files.variables import dataset_of
from jstefan._messages import InputError

if TYPE_CHECKING:
    import xarray


@forgetting_cells()
def read_dataset(
    source: Source,
    *,
    time: Column | Sequence[Column] | None = None,
    time_unit: str | None = None,
    start: Any = None,
    until: Any = None,
    where: Where | None = None,
    units: Mapping[Column, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Column | None = None,
    separator: str | None = None,
    timezone: str | None = None,
    missing: Iterable[str | float] | str | float | None = None,
    chunks: Any = None,
) -> "xarray.Dataset":
    """Read all the columns of a table, or all the variables of a netCDF file, into xarray.

    Use it to build a `Case`, which takes the dataset's variables as they are, with their dates and
    units. The file is parsed as by `read`, but values stay in the file's units, which each variable
    states in its `units` attribute, and gaps become NaN.

    A variable has the name of its column without the bracketed unit, or the column's number if the
    file has no header. A borehole's table, with a column for each depth or a row for each date and
    depth, gives one variable along `time` and `depth`. A netCDF file keeps its dimensions, and its
    values are read only when they are used.

    Args:
        source: A path, "-" for standard input, or an open file. It may hold delimited or
            blank-separated text, an .xlsx or .xls workbook, or netCDF. The limit is 200 MB, but a
            netCDF file that is given by its path may have any size.
        time: The column of times, by its name or its number from 1, or several columns that make a
            time together, such as "year,doy". "row" means the row's number, from 0 and in
            `time_unit`, unless a column has that name. The default, None, takes the only likely
            column.
        time_unit: The unit of times that are written as numbers: "ms", "s", "min", "h", "d",
            "week" or "yr". The default, None, takes the unit that the file states.
        start: The first time to keep: a date, such as "2023-11-20", or a number in the file's unit
            of time. The default, None, keeps the rows from the first on.
        until: The last time to keep, in the same forms. A bare day, month or year is included
            whole. The default, None, keeps the rows to the last.
        where: The rows to keep: "COLUMN=VALUE", a list of such texts, or a mapping from columns to
            values. In a netCDF file it also selects along other dimensions, as "location=Halifax"
            does. The default, None, keeps everything.
        units: The unit of each column that states none, such as {"thaw": "cm"}. It must not
            contradict the file. With the default, None, such columns have no `units` attribute.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020. The default, None, infers
            the order from the whole column.
        decimal: The decimal mark, "point" or "comma", for numbers such as 1,234. The default,
            None, infers it from the other numbers.
        encoding: The encoding of a text file, such as "cp1252". The default, None, detects it.
        sheet: The name of a workbook's sheet, or its number from 1. The default, None, takes the
            only sheet that holds data.
        separator: What separates the columns of a text file: one character, "tab" or "space". The
            default, None, detects it.
        timezone: The time zone of dates that state none: "UTC", an offset such as "+01:00", or a
            name such as "Europe/Oslo". The default, None, leaves such dates without a zone.
        missing: A further text or number that marks a gap, or a list of them. The default, None,
            adds nothing to the usual marks, such as an empty cell, NA, #N/A, -999 and -9999.
        chunks: For a netCDF file only, the sizes of Dask chunks by dimension, such as {"lat": 50},
            or "auto". This needs `jstefan[dask]`. The default, None, does not use Dask.

    Returns:
        An `xarray.Dataset` whose coordinate `time` is sorted and may repeat. The times are dates
        (in UTC if they have a zone, and cftime dates for a climate model's calendar), or
        numbers with a `units` attribute. `attrs["notes"]` says what was assumed and what was
        left out.

    Raises:
        InputError: If the file or a keyword is bad or ambiguous. The message gives the cause and
            the keyword that settles it.

    Examples:
        A synthetic file in which one column has a gap, and the other states no unit:

        >>> from pathlib import Path
        >>> import jstefan
        >>> _ = Path("station.csv").write_text('''date,Ice (cm),air
        ... 2024-01-01,12,-8.5
        ... 2024-01-08,-999,-14
        ... 2024-01-15,21,-11
        ... ''')
        >>> data = jstefan.read_dataset("station.csv", units={"air": "degC"})
        >>> print(data["Ice"].values, data["Ice"].units)
        [12. nan 21.] cm
        >>> print(data["air"].sel(time="2024-01-08").item(), data["air"].units)
        -14.0 degC
    """
    given = {key: value for key, value in locals().items() if key != "source" and value is not None}
    options = Options(**{key: given[key] for key in given.keys() - {"units", "chunks"}})
    if units is not None and not isinstance(units, Mapping):
        raise InputError("`units` must map columns to their units, as {'thaw': 'cm'} does.")
    path = None
    if isinstance(source, str | os.PathLike) and source != "-":
        path = os.path.abspath(os.path.expanduser(source))
    on_disk = path is not None and is_netcdf(peek(path))
    data = peek(str(path)) if on_disk else load(source)
    if isinstance(data, bytes) and is_netcdf(data):
        from jstefan._files.gridded import open_gridded  # It imports xarray.

        dataset = open_gridded(data, path if on_disk else None, options, units or {}, chunks)
    elif chunks is not None:
        raise InputError("`chunks` applies only to netCDF files. Leave it out.")
    else:
        dataset = dataset_of(table_of(data, options), options, units or {})
    for variable in dataset.data_vars:
        dataset.variables[variable].encoding["jstefan_keywords"] = dict(given)
        if path:
            dataset.variables[variable].encoding["source"] = path
    if path:
        dataset.encoding["source"] = path
    return dataset
