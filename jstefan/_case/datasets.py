"""Converts results to xarray datasets that follow the CF conventions, for their `to_xarray`."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray

from .. import __version__
from .._compile.tracing import is_traced
from .._files import Record
from .._files.calendars import relabel
from .._fitting.findings import solutions
from .._fitting.observations import Sensor
from .._fitting.unknowns import Curve, Interval
from .._inverse.estimate import headline_mean
from .._messages import InputError
from .._problem.far import extent_of
from .boxes import is_boxed
from .clocks import bare_clock
from .fields import quantity_at
from .floating import DATES, FIELDS

_CF_UNITS = {"°C": "degC", "W/m²": "W m-2", "": "1"}
_RANGED = {"mean_flux": "W m-2", "energy": "J m-2", "mean_wall_temperature": "degC"}
ATTRIBUTES: dict[str, dict[str, Any]] = {
    name: {"long_name": meaning} | ({"units": unit} if unit else {})
    for name, unit, meaning in (
        ("front", "m", "thickness of the growing phase"),
        ("greatest_front", "m", "greatest thickness of the growing phase"),
        ("measured", "m", "measured thickness"),
        ("deepest", "m", "greatest depth of the uppermost zone of the growing phase in each year"),
        ("ablated", "m", "depth lost at the wall since the start"),
        ("snow", "m", "depth of the snow on the ice"),
        ("snow_ice", "m", "part of the thickness that is flooded snow"),
        ("grown", "m", "ice frozen at the base since the start, less that melted there"),
        ("flooded", "m", "depth of snow flooded since the start"),
        ("snow_melted", "m", "depth of snow melted since the start"),
        ("surface_temperature", "degC", "temperature of the top of the snow, ice or water"),
        ("water_temperature", "degC", "temperature of the mixed layer"),
        ("ice_on", "", "time at which the first ice of the winter forms"),
        ("ice_off", "", "time at which the last ice of the winter goes"),
        ("speed", "m s-1", "speed of the front"),
        ("wall_flux", "W m-2", "heat flux through the wall, positive where it drives the front"),
        ("flux", "W m-2", "heat flux through the wall, positive where it drives the front"),
        ("wall_temperature", "degC", "temperature of the wall"),
        ("temperature", "degC", "temperature in the body"),
        ("melt_fraction", "1", "liquid share of the volume that can melt"),
        ("energy", "J m-2", "heat through the wall since the start"),
        ("stored_energy", "J m-2", "heat stored in the body since the start"),
        ("supplied_energy", "J m-2", "heat supplied at both ends since the start"),
        ("sample_noise", "m", "standard deviation of each sample"),
        ("noise", "m", "root-mean-square standard deviation of the samples"),
        ("correlation_time", "s", "time in which the correlation of the errors falls by 1/e"),
        ("time_held", "s", "time for which the wall is held at the melting point"),
        ("held", "", "whether the wall is held at the melting point"),
        ("outliers", "", "whether a sample was left out"),
        ("resolved", "", "whether the flux shows in the front"),
        ("forecast", "", "whether a time lies after the fitted period"),
        ("noise_assumed", "", "whether there were too few samples to estimate the noise"),
        ("ok", "", "whether the result passed its checks"),
        ("error", "1", "estimated relative error of the front"),
        ("misfit", "1", "mean square of the residuals in units of the noise"),
        ("jump_probability", "1", "weight of the fit with jumps"),
        ("steps", "1", "time steps taken"),
        ("iterations", "1", "iterations taken"),
        ("losses", "1", "misfit at each iteration"),
        ("status", "", "code of the Status behind ok"),
        ("findings", "", "bits of the Finding behind ok"),
    )
}


def to_xarray(result: Any) -> xarray.Dataset:
    if is_traced(result):
        raise InputError("This result is traced. Convert it outside jit, vmap and grad.")
    convert = (
        _fit
        if hasattr(result, "comparisons")
        else _estimate
        if hasattr(result, "measured")
        else _solution
    )
    if is_boxed(result):
        from .boxes.datasets import convert
    dataset, title, physical = convert(result)
    dataset = finished(dataset, title, physical, result.notes)
    return dataset.assign_attrs({"messages": "\n".join(result.messages)} if result.messages else {})


def finished(
    dataset: xarray.Dataset, title: str, physical: bool, notes: Iterable[str]
) -> xarray.Dataset:
    """Add the global attributes. In a dimensionless problem, also set the units to "1"."""
    for name, variable in dataset.variables.items():
        if (
            not physical
            and "units" in variable.attrs
            and (name in dataset.data_vars or name in ("time", "depth", "x", "y"))
        ):
            variable.attrs["units"] = "1"
        if variable.attrs.get("units") == "degC":
            variable.attrs["units_metadata"] = "temperature: on_scale"
        if name in dataset.dims:
            variable.encoding["_FillValue"] = None
    source = f"jstefan {__version__}"
    described = {
        "Conventions": "CF-1.11",
        "title": title,
        "source": source,
        "history": f"Made by {source}",
    }
    return dataset.assign_attrs(described | ({"notes": "\n".join(notes)} if notes else {}))


def time_coordinate(clock: Record, seconds: Any, dims: Any = "time") -> xarray.Variable:
    """A CF time variable: dates in UTC or in a model's calendar, or numbers in the user's unit."""
    seconds, name = (
        np.asarray(seconds, float),
        {"long_name": "start of the year" if dims == "year" else "time"},
    )
    if not clock.dated:
        unit = {"yr": "Julian_year"}.get(clock.time_unit or "", clock.time_unit or "1")
        labels = clock.labels(seconds.ravel()).reshape(seconds.shape)
        return xarray.Variable(dims, labels, name | {"units": unit})
    origin: Any = clock.origin
    start = origin.tz_convert(None) if origin.tz else origin
    units = f"seconds since {start.floor('s').isoformat(' ')}"
    if clock.calendar:
        import cftime

        ticks = relabel(origin.timestamp(), None, clock.calendar) + seconds
        dates = cftime.num2date(ticks, "seconds since 1970-01-01", clock.calendar)
    else:
        labels = clock.labels(seconds.ravel())
        dates = (labels.tz_convert(None) if labels.tz else labels).to_numpy().reshape(seconds.shape)
    encoding = {
        "units": units,
        "calendar": clock.calendar or "proleptic_gregorian",
        "dtype": "float64",
    }
    attributes = name | {"standard_name": "time", "units_metadata": "leap_seconds: none"}
    if origin.tz:
        # As in `read_dataset`, the dates are in UTC, and this names the zone of the input.
        attributes["time_zone"] = str(origin.tz)
    if clock.calendar:
        del attributes["units_metadata"]
    return xarray.Variable(
        dims, dates, attributes | ({"axis": "T"} if dims == "time" else {}), encoding
    )


def as_dates(clock: Record, seconds: xarray.DataArray, name: str) -> xarray.DataArray:
    """Convert seconds on `clock`, which may be NaN, to dates.

    In a model's calendar they stay numbers, with CF's `units` and `calendar` attributes.
    """
    first, attributes = time_coordinate(clock, np.zeros(1)), dict(ATTRIBUTES[name])
    if not clock.dated:
        return (seconds / clock.time_factor).assign_attrs(attributes, units=first.attrs["units"])
    if clock.calendar:
        return seconds.assign_attrs(
            attributes, **{k: first.encoding[k] for k in ("units", "calendar")}
        )
    dates = first.values[0] + seconds.round().astype("timedelta64[s]")
    dates.encoding = dict(first.encoding)
    return dates.assign_attrs(attributes)


def depth_coordinate(depths: Any, name: str = "depth") -> xarray.Variable:
    attributes = {"long_name": "distance from the wall", "units": "m", "positive": "down"}
    return xarray.Variable(name, np.atleast_1d(np.asarray(depths, float)), attributes)


def _clock(result: Any, times: Any, physical: bool) -> Record:
    return result._context.clock if result._context else bare_clock(np.ravel(times), physical)


def _along_time(result: Any, names: Iterable[str]) -> xarray.Dataset:
    """A dataset of the named fields. A batch has a dimension for each of its leading axes."""
    members = [
        f"member_{axis}" if np.ndim(result.ok) > 1 else "member"
        for axis in range(np.ndim(result.ok))
    ]
    times = np.asarray(result.times)
    first = times.reshape(-1, times.shape[-1])[0]
    clock = _clock(result, times, result.material is not None)
    # A dimension's coordinate must increase strictly, but replicate samples repeat a time.
    along = "time" if np.all(times == first) and np.all(np.diff(first) > 0) else "sample"
    time = (
        time_coordinate(clock, first, along)
        if np.all(times == first)
        else time_coordinate(clock, times, [*members, along])
    )
    variables = {
        name: (
            [*members, "iteration" if name == "losses" else along][: np.ndim(value)],
            np.asarray(value),
            dict(ATTRIBUTES.get(name, {})),
        )
        for name in names
        if (value := getattr(result, name)) is not None
    }
    return xarray.Dataset(variables, {"time": time})


def _solution(solution: Any) -> tuple[xarray.Dataset, str, bool]:
    names = [field.name for field in dataclasses.fields(solution) if field.name in ATTRIBUTES]
    ends = np.all(extent_of(solution.far, solution.geometry) < np.inf)
    dataset = _along_time(solution, [*names, *["melt_fraction"] * bool(ends)])
    if solution.snow is not None:
        dataset = dataset.merge(
            _along_time(solution, [*FIELDS, "grown", "flooded", "snow_melted"]), compat="override"
        )
        clock = _clock(solution, solution.times, solution.material is not None)
        for name in DATES:
            seconds = np.asarray(getattr(solution, name), float)
            dims = (*dataset["ok"].dims, "winter")
            dataset[name] = as_dates(clock, xarray.DataArray(seconds, dims=dims), name)
    statement = solution._context and solution._context.details
    if statement and (depths := statement.case.depths) is not None:
        dataset = dataset.assign_coords(depth=depth_coordinate(depths))
        field = solution.temperature(dataset["depth"].values, np.asarray(solution.times)[:, None])
        dataset["temperature"] = (
            (*dataset["front"].dims, "depth"),
            np.asarray(field),
            dict(ATTRIBUTES["temperature"]),
        )
    return dataset, "Front driven by the wall", solution.material is not None


def _link_band(dataset: xarray.Dataset, name: str, lower: str, upper: str) -> None:
    """Mark the variables `lower` and `upper` as the ends of the band of `name`."""
    attributes = dataset[name].attrs
    for end, word in (lower, "lower"), (upper, "upper"):
        dataset[end].attrs = attributes | {
            "long_name": f"{word} end of the 95 % band of: {attributes['long_name']}"
        }
    attributes["ancillary_variables"] = f"{lower} {upper}"


def _estimate(estimate: Any) -> tuple[xarray.Dataset, str, bool]:
    bands = {"flux": ("lower", "upper")} | {
        n: (f"{n}_lower", f"{n}_upper") for n in ("wall_temperature", "energy")
    }
    names = [field.name for field in dataclasses.fields(estimate) if field.name in ATTRIBUTES]
    dataset = _along_time(estimate, [*names, *(end for ends in bands.values() for end in ends)])
    for name, ends in bands.items():
        _link_band(dataset, name, *ends)
    clock = _clock(estimate, estimate.times, estimate.material is not None)
    for name, meaning in (
        ("resolved_until", "the flux is extrapolated"),
        ("plausible_until", "the flux is implausible"),
    ):
        dataset[name] = time_coordinate(clock, getattr(estimate, name), dataset["ok"].dims)
        dataset[name].attrs["long_name"] = f"time after which {meaning}"
    until = np.minimum(estimate.resolved_until, estimate.plausible_until)[..., None]
    dataset["resolved"] = (
        dataset["flux"].dims,
        np.asarray(estimate.times) <= until,
        dict(ATTRIBUTES["resolved"]),
    )
    if np.ndim(estimate.ok) == 0:
        _add_headline(dataset, estimate)
    return dataset, "Heat flux recovered from the front", estimate.material is not None


def _add_headline(dataset: xarray.Dataset, estimate: Any) -> None:
    """Add the mean flux with its band, and the range with material uncertainty if there is one."""
    described = {"long_name": "mean heat flux through the wall", "units": "W m-2"}
    _add_band(dataset, "mean_flux", (), Interval(*headline_mean(estimate)[:3]), described)
    if np.isfinite(dataset["mean_flux"]) and (wider := estimate.second_range):
        for name, unit in _RANGED.items():
            for end, value in wider[name].items():
                meaning = f"{end} end of the 95 % range with material uncertainty of: {name}"
                dataset[f"{name}_range_{end}"] = (), value, {"long_name": meaning, "units": unit}


def variable_name(name: str) -> str:
    """CF allows letters, digits and underscores, so "wall.conductivity" is wall_conductivity."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    return plain if plain[:1].isalpha() else f"x_{plain}"


