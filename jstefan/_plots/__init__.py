"""Matplotlib figures of solutions, inversions and fits. The arithmetic here is in NumPy, since JAX
would compile again for each length of record."""

from .box import animate_box, plot_box
from .box_fit import plot_box_estimate, plot_box_fit
from .comparison import plot_comparison
from .estimate import plot_estimate
from .field import dry_spans
from .fit import draw_fit, number_facts, plot_fit
from .maps import greatest_values, plot_map
from .page import png
from .runs import plot_runs
from .solution import plot_solution

__all__ = [
    "animate_box",
    "draw_fit",
    "dry_spans",
    "greatest_values",
    "number_facts",
    "plot_box",
    "plot_box_estimate",
    "plot_box_fit",
    "plot_comparison",
    "plot_estimate",
    "plot_fit",
    "plot_map",
    "plot_runs",
    "plot_solution",
    "png",
]
