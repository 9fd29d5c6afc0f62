"""Converting a pandas or xarray series to a `Record`, so a case can treat it as a column."""

import dataclasses
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from jstefan._files import calendars, gaps, measurement, units
from jstefan._files.calendars import Instants
from jstefan._files.moments import timestamps
from jstefan._files.options import Options
from jstefan._files.output import listing, quote
from jstefan._files.record import Record, TooFewSamples
from jstefan._files.units import Unit
from jstefan._messages import InputError

_SECOND = Unit("s", 1.0)
_NOUNS = {"front": "length", "flux": "heat flux", "temperature": "temperature"}


@dataclasses.dataclass(frozen=True)
class _Index:
    """A series' times: seconds since 1970 in `calendar` if `dated`, else numbers in `unit`."""

    ticks: np.ndarray
    dated: bool = False
    unit: Unit = _SECOND
    zone: tzinfo | None = None
    calendar: str | None = None


def record_of(series: Any, quantity: str, setting: str) -> Record:
    """Convert a pandas Series, or a one-dimensional DataArray, to a record in SI units and °C.

    Args:
        series: Its index has dates, periods, time spans, or numbers in the unit that the index's
            `units` attribute states, or else in seconds. Its values are in `attrs["units"]`, or
            else in m, W/m² or °C. NaN marks a gap.
        quantity: "front" for any length, "flux" or "temperature".
        setting: The name by which errors call the series.
    """
    index, along = _index_of(series, setting)
    encoding = getattr(series, "encoding", {})
    name = "" if series.name is None else str(series.name)
    values, notes = _values_of(series, setting, encoding.get("jstefan_problem")), list[str]()
    stated = str(series.attrs.get("units") or "").strip()
    unit = units.lookup(stated or measurement.SI[quantity], quantity)
    from_file = "jstefan_column" in encoding
    if unit is None or (from_file and not stated and units.bracketed(name)):
        raise InputError(
            f"`{setting}` is in {quote(stated or name)}, which is not a known unit of a "
            f"{_NOUNS[quantity]}. Set its 'units' attribute to one of {units.EXAMPLES[quantity]}, "
            "after converting it if need be."
        )
    for text in () if stated or from_file else units.bracketed(name):
        # Arithmetic keeps a series' name, so the values may have been converted already.
        if (named := units.lookup(text, quantity)) and (named.factor != 1 or named.offset):
            raise InputError(
                f"`{setting}` is called {quote(name)}, but has no 'units' attribute. Set "
                f"attrs['units'] to {named.name!r}, or to {unit.name!r} if it has been converted."
            )
    if isinstance(getattr(series, "index", None), pd.RangeIndex):
        notes.append(f"The times of `{setting}` are its row numbers: with a material, seconds.")
    reasons = {"missing time": np.isnan(index.ticks), gaps.MISSING: np.isnan(values)}
    if from_file:
        # Gap codes depend on the quantity, which `read_dataset` could only guess.
        for why, mask in gaps.gaps_in(values, quantity, unit).items():
            reasons[why] = reasons.get(why, False) | mask
    rows = np.flatnonzero(~np.any([*reasons.values()], axis=0))
    rows = rows[np.argsort(index.ticks[rows], kind="stable")]
    ticks, values = index.ticks[rows], values[rows]
    if len(rows) == 0 or ticks[0] == ticks[-1]:
        raise TooFewSamples(
            f"`{setting}` has values at {'one time' if len(rows) else 'no time'}, and at least "
            "two are needed. Check its gaps and its selection."
        )
    if not (np.isfinite(values).all() and np.isfinite(ticks).all()):
        raise InputError(f"`{setting}` has an infinite value or time. Set such values to NaN.")
    if quantity == "temperature":
        _check_temperatures(values, unit, bool(stated), setting)
    if from_file and not stated:
        notes.append(f"Took {quote(name)} to be in {unit.name} (`units` changes that).")
    if quantity == "front":
        values = measurement.as_thickness(
            values, lambda i: f"`{setting}` has the value {values[i]:g}", notes
        )
    if np.any(np.diff(rows) < 0):
        notes.append("The rows were not in order of time, and were sorted.")
    times = (ticks - ticks[0]) * index.unit.factor
    first = calendars.relabel(ticks[0], index.calendar, None)
    return Record(
        times=np.round(times, 6) if index.dated else times,
        values=values * unit.factor + unit.offset,
        origin=timestamps(first, index.zone)[0] if index.dated else float(first),
        quantity=quantity,
        time_unit=index.unit.name,
        time_factor=index.unit.factor,
        unit=unit.name,
        factor=unit.factor,
        offset=unit.offset,
        time_columns=(along,),
        column=name or setting,
        rows_read=len(index.ticks),
        dropped=gaps.counted(reasons),
        notes=notes,
        calendar=index.calendar,
    )


