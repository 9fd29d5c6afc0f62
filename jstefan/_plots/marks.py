"""Lines, bands and points, thinned so that a long record draws as fast as a short one."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from .page import GREY

MOST_POINTS = 3000
FEW_POINTS = 25


def thinned(values: np.ndarray) -> np.ndarray:
    """Indices of at most about `MOST_POINTS` values, with the ends and each stretch's extremes."""
    count = values.size
    if count <= MOST_POINTS:
        return np.arange(count)
    width = -(-3 * count // MOST_POINTS)
    rows = np.pad(values, (0, -count % width), "edge").reshape(-1, width)
    starts = np.arange(0, count, width)
    picks = starts, starts + rows.argmin(1), starts + rows.argmax(1), [count - 1]
    return np.unique(np.concatenate(picks))


def line(axes: Axes, x: np.ndarray, y: np.ndarray, color: str, label: str, **style: Any) -> None:
    # Dots show that a sparse result is known only there, and joined by straight lines.
    style = {"marker": "." if x.size <= FEW_POINTS else "", "linewidth": 1.6} | style
    keep = thinned(y)
    axes.plot(x[keep], y[keep], color=color, label=label, **style)


def band(
    axes: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, color: str, label: str = ""
) -> Artist:
    keep = thinned(upper)
    return axes.fill_between(
        x[keep], lower[keep], upper[keep], color=color, alpha=0.2, linewidth=0, label=label
    )


def points(axes: Axes, x: np.ndarray, y: np.ndarray, label: str, **style: Any) -> None:
    few = x.size <= 4 * FEW_POINTS
    style = {"marker": "o", "color": GREY, "markersize": 5 if few else 2.8, **style}
    style = {"markeredgewidth": 0, "alpha": 0.9 if few else 0.55, "zorder": 1.8, **style}
    keep = thinned(y)
    axes.plot(x[keep], y[keep], linestyle="", label=label, **style)


def frame(axes: Axes, anchor: float, values: np.ndarray, limits: np.ndarray) -> bool:
    """Set the vertical axis to show `anchor`, `values`, and the band's `limits` if they are near.

    Limits that would dwarf the curve are cut off. Returns whether all of the band is shown.
    """
    shown = np.append(values[np.isfinite(values)], anchor)
    low, high = shown.min(), shown.max()
    span = high - low or 1.0
    shown = np.append(shown, np.clip(limits[np.isfinite(limits)], low - span, high + span))
    margin = 0.05 * (np.ptp(shown) or 1.0)
    axes.set_ylim(shown.min() - margin * (shown.min() < anchor), shown.max() + margin)
    return bool(np.all((limits >= low - span) & (limits <= high + span)))
