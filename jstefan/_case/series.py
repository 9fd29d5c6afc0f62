"""Converts labelled series to records, and records to functions of time on a case's clock."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._files import Record
from .._files.channels import seconds_on
from .._files.output import quote
from .._files.series import record_of
from .._messages import InputError
from .._problem.functions import Series
from .._problem.pending import is_dated, library_of
from .fields import LENGTH, Quantity, quantity_at, unit_at
from .quantities import quantity_of
from .wording import moment, period


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FileRecord(Record):
    """A record that keeps its file and reading keywords, so that a case file can refer to it."""

    file: str = ""
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The keywords of `read`, with the `column` as it was asked for."""

    @classmethod
    def of(cls, record: Record, file: str, reading: dict[str, Any]) -> "FileRecord":
        given = {k: v for k, v in reading.items() if v is not None and v is not False and v != []}
        return cls(**vars(record), file=file, reading=given)


def time_dimension(array: Any) -> str | None:
    """The name of a DataArray's time dimension, or None if it has none."""
    dated = (d for d in array.dims if d in array.coords and array[d].dtype.kind in "MmO")
    dated = (d for d in dated if not isinstance(array[d].values.flat[0], str))
    return "time" if "time" in array.dims else next(dated, None)


def in_si(path: str, value: Any, physical: bool = True, quantity: Quantity | None = None) -> Any:
    """Convert numbers to SI units, from a unit in text such as "5cm" or in an attribute."""
    quantity = quantity or quantity_at(path)
    if isinstance(value, list | tuple):
        return [in_si(path, each, physical, quantity) for each in value]
    if isinstance(value, str):
        return quantity_of(value, path, str(quantity.reader), physical)
    if not (physical and hasattr(value, "attrs")):
        return value
    unit = unit_at(path, value.attrs.get("units"), quantity)
    sign = -1 if value.attrs.get("positive") == "up" else 1
    return (sign * np.asarray(value, float) * unit.factor + unit.offset).tolist()


def to_record(series: Any, path: str, quantity: Quantity | None = None) -> Record:
    """Convert a record, a pandas or xarray series, or a dated `Series` to a record in SI units."""
    quantity = quantity or quantity_at(path)
    if isinstance(series, Record):
        if quantity.reader and series.unit and series.quantity != quantity.reader:
            raise InputError(
                f"`{path}` is the record of a {series.quantity}. Read it with "
                f"quantity={quantity.reader!r}."
            )
        return series
    if isinstance(series, Series):
        series = paired(series.points, series.values, path)
    if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
        series = series.iloc[:, 0]
    if quantity.reader:
        return record_of(series, quantity.reader, path)
    unit, plain = unit_at(path, series.attrs.get("units")), series.copy()
    plain.attrs = {}
    record = record_of(plain, "flux", path)
    values = record.values * unit.factor
    return dataclasses.replace(record, values=values, unit=unit.name, factor=unit.factor, notes=[])


def paired(times: Any, values: Any, path: str) -> Any:
    """Join times and values in one pandas series or table. The values keep their name and unit."""
    numbers, index = np.asarray(values), index_of(times, path)
    if numbers.shape[:1] != index.shape:
        raise InputError(
            f"`{path}` has {index.size} times but values of shape {numbers.shape}. Give one value, "
            "or one row, for each time."
        )
    pair: Any = pd.DataFrame(numbers, index) if numbers.ndim > 1 else pd.Series(numbers, index)
    pair.attrs = dict(getattr(values, "attrs", {}))
    return pair if numbers.ndim > 1 else pair.rename(getattr(values, "name", None))


def index_of(times: Any, path: str) -> pd.Index:
    """Convert dates, durations or numbers, in any usual form, to a pandas index."""
    flat = times if library_of(times) == "pandas" and np.ndim(times) else np.ravel(times)
    index = pd.Index(flat)
    if index.inferred_type not in ("string", "date", "datetime"):
        return index
    try:
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    except ValueError:
        raise InputError(
            f"`{path}` has text that is no date of the form 2024-01-31 06:00. Write it so, or "
            "convert it with pandas.to_datetime."
        ) from None


def seconds_of(clock: Record, times: Any, path: str = "t") -> Any:
    """Convert dates, or durations since the start, to seconds on `clock`. Numbers are unchanged."""
    if not is_dated(times):
        return times
    index = index_of(times, path)
    if isinstance(index, pd.TimedeltaIndex):
        return clock.times[0] + index.total_seconds().to_numpy().reshape(np.shape(times))
    if not clock.dated:
        raise InputError(f"`{path}` has dates, but the case has none. Give numbers.")
    if isinstance(index, pd.DatetimeIndex) and index.tz is None and not clock.calendar:
        # NumPy and xarray hold dates in UTC. Text and pandas give them on the local clock.
        zone = clock.origin.tz  # type: ignore[union-attr]
        utc = zone and library_of(times) != "pandas" and np.asarray(times).dtype.kind == "M"
        index = index.tz_localize("UTC" if utc else zone)
        seconds = (index - clock.origin).total_seconds().to_numpy()  # type: ignore[operator]
    else:
        seconds = np.array([clock.seconds(str(each)) for each in index])
    return seconds.reshape(np.shape(times))


