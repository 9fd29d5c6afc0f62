"""The figure of a direct solve in one dimension, which `Solution.plot` draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._direct.solution import Solution
from .._problem.far import extent_of
from .clock import TimeAxis
from .field import draw_field, dry_spans
from .marks import frame, line, points
from .page import BLUE, GREY, ORANGE, caption, length_unit, page, require_single


def phase_word(solution: Solution) -> str:
    """A word for the growing phase: frozen or thawed for water, and otherwise solid or molten."""
    material = solution.material
    watery = material is not None and abs(material.melting_temperature) < 3
    if material is not None and material.freezing:
        return "frozen" if watery else "solid"
    return "thawed" if watery else "molten"


def plot_solution(
    solution: Solution,
    *,
    record: Any = None,
    origin: Any = None,
    title: str = "Front driven by the wall",
    messages: Sequence[str] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the front, the wall's flux and temperature, and the temperature field.

    The options are those of `plot_estimate`.
    """
    require_single(solution.front)
    material = solution.material
    times, front, flux, wall = map(
        np.asarray, (solution.times, solution.front, solution.wall_flux, solution.wall_temperature)
    )
    clock = TimeAxis.of(times, material is not None, record, origin)
    lost = None if solution.ablated is None else np.asarray(solution.ablated)
    # Whole years lose their ice many times over, so that total would dwarf the thickness.
    lost = lost if solution._setup.water is None else None
    lengths = front if lost is None else np.append(front, lost)
    unit, factor = length_unit(np.max(np.nan_to_num(lengths)), material is not None)
    if messages is None:
        messages = solution.messages
    layer = f"Material: {material.name}" if material else "Dimensionless"
    change = f"{front[0] * factor:.4g} to {front[-1] * factor:.4g} {unit}".strip()
    if np.nanmax(front) > 1.01 * max(front[0], front[-1]):
        change += f", and is at most {np.nanmax(front) * factor:.4g} {unit}".rstrip()
    facts = [f"{layer}. The thickness goes from {change}."]
    shown, quantity, what = front * factor, "Thickness", "Thickness of the layer"
    if solution.stored_energy is not None and solution.snow is None:
        what = f"Total thickness that is {phase_word(solution)}"
    if lost is not None:
        loss = f"The wall loses {lost[-1] * factor:.4g} {unit}".rstrip() + "."
        facts = [f"{facts[0]} {loss}"]
        if solution._setup.ablates == "far":
            shown, quantity, what = lost * factor, "Depth", "Depth lost at the wall"
            facts, lost = [f"{layer}. {loss}"], None
    if (
        solution.ablated is None
        and dry_spans(solution)
        and extent_of(solution.far, solution.geometry) < np.inf
    ):
        # A shell above its nominal melting point counts in the front, but has not melted.
        shown, unit = np.asarray(solution.melt_fraction), ""
        quantity, what = "Melt fraction", "Liquid share of what can melt"
        facts = [f"The melt fraction goes from {shown[0]:.3f} to {shown[-1]:.3f}."]
    panels = page(figure, clock, (1.7, 1.5, 1.5, 1.7), title, facts, messages)

    for axes, values in zip(panels, (shown, flux, wall), strict=False):
        name = "Ice" if solution.snow is not None else "Left" * (lost is not None)
        line(axes, clock(times), values, BLUE, name * (axes is panels[0]))
    if lost is not None:
        line(panels[0], clock(times), lost * factor, "black", "Lost at\nthe wall", linestyle="--")
    frame(panels[1], 0.0, flux[1:], flux[:1])
    frame(panels[2], float(material.melting_temperature) if material else 0.0, wall, wall)
    direction = "drawn out" if material and material.freezing else "put in"
    watts, degrees = ("W/m²", "°C") if material else ("", "")
    if np.any(solution.held):
        held = np.asarray(solution.held)
        points(
            panels[2], clock(times)[held], wall[held], "Held at the\nmelting point", color=ORANGE
        )
    caption(panels[1], f"Heat flux {direction} through the wall", "Heat flux", watts)
    caption(panels[2], "Temperature of the wall", "Temperature", degrees)
    if solution.snow is not None:
        for name, colour in ("snow", GREY), ("snow_ice", ORANGE):
            label = name.replace("_", " ").capitalize()
            line(panels[0], clock(times), getattr(solution, name) * factor, colour, label)
        for name, colour in ("surface", ORANGE), ("water", BLUE):
            values = np.asarray(getattr(solution, f"{name}_temperature"))
            line(panels[3], clock(times), values, colour, name.capitalize())
        caption(panels[0], "Ice and snow", quantity, unit)
        caption(panels[3], "Temperature of the surface and of the water", "Temperature", degrees)
        return panels[0].figure  # type: ignore[return-value]
    caption(panels[0], what, quantity, unit)
    draw_field(
        panels[3], solution, clock, f"Temperature inside the {'body' if solution.far else 'layer'}"
    )
    return panels[0].figure  # type: ignore[return-value]
