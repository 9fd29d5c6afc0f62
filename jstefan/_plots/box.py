"""Plots and animations of a box's temperature field, with the front drawn in."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import animation, patches
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._problem.shapes import Disc, Rectangle
from .clock import TimeAxis
from .page import BLUE, GREY, WIDTH, headed, length_unit, require_single, with_unit
from .solution import phase_word

TITLE = "Temperature and front in the section"


class Sheet:
    """Panels on a figure, placed in inches from under its heading."""

    def __init__(self, figure: Any, inches: float, title: str, facts: Any, cautions: Any) -> None:
        self.figure, self.header = headed(figure, inches, title, facts, cautions)

    def panel(self, left: float, top: float, width: float, height: float, title: str = "") -> Axes:
        whole = self.figure.get_figheight()
        bottom = 1 - (self.header + top + height) / whole
        axes = self.figure.add_axes((left / WIDTH, bottom, width / WIDTH, height / whole))
        axes.tick_params(labelsize=9)
        axes.set_title(title, loc="left", size=10.5, weight="bold", parse_math=False)
        return axes

    def scale(self, drawn: Any, left: float, top: float, height: float, label: str) -> None:
        """Add the colour bar of `drawn`."""
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10])
        bar = self.figure.colorbar(drawn, cax=self.panel(left, top, 0.14, height), ticks=ticks)
        bar.set_label(label, size=9.5)


class Snapshots:
    """The fields of a solution at several times, with one colour scale for all."""

    def __init__(self, solution: Any, times: np.ndarray) -> None:
        self.box, material = solution.geometry, solution.material
        x, y = (np.asarray(each) for each in solution.nodes)
        points, t = (x[:, None], y), times[:, None, None]
        self.degrees = np.ma.masked_invalid(np.asarray(solution.temperature(points, t)))
        self.liquid = np.ma.masked_invalid(np.asarray(solution.liquid_fraction(points, t)))
        self.unit, self.factor = length_unit(max(x[-1], y[-1]), material is not None)
        self.x, self.y = x * self.factor, y * self.factor
        self.label = with_unit("Temperature", "°C" if material else "")
        melting = 0.0 if material is None else float(material.melting_temperature)
        seen = self.degrees.compressed() if self.degrees.count() else np.array([melting])
        # Trim the range, so that rounding error adds no colour level beyond a round temperature.
        hair = 1e-3 * np.ptp(seen)
        low, high = seen.min() + hair, seen.max() - hair + 1e-9
        self.degrees = np.ma.clip(self.degrees, low, high)
        levels = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(low, high)
        self.colours: dict[str, Any] = {"levels": levels, "norm": Normalize(levels[0], levels[-1])}
        self.colours["cmap"] = "Blues_r" if levels[0] < melting else "YlOrRd"
        if levels[0] < melting < levels[-1]:
            self.colours |= {"cmap": "RdBu_r", "norm": TwoSlopeNorm(melting, levels[0], levels[-1])}

    def inches(self, widest: float, tallest: float) -> tuple[float, float]:
        """A panel's width and height: to scale, unless the panel would then be too thin to read."""
        ratio = float(np.clip(self.y[-1] / self.x[-1], 0.15, 3))
        width = min(widest, tallest / ratio)
        return width, width * ratio

    def draw(self, axes: Axes, index: int) -> Any:
        filled = axes.contourf(self.x, self.y, self.degrees[index].T, **self.colours)
        if (liquid := self.liquid[index]).count() and liquid.min() < 0.5 < liquid.max():
            axes.contour(self.x, self.y, liquid.T, [0.5], colors="black", linewidths=1.3)
        for region in self.box.regions:
            self._outline(axes, region)
        axes.set(xlim=self.x[[0, -1]], ylim=self.y[[0, -1]])
        axes.set_xlabel(with_unit("x, from the wall", self.unit), size=9.5)
        axes.set_ylabel(with_unit("y", self.unit), size=9.5)
        return filled

    def _outline(self, axes: Axes, region: Any) -> None:
        shape, factor = region.shape, self.factor
        style: dict[str, Any] = {"edgecolor": "#00a878", "linewidth": 1.1, "zorder": 3}
        style |= {"fill": region.is_pipe, "facecolor": "#dddddd"}
        if isinstance(shape, Rectangle):
            lower, upper = factor * np.array([shape.lower, shape.upper], float)
            axes.add_patch(patches.Rectangle(tuple(lower), *(upper - lower), **style))
        elif isinstance(shape, Disc):
            centre = tuple(factor * np.array(shape.centre, float))
            axes.add_patch(patches.Circle(centre, factor * float(shape.radius), **style))
        elif np.min(shape.values) < 0.5 < np.max(shape.values):
            tiles = np.kron(np.asarray(shape.values).T, np.ones((4, 4)))
            extent = 0, self.x[-1], 0, self.y[-1]
            axes.contour(tiles, [0.5], colors=style["edgecolor"], extent=extent, origin="lower")