def _add_band(
    dataset: xarray.Dataset, name: str, dims: Any, band: Any, attributes: dict[str, Any]
) -> None:
    key = variable_name(name)
    while key in dataset.variables:
        key += "_unknown"
    for end, field in zip(("", "_lower", "_upper"), Interval._fields, strict=True):
        dataset[key + end] = dims, np.asarray(getattr(band, field)), dict(attributes)
    _link_band(dataset, key, f"{key}_lower", f"{key}_upper")


def _add_unknown(
    dataset: xarray.Dataset,
    name: str,
    found: Any,
    clock: Record,
    unit: dict[str, str],
    members: list[str],
) -> None:
    dims = [
        *members,
        *(f"{variable_name(name)}_{axis}" for axis in range(np.ndim(found.value) - len(members))),
    ]
    if isinstance(found, Curve):
        dims[-1] = f"{variable_name(name)}_time"
        times = np.reshape(found.times, (-1, np.shape(found.times)[-1]))[0]
        dataset.coords[dims[-1]] = time_coordinate(clock, times, dims[-1])
    _add_band(dataset, name, dims, found, {"long_name": name} | unit)


def _add_observation(
    dataset: xarray.Dataset, name: str, each: Any, model: Any, clock: Record
) -> None:
    key = variable_name(name)
    dims = [f"{key}_sample", f"{key}_depth"][: np.ndim(each.values)]
    dataset.coords[f"{key}_time"] = time_coordinate(clock, each.times, dims[0])
    if isinstance(each, Sensor) and np.ndim(each.depth):
        dataset.coords[dims[1]] = depth_coordinate(each.depth, dims[1])
    unit = {"units": _CF_UNITS.get(each.quantity[1], each.quantity[1])}
    for word, values in ("measured", each.values), ("model", model):
        dataset[f"{key}_{word}"] = dims, np.asarray(values), {"long_name": f"{name}, {word}"} | unit


