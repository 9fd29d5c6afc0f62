"""The figure that reports an inversion, which `Estimate.plot` draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._inverse.estimate import Estimate, headline_mean
from .clock import TimeAxis
from .field import draw_field
from .marks import band
from .page import BLUE, GREY, caption, length_unit, page, require_single
from .panels import assumptions, distinct, draw_flux, draw_front, draw_wall, samples, trusted_until


def plot_estimate(
    estimate: Estimate,
    *,
    record: Any = None,
    origin: Any = None,
    title: str = "Heat flux recovered from the front",
    true_flux: Any = None,
    true_wall_temperature: Any = None,
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the front, the residuals, the flux, the wall temperature and the temperature field.

    Args:
        record: The `Record` that was inverted, for its dates or its unit of time.
        origin: The date of time 0, if there is no record.
        true_flux, true_wall_temperature: Curves to overlay: a number, a function of time, a
            `Series`, or one value for each sample.
        messages: Warnings to print in place of `estimate.messages`.
        figure: An empty figure to draw in. Left out, pyplot makes one.
    """
    require_single(estimate.flux)
    clock = TimeAxis.of(np.asarray(estimate.times), estimate.material is not None, record, origin)
    cautions = estimate.messages if messages is None else messages
    heights = 1.6, 0.95, 2.1, 1.45, 1.45
    front, residuals, flux, wall, field = page(
        figure, clock, heights, title, _facts(estimate, clock), cautions
    )
    draw_front(front, {"Fitted": estimate}, clock)
    _draw_residuals(residuals, estimate, clock)
    draw_flux(flux, {"Recovered": estimate}, clock, true_flux)
    draw_wall(wall, {"Recovered": estimate}, clock, true_wall_temperature)
    title = f"Temperature inside the {'body' if estimate.far else 'layer'}, as this flux implies"
    draw_field(field, estimate, clock, title, trusted_until(estimate))
    return front.figure  # type: ignore[return-value]


def _facts(estimate: Estimate, clock: TimeAxis) -> list[str]:
    *figures, until = headline_mean(estimate)
    mean, lower, upper = map(_short, figures)
    span = f" up to {clock.words(until)}" if until < clock.last else ""
    material = estimate.material
    return [
        f"Mean heat flux {mean}{' W/m²' if material else ''}{span} (95 % band {lower} to {upper}), "
        f"resolved until {clock.words(float(np.asarray(estimate.resolved_until)))}.",
        f"{assumptions(estimate)}; {estimate.flux.size} samples. The bands cover the noise of the "
        "samples, not errors in the material or the model.",
    ]


def _short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:#.3g}"


def _draw_residuals(axes: Axes, estimate: Estimate, clock: TimeAxis) -> None:
    residuals = np.asarray(estimate.measured) - np.asarray(estimate.front)
    noise = float(np.asarray(estimate.noise))
    unit, factor = length_unit(3 * noise, estimate.material is not None)
    times, sd = distinct(estimate, "sample_noise")
    label = f"±2 × noise\n(noise {noise * factor:.2g} {unit}".strip() + ")"
    band(axes, clock(times), -2 * sd * factor, 2 * sd * factor, BLUE, label)
    axes.axhline(0, color=GREY, linewidth=0.7)
    samples(axes, clock(estimate.times), residuals * factor, np.asarray(estimate.outliers), "")
    caption(axes, "Measured minus fitted thickness", "Residual", unit)
