"""The netCDF side of `read_dataset`: all dimensions are kept, and values are read when used."""

import dataclasses
import importlib.util
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from jstefan._files import calendars, cf, columns, gaps, netcdf, units
from jstefan._files.cells import as_text
from jstefan._files.columns import Column
from jstefan._files.moments import timestamps
from jstefan._files.numbers import gap_numbers
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.rows import TimedRows
from jstefan._files.variables import quantity_in, settled_unit, time_coordinate, timed_rows
from jstefan._messages import InputError


def open_gridded(
    data: bytes, path: str | None, options: Options, given: Mapping[Column, str], chunks: Any
) -> xarray.Dataset:
    """Open a netCDF file as a lazy dataset. `given` has the units that the user gave.

    With a `path`, `data` is only the first bytes of the file. Without one, it is the whole file.
    """
    if chunks is not None and importlib.util.find_spec("dask") is None:
        raise InputError(
            "`chunks` needs Dask, which is not installed. Run pip install 'jstefan[dask]'."
        )
    if options.sheet is not None:
        raise InputError("The file is not a workbook, and has no sheets. Leave out `sheet`.")
    request: dict[str, Any] = {"start": data[:4], "options": options, "given": given}
    try:
        dataset = xarray.open_dataset(
            path or io.BytesIO(data), engine=_Engine, chunks=chunks, **request
        )
    except InputError:
        raise
    except (ValueError, TypeError) as error:  # The file's own faults have become InputErrors.
        raise InputError(
            f"Cannot use `chunks` {quote(chunks)}: {error}. Give 'auto', or sizes by dimension."
        ) from None
    if isinstance(chunks, Mapping) and (unknown := chunks.keys() - dataset.sizes.keys()):
        dataset.close()
        raise InputError(
            f"`chunks` names {listing(unknown)}, but the dimensions are {listing(dataset.dims)}."
        )
    return dataset


class _Engine(BackendEntrypoint):
    """An xarray backend, so that xarray takes care of caching, chunking and closing the file."""

    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(self, filename_or_obj: Any, **request: Any) -> xarray.Dataset:
        with netcdf.parsing():
            stored = netcdf.open_stored(request["start"], filename_or_obj)
            try:
                dataset = _decoded(stored, request["options"], request["given"])
            except BaseException:
                stored.close()
                raise
        dataset.set_close(stored.close)
        return dataset


@dataclasses.dataclass
class _Values(BackendArray):
    """The decoded values of a variable, with NaN for its gaps."""

    stored: xarray.Variable
    flags: dict[str, xarray.Variable]
    missing: list[float]
    quantity: str | None
    unit: units.Unit | None
    series_axis: int | None
    """The time axis, if the variable is small enough to search whole series for gap codes."""

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.stored.shape, cf.decoded_type(self.stored)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        place = dict(zip(self.stored.dims, key, strict=True))
        values = self._part(place)
        if self.series_axis is not None and gaps.like_codes(values).any():
            whole = np.apply_along_axis(self._without_codes, self.series_axis, self._part({}))
            return xarray.Variable(self.stored.dims, whole).isel(place).values
        if self.quantity == "temperature" and self.unit:
            values[gaps.too_cold(values, self.unit)] = np.nan
        values[np.abs(values) > gaps.HUGE] = np.nan
        return values

    def _part(self, place: Mapping[Any, Any]) -> np.ndarray:
        flags = {name: flag.isel(place, missing_dims="ignore") for name, flag in self.flags.items()}
        values = cf.decode(self.stored.isel(place), flags)[0]
        values[np.isin(values, np.array(self.missing, values.dtype))] = np.nan
        return values

    def _without_codes(self, series: np.ndarray) -> np.ndarray:
        found = gaps.gaps_in(series, self.quantity, self.unit)
        return np.where(np.any([*found.values()], axis=0), np.nan, series)