def _check_temperatures(values: np.ndarray, unit: Unit, stated: bool, setting: str) -> None:
    if values.min() * unit.factor + unit.offset < gaps.ABSOLUTE_ZERO - 1e-9:
        raise InputError(
            f"`{setting}` falls to {values.min():g} {unit.name}, which is below absolute zero. "
            "Set such values to NaN if they mark gaps, or correct its 'units' attribute."
        )
    if not stated:
        measurement.refuse_kelvins(values, setting)


def _values_of(series: Any, setting: str, problem: str | None) -> np.ndarray:
    """The values as floats. `problem` is why `read_dataset` left the column as text, if it did."""
    if series.dtype == np.float32:
        # Going through text keeps 0.1 as 0.1 in float64, as it is when `read` reads the file.
        return np.asarray(series).astype(str).astype(float)
    numbers = pd.Series(series if isinstance(series, pd.Series) else np.asarray(series))
    numbers = numbers.infer_objects()
    if numbers.dtype.kind not in "iuf" and numbers.notna().any():
        cure = problem or "Convert it to floats, with NaN for its gaps."
        raise InputError(f"`{setting}` holds something other than numbers. {cure}")
    return numbers.to_numpy(float, na_value=np.nan)


def _index_of(series: Any, setting: str) -> tuple[_Index, str]:
    """The times of the series, and their name."""
    if isinstance(series, pd.Series):
        return _ticks(series.index, {}, setting), str(series.index.name or "time")
    if not hasattr(series, "dims"):
        raise InputError(
            f"`{setting}` is a {type(series).__name__}. Give one pandas Series or xarray DataArray."
        )
    if series.ndim != 1:
        raise InputError(
            f"`{setting}` must run along the time alone, but its dimensions are "
            f"{listing(series.dims) or 'none'}. Select one place, as with .sel(depth=0.5)."
        )
    along = "time" if "time" in series.coords and series["time"].ndim else series.dims[0]
    if along not in series.coords or "positive" in series[along].attrs:
        raise InputError(
            f"`{setting}` has no times: its dimension {quote(along)} has no coordinate of dates "
            "or of elapsed time. Give it one."
        )
    attrs = series[along].attrs
    return _ticks(series[along].to_index(), attrs, setting), str(attrs.get("long_name", along))


def _ticks(index: pd.Index, attrs: dict[str, Any], setting: str) -> _Index:
    zone = Options(timezone=attrs.get("time_zone")).zone
    if index.dtype == object and len(index) and all(hasattr(d, "calendar") for d in index):
        return _dated(calendars.from_cftime(list(index)), zone)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=any(getattr(d, "tzinfo", None) for d in index))
    if isinstance(index, pd.DatetimeIndex):
        stamps = (index.tz_convert(None) if index.tz else index).as_unit("us").to_numpy()
        seconds = (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return _dated(Instants(seconds), index.tz or zone)
    if isinstance(index, pd.TimedeltaIndex):
        return _Index(index.total_seconds().to_numpy())
    if index.dtype.kind not in "iuf":
        raise InputError(
            f"The index of `{setting}` holds neither dates nor numbers. "
            "Make its times the index, converted by pandas.to_datetime if they are text."
        )
    numbers, stated = index.to_numpy(float, na_value=np.nan), str(attrs.get("units") or "s")
    if instants := calendars.decode(numbers, stated, str(attrs.get("calendar", ""))):
        return _dated(instants, zone)
    if (unit := units.lookup(stated, "time")) is None:
        raise InputError(
            f"The times of `{setting}` are in {quote(stated)}, which is not a known unit of time. "
            f"Use dates, or {units.EXAMPLES['time']}."
        )
    return _Index(numbers, unit=unit)


def _dated(instants: Instants, zone: tzinfo | None) -> _Index:
    return _Index(instants.ticks, True, zone=zone, calendar=instants.calendar)
