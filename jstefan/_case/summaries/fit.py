"""The numbers of a fit, as they appear in its tables and its summary."""

from typing import Any

import numpy as np

from ..._fitting.ice_observations import IceOff, IceOn, SnowDepth
from ..._fitting.observations import Ablated, Front, Sensor, WallFlux
from ..._fitting.unknowns import UnknownSeries
from ..._problem.status import Finding
from ..fields import quantity_at
from ..materials import as_named
from ..outcome import CaseFit, RunFit
from ..scores import Score
from ..statement import Statement
from . import common
from .names import short_names

BAND = "value", "lower", "upper"
_UNITS = {"front": "m", "wall_flux": "W/m2", "wall_temperature": "C"}
_KINDS = {Front: "front", Sensor: "temperature", WallFlux: "flux", Ablated: "ablated"}
_KINDS |= {SnowDepth: "snow", IceOn: "date", IceOff: "date"}


def fit_summary(result: CaseFit) -> dict[str, Any]:
    """The content of `fit.json`.

    With several runs, an entry that each run has is that of the last run, and `runs` has them all.
    """
    runs, method = result.runs, result._context.details.method
    last, several = list(runs.values())[-1], len(runs) > 1
    statement, clock = last.statement, last.statement.clock
    kind, wall = common.wall_settings(statement)
    wall = {"wall": kind} | wall | {"wall_offset": statement.case.wall_offset}
    tuning = {name: getattr(method, name) for name in ("resolution", "rounds")}
    own = {label: _run(run) for label, run in runs.items()}

    def of_all(describe: Any) -> list[dict[str, Any]]:
        return [
            each | ({"run": label} if several else {})
            for label, run in runs.items()
            for each in describe(run)
        ]

    unknowns = {}
    for name in result.names:
        label, _, path = name.rpartition("/")
        run = runs.get(label) or next(each for each in runs.values() if path in each.unknowns)
        unknowns[f"{label}/" * bool(label) + short_names(run.statement)[path].replace("-", "_")] = (
            _unknown(run, path)
        )
    return {
        **common.heading("fit", clock, statement.material),
        "inputs": _inputs([run.statement for run in runs.values()]),
        "settings": wall | common.body_settings(statement) | _knowns(statement) | tuning,
        "ok": bool(result.ok),
        "unknowns": unknowns,
        "observations": of_all(lambda run: [_fitted(run, name) for name in run.scores]),
        "left_out": of_all(lambda run: [_compared(*pair) for pair in run.held_out.items()]),
        **{key: value for key, value in list(own.values())[-1].items() if key != "period"},
        **({"runs": own} if several else {}),
        "notes": result.notes,
        "diagnostics": {
            "findings": [str(each.name).lower() for each in Finding(int(result.findings))],
            "warnings": result.messages,
            "iterations": result.iterations,
            "solver_error": max(float(run.solution.error) for run in runs.values()),
        },
    }


def _run(run: RunFit) -> dict[str, Any]:
    """The entries of one run: its period, forecast, deepest thaw, last values and ice dates."""
    clock, after, forecast = run.statement.clock, run.statement.forecast_after, run.forecast
    found: dict[str, Any] = {"period": common.span(clock), "forecast": None, "deepest": None}
    if forecast is not None and after is not None:
        start = {"after": clock.labels(np.floor(after) if clock.dated else after)}
        found["forecast"] = start | forecast._asdict() | {"front": forecast.front._asdict()}
    if (deepest := run.deepest) is not None:
        found["deepest"] = [
            {"start": clock.labels(time)} | {field: getattr(deepest, field)[year] for field in BAND}
            for year, time in enumerate(np.asarray(deepest.times))
        ]
    final = {name: {f: getattr(curve, f)[-1] for f in BAND} for name, curve in run.curves.items()}
    return found | {"final": final} | common.ice_dates(run.solution, clock)


def _inputs(statements: list[Statement]) -> list[dict[str, Any]]:
    """Each series that was read, once."""
    found = (
        {"path": path, "quantity": record.quantity} | common.source(record)
        for statement in statements
        for path, record in statement.records
    )
    return list({repr(entry): entry for entry in found}.values())


def _knowns(statement: Statement) -> dict[str, Any]:
    """The material's given numbers, and the front flux and first thickness if not fitted."""
    named = as_named(statement.case.material)
    given = {**named.makeup, **named.changes} if named else {}
    found = {name: value for name, value in given.items() if isinstance(value, int | float)}
    for name, path in ("front_flux", "front_flux"), ("initial_front", "initial.front"):
        if path not in statement.unknowns:
            found[name] = common.setting(statement, path) or 0.0
    return found


