"""What the reader returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jstefan._files.calendars import relabel
from jstefan._files.dates import DAY
from jstefan._files.growth import growth_span
from jstefan._files.moments import parse_moment, parse_number, timestamps
from jstefan._messages import InputError

_SI = {"front": "m", "flux": "W/m²", "temperature": "°C"}


class TooFewSamples(InputError):
    """A series has values at fewer than two times, as that of a dead sensor has."""


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    """One measured series, in SI units.

    Attributes:
        times: seconds since the first sample, sorted. Replicates repeat a time.
        values: the measurement in m, W/m² or °C. `front` is another name for it.
        origin: the first sample's date, or its time in the file's unit.
        quantity: "front", "flux" or "temperature".
        time_unit, time_factor: the file's unit of time and its length in seconds.
        unit, factor, offset: the file's unit; values = factor × file's number + offset.
            Both units are None for a dimensionless record.
        time_columns, column: the names of the columns that were read.
        rows_read: the data rows in the file, which is len(times) plus all that were dropped.
        dropped: the number of rows left out for each reason.
        notes: what the reader did or assumed that the user should know.
        noise: the standard deviation of each value, if a column of them was read.
        calendar: the model's calendar in which `times` count, such as "noleap" or "360_day".
            It is None for ordinary dates. A label is always an ordinary date: 30 February is
            given as the last second of 28 February.
    """

    times: np.ndarray
    values: np.ndarray
    origin: pd.Timestamp | float
    quantity: str = "front"
    time_unit: str | None = None
    time_factor: float = 1.0
    unit: str | None = None
    factor: float = 1.0
    offset: float = 0.0
    time_columns: tuple[str, ...] = ()
    column: str = ""
    rows_read: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    noise: np.ndarray | None = None
    calendar: str | None = None

    @property
    def front(self) -> np.ndarray:
        return self.values

    @property
    def dated(self) -> bool:
        """Whether the file's times are dates."""
        return isinstance(self.origin, pd.Timestamp)

    def labels(self, seconds: ArrayLike | None = None) -> Any:
        """`seconds` (default: `times`) as the file has them: dates, or numbers in its unit."""
        elapsed = np.asarray(self.times if seconds is None else seconds, float)
        labels: Any
        if isinstance(self.origin, pd.Timestamp):
            start = relabel(self.origin.timestamp(), None, self.calendar)
            labels = timestamps(relabel(start + elapsed, self.calendar, None), self.origin.tz)
        else:
            # Fifteen digits undo the rounding of the trip to seconds and back.
            numbers = np.atleast_1d(self.origin + elapsed / self.time_factor)
            size = np.max(np.abs(numbers), initial=abs(self.origin), where=np.isfinite(numbers))
            labels = np.round(numbers, min(14 - int(np.ceil(np.log10(size or 1))), 300))
        return labels if elapsed.ndim else labels[0]

    def seconds(self, label: Any, *, flag: str = "The time") -> float:
        """A date, or a number in the file's unit, in seconds since the first sample."""
        if not isinstance(self.origin, pd.Timestamp):
            number = parse_number(label, flag, self.time_factor if self.time_unit else None)
            return (number - self.origin) * self.time_factor
        moment = parse_moment(label, flag, None)
        stamp = timestamps(moment.wall)[0]
        if self.origin.tz and np.isnan(moment.offset):
            stamp = stamp.tz_localize(self.origin.tz, ambiguous=True, nonexistent="shift_forward")
        elif self.origin.tz:
            stamp = timestamps(moment.wall - moment.offset, self.origin.tz)[0]
        if self.calendar:
            start, end = relabel([self.origin.timestamp(), stamp.timestamp()], None, self.calendar)
            return float(end - start)
        return (stamp - self.origin).total_seconds()

    def growth(
        self,
        *,
        noise: float | None = None,
        drain: float = 0.0,
        keep_start: bool = False,
        retreats: bool = False,
    ) -> "Record":
        """The record without a dip at its start or a melt at its end. A note says what was cut.

        Args:
            noise: the standard deviation of the samples, if known.
            drain: the speed of retreat that heat from beyond the front explains, in m/s.
            keep_start: cut the end only.
            retreats: the layer is known to retreat, so cut on less proof.
        """
        times, codes = np.unique(self.times, return_inverse=True)
        level = self.values
        if times.size < level.size:
            level = pd.Series(level).groupby(codes).median().to_numpy()
        first, last = growth_span(times, level + drain * times, noise, retreats=retreats)
        # Weeks of open water before the first ice are no part of its growth.
        bare = int(np.argmax(level[: last + 1] > 0)) - 1
        if bare > first and self.unit and times[bare] > 14 * DAY:
            first = bare
        first = 0 if keep_start else first
        cuts = {"before the growth": codes < first, "after the growth": codes > last}
        counts = {reason: int(rows.sum()) for reason, rows in cuts.items() if rows.any()}
        if not counts:
            return self
        kept = (codes >= first) & (codes <= last)

        def change(start: int, end: int) -> str:
            a, b = (f"{level[i] / self.factor:.4g}" for i in (start, end))
            return f"where the layer goes from {a} to {b} {self.unit or ''}".strip()

        parts = []
        if first:
            parts.append(f"the start from {self._label(0.0)}, {change(0, first)}")
        if not kept[-1]:
            parts.append(f"the end up to {self._label(times[-1])}, {change(last, -1)}")
        note = (
            f"Cut to the growth, {self._label(times[first])} to {self._label(times[last])}. "
            f"Left out {', and '.join(parts)}. `keep_all` keeps them."
        )
        return replace(
            self,
            times=self.times[kept] - times[first],
            values=self.values[kept],
            noise=None if self.noise is None else self.noise[kept],
            origin=self.labels(times[first]),
            dropped=self.dropped | {why: self.dropped.get(why, 0) + n for why, n in counts.items()},
            notes=[*self.notes, note],
        )

    def _label(self, seconds: float) -> str:
        label = self.labels(seconds)
        return str(label.isoformat()).removesuffix("T00:00:00") if self.dated else f"{label:g}"

    def __repr__(self) -> str:
        first, last = self._label(self.times[0]), self._label(self.times[-1])
        time_unit = f" {self.time_unit}" if self.time_unit and not self.dated else ""
        unit = f" {_SI[self.quantity]}" if self.unit else ""
        dropped = "".join(f"; dropped {count} {reason}" for reason, count in self.dropped.items())
        return (
            f"Record({len(self.times)} samples of {self.column!r}, {first} to {last}{time_unit}, "
            f"{self.values.min():.4g} to {self.values.max():.4g}{unit}{dropped})"
        )
