"""Finding the stretch of a season in which the layer grows, for `Record.growth`.

Running medians locate the start and the end of the growth. The samples beyond either are cut only
if the layer loses more there than noise explains, so a record that only grows stays whole. A melt
is cut if, for some number n of final samples,

    loss > max(3 √(σ² (1/m + 1/n) + drift), 0.01 size)

where `loss` is the mean of the m samples around the turning point minus the median of the last n, σ
(`scatter`) is the noise of one sample, `drift` is the variance of errors that persist in time, and
`size` is the greatest smoothed thickness.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_SURE = 3.0
"""The number of standard errors that a loss must exceed."""
_LENIENT = 0.2
"""The factor on the noise if the layer is known to retreat."""
_LEAST_LOSS = 0.01
"""The smallest loss that is cut, as a fraction of the greatest thickness."""
_USUAL_NOISE = 0.03
"""A prior guess of the noise, as a fraction of the median thickness. It weighs as two samples."""


def growth_span(
    times: np.ndarray, level: np.ndarray, noise: float | None = None, *, retreats: bool = False
) -> tuple[int, int]:
    """The indices of the first and last sample of the growth.

    `level` is the thickness at `times`, which are distinct and sorted. `retreats` says that the
    layer is known to retreat somewhere, so that a smaller loss is enough for a cut.
    """
    count = len(level)
    if count < 3:
        return 0, count - 1
    window = 3 if count < 12 else max(5, count // 50 * 2 + 1)
    smooth = running_median(level, window)
    top = int(np.argmax(smooth - np.minimum.accumulate(smooth)))
    bottom = int(np.argmin(smooth[: top + 1]))
    scatter = _scatter(times, level, 1) if noise is None else noise
    if smooth[top] - smooth[bottom] <= _SURE * scatter:
        return 0, count - 1
    size = float(np.abs(smooth).max())
    scatter *= _LENIENT if retreats else 1
    # A dip at the start is a melt at the end, turned upside down and back to front.
    last = _Tail(times, level, smooth, window, scatter, size).end(bottom)
    mirrored = _Tail(-times[::-1], -level[::-1], -smooth[::-1], window, scatter, size)
    first = count - 1 - mirrored.end(count - 1 - top)
    return (first, last) if first < last else (0, count - 1)


def running_median(level: np.ndarray, window: int) -> np.ndarray:
    """A centred running median. It narrows at the ends, so a rising series is unchanged."""
    smooth = pd.Series(level).rolling(window, center=True).median().to_numpy(copy=True)
    half = min(window // 2, (len(level) + 1) // 2)
    for values, out in (level, smooth), (level[::-1], smooth[::-1]):
        out[:half] = pd.Series(values[: 2 * half]).expanding().median().to_numpy()[::2]
    return smooth


def _scatter(times: np.ndarray, level: np.ndarray, lag: int) -> float:
    """Estimate the noise from each sample's distance to the line through its neighbours.

    The neighbours are `lag` samples away. 1.4826 scales a median deviation to a standard deviation.
    """
    before, here, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    share = (times[here] - times[before]) / (times[after] - times[before])
    misses = level[here] - (1 - share) * level[before] - share * level[after]
    # The largest miss is left out, since it is the turn from growth to melt and not noise.
    misses = np.sort(np.abs(misses) / np.sqrt(1 + share**2 + (1 - share) ** 2))[:-1]
    own = 1.4826 * np.median(misses) if misses.size else 0.0
    usual = _USUAL_NOISE * np.median(np.abs(level))
    blend = np.sqrt((misses.size * own**2 + 2 * usual**2) / (misses.size + 2))
    # Few samples can greatly understate their noise, so widen it, as Student's t does.
    return float(blend * (1 + 4 * misses.size / (misses.size + 2) ** 2))


@dataclass(frozen=True)
class _Tail:
    """The search for the sample at which growth turns into lasting loss."""

    times: np.ndarray
    level: np.ndarray
    smooth: np.ndarray
    """The running median of `level` over `window`."""
    window: int
    scatter: float
    size: float

    def end(self, after: int) -> int:
        """The index of the last sample to keep. The peak is sought from index `after` on."""
        level, last = self._without_spikes(), len(self.level) - 1
        turn = self._turn(after)
        reach = min(self.window // 6, last - turn)
        peak = level[max(turn - reach, 0) : turn + reach + 1]
        tail = level[turn + 1 :]
        if tail.size:
            # Errors that persist do not average out, and show as more scatter at a longer lag.
            slow = _scatter(self.times, self.level, max(1, min(tail.size, last // 8)))
            drift = 2 * (np.clip(slow, self.scatter, 4 * self.scatter) ** 2 - self.scatter**2)
            for length in np.unique(np.geomspace(min(2, tail.size), tail.size, 12).round()):
                loss = peak.mean() - np.quantile(tail[-int(length) :], 0.5, method="higher")
                if self._is_clear(loss, self.scatter**2 * (1 / peak.size + 1 / length) + drift):
                    return turn
        if not self._is_clear(level[-2] - level[-1], 2 * self.scatter**2):
            return last
        # Cut a single low reading at the end alone, unless the reading before it is low too.
        return turn if peak.mean() - level[-2] > 2 * self.scatter else last - 1

    def _is_clear(self, loss: float, variance: float) -> bool:
        return bool(loss > max(_SURE * np.sqrt(variance), _LEAST_LOSS * self.size))

    def _without_spikes(self) -> np.ndarray:
        median = running_median(self.level, min(self.window, 5))
        allowed = self.scatter + 2 * np.median(np.abs(np.diff(self.level)))
        return np.where(np.abs(self.level - median) > allowed, median, self.level)

    def _turn(self, after: int) -> int:
        """The index of the peak of the running median.

        Ending on the highest single reading would add that reading's error to the growth.
        """
        turn = self._top(np.arange(after, len(self.level)), self.smooth[after:])
        near = np.arange(max(turn - self.window // 2, after), len(self.level))
        near = near[near <= turn + self.window // 2]
        first = max(near[0] - self.window, 0)
        around = self.level[first : near[-1] + self.window + 1]
        return self._top(near, running_median(around, max(3, self.window // 2 | 1))[near - first])

    def _top(self, near: np.ndarray, smooth: np.ndarray) -> int:
        """The index in `near` at which `smooth` peaks. On a plateau, the middle one is taken."""
        ties = near[smooth == smooth.max()]
        middle = ties[[(ties.size - 1) // 2, ties.size // 2]]
        return int(middle[np.argmax(self.level[middle])])
