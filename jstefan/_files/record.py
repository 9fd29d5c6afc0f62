"""`Record`, the measured series that `read` and `read_groups` return."""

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
    """One measured series in SI units, with an account of how it was read.

    `read` and `read_groups` return records. Pass `record.times` and `record.front` to `invert`, and
    the record itself to a result's `plot(record=...)` to get the file's dates on the time axis.
    `labels(seconds)` turns seconds into the file's dates or numbers, `seconds(label)` turns them
    back, and `growth()` cuts a season down to the period in which the layer grows.

    A record that was read with `physical=False` is dimensionless: its numbers are those of the
    file, with the times counted from the first sample.

    Attributes:
        times: The time of each sample, in s since the first one, with shape (n,). The times are
            sorted, and replicates repeat a time.
        values: The measurements, in m, W/m² or °C according to `quantity`, with shape (n,).
        front: Another name for `values`.
        origin: The date of the first sample, as a pandas `Timestamp`, or its time as a number in
            the file's unit.
        dated: Whether the file's times are dates.
        quantity: What was measured: "front", "flux" or "temperature".
        time_unit: The file's unit of time, such as "d", or None for a dimensionless record. For
            dates it is "s", unless `read` was given another.
        time_factor: The length of `time_unit`, in s.
        unit: The file's unit of the measurements, such as "cm", or None for a dimensionless record.
        factor: The scale from the file's unit to SI: `values` is `factor` times the file's number,
            plus `offset`.
        offset: The shift in that conversion, such as −273.15 for kelvins.
        time_columns: The names of the columns that gave the times.
        column: The name of the measured column.
        rows_read: The number of data rows in the file, which is n plus all that were dropped. With
            replicates in several columns, each of their cells counts as a row.
        dropped: The number of rows that were left out for each reason, such as
            {"missing value": 1}.
        notes: Sentences that say what the reader assumed or changed.
        noise: The standard deviation of each value, in the unit of `values` and with shape (n,).
            It is None unless a column of standard deviations was read.
        calendar: The climate model's calendar in which `times` count, such as "noleap" or
            "360_day", or None for ordinary dates. A label is always an ordinary date, so
            30 February is given as the last second of February.

    Examples:
        A synthetic record in centimetres:

        >>> import io
        >>> import jstefan
        >>> record = jstefan.read(io.StringIO('''date,ice (cm)
        ... 2024-01-01,12
        ... 2024-01-08,17
        ... 2024-01-15,21
        ... '''))
        >>> record
        Record(3 samples of 'ice (cm)', 2024-01-01 to 2024-01-15, 0.12 to 0.21 m)
        >>> print(record.labels(10 * 86400), record.seconds("2024-01-02"))
        2024-01-11 00:00:00 86400.0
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
        """Another name for `values`."""
        return self.values

    @property
    def dated(self) -> bool:
        """Whether the file's times are dates."""
        return isinstance(self.origin, pd.Timestamp)

    def labels(self, seconds: ArrayLike | None = None) -> Any:
        """Convert seconds since the first sample to dates, or to the file's unit of time.

        Args:
            seconds: A time or an array of times, in s. The default, None, takes `times`.

        Returns:
            A pandas `Timestamp` or `DatetimeIndex` if the record is dated, and otherwise numbers
            as the file would have them.
        """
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
        """Convert a date, or a number in the file's unit, to seconds since the first sample.

        Args:
            label: A date if the record is dated, such as "2024-01-31", and otherwise a number.
            flag: What an error message calls `label`. The default is "The time".

        Returns:
            The time in s, on the same clock as `times`.
        """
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
        """Cut a record of a front down to the period in which the layer grows.

        `invert` models conduction alone, so it cannot explain a spring melt. This method removes a
        melt at the end, a dip at the start, and zeros that last over 14 days before the first
        growth. Running medians find the turning points, so a single spike does not end the season.
        A melt or a dip is cut only if the loss exceeds three standard errors of the noise, and 1 %
        of the greatest thickness. The commands `jstefan invert` and `jstefan compare` make this cut
        by themselves, but `read` does not.

        Args:
            noise: The standard deviation of the samples, in m. The default, None, estimates it from
                their scatter.
            drain: The speed of retreat that a known front flux explains, in m/s. It is that flux
                divided by the density and the latent heat. A retreat no faster than this is kept.
                The default is 0.
            keep_start: Whether to keep the start and cut only the end, as when the initial
                thickness is known. The default is False.
            retreats: Whether the layer is already known to retreat somewhere. The noise then counts
                at a fifth of its size, so that a smaller loss is cut. The default is False.

        Returns:
            A `Record` whose `times` count from the first sample that is kept. Its `dropped` and its
            last note say what was cut. If nothing is cut, it is this record itself.

        Examples:
            A synthetic winter whose last two samples are the spring melt:

            >>> import io
            >>> import jstefan
            >>> winter = jstefan.read(io.StringIO('''date,ice (cm)
            ... 2023-12-01,10
            ... 2024-01-01,32
            ... 2024-02-01,45
            ... 2024-03-01,53
            ... 2024-03-15,55
            ... 2024-04-01,41
            ... 2024-04-15,18
            ... '''))
            >>> growing = winter.growth()
            >>> print(growing.front, growing.dropped)
            [0.1  0.32 0.45 0.53 0.55] {'after the growth': 2}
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
