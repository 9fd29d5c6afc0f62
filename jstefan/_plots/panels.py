"""The panels that the report of one estimate and the comparison of several share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._inverse.estimate import Estimate
from .clock import TimeAxis
from .marks import band, frame, line, points
from .page import BLUE, GREEN, ORANGE, RED, caption, length_unit

Fits = Mapping[str, Estimate]
"""Estimates of one record, by their name in the legend."""

_STYLES = (BLUE, "-"), (ORANGE, "--"), (GREEN, ":")


def assumptions(estimate: Estimate) -> str:
    """The material and any front flux, as text for a heading."""
    material, opposing = estimate.material, estimate._field.mean_front_flux
    layer = f"Material: {material.name}" if material else "Dimensionless"
    unit = " W/m²" if material else ""
    return f"{layer}; {opposing:.3g}{unit} from the far side" if opposing else layer


def trusted_until(estimate: Estimate) -> float:
    """The time up to which the flux is both resolved and plausible."""
    return min(float(estimate.resolved_until), float(estimate.plausible_until))


def distinct(estimate: Estimate, *names: str) -> list[np.ndarray]:
    """The distinct times, and the named fields at them."""
    times, first = np.unique(np.asarray(estimate.times), return_index=True)
    return [times, *(np.asarray(getattr(estimate, name))[first] for name in names)]


def samples(axes: Axes, x: np.ndarray, y: np.ndarray, outliers: np.ndarray, label: str) -> None:
    points(axes, x[~outliers], y[~outliers], label)
    if outliers.any():
        style = {"marker": "x", "color": RED, "markersize": 5, "markeredgewidth": 1.1, "alpha": 1}
        # A wild outlier is drawn at the edge, or it would flatten all else.
        low, high = y[~outliers].min(), y[~outliers].max()
        shown = np.clip(y[outliers], low - (high - low) / 2, high + (high - low) / 2)
        beyond = "\n(some off the scale)" * bool(np.any(shown != y[outliers]))
        points(axes, x[outliers], shown, label and f"Outlier, left out{beyond}", **style)


def draw_front(axes: Axes, fits: Fits, clock: TimeAxis) -> None:
    first = next(iter(fits.values()))
    measured = np.asarray(first.measured)
    unit, factor = length_unit(np.asarray(first.front).max(), first.material is not None)
    samples(axes, clock(first.times), measured * factor, np.asarray(first.outliers), "Measured")
    for index, (name, estimate) in enumerate(fits.items()):
        color, dashes = _STYLES[index % len(_STYLES)]
        times, front = distinct(estimate, "front")
        line(axes, clock(times), front * factor, color, name, linestyle=dashes)
    caption(axes, "Thickness of the layer", "Thickness", unit)


def draw_flux(axes: Axes, fits: Fits, clock: TimeAxis, true_flux: Any) -> None:
    first = next(iter(fits.values()))
    _curves(axes, fits, clock, ("flux", "lower", "upper"), 0.0, true_flux, "True flux")
    material = first.material
    direction = "drawn out through" if material and material.freezing else "put in through"
    caption(axes, f"Heat flux {direction} the wall", "Heat flux", "W/m²" if material else "")


def draw_wall(axes: Axes, fits: Fits, clock: TimeAxis, measured: Any) -> None:
    material = next(iter(fits.values())).material
    melting = float(material.melting_temperature) if material else 0.0
    names = "wall_temperature", "wall_temperature_lower", "wall_temperature_upper"
    _curves(axes, fits, clock, names, melting, measured, "For comparison")
    title = "Temperature of the wall (the layer's fixed surface)"
    caption(axes, title, "Temperature", "°C" if material else "")


def _curves(
    axes: Axes,
    fits: Fits,
    clock: TimeAxis,
    names: tuple[str, str, str],
    anchor: float,
    reference: Any,
    reference_name: str,
) -> None:
    """Draw each estimate's fields `names`, which are a value and its band, and any `reference`. The
    vertical axis always includes `anchor`."""
    shown, limits = [], []
    for index, (name, estimate) in enumerate(fits.items()):
        color, dashes = _STYLES[index % len(_STYLES)]
        times, values, lower, upper = distinct(estimate, *names)
        line(axes, clock(times), values, color, name, linestyle=dashes)
        if index == 0:
            filled = band(axes, clock(times), lower, upper, color, "95 % band")
        else:
            # Fills on top of each other would blend into a colour of no method.
            for limit in lower, upper:
                line(
                    axes, clock(times), limit, color, "", linestyle=dashes, linewidth=0.7, marker=""
                )
        # The untrusted end of the record is an extrapolation, which must not set the scale.
        seen = times <= trusted_until(estimate)
        seen |= np.count_nonzero(seen) < 2
        shown.append(values[seen])
        limits += [lower, upper]
    if reference is not None:
        times, values = _sampled(reference, estimate)
        line(axes, clock(times), values, "black", reference_name, linewidth=1, marker="")
        shown.append(values)
    blind = min(float(np.asarray(estimate.resolved_until)) for estimate in fits.values())
    if blind < clock.last:
        label = "Not resolved: does not\nshow in the front"
        style: dict[str, Any] = {"facecolor": "#00000012", "edgecolor": "#999999", "hatch": "///"}
        axes.axvspan(clock(blind), clock(clock.last), label=label, zorder=0.8, linewidth=0, **style)
    if not frame(axes, anchor, np.concatenate(shown), np.concatenate(limits)):
        filled.set_label("95 % band, in part\noff the scale")


def _sampled(reference: Any, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The times and the values of a curve to overlay: a number, function, `Series` or array."""
    times = np.asarray(estimate.times)
    if hasattr(reference, "points"):
        return np.asarray(reference.points), np.asarray(reference.values)
    if callable(reference):
        times = np.linspace(times[0], times[-1], 400)
        reference = reference(times)
    values = np.asarray(reference, float)
    if values.shape not in ((), times.shape):
        raise ValueError(
            f"The curve to overlay has shape {values.shape}. Give a number, a function of time, "
            f"a Series, or one value for each of the {times.size} samples."
        )
    return times, np.broadcast_to(values, times.shape)