def _facts(solution: Any) -> list[str]:
    material, shares = solution.material, np.asarray(solution.melt_fraction)
    layer = f"Material: {material.name}" if material else "Dimensionless"
    regions = ", and green outlines the regions" * bool(solution.geometry.regions)
    return [
        f"{layer}. The melt fraction goes from {shares[0]:.3f} to {shares[-1]:.3f}. The black line "
        f"bounds what is {phase_word(solution)}{regions}."
    ]


def plot_box(
    solution: Any,
    *,
    times: Any = None,
    record: Any = None,
    origin: Any = None,
    title: str = TITLE,
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the section at `times`, by default three, and the melt fraction."""
    require_single(solution.front)
    span = np.asarray(solution.times)[[0, -1]]
    clock = TimeAxis.of(span, solution.material is not None, record, origin)
    usual = span[0] + np.ptp(span) * np.array([0.1, 0.4, 1])
    times = usual if times is None else np.atleast_1d(np.asarray(solution._seconds(times), float))
    shots = Snapshots(solution, times)
    across = 1 if shots.y[-1] < 0.45 * shots.x[-1] else min(times.size, 3)
    width, height = shots.inches(8.6 / across - 0.75, 3.2)
    depth = -(-times.size // across) * (height + 0.95)
    messages = solution.messages if messages is None else messages
    sheet = Sheet(figure, depth + 2.4, title, _facts(solution), messages)
    for index, time in enumerate(times):
        row, column = divmod(index, across)
        place = 0.85 + column * (width + 0.75), 0.35 + row * (height + 0.95)
        filled = shots.draw(sheet.panel(*place, width, height, clock.words(time)), index)
    sheet.scale(filled, 0.3 + across * (width + 0.75), 0.35, height, shots.label)
    axes = sheet.panel(0.85, depth + 0.4, 7.85, 1.35, "Liquid share of what can melt")
    history = solution._history
    axes.plot(clock(history.times), history.melt_fraction, color=BLUE)
    for time in times:
        axes.axvline(clock(time), color=GREY, linewidth=0.7, linestyle=":")
    axes.set_ylabel("Melt fraction", size=9.5)
    clock.mark(axes)
    return sheet.figure


def animate_box(
    solution: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    frames: int = 40,
    seconds: float = 4.0,
    record: Any = None,
    origin: Any = None,
    title: str = TITLE,
    figure: Figure | None = None,
) -> animation.FuncAnimation:
    """Animate `frames` evenly spaced times, which play in `seconds`. Save to any `path`."""
    require_single(solution.front)
    times = np.linspace(float(solution.times[0]), float(solution.times[-1]), frames)
    clock = TimeAxis.of(times, solution.material is not None, record, origin)
    shots = Snapshots(solution, times)
    width, height = shots.inches(7.8, 4.5)
    sheet = Sheet(figure, height + 1, title, _facts(solution), solution.messages)
    axes = sheet.panel(0.85, 0.35, width, height)
    sheet.scale(shots.draw(axes, 0), 1.05 + width, 0.35, height, shots.label)

    def show(index: int) -> list[Any]:
        axes.clear()
        shots.draw(axes, index)
        axes.set_title(clock.words(times[index]), loc="left", size=10.5, weight="bold")
        return []

    movie = animation.FuncAnimation(sheet.figure, show, frames, interval=1e3 * seconds / frames)
    if path is not None:
        path = os.path.expanduser(path)
        movie.save(path, writer="pillow" if path.lower().endswith(".gif") else None, dpi=80)
    return movie
