"""The report of a fit: each observation beside the model, and each unknown function."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._fitting.findings import solutions
from .._fitting.observations import Observation
from .._fitting.result import Fit
from .._fitting.unknowns import Curve
from .clock import TimeAxis
from .field import draw_field
from .marks import band, frame, line, points
from .page import BLUE, GREY, ORANGE, caption, page, require_single

TITLE = "Model fitted to the measurements"
MOST_DEPTHS = 6
_QUANTITIES = {"m": "Thickness", "W/m²": "Heat flux", "°C": "Temperature"}


def plot_fit(
    result: Fit,
    *,
    record: Any = None,
    origin: Any = None,
    title: str = TITLE,
    facts: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    predictions: Mapping[str, Curve] | None = None,
    left_out: Mapping[str, tuple[Observation, Any]] | None = None,
    forecast_after: float | None = None,
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw measured against fitted for each observation, and each unknown function's band.

    Args:
        facts: Lines to print in place of the unknown numbers.
        units: The unit of each unknown, by name.
        predictions: A curve with its band, such as a forecast, to draw in an observation's panel.
            A curve that is not named after an observation gets its own panel.
        left_out: Measurements that were not fitted, each with its predicted values or None. Those
            named after an observation join its panel.
        forecast_after: A time to mark in every panel.
        record, origin, messages, figure: As for `plot_estimate`.
    """
    require_single(result.losses)
    return draw_fit(
        {name: result[name] for name in result.names},
        result.observations,
        {name: each.fitted for name, each in result.comparisons.items()},
        solutions(result.solution),
        record=record,
        origin=origin,
        title=title,
        facts=facts,
        units=units,
        predictions=predictions,
        left_out=left_out,
        forecast_after=forecast_after,
        messages=result.messages if messages is None else messages,
        figure=figure,
    )


def draw_fit(
    unknowns: Mapping[str, Any],
    observations: Mapping[str, Observation],
    fitted: Mapping[str, Any],
    solved: Sequence[Any],
    *,
    record: Any = None,
    origin: Any = None,
    title: str = TITLE,
    facts: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    predictions: Mapping[str, Curve] | None = None,
    left_out: Mapping[str, tuple[Observation, Any]] | None = None,
    forecast_after: float | None = None,
    messages: Sequence[str] = (),
    figure: Figure | None = None,
) -> Figure:
    """As `plot_fit`, but from a fit's parts. `solved` has the model's solutions."""
    units, predictions, left_out = units or {}, predictions or {}, left_out or {}
    curves = {name: each for name, each in unknowns.items() if isinstance(each, Curve)}
    curves |= {name: each for name, each in predictions.items() if name not in observations}
    extra = {name: pair for name, pair in left_out.items() if name not in observations}
    spanning: Any = *observations.values(), *curves.values(), *predictions.values()
    times = np.concatenate([each.times for each in (*spanning, *(o for o, _ in left_out.values()))])
    physical = any(each.material is not None for each in solved)
    ends = np.array([times.min(), times.max() if np.ptp(times) else times.max() + 1])
    clock = TimeAxis.of(ends, physical, record, origin)
    bodies = [each for each in solved if each.far is not None][:1]
    heights = [1.7, 0.7] * len(observations) + [1.7] * len(extra) + [1.5] * len(curves)
    facts = number_facts(unknowns, units) if facts is None else facts
    panels = iter(
        sheet := page(figure, clock, heights + [1.7] * len(bodies), title, facts, messages)
    )

    for name, observation in observations.items():
        axes, model = next(panels), np.asarray(fitted[name])
        later, predicted = left_out.get(name, (None, None))
        quantity, unit = observation.quantity[0], observation.quantity[1] * physical
        # A line from one winter's samples to the next would cross the summer.
        seasonal = name in predictions and any(each.snow is not None for each in solved)
        if name in predictions:
            draw_curve(axes, predictions[name], clock, "Fitted" * seasonal)
        if later is not None:
            draw_measured(axes, later, clock, "Not fitted", {"color": ORANGE})
            if predicted is not None and name not in predictions:
                draw_fitted(axes, later, np.asarray(predicted), clock, "")
        draw_measured(axes, observation, clock, "Measured", {})
        if not seasonal:
            draw_fitted(axes, observation, model, clock, "Fitted", physical)
        caption(axes, name, quantity, unit)
        axes, unit = next(panels), unit.replace("°C", "K")
        axes.axhline(0, color=GREY, linewidth=0.7)
        text = (
            f"Measured minus fitted: {_draw_residuals(axes, observation, model, clock, unit, {})}"
        )
        if later is not None and predicted is not None:
            rms = _draw_residuals(axes, later, predicted, clock, unit, {"color": ORANGE})
            text += f", and {rms} where not fitted"
        caption(axes, text, "Residual", unit)
    for name, (observation, predicted) in extra.items():
        axes = next(panels)
        draw_measured(axes, observation, clock, "Not fitted", {})
        if predicted is not None:
            draw_fitted(axes, observation, np.asarray(predicted), clock, "Predicted", physical)
        caption(
            axes,
            f"{name}, left out of the fit",
            observation.quantity[0],
            observation.quantity[1] * physical,
        )
    for name, curve in curves.items():
        axes = next(panels)
        draw_curve(axes, curve, clock, "Estimate")
        limits = np.concatenate([curve.lower, curve.upper])
        frame(axes, 0.0, np.asarray(curve.value), limits)
        unit = units.get(name, "")
        caption(axes, name, _QUANTITIES.get(unit, "Value"), unit)
    for body in bodies:
        draw_field(next(panels), body, clock, "Fitted temperature inside the body, and its fronts")
    for axes in sheet if forecast_after is not None else ():
        axes.axvline(clock(forecast_after), color=GREY, linewidth=0.9, linestyle="--")
    return sheet[0].figure  # type: ignore[return-value]


