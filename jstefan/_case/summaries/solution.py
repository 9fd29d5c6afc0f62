"""The numbers of a solved case, as they appear in its table and its summary."""

from typing import Any

import numpy as np

from ..._direct.solution import Solution
from ..._files import Record
from ..._problem.walls import Snow
from ..statement import Statement
from ..timing import DRIVERS
from . import common
from .names import name_of

_CURVES = {"front": "m", "speed": "m/s", "wall_flux": "W/m2", "wall_temperature": "C"}


def driver(statement: Statement) -> Record | None:
    """The measured series that drives the wall, if there is one."""
    return next((statement.sources[path] for path in DRIVERS if path in statement.sources), None)


def summary(solution: Solution, extras: dict[str, np.ndarray]) -> dict[str, Any]:
    """The solved case's summary, as a dict. `extras` is the result of `extras_of`."""
    statement, clock = solution._context.details, solution._context.clock
    case, source = statement.case, driver(statement)
    settings = common.wall_settings(statement)[1]
    wall = "convection" if isinstance(case.wall, Snow) else type(case.wall).__name__.lower()
    settings = {"wall": wall} | settings | common.body_settings(statement)
    for name, path in ("initial_front", "initial.front"), ("front_flux", "front_flux"):
        settings[name] = common.setting(statement, path) or 0.0
    return {
        **common.heading("solve", clock, solution.material),
        "input": source and common.source(source),
        "settings": settings | {"scheme": name_of(solution.scheme)},
        "ok": solution.ok,
        "final": {name: getattr(solution, name)[-1] for name in _CURVES}
        | {name: values[-1] for name, values in extras.items()}
        | ({} if case.depths is None else {"depths": case.depths}),
        "time_held": solution.time_held,
        "reached": _reached(case, solution),
        "deepest": np.asarray(solution.deepest()) if statement.whole_body else None,
        **common.ice_dates(solution, clock),
        "notes": solution.notes,
        "diagnostics": {
            "warnings": solution.messages,
            "error": solution.error,
            "steps": solution.steps,
        },
    }


def extras_of(solution: Solution, statement: Statement) -> dict[str, np.ndarray]:
    """The depth ablated, the melt fraction of a body that ends, and the chosen temperatures."""
    found, depths = {}, statement.case.depths
    if solution.ablated is not None:
        found["ablated"] = np.asarray(solution.ablated)
    if statement.extent < np.inf:
        found["melt_fraction"] = np.asarray(solution.melt_fraction)
    if depths is not None:
        found["temperature"] = np.asarray(
            solution.temperature(np.atleast_1d(depths), solution.times[:, None])
        )
    return found


def _reached(case: Any, solution: Solution) -> dict[str, Any] | None:
    """The goal of `until_front` or `until_temperature` and when it was reached, or None."""
    if case.until_front is None and case.until_temperature is None:
        return None
    clock, goal = solution._context.clock, {"front": case.until_front}
    if case.until_temperature is not None:
        goal = dict(zip(("depth", "temperature"), case.until_temperature, strict=True))
    return goal | {"time": clock.labels(clock.times[-1]), "duration": np.ptp(clock.times)}


def columns(
    solution: Solution, statement: Statement, extras: dict[str, np.ndarray]
) -> dict[str, Any]:
    """The curves, with their units in the header so that `invert` can read them back."""
    physical, clock = statement.physical, solution._context.clock
    table = {common.time_header(clock, physical): clock.labels()}
    for name, unit in _CURVES.items():
        values = getattr(solution, name)
        table[name + f" [{unit}]" * physical] = np.where(np.isfinite(values), values, np.nan)
    if solution.time_held > 0:
        table["held"] = solution.held
    if solution.stored_energy is not None:
        table["stored_energy" + " [J/m2]" * physical] = solution.stored_energy
    if statement.whole_body:
        for rank, depths in enumerate(np.asarray(solution.fronts()).T, 1):
            if not np.isnan(depths).all():
                table[f"depth_{rank}" + " [m]" * physical] = depths
    table |= common.cover_columns(solution, physical, ["ablated"])
    if "melt_fraction" in extras:
        table["melt_fraction"] = extras["melt_fraction"]
    if "temperature" in extras:
        for depth, values in zip(
            np.atleast_1d(statement.case.depths), extras["temperature"].T, strict=True
        ):
            table[f"T_at_{depth:g}" + "m [C]" * physical] = np.ascontiguousarray(values)
    return table