def _fit(result: Any) -> tuple[xarray.Dataset, str, bool]:
    found = solutions(result.solution)
    physical = any(each.material is not None for each in found)
    members = [
        f"member_{axis}" if np.ndim(result.ok) > 1 else "member"
        for axis in range(np.ndim(result.ok))
    ]
    if result._context is not None:
        dataset = _runs(result)
    else:
        dataset, clock = xarray.Dataset(), bare_clock(np.zeros(1), physical)
        if len(found) == 1 and hasattr(result.solution, "read"):
            dataset = _along_time(found[0], ("front", "wall_flux", "wall_temperature"))
        for name in result.names:
            _add_unknown(dataset, name, result[name], clock, {}, members)
        for name, each in {} if members else result.observations.items():
            _add_observation(dataset, name, each, result.comparisons[name].fitted, clock)
    for name in "ok", "findings", "iterations", "losses":
        value = np.asarray(getattr(result, name))
        dataset[name] = [*members, "iteration"][: value.ndim], value, dict(ATTRIBUTES[name])
    return dataset, "Model fitted to measurements", physical


def _run(run: Any) -> xarray.Dataset:
    clock, depths = run.statement.clock, run.statement.case.depths
    dataset = xarray.Dataset(coords={"time": time_coordinate(clock, clock.times)})
    if depths is not None:
        dataset.coords["depth"] = depth_coordinate(depths)
    for name, curve in run.curves.items():
        _add_band(dataset, name, ("time", "depth")[: np.ndim(curve.value)], curve, ATTRIBUTES[name])
    for path, found in run.unknowns.items():
        if isinstance(found, Curve):
            on_clock = Interval(
                *(np.interp(clock.times, found.times, getattr(found, f)) for f in Interval._fields)
            )
            _add_band(
                dataset,
                path,
                "time",
                on_clock,
                {"long_name": path, "units": quantity_at(path).cf_unit},
            )
    if run.statement.forecast_after is not None:
        dataset["forecast"] = (
            "time",
            clock.times > run.statement.forecast_after,
            dict(ATTRIBUTES["forecast"]),
        )
    if run.deepest is not None:
        dataset.coords["year"] = time_coordinate(clock, run.deepest.times, "year")
        _add_band(dataset, "deepest", "year", run.deepest, ATTRIBUTES["deepest"])
    return dataset


def _runs(result: Any) -> xarray.Dataset:
    """The dataset of a fitted case. Several runs lie along `run` and the union of their times."""
    runs = result.runs
    parts = [_run(run) for run in runs.values()]
    dataset = parts[0]
    if len(parts) > 1:
        dataset = xarray.concat(
            parts, "run", join="outer", data_vars="all", combine_attrs="override"
        )
        dataset.coords["run_label"] = (
            "run",
            np.array(list(runs), object),
            {"long_name": "label of the run"},
        )
        dataset["time"].encoding = parts[0]["time"].encoding
    for label, run in runs.items():
        prefix, clock = f"{label} " * (len(runs) > 1), run.statement.clock
        for name, score in run.scores.items():
            _add_observation(dataset, prefix + name, score.observation, score.model, clock)
        for name, score in run.held_out.items():
            _add_observation(
                dataset, f"{prefix}{name} held out", score.observation, score.model, clock
            )
    for name in result.names:
        if not isinstance(result[name], Curve):
            unit = {"units": quantity_at(name.rpartition("/")[2]).cf_unit}
            _add_unknown(dataset, name, result[name], clock, unit, [])
    return dataset
