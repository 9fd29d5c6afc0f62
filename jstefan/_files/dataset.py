"""All the columns of a file as an xarray dataset."""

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
    """Read all the columns of a text table or a workbook, or all the variables of a netCDF file.

    Values stay in the file's units, which each variable states in its `units` attribute. Gaps are
    NaN, by the rules of `read`. A borehole's table, wide or long, gives a variable along `time`
    and `depth`. A netCDF file keeps its dimensions, and its values are read only when used.

    Args:
        source: A path, "-" for standard input, or an open file.
        time, time_unit, start, until, where: The time and the rows, as for `read`. In a netCDF
            file, `where` also selects along other dimensions, as "location=Halifax" does.
        units: The unit of each column that states none, as {"thaw": "cm"}.
        date_order, decimal, encoding, sheet, separator, timezone, missing: As for `read`.
        chunks: For a netCDF file, the sizes of Dask's chunks, as {"lat": 50}, or "auto".

    Returns:
        A dataset along `time`, which is sorted and may repeat. It holds dates (in UTC if they have
        a zone, and cftime's for a model's calendar), or numbers with a `units` attribute.
        `attrs["notes"]` says what was assumed and what was left out.

    Raises:
        InputError: With the cause and the keyword that settles it, for bad or ambiguous input.

    Example:
        >>> table = io.StringIO("date,Ice (cm)\\n2024-01-01,12\\n2024-01-08,-999\\n2024-01-15,21")
        >>> ice = jstefan.read_dataset(table)["Ice"]
        >>> ice.values, ice.units
        (array([12., nan, 21.]), 'cm')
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
