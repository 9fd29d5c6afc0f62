"""The plot of the result of `Case.map`, with one number for each cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .page import BLUE, RED, WIDTH, headed

HEIGHT, MOST_BARS = 5.2, 40


def plot_map(
    values: Any,
    ok: Any,
    *,
    title: str,
    quantity: str,
    facts: Sequence[str] = (),
    messages: Sequence[str] = (),
    figure: Figure | None = None,
) -> Figure:
    """Draw a DataArray of one or two dimensions. Cells that are not `ok` are marked."""
    figure, _ = headed(figure, HEIGHT, title, facts, messages)
    height = figure.get_figheight()
    axes = figure.add_axes((1.0 / WIDTH, 0.85 / height, 1 - 2.6 / WIDTH, (HEIGHT - 1.1) / height))
    numbers = np.asarray(values)
    doubtful = ~np.asarray(ok.transpose(*values.dims))
    *rows, across = values.dims
    if rows:
        x, y = (_places(values[name]) for name in (across, rows[0]))
        mesh = axes.pcolormesh(
            x, y, np.ma.masked_invalid(numbers), shading="nearest", rasterized=True
        )
        box = axes.get_position()
        scale = figure.add_axes((box.x1 + 0.02, box.y0, 0.016, box.height))
        figure.colorbar(mesh, cax=scale).set_label(quantity, size=9.5, parse_math=False)
        row, column = np.nonzero(doubtful)
        axes.plot(x[column], y[row], "x", color=RED, markersize=min(6, 300 / max(numbers.shape)))
        axes.set_facecolor("#dddddd")
        axes.set_ylabel(_label(values[rows[0]]), size=9.5, parse_math=False)
    elif numbers.size <= MOST_BARS:
        axes.bar(range(numbers.size), numbers, color=np.where(doubtful, RED, BLUE).tolist())
        axes.plot(np.flatnonzero(doubtful), np.nan_to_num(numbers[doubtful]), "x", color=RED)
        names = [str(each)[:18] for each in values[across].values]
        axes.set_xticks(
            range(numbers.size), names, rotation=30 * (numbers.size > 8), parse_math=False
        )
    else:
        x = _places(values[across])
        axes.plot(x, numbers, ".", color=BLUE, markersize=3)
        axes.plot(x[doubtful], np.nan_to_num(numbers[doubtful]), "x", color=RED)
    if not rows:
        axes.set_ylabel(quantity, size=9.5, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    axes.set_xlabel(_label(values[across]), size=9.5, parse_math=False)
    axes.tick_params(labelsize=9)
    return figure


def greatest_values(dataset: Any, status: Any) -> tuple[Any, str]:
    """The greatest value of one output in each cell, and a label for it.

    The output is `deepest` if there is one, and otherwise the first. It is read in slices, to bound
    the memory.
    """
    names = [name for name in dataset.data_vars if name not in ("ok", "status")]
    array = dataset[min(names, key=lambda name: name != "deepest")]
    greatest = status.copy(data=np.full(status.shape, np.nan))
    own = [name for name in array.dims if name not in status.dims]
    step = max(2**22 // status.size, 1)
    for start in range(0, array.sizes[own[0]] if own else 1, step):
        part = array.isel({own[0]: slice(start, start + step)}) if own else array
        values = part.transpose(*own, *status.dims).values.reshape(-1, *status.shape)
        greatest.values = np.fmax(greatest.values, np.fmax.reduce(values))
    unit = array.attrs.get("units", "1")
    label = {"deepest": "depth of the growing phase", "front": "thickness"}.get(
        str(array.name), str(array.name).replace("_", " ")
    )
    return greatest, f"{'Greatest ' * bool(own)}{label}".capitalize() + f" ({unit})" * (unit != "1")


def _places(axis: Any) -> np.ndarray:
    """The coordinate's values if they are monotonic numbers, and otherwise their indices."""
    steps = np.diff(axis.values) if axis.dtype.kind in "iuf" else np.zeros(1)
    return axis.values if np.all(steps > 0) or np.all(steps < 0) else np.arange(axis.size)


def _label(axis: Any) -> str:
    unit = axis.attrs.get("units")
    return f"{axis.attrs.get('long_name', axis.name)}{f' ({unit})' if unit else ''}"