def _unknown(run: RunFit, path: str) -> dict[str, Any]:
    """The entry of one unknown. A function of time gives its mean and its extremes."""
    prior, found = run.statement.unknowns[path], run.unknowns[path]
    described = {
        "unit": quantity_at(path).unit * run.statement.physical or "1",
        "varying": isinstance(prior, UnknownSeries),
        "guess": prior.guess,
        "sd": prior.sd,
        "path": path,
    }
    if not described["varying"]:
        return found._asdict() | described
    # After `forecast_after` no data constrain the function, so that part is left out.
    times = np.linspace(found.times[0], run.statement.forecast_after or found.times[-1], 1001)
    value, lower, upper = (np.interp(times, found.times, getattr(found, f)) for f in BAND)
    figures = {"mean": run.mean(path)} | {
        name: (value[index], lower[index], upper[index])
        for name, index in (("minimum", np.argmin(value)), ("maximum", np.argmax(value)))
    }
    ends = "", "_lower", "_upper"
    return {
        name + end: band[i] for name, band in figures.items() for i, end in enumerate(ends)
    } | described


def _compared(name: str, score: Score) -> dict[str, Any]:
    each = score.observation
    return {
        "name": name,
        "quantity": _KINDS.get(type(each), "value"),
        "depths": np.ravel(each.depth) if isinstance(each, Sensor) else None,
        "samples": score.samples,
        "rms": score.rms,
        "bias": score.bias,
    }


def _fitted(run: RunFit, name: str) -> dict[str, Any]:
    errors = run.noise[name]
    return _compared(name, run.scores[name]) | {
        "noise": errors.noise,
        "noise_given": run.scores[name].observation.noise is not None,
        "correlation_time": errors.correlation_time,
        "independent_samples": errors.independent,
    }


def curves(run: RunFit) -> dict[str, Any]:
    """The columns of a run's curves, with units in the header for commands to read back."""
    statement = run.statement
    clock, physical = statement.clock, statement.physical
    columns = {common.time_header(clock, physical): clock.labels()}

    def add(name: str, unit: str, band: Any) -> None:
        for end, values in zip(("", "_lower", "_upper"), band, strict=True):
            columns[name + end + f" [{unit}]" * physical] = np.where(
                np.isfinite(values), values, np.nan
            )

    for name, unit in _UNITS.items():
        add(name, unit, [getattr(run.curves[name], field) for field in BAND])
    varying = {
        path: [np.interp(clock.times, found.times, getattr(found, field)) for field in BAND]
        for path, found in run.unknowns.items()
        if hasattr(found, "times") and path != "wall.flux"
    }
    if "front_flux" in varying:
        add("front_flux", "W/m2", varying.pop("front_flux"))
    columns |= common.cover_columns(run.solution, physical, ["ablated"])
    columns["forecast"] = clock.times > (statement.forecast_after or np.inf)
    for path, band in varying.items():
        add(short_names(run.statement)[path].replace("-", "_"), quantity_at(path).unit, band)
    for index, depth in enumerate(
        np.atleast_1d(statement.case.depths) if "temperature" in run.curves else ()
    ):
        add(
            f"T_at_{depth:g}" + "m" * physical,
            "C",
            [getattr(run.curves["temperature"], f)[:, index] for f in BAND],
        )
    return columns


def residuals(run: RunFit) -> dict[str, Any]:
    """The columns of a table with a row for each measured value, beside the model's."""
    clock, parts = run.statement.clock, []
    for name, score in (*run.scores.items(), *run.held_out.items()):
        each = score.observation
        values = np.asarray(each.values)
        times = np.reshape(each.times, (-1, *[1] * (values.ndim - 1)))
        depth = each.depth if isinstance(each, Sensor) else np.nan
        columns = np.broadcast_arrays(
            times, np.array(name), depth, values, score.model, score.fitted
        )
        parts.append([column[~np.isnan(values)] for column in columns])
    times, *rest = map(np.concatenate, zip(*parts, strict=True))
    names = "observation", "depth", "measured", "model", "fitted"
    table = {common.time_header(clock, run.statement.physical): clock.labels(times)}
    return table | {name: column.tolist() for name, column in zip(names, rest, strict=True)}


def table(result: CaseFit, columns_of: Any) -> dict[str, Any]:
    """Join the columns of all runs end to end. With several runs, a column names the run."""
    parts = {label: columns_of(run) for label, run in result.runs.items()}
    if len(parts) == 1:
        return next(iter(parts.values()))
    counts = {label: len(next(iter(part.values()))) for label, part in parts.items()}
    names = dict.fromkeys(name for part in parts.values() for name in part)
    joined = {
        name: [
            cell for label, part in parts.items() for cell in part.get(name, [None] * counts[label])
        ]
        for name in names
    }
    return joined | {"run": [label for label, count in counts.items() for _ in range(count)]}
