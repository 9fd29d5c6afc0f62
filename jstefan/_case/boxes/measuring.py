"""Converts the observations of a box from the forms that users give to arrays on one clock."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._files import Record
from ..._files.channels import seconds_on
from ..._fitting.observations import Front, Observation, Sensor, WallFlux
from ..._messages import InputError
from ..._problem.pending import is_labelled, is_pending, library_of
from ..clocks import bare_clock, spanning
from ..fields import LENGTH, unit_at
from ..measuring import columns_of, quantity_of
from ..series import paired, time_dimension, to_record


class Placed(NamedTuple):
    """An observation with a record for each of its columns. Plain numbers have no records."""

    given: Any
    records: list[Record]
    places: dict[str, Any]
    """The observation's `positions` or `depth` in m, under the name of that field."""

    def span(self, physical: bool) -> Record:
        """A clock of all the times at which the observation was measured."""
        if self.records:
            return spanning(self.records)
        return bare_clock(np.unique(self.given.times), physical)

    def on(self, clock: Record) -> Observation:
        """The observation in plain arrays, with its times in seconds on `clock`."""
        if not self.records:
            return self.given
        columns = [
            pd.Series(each.values).groupby(np.round(seconds_on(clock, each), 6)).mean()
            for each in self.records
        ]
        table = pd.concat(columns, axis=1).sort_index()
        place = next(iter(self.places.values()), 0.0)
        several = np.ndim(place) > isinstance(self.given, Sensor)
        values = table.to_numpy() if several else table.to_numpy()[:, 0]
        return dataclasses.replace(
            self.given, times=table.index.to_numpy(), values=values, **self.places
        )


def placed(given: Any, path: str) -> Placed:
    """Read the observation at `path`, and check that each of its series has a place in the box."""
    if not isinstance(given, Observation) or (
        is_pending(given) and not isinstance(given, Front | Sensor | WallFlux)
    ):
        raise InputError(
            f"`{path}` is a {type(given).__name__}. In a box, give jstefan.Front(times, values, "
            "positions=y), Sensor((x, y), times, values) or WallFlux(times, values)."
        )
    if not is_pending(given):
        return Placed(given, [], {})
    fixed = [getattr(given, name, None) for name in ("depth", "positions", "offset")]
    if is_pending([*fixed, given.noise]) or is_labelled(given.noise):
        raise InputError(
            f"In a box, the place, offset and noise of `{path}` are plain numbers. Give them so."
        )
    data = given.times if given.values is None else paired(given.times, given.values, path)
    if not (is_labelled(data) or isinstance(data, list)):
        raise InputError(f"`{path}` has no values. Give times and values, or a labelled series.")
    columns = columns_of(data, path)
    records = [to_record(each, path, quantity_of(given)) for each in columns.values()]
    if isinstance(given, Sensor):
        places = {"depth": np.asarray(given.depth, float)}
        count = places["depth"].size / 2
    elif isinstance(given, Front) and (given.positions is not None or len(records) > 1):
        own = _positions_of(data, path) if given.positions is None else given.positions
        places, count = {"positions": np.asarray(own, float)}, np.size(own)
    else:
        places, count = {}, 1
    if count != len(records):
        raise InputError(
            f"`{path}` has {len(records)} series, but places for {count:g}. Give a y for each "
            "front, and a point (x, y) for each sensor."
        )
    return Placed(given, records, places)


def _positions_of(data: Any, path: str) -> Any:
    """The positions along the wall, from an array's coordinate or a table's column names."""
    try:
        if library_of(data) == "xarray":
            (name,) = set(data.dims) - {time_dimension(data)}
            return coordinate_of(data, name, path)
        return [float(name) for name in data.columns]
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"`{path}` does not say where it was measured. Give `positions`."
        ) from None


def coordinate_of(array: Any, name: Any, path: str) -> np.ndarray:
    """The values of the array's coordinate `name`, converted to m."""
    if name not in array.coords:
        raise InputError(f"`{path}` has no coordinate for {name}. Give it one, in m.")
    unit = unit_at(f"{path}.{name}", array[name].attrs.get("units"), LENGTH)
    return np.asarray(array[name], float) * unit.factor
