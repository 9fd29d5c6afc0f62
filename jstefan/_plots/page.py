"""The layout that the figures share: a heading over stacked panels. Positions are computed here,
because Matplotlib's layout engines draw each figure twice."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .clock import TimeAxis

BLUE, ORANGE, GREEN, RED, GREY = "#0b63a8", "#d97a00", "#00875f", "#b3261e", "#555555"
DPI = 110
# In inches.
WIDTH, LEFT, RIGHT, BOTTOM, GAP, LINE = 10.0, 0.95, 2.15, 0.62, 0.42, 0.19


def headed(
    figure: Figure | None, inches: float, title: str, facts: Sequence[str], cautions: Sequence[str]
) -> tuple[Figure, float]:
    """A figure with `inches` of free height under its heading, and the heading's own height."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    figure.set_layout_engine("none")
    blocks: list[tuple[list[str], dict[str, Any]]] = [
        *((_wrapped(fact, 130), {"color": "#222222"}) for fact in facts),
        *((_wrapped(f"Warning: {c}", 114), {"color": RED, "weight": "bold"}) for c in cautions),
    ]
    header = 0.55 + LINE * sum(len(lines) for lines, _ in blocks)
    height = header + inches
    figure.set_size_inches(WIDTH, height)

    def write(depth: float, text: str, **style: Any) -> None:
        figure.text(0.03, 1 - depth / height, text, va="top", parse_math=False, **style)

    title = _printable(title)
    write(
        0.17, title if len(title) <= 84 else f"{title[:40]}…{title[-43:]}", size=13, weight="bold"
    )
    depth = 0.52
    for lines, style in blocks:
        for line in lines:
            write(depth, line, size=9.5, **style)
            depth += LINE
    return figure, header


def page(
    figure: Figure | None,
    clock: TimeAxis,
    heights: Sequence[float],
    title: str,
    facts: Sequence[str],
    cautions: Sequence[str],
) -> list[Axes]:
    """Panels of `heights` inches on one time axis, under a title, facts and cautions."""
    figure, header = headed(
        figure, sum(heights) + GAP * len(heights) + BOTTOM, title, facts, cautions
    )
    height = figure.get_figheight()
    panels: list[Axes] = []
    depth = header
    for inches in heights:
        depth += GAP + inches
        box = LEFT / WIDTH, 1 - depth / height, 1 - (LEFT + RIGHT) / WIDTH, inches / height
        axes = figure.add_axes(box, sharex=panels[0] if panels else None)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9, labelbottom=False)
        axes.grid(color="#e4e4e4", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.yaxis.set_major_locator(MaxNLocator(5 if inches > 1.2 else 4, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.xaxis.set_label_coords(0.5, -0.3 / inches)
        panels.append(axes)
    clock.mark(panels[-1])
    return panels


def caption(axes: Axes, title: str, quantity: str, unit: str = "") -> None:
    """Name a panel and its vertical axis, and explain its marks in the margin."""
    # The indent leaves room for the axis's power of ten.
    axes.set_title(
        _printable(title),
        loc="left",
        x=0.07,
        y=1.0,
        pad=5,
        size=10.5,
        weight="bold",
        parse_math=False,
    )
    axes.set_ylabel(with_unit(quantity, unit), size=9.5)
    axes.yaxis.set_label_coords(-0.09, 0.5)
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def length_unit(metres: float, physical: bool) -> tuple[str, float]:
    """A unit that suits lengths of this size, and how many of it make a metre."""
    if not physical:
        return "", 1.0
    return ("m", 1.0) if metres >= 0.3 else ("cm", 100.0) if metres >= 0.03 else ("mm", 1000.0)


def require_single(values: Any) -> None:
    if values.ndim != 1:
        raise ValueError(
            "This result is a batch. Plot one member: jax.tree.map(lambda x: x[0], result).plot()."
        )


def png(plot: Callable[..., Figure], *results: Any, **options: Any) -> bytes:
    """The figure that `plot` draws, as PNG. It avoids pyplot, which would look for a display."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = plot(*results, figure=Figure(), **options)
        figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def _wrapped(text: str, columns: int) -> list[str]:
    return textwrap.wrap(_printable(text), columns, break_on_hyphens=False)
