"""The time axis of a plot, which shows dates, or numbers in a suitable unit."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

DAY = 86_400.0
_UNITS = ("d", DAY), ("h", 3600.0), ("min", 60.0)


@dataclass(frozen=True)
class TimeAxis:
    """Maps a result's times to `zero + times / step`, which for dates is Matplotlib's days."""

    first: float
    last: float
    zero: float = 0.0
    step: float = 1.0
    unit: str = ""
    dated: bool = False
    zone: tzinfo | None = None

    @classmethod
    def of(cls, times: np.ndarray, physical: bool, record: Any, origin: Any) -> "TimeAxis":
        """The axis for `times`, dated by `record` or `origin`. `physical` means in seconds."""
        first, last = float(times[0]), float(times[-1])
        if record is not None and origin is None:
            if not record.dated:
                return cls(first, last, record.origin, record.time_factor, record.time_unit or "")
            origin = record.origin
        if origin is not None:
            if not physical:
                raise ValueError("A dimensionless result has no dates. Leave out `origin`.")
            moment = _as_datetime(origin)
            return cls(first, last, dates.date2num(moment), DAY, dated=True, zone=moment.tzinfo)
        if not physical:
            return cls(first, last)
        unit, step = next((pair for pair in _UNITS if last - first >= 3 * pair[1]), ("s", 1.0))
        return cls(first, last, 0.0, step, unit)

    def __call__(self, times: Any) -> Any:
        return self.zero + np.asarray(times, float) / self.step

    def words(self, time: float) -> str:
        """`time` as text: a date, or a number with its unit."""
        if not self.dated:
            spans = abs(self(time)) * self.step / (self.last - self.first)
            digits = 4 + int(np.log10(max(spans, 1)))
            return f"{float(f'{self(time):.{digits}g}'):.15g} {self.unit}".strip()
        moment = dates.num2date(self(time), self.zone)
        short = self.last - self.first < 10 * DAY
        return f"{moment.day} {moment:%b %Y}" + (f" {moment:%H:%M}" if short else "")

    def mark(self, axes: Axes, most_ticks: int = 9) -> None:
        """Set the limits, the ticks and the label of the horizontal axis."""
        margin = 0.008 * (self.last - self.first)
        axes.set_xlim(self(self.first - margin), self(self.last + margin))
        axes.tick_params(labelbottom=True)
        label = f"Time ({self.unit or 'dimensionless'})"
        if self.dated:
            locator = dates.AutoDateLocator(
                self.zone, minticks=most_ticks // 2, maxticks=most_ticks
            )
            formatter = dates.ConciseDateFormatter(locator, self.zone, show_offset=False)
            formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
            formatter.zero_formats[1], formatter.zero_formats[3] = "%b %Y", "%d %b"
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(formatter)
            label = f"{self.words(self.first)} to {self.words(self.last)}"
            label += f" ({self.zone})" if self.zone else ""
        axes.set_xlabel(label, size=9.5, parse_math=False)


def _as_datetime(origin: Any) -> datetime:
    if isinstance(origin, datetime):
        return origin
    try:
        if isinstance(origin, str | date | np.datetime64):
            return datetime.fromisoformat(str(origin))
    except ValueError:
        pass
    raise ValueError(f"origin is {origin!r}. Give the date of time 0, such as '2019-10-29'.")
