"""The plot that overlays several inversions of one record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .clock import TimeAxis
from .page import page
from .panels import Fits, assumptions, draw_flux, draw_front, draw_wall


def plot_comparison(
    fits: Fits,
    *,
    record: Any = None,
    title: str = "Inversions compared",
    messages: Sequence[str] = (),
    figure: Figure | None = None,
) -> Figure:
    """Overlay the fitted fronts, the fluxes and the wall temperatures of named estimates."""
    first = next(iter(fits.values()))
    clock = TimeAxis.of(np.asarray(first.times), first.material is not None, record, None)
    facts = [
        f"{assumptions(first)}. The first method's band is filled, and the others' are thin lines. "
        "The methods share one model of the physics, so their agreement does not test it."
    ]
    front, flux, wall = page(figure, clock, (1.7, 2.9, 1.9), title, facts, messages)
    draw_front(front, fits, clock)
    draw_flux(flux, fits, clock, None)
    draw_wall(wall, fits, clock, None)
    return front.figure  # type: ignore[return-value]
