"""Plots a result with its case's dates, units and held-out data. `_plots` does the drawing."""

from typing import Any

from .. import _plots
from .._fitting.observations import Front, WallFlux
from .boxes import is_boxed
from .fields import quantity_at


def plot(result: Any, **options: Any) -> Any:
    context = result._context
    if context is not None and hasattr(result, "runs"):
        return _plot_case_fit(result, **options)
    if context is not None and "origin" not in options:
        options.setdefault("record", context.clock)
    if is_boxed(result):
        return _plot_in_a_box(result, **options)
    if hasattr(result, "comparisons"):
        return _plots.plot_fit(result, **options)
    if hasattr(result, "measured"):
        return _plots.plot_estimate(result, **options)
    return _plots.plot_solution(result, **options)


def animate(solution: Any, path: Any, **options: Any) -> Any:
    if solution._context is not None and "origin" not in options:
        options.setdefault("record", solution._context.clock)
    return _plots.animate_box(solution, path, **options)


def _plot_in_a_box(result: Any, **options: Any) -> Any:
    if not hasattr(result, "comparisons"):
        draw: Any = _plots.plot_box_estimate if hasattr(result, "measured") else _plots.plot_box
        return draw(result, **options)
    if result._context is not None and result.solution.material is not None:
        options.setdefault("units", {name: quantity_at(name).unit for name in result.names})
    return _plots.plot_box_fit(result, **options)


def _plot_case_fit(result: Any, run: str | None = None, names: Any = None, **options: Any) -> Any:
    """Plot all runs side by side, or the one named `run` in full.

    `names` maps the paths of unknowns to the labels that are shown for them.
    """
    units, names = result._context.details.units, names or {}
    options.setdefault("messages", result.messages)
    if run is None and len(result.runs) > 1:
        shared = {name: result[name] for name in result.names if "/" not in name}
        options.setdefault("facts", _plots.number_facts(shared, units))
        return _plots.plot_runs(result.runs, **options)
    own = result.runs[next(iter(result.runs)) if run is None else run]
    kinds = {Front: own.curves["front"], WallFlux: own.curves["wall_flux"]}
    observations = {name: score.observation for name, score in own.scores.items()}
    predictions = {
        name: kinds[type(each)] for name, each in observations.items() if type(each) in kinds
    }
    units = {
        names.get(n.rpartition("/")[2], n.rpartition("/")[2]): unit for n, unit in units.items()
    }
    if not any(isinstance(each, Front) for each in observations.values()):
        predictions["Front, not measured"] = kinds[Front]
        units["Front, not measured"] = "m" * own.statement.physical
    unknowns = {names.get(path, path): found for path, found in own.unknowns.items()}
    given = {
        "record": own.statement.clock,
        "units": units,
        "predictions": predictions,
        "left_out": {name: (each.observation, each.model) for name, each in own.held_out.items()},
        "forecast_after": own.statement.forecast_after,
    }
    fitted = {name: score.model for name, score in own.scores.items()}
    return _plots.draw_fit(unknowns, observations, fitted, [own.solution], **given | options)