def _decoded(stored: Any, options: Options, given: Mapping[Column, str]) -> xarray.Dataset:
    """The lazily decoded dataset of the raw file `stored`, at the selected times and places."""
    if unknown := [name for name in given if name not in stored.variables]:
        raise InputError(
            f"There is no variable {quote(unknown[0])} for `units`. "
            f"Give one of these: {listing(stored.variables)}."
        )
    time = netcdf.time_of(stored, [str(options.time)])
    along = stored[time].dims[0] if time else None
    stored, places = netcdf.narrowed(stored, along, options.conditions)
    left = [f"{name}={value}" for name, value in options.conditions if name not in places]
    if left and along is None:
        raise InputError(
            f"`where` {quote(left[0])} names no variable of one dimension. "
            f"The variables are {listing(stored.variables)}."
        )
    options = dataclasses.replace(options, where=left)
    notes: list[str] = []
    clock = {}
    if time:
        rows, clock["time"] = _times(stored, time, options, notes)
        steady = np.array_equal(rows, np.arange(rows[0], rows[0] + len(rows)))
        stored = stored.isel({along: slice(rows[0], rows[-1] + 1) if steady else rows})
    elif any(each is not None for each in (options.time, options.start, options.until)):
        raise netcdf.no_time(stored)
    variables = {}
    for name, variable in stored.variables.items():
        if time and name == cf.attribute(stored[time], "bounds"):
            variables[name] = _bounds(variable, stored[time])
        elif name != time:
            variables[name] = _variable(name, stored, along, options, given.get(name), notes)
    dataset = xarray.Dataset(variables, attrs=_attributes(stored))
    dataset = dataset.set_coords([name for name in stored.coords if name in variables])
    if time:
        if along != "time" and ("time" in dataset.variables or "time" in dataset.dims):
            dataset = dataset.rename(time="other_time")
            notes.append(f"Took {quote(time)} as the time, and called the other 'other_time'.")
        dataset = dataset if along == "time" else dataset.rename({along: "time"})
        dataset = dataset.assign_coords(clock)
    for across in set(dataset.dims) - set(dataset.variables):
        name = netcdf.coordinate_of(dataset, str(across))
        if (
            name
            and units.lookup(dataset[name].attrs.get("units", ""), "front")
            and any(each.ndim > 1 and across in each.dims for each in variables.values())
        ):
            dataset = dataset.assign_coords({across: dataset.variables[name].compute()})
    own = [dataset.attrs["notes"]] if isinstance(dataset.attrs.get("notes"), str) else []
    dataset.attrs["notes"] = " ".join(own + notes)
    return dataset


def _times(stored: Any, time: str, options: Options, notes: list[str]) -> tuple[np.ndarray, Any]:
    """The selected rows in order of time, and their coordinate."""
    names = [name for name, each in stored.variables.items() if each.dims == stored[time].dims]
    if netcdf.is_dated(stored[time]) and not options.conditions and options.time in (None, time):
        names = [time]
    table = netcdf.table_along(stored, time, names)
    table = table.numbered() if options.by_row else table
    wanted = 1 if options.time is None and netcdf.is_dated(stored[time]) else options.time
    timed = TimedRows(table, options, columns.time_columns(table, wanted, []), {})
    rows = timed.in_order(timed_rows(timed))
    notes += table.notes
    return rows, time_coordinate(timed, rows)


def _bounds(variable: Any, time: Any) -> xarray.Variable:
    """The bounds of the time intervals, decoded with the units and the calendar of `time`."""
    instants = netcdf.instants_of(variable, time)
    if instants is None or np.isnan(instants.ticks).any():
        return xarray.Variable(variable.dims, cf.decode(variable, {})[0])
    dates = (
        calendars.to_cftime(instants) if instants.calendar else timestamps(instants.ticks.ravel())
    )
    return xarray.Variable(variable.dims, np.asarray(dates).reshape(variable.shape))


def _attributes(holder: Any) -> dict[str, Any]:
    return {
        key: cf.attribute(holder, key) if isinstance(value, str | bytes) else value
        for key, value in holder.attrs.items()
    }


def _variable(
    name: str, stored: Any, along: Any, options: Options, given: str | None, notes: list[str]
) -> xarray.Variable:
    """One variable with its unit settled. Measured numbers are decoded when they are read."""
    variable = stored.variables[name]
    attrs = _attributes(variable)
    encoding = {"jstefan_column": name}
    encoding |= {
        key: variable.encoding[key] for key in variable.encoding.keys() & {"preferred_chunks"}
    }
    stated = attrs.pop("units", None)
    if not (stated := as_text(stated)):
        header = netcdf.header_of(name, variable)
        found = (units.in_header(header, quantity) for quantity in ("front", "temperature", "flux"))
        stated = next((unit.name for unit in found if unit), "")
    if unit := settled_unit(name, units.in_udunits(stated) or stated or None, given):
        attrs["units"] = unit
    if "positive" in attrs:
        attrs["positive"] = cf.attribute(variable, "positive").lower()
    # Labels and flags keep their numbers, and a longitude of -99 is no gap.
    labels = name in stored.coords and not attrs.keys() & {"scale_factor", "add_offset"}
    if variable.dtype.kind not in "iuf" or cf.is_flag(variable) or (labels and name in stored.dims):
        kept = variable.copy(deep=False)
        kept.attrs = {key: attrs[key] for key in attrs if key != "_FillValue" or cf.is_flag(kept)}
        kept.encoding = encoding
        return kept
    quantity, scale = quantity_in(name, unit)
    if "difference" in str(attrs.get("units_metadata")):
        quantity = None
    flags = cf.flags_of(variable, stored.variables)
    if flags:
        notes.append(f"Values of {quote(name)} that {listing(flags)} flags as bad are NaN.")
    if attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
        notes.append(f"Values of {quote(name)} outside its valid range are NaN.")
    axis = variable.get_axis_num(along) if netcdf.fits_table(variable, along) else None
    missing = [] if labels else gap_numbers(options.missing_cells)
    values = _Values(variable, flags, missing, quantity, scale, axis)
    attrs = {key: value for key, value in attrs.items() if key not in cf.SPENT}
    return xarray.Variable(variable.dims, indexing.LazilyIndexedArray(values), attrs, encoding)
