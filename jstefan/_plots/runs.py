"""The plot of a fit of several runs, with a small panel for each."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._fitting.observations import Front
from .clock import TimeAxis
from .fit import TITLE, draw_curve, draw_fitted, draw_measured
from .page import ORANGE, WIDTH, headed, with_unit

COLUMNS, MOST_RUNS = 3, 36
ROW = 2.15
"""The height of a row of panels with its labels, in inches."""


def plot_runs(
    runs: Mapping[str, Any],
    *,
    title: str = TITLE,
    facts: Sequence[str] = (),
    messages: Sequence[str] = (),
    figure: Figure | None = None,
) -> Figure:
    """Draw each run's front, or else its first observation, beside the model."""
    shown = dict(list(runs.items())[:MOST_RUNS])
    facts = [*facts, "Dots are measured, and lines are the model. Orange dots were not fitted."]
    facts += [f"These are the first {MOST_RUNS} of {len(runs)} runs."] * (len(runs) > MOST_RUNS)
    columns = min(COLUMNS, len(shown))
    rows = -(-len(shown) // columns)
    figure, header = headed(figure, rows * ROW + 0.1, title, facts, messages)
    height, width, first = figure.get_figheight(), (WIDTH - 0.3) / columns, None
    for index, (label, run) in enumerate(shown.items()):
        row, column = divmod(index, columns)
        bottom = 1 - (header + (row + 1) * ROW - 0.35) / height
        box = (column * width + 0.8) / WIDTH, bottom, (width - 0.75) / WIDTH, (ROW - 0.75) / height
        name = min(run.scores, key=lambda name: not isinstance(run.scores[name].observation, Front))
        score, physical = run.scores[name], run.statement.physical
        axes = figure.add_axes(box, sharey=first[1] if first and first[0] == name else None)
        first = first or (name, axes)
        clock = TimeAxis.of(run.statement.clock.times, physical, run.statement.clock, None)
        if isinstance(score.observation, Front):
            draw_curve(axes, run.curves["front"], clock, "")
        else:
            draw_fitted(axes, score.observation, np.asarray(score.model), clock, "")
        draw_measured(axes, score.observation, clock, "", {})
        if name in run.held_out:
            draw_measured(axes, run.held_out[name].observation, clock, "", {"color": ORANGE})
        clock.mark(axes, most_ticks=5)
        quantity, unit = score.observation.quantity[0], score.observation.quantity[1] * physical
        axes.set_xlabel("" if clock.dated else axes.get_xlabel(), size=8.5, labelpad=1)
        axes.set_ylabel(with_unit(quantity, unit) * (column == 0), size=9)
        rms = f"{score.rms:.2g} {unit.replace('°C', 'K')}".strip()
        axes.set_title(
            f"{label[:28]}: {rms} RMS", size=9.5, loc="left", weight="bold", parse_math=False
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.tick_params(labelsize=8)
    return figure
