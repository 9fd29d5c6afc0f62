"""What a fit is given: a wall and measurements, on one clock."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._files import Record
from ..._files.channels import seconds_on
from ..._files.output import quote
from ..._files.units import Unit, without_brackets
from ..._fitting.observations import Front, Sensor, WallFlux
from ..._problem.functions import Series
from ..wording import moment
from .sensors import String

Measured = Front | Sensor | WallFlux


@dataclass(frozen=True)
class Evidence:
    """Times are in seconds since the start of `clock`, whose own are those to report."""

    clock: Record
    wall: str
    """flux, temperature or ambient."""
    drive: Series | None
    """None if the flux is unknown."""
    snow: Series | None
    fitted: dict[str, Measured]
    left_out: dict[str, Measured]
    """The checks, and under their own names the later parts of what is fitted."""
    forecast_after: float | None
    bare: Unit
    """Of a length with no unit."""
    settings: dict[str, Any]
    notes: list[str]

    @property
    def front(self) -> Front | None:
        return next((each for each in self.fitted.values() if isinstance(each, Front)), None)


def clock_of(source: Record | float | None, records: list[Record], front: Record | None) -> Record:
    """The wall's times, or if it has none the measurements'."""
    base = source if isinstance(source, Record) else records[0]
    spanning = [base] if base is source else records
    times = np.unique(np.concatenate([seconds_on(base, each) for each in spanning]))
    if front is not None:
        known = seconds_on(base, front)
        known = known[(known >= times[0]) & (known < times[-1])]
        times = np.append(known[0], times[times > known[0]]) if known.size else times
    elapsed = times - times[0]
    return dataclasses.replace(base, times=elapsed, values=elapsed, origin=base.labels(times[0]))


def sensor_of(string: String, clock: Record, noise: float | None) -> Sensor:
    if len(string.records) == 1:
        (record,) = string.records
        return Sensor(string.depths[0], seconds_on(clock, record), record.values, noise)
    columns = [
        pd.Series(record.values).groupby(np.round(seconds_on(clock, record), 6)).mean()
        for record in string.records
    ]
    table = pd.concat(columns, axis=1).sort_index()
    return Sensor(np.array(string.depths), table.index.to_numpy(), table.to_numpy(), noise)


def _rows(observation: Measured, rows: np.ndarray, end: float) -> Measured:
    noise = None if observation.noise is None else np.asarray(observation.noise)[rows]
    times, values = (np.asarray(each)[rows] for each in (observation.times, observation.values))
    return dataclasses.replace(observation, times=times.clip(0, end), values=values, noise=noise)


def split(
    found: list[tuple[str, Measured]],
    held: list[tuple[str, Measured]],
    clock: Record,
    after: float | None,
    notes: list[str],
) -> tuple[dict[str, Measured], dict[str, Measured]]:
    """What is fitted, and what is left out: the `held` checks, and all that comes `after`."""
    fitted: dict[str, Measured] = {}
    left_out: dict[str, Measured] = {}
    end = clock.times[-1]
    for index, (label, each) in enumerate(found + held):
        # Results are in SI, whatever unit the header states.
        label = without_brackets(label).strip() or label
        name = f"{label} ({index + 1})" if label in fitted | left_out else label
        times, is_check = np.asarray(each.times), index >= len(found)
        within = (times >= -1e-9 * end) & (times <= end * (1 + 1e-9))
        later = within & (is_check or (after is not None and times > after))
        if not (later if is_check else within & ~later).any():
            raise ValueError(
                f"{quote(label)} has no value from {moment(0, clock)} to "
                f"{moment(end if is_check else after or end, clock)}. Check the files' "
                "times, --from, --until and --forecast-after."
            )
        if (outside := int(np.sum(~within))) > 1:
            notes.append(f"Left out {outside} times of {quote(label)} outside the period.")
        for group, rows in (fitted, within & ~later), (left_out, later):
            if rows.any():
                group[name] = _rows(each, rows, end)
    return fitted, left_out
