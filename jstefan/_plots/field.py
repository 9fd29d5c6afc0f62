"""The panel that shows the temperature inside the body, by depth and time, with the fronts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from .._direct.enthalpy.scheme import Enthalpy
from .._problem.far import extent_of
from .._problem.melting import Dry
from .clock import DAY, TimeAxis
from .page import caption, length_unit, with_unit

# One shape for all results, so that the field is compiled once.
TIMES, DEPTHS = 200, 24
BOTH_PHASES = 600, 80


def draw_field(
    axes: Axes, result: Any, clock: TimeAxis, title: str, trusted_until: float = np.inf
) -> None:
    """Draw the temperature field of `result`. The colours span its values up to `trusted_until`."""
    times, material, both = np.asarray(result.times), result.material, result.far is not None
    count, depths = BOTH_PHASES if both else (TIMES, DEPTHS)
    t = np.linspace(times[0], times[-1], count)
    fronts, lost = _fronts(result, t), _lost(result, t)
    deepest = max(np.max(np.nan_to_num(fronts)), lost.max())
    bottom = np.full(count, _bottom(result, deepest)) if both else fronts[:, 0]
    x = lost[:, None] + (bottom - lost)[:, None] * np.linspace(0, 1, depths)
    field = np.ma.masked_invalid(np.asarray(result.temperature(x, t[:, None])))
    unit, factor = length_unit(bottom.max(), material is not None)
    if field.count() and bottom.max() > 0:
        freezing = material is not None and material.freezing
        melting = 0.0 if material is None else float(material.melting_temperature)
        if not both:
            # Rounding must not add a colour on the far side of the melting point.
            field = np.ma.minimum(field, melting) if freezing else np.ma.maximum(field, melting)
        else:
            # Trim the range, so that rounding adds no colour level beyond a round far temperature.
            hair = 1e-3 * field.ptp()
            field = np.ma.minimum(np.ma.maximum(field, field.min() + hair), field.max() - hair)
        seen = field[t <= trusted_until] if np.sum(t <= trusted_until) > count / 4 else field
        levels = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(seen.min(), seen.max())
        beyond = "min" if field.min() < levels[0] else "max" if field.max() > levels[-1] else None
        colours: dict[str, Any] = {"cmap": "Blues_r" if levels[0] < melting else "YlOrRd"}
        if levels[0] < melting < levels[-1]:
            colours = {"cmap": "RdBu_r", "norm": TwoSlopeNorm(melting, levels[0], levels[-1])}
        filled = axes.contourf(
            np.broadcast_to(clock(t)[:, None], x.shape),
            x * factor,
            field,
            extend=beyond or "neither",
            levels=levels,
            **colours,
        )
        box = axes.get_position()
        scale = axes.figure.add_axes((box.x1 + 0.02, box.y0, 0.016, box.height))
        bar = axes.figure.colorbar(filled, cax=scale, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]))
        bar.set_label(with_unit("Temperature", "°C" if material else ""), size=9.5)
        scale.tick_params(labelsize=9)
        # Fronts that appear and merge change their order, so lines would join the wrong ones.
        dots: dict[str, Any] = (
            {"linestyle": "", "marker": ".", "markersize": 2} if fronts.shape[1] > 1 else {}
        )
        axes.plot(clock(t), fronts * factor, color="black", linewidth=1, **dots)
        if lost.any():
            axes.plot(clock(t), lost * factor, color="black", linewidth=1)
        axes.set_ylim((1 if both else 1.05) * bottom.max() * factor, 0)
    caption(axes, title, "Depth from first wall" if lost.any() else "Depth from wall", unit)


def _lost(result: Any, t: np.ndarray) -> np.ndarray:
    """The depth that the wall has lost by ablation at the times `t`, or 0."""
    if getattr(result, "ablated", None) is None:
        return np.zeros(t.shape)
    return np.nan_to_num(np.interp(t, np.asarray(result.times), np.asarray(result.ablated)))


def _fronts(result: Any, t: np.ndarray) -> np.ndarray:
    if isinstance(getattr(result, "scheme", None), Enthalpy):
        return real_fronts(result, t)
    front = np.nan_to_num(
        np.interp(t, np.asarray(result.times), np.asarray(result.front)), posinf=0
    )
    return np.clip(front + _lost(result, t), 0, extent_of(result.far, result.geometry))[:, None]


def dry_spans(solution: Any) -> list[tuple[float, float]]:
    """The top and bottom of each shell or mould: a layer with no latent heat in a body that melts.

    Ground that is solved for more than a month has none, since the melting point's isotherm counts
    as a front in dry rock too.
    """
    layers, material = solution._setup.layers or (), solution.material
    ground = material is not None and abs(material.melting_temperature) < 3
    if (ground and np.ptp(solution.times) > 30 * DAY) or all(
        isinstance(each.melting, Dry) for each in layers
    ):
        return []
    edges = np.cumsum([0, *(float(layer.thickness) for layer in layers)])
    return [
        (edges[i], edges[i + 1]) for i, layer in enumerate(layers) if isinstance(layer.melting, Dry)
    ]


def real_fronts(solution: Any, t: Any = None) -> np.ndarray:
    """`solution.fronts`, without the isotherms in or on layers that cannot melt."""
    fronts = np.array(solution.fronts(t))
    for top, bottom in dry_spans(solution):
        slack = 1e-3 * (min(bottom, 2 * top + 1) - top)
        fronts[(fronts >= top - slack) & (fronts <= bottom + slack)] = np.nan
    return np.sort(fronts, axis=-1)


def _bottom(result: Any, deepest: float) -> float:
    """The depth to plot down to: enough to show the far phase, without dwarfing the front."""
    times, material = np.asarray(result.times), result.material
    spread = np.sqrt((times[-1] - times[0]) * (float(material.diffusivity) if material else 1))
    end = float(extent_of(result.far, result.geometry))
    wanted = 2.5 * deepest if deepest > 0 else 3 * spread
    return end if end < 2 * wanted else wanted
