"""Splitting a record into seasons of growth, by the rules in docs/files.md.

`level` is the thickness at each distinct time: the median, if there are replicates.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from jstefan._files.dates import DAY

YEARLY = (
    "The record has one value a year. Yearly maxima, as of thaw depth or ice thickness, are not "
    "one front: the layer forms anew each year, and their trend is not a heat flux. Give the "
    "readings within one season. If one layer did grow through all these years, give `pool`."
)
_SUMMER = 150
"""The length of a gap, in days, in which a layer can melt back unobserved."""


def season_starts(times: np.ndarray, front: np.ndarray | None, *, physical: bool) -> np.ndarray:
    """The times at which a new season starts. `times` are sorted, and in seconds if `physical`.

    A season ends at a long gap in which growth stopped, or where the layer melts back and then
    grows again. Growth followed by melting alone is one season. Without `front`, only gaps count.
    """
    distinct, codes = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return distinct[:0]
    level = None if front is None else pd.Series(np.abs(front)).groupby(codes).median().to_numpy()
    starts = _after_gaps(distinct, level) if physical else []
    if level is not None:
        for first, end in pairwise([0, *starts, len(level)]):
            days = distinct[first:end] / DAY if physical else np.zeros(end - first)
            starts += [first + i for i in _regrowths(days, level[first:end])]
    return distinct[sorted(starts)]


def is_yearly(times: np.ndarray) -> bool:
    """Whether there is one visit a year, of a few days at most. `times` are sorted seconds."""
    visits = np.split(times, np.flatnonzero(np.diff(times) > 240 * DAY) + 1)
    brief = [visit[-1] - visit[0] < 10 * DAY for visit in visits]
    return len(visits) > 1 and bool(np.mean(brief) >= 0.8)


def _after_gaps(times: np.ndarray, level: np.ndarray | None) -> list[int]:
    """The indices of the samples that start a season because of the gap before them."""
    gaps = np.diff(times) / DAY
    unusual = gaps / np.quantile(gaps, 0.5, method="lower")
    if level is None:
        ends = (gaps > 90) & (unusual > 4)
    else:
        before, after = level[:-1], level[1:]
        # Yearly visits to a layer that keeps growing are one record.
        ends = (gaps > 240) & ((unusual > 4) | (after <= 0.7 * before))
        ends |= (gaps > 90) & (unusual > 2.5) & (after < 0.6 * before)
        ends |= (gaps > _SUMMER) & (after < 0.6 * before)
        nearest = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
        for i in np.flatnonzero(~ends & (gaps > 90) & (nearest < 0.75 * gaps)).tolist():
            ends[i] = _stalls(times / DAY, level, i)
    return (np.flatnonzero(ends) + 1).tolist()


def _stalls(days: np.ndarray, level: np.ndarray, i: int) -> bool:
    """Whether growth stopped in the gap after sample `i`, judged by the growth on either side."""
    gaps = np.diff(days)
    edges = np.flatnonzero(gaps >= min(0.75 * gaps[i], 200)) + 1
    first, end = edges[edges <= i].max(initial=0), edges[edges > i + 1].min(initial=len(days))

    def pace(part: slice) -> float:
        """The rate of growth of s², which is steady by Stefan's law. Infinite without growth."""
        t, s = days[part], level[part]
        top = int(np.argmax(s))
        return (s[top] ** 2 - s[0] ** 2) / (t[top] - t[0]) if s[top] > 1.1 * s[0] else np.inf

    earlier, later = pace(slice(first, i + 1)), pace(slice(i + 1, end))
    if gaps[i] <= _SUMMER:
        return bool(level[i + 1] < 0.85 * level[i] and later < np.inf)
    return bool((level[i + 1] ** 2 - level[i] ** 2) / gaps[i] < min(earlier, later) / 4 < np.inf)


def _regrowths(days: np.ndarray, level: np.ndarray) -> list[int]:
    """The indices of the troughs where the layer has melted back and starts to grow again."""
    if len(level) < 5:
        return []
    # A running median keeps single wrong readings and noise from ending a season.
    window = min(15, max(3, len(level) // 40 * 2 + 1))
    smooth = pd.Series(level).rolling(window, center=True).median().to_numpy()
    smooth = np.where(np.isnan(smooth), level if window == 3 else np.nan, smooth)
    noise = 0.6 * np.median(np.abs(np.diff(level, 2))) if len(level) >= 12 else 0.0
    least = max(8 * noise / np.sqrt(window), 0.2 * np.nanmax(smooth))
    starts = []
    peak, trough, top = 0.0, None, 0
    for i, value in enumerate(smooth.tolist()):
        if trough is None:
            if value >= peak:
                peak, top = value, i
            elif peak - value > least:
                trough = value
        elif value < trough:
            trough = value
        elif trough >= 0.5 * peak and days[i] - days[top] <= _SUMMER:
            # Thick ice survives its summer. A shorter and shallower loss is only a setback.
            if value >= peak:
                peak, trough, top = value, None, i
        elif value - trough > max(least, 0.25 * peak):
            starts.append(i - int(np.argmin(level[top : i + 1][::-1])))
            peak, trough, top = value, None, i
    return starts
