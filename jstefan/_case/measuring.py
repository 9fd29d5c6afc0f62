"""Converts a case's observations from the forms that users give to arrays on the case's clock."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._files import Record
from .._files.channels import seconds_on
from .._files.output import quote
from .._files.record import TooFewSamples
from .._fitting.ice_observations import IceDate, SnowDepth
from .._fitting.observations import Ablated, Front, Observation, Sensor, WallFlux
from .._messages import InputError
from .._problem.pending import Pending, is_labelled, is_pending, library_of
from .fields import FLUX, LENGTH, NUMBER, TEMPERATURE, Quantity, unit_at
from .floating import record_of_dates
from .levels import Frame, between, level_depths, living
from .series import depths_of, paired, time_dimension, to_record
from .wording import moment

_QUANTITIES = {Front: LENGTH, Ablated: LENGTH, WallFlux: FLUX, Sensor: TEMPERATURE}
_QUANTITIES[SnowDepth] = LENGTH


@dataclasses.dataclass(frozen=True)
class Measurement:
    """An observation that was read into records, one for each channel, such as a sensor's depth."""

    given: Observation
    path: str
    records: list[Record]
    depth: Any = None
    """The depth of a `Sensor`: numbers, or an unknown."""
    noise: Any = None
    """A number, a value for each channel or each sample, or a record."""

    def on(self, clock: Record, wall_offset: float) -> Observation:
        """The observation in plain arrays on `clock`, with the guess in place of each unknown."""
        first = self.records[0]
        times, values, noise = seconds_on(clock, first), first.values, self.noise
        if len(self.records) > 1:
            columns = [
                pd.Series(each.values).groupby(np.round(seconds_on(clock, each), 6)).mean()
                for each in self.records
            ]
            table = pd.concat(columns, axis=1).sort_index()
            times, values = table.index.to_numpy(), table.to_numpy()
        if isinstance(noise, Record):
            noise = np.interp(times, seconds_on(clock, noise), noise.values)
        if not is_pending(self.given):
            # An observation of plain numbers keeps its gaps, and any fields of a user's subclass.
            times, values = self.given.times, self.given.values
        fields = {
            "times": times,
            "values": values,
            "noise": first.noise if noise is None else noise,
        }
        if isinstance(self.given, Front):
            fields["values"] = values - wall_offset
        if isinstance(self.given, IceDate):
            fields["values"] = None
        if isinstance(self.given, Sensor):
            depth, offset = (_guess(each) for each in (self.depth, self.given.offset))
            fields |= {"depth": depth, "offset": offset}
            fields["values"] = np.reshape(values, (len(times), *np.shape(depth)))
        return dataclasses.replace(self.given, **fields)  # type: ignore[type-var]


def _guess(value: Any) -> Any:
    return (0.0 if value.guess is None else value.guess) if isinstance(value, Pending) else value  # type: ignore[attr-defined]


def quantity_of(observation: Observation) -> Quantity:
    return next((q for kind, q in _QUANTITIES.items() if isinstance(observation, kind)), NUMBER)


def measurement_of(
    given: Observation,
    path: str,
    frame: Frame,
    select: Callable[[Any], Any],
    notes: list[str],
) -> Measurement:
    """Read the observation at `path`. `select` picks this run's part of a labelled array."""
    if not isinstance(given, Observation):
        raise InputError(
            f"`{path}` is a {type(given).__name__}. Wrap it, as in jstefan.Front(series) or "
            "jstefan.Sensor(depth, series)."
        )
    quantity, depth = quantity_of(given), getattr(given, "depth", None)
    if not is_pending(given):
        times = np.asarray(given.times)
        values = np.reshape(given.values, (times.size, -1))[:, 0]
        seen = ~np.isnan(values) | (np.ndim(given.values) > 1)
        record = Record(times[seen], values[seen], 0.0, time_unit="s", column=path)
        return Measurement(given, path, [record], depth, given.noise)
    if isinstance(given, IceDate):
        record = record_of_dates(select(given.times), path)
        return Measurement(given, path, [record], None, given.noise)
    data = given.times if given.values is None else paired(given.times, given.values, path)
    if data is None:
        data, depth = depth, None
    data, noise = select(data), _noise(given, select, path, quantity)
    if not isinstance(given, Sensor):
        return Measurement(given, path, [_record(data, path, quantity)], None, noise)
    if library_of(depth) == "xarray":
        depth = depths_of(select(depth), path)
    if isinstance(depth, Pending) and depth.guess is None:  # type: ignore[attr-defined]
        raise InputError(f"`{path}.depth` is unknown, and has no guess. Give one.")
    columns = columns_of(data, path)

    def load(name: str) -> Record | None:
        try:
            return _record(columns[name], path, quantity)
        except TooFewSamples:
            return None

    if depth is None:
        depths = between(placed_levels(data, path, load, frame, notes), 0, frame.reach, path)
    elif np.size(_guess(depth)) != len(columns):
        raise InputError(
            f"`{path}` has {np.size(_guess(depth))} depth(s) but {len(columns)} series. Give one "
            "depth for each."
        )
    elif len(columns) == 1 or isinstance(depth, Pending) or _is_per_channel(given):
        records = [_record(each, path, quantity) for each in columns.values()]
        return Measurement(given, path, records, depth, noise)
    else:
        depths = dict(zip(columns, np.asarray(depth, float).tolist(), strict=True))
    places, records = living(depths, load, path, notes)
    return Measurement(given, path, records, np.array(places) if records[1:] else places[0], noise)


def _is_per_channel(sensor: Sensor) -> bool:
    """Whether the noise or the offset has a value for each depth, so no depth may be dropped."""
    return any(np.ndim(_guess(each)) for each in (sensor.noise, sensor.offset))