def number_facts(unknowns: Mapping[str, Any], units: Mapping[str, str]) -> list[str]:
    """A line of text with each scalar unknown and its band, or no line if there are none."""
    numbers = [
        f"{name} {float(each.value):.4g} {units.get(name, '')}".strip()
        + f" ({float(each.lower):.4g} to {float(each.upper):.4g})"
        for name, each in unknowns.items()
        if np.ndim(each.value) == 0
    ]
    return ["With 95 % bands: " + "; ".join(numbers) + "."] if numbers else []


def _draw_residuals(
    axes: Axes, observation: Observation, model: Any, clock: TimeAxis, unit: str, style: dict
) -> str:
    """Draw the residuals, and return their root mean square as text."""
    residuals = np.asarray(observation.values) - np.asarray(model)
    draw_measured(axes, observation, clock, "", style, residuals)
    return f"{np.sqrt(np.nanmean(residuals**2)):.3g} {unit}".strip() + " RMS"


def _channels(
    observation: Observation, values: np.ndarray, physical: bool = False
) -> list[tuple[np.ndarray, Any, str]]:
    """Up to `MOST_DEPTHS` columns of `values`, each with its colour and its label."""
    if values.ndim == 1:
        return [(values, None, "")]
    shown = np.unique(np.linspace(0, values.shape[1] - 1, MOST_DEPTHS).round().astype(int))
    unit = " m" * (physical and hasattr(observation, "depth"))
    colours = colormaps["viridis"](np.linspace(0, 0.85, shown.size))
    places = np.asarray(getattr(observation, "depth", np.arange(values.shape[1])))
    return [
        (values[:, i], c, f" at {places[i]:.3g}{unit}") for i, c in zip(shown, colours, strict=True)
    ]


def draw_measured(
    axes: Axes,
    observation: Observation,
    clock: TimeAxis,
    label: str,
    style: dict,
    values: Any = None,
) -> None:
    values = np.asarray(observation.values if values is None else values)
    for index, (column, colour, _) in enumerate(_channels(observation, values)):
        seen, own = ~np.isnan(column), {} if colour is None else {"color": colour}
        points(
            axes, clock(observation.times)[seen], column[seen], label * (index == 0), **own | style
        )


def draw_fitted(
    axes: Axes,
    observation: Observation,
    fitted: np.ndarray,
    clock: TimeAxis,
    label: str,
    physical: bool = False,
) -> None:
    for column, colour, name in _channels(observation, fitted, physical):
        colour = BLUE if colour is None else colour
        text = label and label + name
        line(axes, clock(observation.times), column, colour, text, linewidth=1.2)


def draw_curve(axes: Axes, curve: Curve, clock: TimeAxis, label: str) -> None:
    times, value, lower, upper = map(
        np.asarray, (curve.times, curve.value, curve.lower, curve.upper)
    )
    line(axes, clock(times), value, BLUE, label, linewidth=1.2, marker="")
    if np.all(np.isfinite(upper)):
        band(axes, clock(times), lower, upper, BLUE, "95 % band")