def profile_of(series: Any, path: str) -> Series:
    """Convert a labelled series whose index is the depth to a temperature profile in SI units."""
    if library_of(series) == "xarray":
        axis = series[series.dims[0]]
        depths, numbers = depths_of(axis, path), series.ndim == 1 and axis.name in series.coords
    else:
        depths, numbers = series.index, isinstance(series, pd.Series)
    if not numbers or is_dated(depths) or isinstance(series, Record):
        raise InputError(
            f"`{path}` is a temperature by depth, but its series does not run along a depth. "
            "Select one time, or give jstefan.Series(depths, temperatures)."
        )
    unit = unit_at(path, series.attrs.get("units"))
    values = np.asarray(series, float) * unit.factor + unit.offset
    order = [i for i in np.argsort(np.asarray(depths, float)) if not np.isnan(values[i])]
    return Series(inside(np.asarray(depths, float)[order], path), values[order])


def inside(depths: np.ndarray, path: str) -> np.ndarray:
    """Return the depths of a profile, and refuse them if they all lie behind the wall."""
    if depths.size and depths.min() < 0 and depths.max() <= 0:
        raise InputError(
            f"The depths of `{path}` are negative, which is behind the wall. Change their sign, or "
            "give their coordinate the attribute positive='up'."
        )
    return depths


def depths_of(axis: Any, path: str) -> Any:
    """Convert a coordinate to distances below its zero, in m."""
    if is_dated(axis):
        return axis
    unit = unit_at(f"{path}.{axis.name}", axis.attrs.get("units"), LENGTH)
    return np.asarray(axis, float) * unit.factor * (-1 if axis.attrs.get("positive") == "up" else 1)


def held_level(profile: Series, end: float) -> Series:
    """Extend a profile to the wall and to the far end, at its first and last values."""
    points, values = np.asarray(profile.points), np.asarray(profile.values)
    before, after = int(points[0] > 0), int(points[-1] < end < np.inf)
    wider = np.concatenate([[0] * before, points, [end] * after])
    return Series(wider, np.pad(values, (before, after), "edge"))


def driving_series(clock: Record, record: Record, path: str, notes: list[str]) -> Series:
    """The series that drives a wall. It must cover the clock. Two rows at one time are a jump."""
    times, values, (start, end) = seconds_on(clock, record), record.values, clock.times[[0, -1]]
    slack = 1e-9 * (end - start)
    if times[0] > start + slack or times[-1] < end - slack:
        raise InputError(
            f"`{path}` runs from {period(record)}, which does not cover {period(clock)}. Shorten "
            "`times`, or give a longer series."
        )
    first = max(int(np.searchsorted(times, start, side="right")) - 1, 0)
    first = 0 if times[first] == times[0] else first
    rows = slice(first, np.searchsorted(times, times[np.searchsorted(times, end - slack)], "right"))
    times, values = times[rows], values[rows]
    distinct, which, counts = np.unique(times, return_inverse=True, return_counts=True)
    if counts.max() > 2 or counts[0] > 1:
        notes.append("Rows with the same time were averaged.")
        return Series(distinct, np.bincount(which, values) / counts)
    if counts.max() == 2:
        notes.append("Two rows with the same time were taken as a jump.")
    return Series(times, values)


def grid_rows(
    clock: Record, rows: Record, path: str, drives: bool, notes: list[str]
) -> tuple[Any, np.ndarray]:
    """The times of a gridded series on `clock`, and the index of the array's row at each.

    `rows` is the array's `grid_clock`. `drives` says whether the series drives the wall, and so
    must cover the clock.
    """
    counts = np.unique(rows.times, return_counts=True)[1]
    if counts.max() > 2 or counts[0] > 1:
        raise InputError(
            f"`{path}` has several rows at one time. Average them first, as with "
            ".groupby('time').mean()."
        )
    if not drives:
        # The series is constant beyond its ends. This call only checks that it overlaps the clock.
        level_series(clock, rows, path)
        times, (start, end) = seconds_on(clock, rows), clock.times[[0, -1]]
        more = int(start < times[0]), int(end > times[-1])
        times = np.concatenate([[start] * more[0], times, [end] * more[1]])
        return times, np.pad(rows.values, more, "edge").astype(int)
    kept = driving_series(clock, rows, path, notes)
    return kept.points, kept.values.astype(int)


def level_series(clock: Record, record: Record, path: str) -> Series:
    """The record as a series over all of `clock`, constant beyond the record's own ends."""
    times, which = np.unique(seconds_on(clock, record), return_inverse=True)
    ends = clock.times[[0, -1]]
    if times[0] >= ends[1] or times[-1] <= ends[0]:
        raise InputError(
            f"Column {quote(record.column)} has no value from {period(clock)}. Give another "
            f"`{path}`."
        )
    values = np.bincount(which, record.values) / np.bincount(which)
    points = np.unique(np.concatenate([ends, times.clip(*ends)]))
    return Series(points, np.interp(points, times, values))


def gap_notes(clock: Record, record: Record, *, longest_gap: float = np.inf) -> list[str]:
    """A note if a series of the model has a gap of over four times its median spacing.

    The gap may also lie at an end of the clock. It is refused if it lasts for more seconds than
    `longest_gap`.
    """
    times, ends = seconds_on(clock, record), clock.times[[0, -1]]
    edges = np.unique(np.concatenate([ends, times.clip(*ends)]))
    longest = int(np.argmax(np.diff(edges)))
    start, end = edges[longest : longest + 2]
    if end - start <= 4 * np.median(np.diff(np.unique(times))):
        return []
    found = (
        f"Column {quote(record.column)} has gaps, the longest from {moment(start, clock)} to "
        f"{moment(end, clock)}."
    )
    if end - start > longest_gap:
        raise InputError(
            f"{found} Fill them, choose a period with `start` and `until`, or give `bridge_gaps` "
            "to join them by straight lines.",
            "bridge_gaps",
        )
    return [f"{found} They were bridged by straight lines, and kept constant at the ends."]