def _record(data: Any, path: str, quantity: Quantity) -> Record:
    if not is_labelled(data):
        raise InputError(
            f"`{path}` has no values. Give times and values, or a pandas or xarray series."
        )
    return to_record(data, path, quantity)


def _noise(given: Observation, select: Callable[[Any], Any], path: str, quantity: Quantity) -> Any:
    """The observation's noise in SI units: None, numbers, or a record if it varies in time."""
    noise: Any = given.noise
    if isinstance(noise, Pending):
        raise InputError(f"`{path}.noise` is an unknown. Leave it out, and it is estimated.")
    if given.values is not None and np.shape(noise) == np.shape(given.times) != ():
        noise = paired(given.times, noise, f"{path}.noise")
    if not is_labelled(noise) or isinstance(noise, Record):
        return noise
    noise = select(noise)
    # A spread in kelvins or degrees Fahrenheit has no offset.
    factor = unit_at(f"{path}.noise", noise.attrs.get("units"), quantity).factor
    if not noise.ndim:
        return float(noise) * factor
    plain = noise * factor
    plain.attrs = {}
    return to_record(plain, f"{path}.noise", FLUX)


def columns_of(data: Any, path: str) -> dict[str, Any]:
    """The series of each sensor, from one series, a list of them, a table or an array."""
    if isinstance(data, list | tuple):
        return {f"{getattr(each, 'column', path)} ({i + 1})": each for i, each in enumerate(data)}
    if isinstance(data, pd.DataFrame):
        return {str(name): data[name] for name in data}
    if library_of(data) != "xarray" or data.ndim < 2:
        return {path: data}
    axis = _level_axis(data, path)
    return {
        (name := f"{data.name or path} at {axis.name} {value:g}"): data.isel(
            {axis.dims[0]: index}
        ).rename(name)
        for index, value in enumerate(axis.values.tolist())
    }


def _level_axis(array: Any, path: str) -> Any:
    """The coordinate of an array that says where each of its sensors lies."""
    across = [name for name in array.dims if name != time_dimension(array)]
    found = [each for each in array.coords.values() if each.dims == tuple(across)]
    if not across:
        found = [each for each in array.coords.values() if not each.ndim]
        found = [each for each in found if "positive" in each.attrs or each.name == "depth"]
    found = [each for each in found if each.dtype.kind in "iuf"]
    if len(across) > 1 or not (found or across):
        raise InputError(
            f"`{path}` must run along the time and one depth, but its dimensions are "
            f"{', '.join(map(str, array.dims))}. Select one place, name its dimension as `by`, or "
            "give the depth, as in Sensor(0.1, series)."
        )
    own = [each for each in found if each.name in across]
    return next(iter(own or found)) if found else array[across[0]]


def placed_levels(
    data: Any, path: str, load: Callable[[str], Record | None], frame: Frame, notes: list[str]
) -> dict[str, float]:
    """Each sensor's distance from the wall, from a table's columns or an array's coordinate."""
    positive, coordinate = None, "depth"
    try:
        if library_of(data) == "xarray":
            axis = _level_axis(data, path)
            if axis.name not in data.coords:
                raise TypeError
            factor = unit_at(f"{path}.{axis.name}", axis.attrs.get("units"), LENGTH).factor
            values, coordinate = np.ravel(axis).astype(str).astype(float) * factor, str(axis.name)
            positive = str(axis.attrs.get("positive", "")).lower() or None
        else:
            values = np.array([float(name) for name in data.columns])
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"`{path}` does not say where its sensors are. Give their depths first, as in "
            "Sensor([0.1, 0.2], table)."
        ) from None
    places = dict(zip(columns_of(data, path), values.tolist(), strict=True))
    return level_depths(places, coordinate, positive, load, frame, notes)


def rows_of(observation: Observation, rows: np.ndarray, clock: Record) -> Observation:
    """The observation at the selected `rows`, with its times clipped to the clock's span."""
    noise = None if observation.noise is None else np.asarray(observation.noise)[rows]
    times, values = (np.asarray(each)[rows] for each in (observation.times, observation.values))
    times = times.clip(*clock.times[[0, -1]])
    return dataclasses.replace(observation, times=times, values=values, noise=noise)  # type: ignore[type-var]


def split(
    observations: dict[str, Observation],
    checks: dict[str, Observation],
    clock: Record,
    after: float | None,
    notes: list[str] | None,
) -> tuple[dict[str, Observation], dict[str, Observation]]:
    """Divide the data into what is fitted and what is held out: the checks, and all later than
    `after`.

    `notes` is None if the clock is one season of many. An observation with no value in that season
    is then no error.
    """
    fitted: dict[str, Observation] = {}
    held: dict[str, Observation] = {}
    start, end = clock.times[[0, -1]]
    for name, each in (observations | checks).items():
        times, slack = np.asarray(each.times), 1e-9 * (end - start)
        seen = ~np.isnan(np.reshape(each.values, (times.size, -1))).all(axis=1)
        inside = (times >= start - slack) & (times <= end + slack)
        later = inside & (name in checks or (after is not None and times > after))
        if notes is not None and not (seen & (later if name in checks else inside & ~later)).any():
            raise InputError(
                f"{quote(name)} has no value from {moment(start, clock)} to "
                f"{moment(end if name in checks else after or end, clock)}. Check the files' "
                "times, `start`, `until` and `forecast_after`.",
                f"observations.{name}",
            )
        if notes is not None and (outside := int(np.sum(seen & ~inside))) > 1:
            notes.append(f"Left out {outside} times of {quote(name)} outside the period.")
        for group, rows in (fitted, inside & ~later & seen), (held, later & seen):
            if rows.any():
                group[name] = rows_of(each, rows, clock)
    return fitted, held
