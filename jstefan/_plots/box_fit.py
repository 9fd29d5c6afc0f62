"""Plots of an inversion or a fit in a box: each recovered field in colour, beside its band."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._fitting.findings import solutions
from .._fitting.unknown_field import Surface
from .._fitting.unknowns import Curve
from .box import Sheet
from .clock import TimeAxis
from .fit import TITLE, number_facts
from .page import BLUE, length_unit, require_single, with_unit

ROW, HEIGHT, WIDE = 2.95, 2.0, 3.1
"""In inches: the distance between rows of panels, and the size of a panel in a row of two."""
LINES = 5


def _maps(sheet: Sheet, top: float, clock: TimeAxis, found: Any, name: str, unit: str) -> Axes:
    """Draw `found` and half its band over time and position. Returns the axes of `found`."""
    length, factor = length_unit(np.max(found.positions), bool(clock.unit or clock.dated))
    halves = (np.asarray(found.upper) - np.asarray(found.lower)) / 2
    parts = (0.85, found.value, name, "viridis"), (5.75, halves, "Half its 95 % band", "Greys")
    for left, values, title, colours in reversed(parts):
        axes = sheet.panel(left, top, WIDE, HEIGHT, title)
        shown = np.ma.masked_invalid(np.asarray(values).T)
        places = clock(found.times), factor * np.asarray(found.positions)
        drawn = axes.pcolormesh(*places, shown, cmap=colours, shading="gouraud")
        sheet.scale(drawn, left + WIDE + 0.1, top, HEIGHT, unit)
        axes.set_ylabel(with_unit("Position", length), size=9.5)
        clock.mark(axes, 5)
    return axes


def _beside(axes: Axes, clock: TimeAxis, times: Any, pair: Any, labels: Sequence[str]) -> None:
    """Draw up to `LINES` columns of `pair`, which is (measured, fitted), as dots and lines."""
    measured, fitted = (np.reshape(each, (len(times), -1)) for each in pair)
    chosen = np.unique(np.linspace(0, measured.shape[1] - 1, LINES).round().astype(int))
    colours = colormaps["plasma"](np.linspace(0, 0.8, chosen.size))
    for column, colour in zip(chosen, colours, strict=True):
        axes.plot(clock(times), measured[:, column], ".", color=colour, markersize=4)
        axes.plot(clock(times), fitted[:, column], color=colour, linewidth=1, label=labels[column])
    if any(labels):
        axes.legend(fontsize=8, frameon=False)
    clock.mark(axes, 5)


def plot_box_estimate(
    estimate: Any,
    *,
    true_flux: Any = None,
    record: Any = None,
    origin: Any = None,
    title: str = "Heat flux recovered from the front",
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the flux and its band as maps, the flux along the wall at three times, and the fronts.

    `true_flux` is a function of t and y, to overlay.
    """
    require_single(estimate.losses)
    times, physical = np.asarray(estimate.times), estimate.material is not None
    clock, watts = TimeAxis.of(times, physical, record, origin), "W/m²" * physical
    surface, until = estimate.surface, float(estimate.resolved_until)
    length, factor = length_unit(np.max(surface.positions), physical)
    facts = [
        f"{estimate.positions.size} positions at {times.size} times, with a noise of "
        f"{factor * estimate.noise:.2g} {length}".rstrip()
        + f". After {clock.words(until)} the flux is extrapolated." * bool(until < times[-1])
    ]
    messages = estimate.messages if messages is None else messages
    sheet = Sheet(figure, 2 * ROW + 0.1, title, facts, messages)
    axes = _maps(sheet, 0.4, clock, surface, "Heat flux through the wall", watts)
    if until < times[-1]:
        axes.axvline(clock(until), color="white", linestyle="--", linewidth=1)

    axes, y = sheet.panel(0.85, ROW + 0.4, 3.8, HEIGHT, "Along the wall"), surface.positions
    moments = times[0] + np.ptp(times) * np.array([0.15, 0.45, 0.75])
    for time, colour in zip(moments, colormaps["plasma"]([0, 0.45, 0.8]), strict=True):
        row = int(np.argmin(np.abs(np.asarray(surface.times) - time)))
        time, band = float(surface.times[row]), (surface.lower[row], surface.upper[row])
        axes.fill_between(factor * y, *band, color=colour, alpha=0.18, linewidth=0)
        axes.plot(factor * y, surface.value[row], color=colour, label=clock.words(time))
        if true_flux is not None:
            axes.plot(factor * y, true_flux(time, y) + 0 * y, ":", color=colour)
    axes.legend(fontsize=8, frameon=False, title="Dotted: true" if true_flux else None)
    axes.set_xlabel(with_unit("Position", length), size=9.5)
    axes.set_ylabel(with_unit("Heat flux", watts), size=9.5)
    axes = sheet.panel(5.75, ROW + 0.4, 3.8, HEIGHT, "Measured and fitted fronts")
    labels = [f"y = {factor * each:.3g} {length}" for each in np.asarray(estimate.positions)]
    fronts = (factor * np.asarray(each) for each in (estimate.measured, estimate.front))
    _beside(axes, clock, times, fronts, labels)
    axes.set_ylabel(with_unit("Thickness", length), size=9.5)
    return sheet.figure


def plot_box_fit(
    result: Any,
    *,
    record: Any = None,
    origin: Any = None,
    title: str = TITLE,
    units: Mapping[str, str] | None = None,
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw measured against fitted for each observation, and each unknown function's band."""
    require_single(result.losses)
    solution, units = solutions(result.solution)[0], units or {}
    physical, unknowns = solution.material is not None, {n: result[n] for n in result.names}
    clock = TimeAxis.of(np.asarray(solution.times), physical, record, origin)
    varying = {name: each for name, each in unknowns.items() if isinstance(each, Curve | Surface)}
    facts = number_facts({n: each for n, each in unknowns.items() if n not in varying}, units)
    rows = len(varying) + len(result.observations)
    messages = result.messages if messages is None else messages
    sheet = Sheet(figure, rows * ROW + 0.1, title, facts, messages)
    tops = iter(0.4 + ROW * np.arange(rows))
    for name, each in result.observations.items():
        axes = sheet.panel(0.85, next(tops), 8.7, HEIGHT, f"{name}: measured and fitted")
        labels = [""] * np.size(each.values[0])
        if getattr(each, "at_points", False):
            labels = [f"({x:.3g}, {y:.3g})" for x, y in np.reshape(each.depth, (-1, 2))]
        elif getattr(each, "positions", None) is not None:
            labels = [f"y = {y:.3g}" for y in np.ravel(each.positions)]
        _beside(axes, clock, each.times, (each.values, result.comparisons[name].fitted), labels)
        axes.set_ylabel(with_unit(each.quantity[0], each.quantity[1] * physical), size=9.5)
    for name, found in varying.items():
        own = clock if found.times[-1] > clock.first + (clock.last - clock.first) / 20 else None
        own = own or TimeAxis(float(found.times[0]), float(found.times[-1]))
        if isinstance(found, Surface):
            _maps(sheet, next(tops), own, found, name, units.get(name, ""))
            continue
        axes = sheet.panel(0.85, next(tops), 8.7, HEIGHT, f"{name}, with its 95 % band")
        axes.fill_between(own(found.times), found.lower, found.upper, color=BLUE, alpha=0.2)
        axes.plot(own(found.times), found.value, color=BLUE)
        own.mark(axes)
    return sheet.figure
