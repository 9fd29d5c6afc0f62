"""The results of a box as xarray datasets."""

import dataclasses
from typing import Any

import numpy as np
import xarray

from ..._fitting.findings import solutions
from ..._fitting.unknown_field import Surface
from ..datasets import (
    ATTRIBUTES,
    _add_band,
    _add_unknown,
    _along_time,
    _clock,
    _link_band,
    time_coordinate,
    variable_name,
)
from ..fields import quantity_at

MOST_VALUES = 2 * 10**7
"""A dataset leaves out the two-dimensional fields if times × nodes would exceed this."""


def convert(result: Any) -> tuple[xarray.Dataset, str, bool]:
    """Return the result's dataset, its title, and whether it has physical units."""
    if hasattr(result, "comparisons"):
        physical = any(each.material is not None for each in solutions(result.solution))
        return _fit(result, physical), "Model fitted to measurements", physical
    physical = result.material is not None
    if hasattr(result, "measured"):
        return _estimate(result), "Heat flux recovered from the front", physical
    return _solution(result), "Temperature and front in a section", physical


def _place(name: str, values: Any, meaning: str = "position along the wall") -> xarray.Variable:
    """A coordinate of positions in m. Of a batch, the first member's positions are taken."""
    values = np.reshape(values, (-1, np.shape(values)[-1]))[0]
    return xarray.Variable(name, np.asarray(values, float), {"long_name": meaning, "units": "m"})


def _solution(solution: Any) -> xarray.Dataset:
    names = [field.name for field in dataclasses.fields(solution) if field.name in ATTRIBUTES]
    dataset = _along_time(solution, [*names, "melt_fraction"])
    dims = dataset["front"].dims
    for name, heat in solution.supplied_by.items():
        attributes = {"long_name": f"heat supplied by {name} since the start", "units": "J m-2"}
        dataset[variable_name(f"supplied_by_{name}")] = dims, np.asarray(heat), attributes
    if np.ndim(solution.ok):
        # Each member of a batch has a grid of its own.
        return dataset
    (x, y), t = map(np.asarray, solution.nodes), np.asarray(solution.times)[:, None]
    dataset.coords["y"] = _place("y", y)
    attributes = {"long_name": "thickness of the growing phase along x", "units": "m"}
    dataset["thickness"] = (*dims, "y"), np.asarray(solution.front_at(t, y)), attributes
    if t.size * x.size * y.size <= MOST_VALUES:
        dataset.coords["x"] = _place("x", x, "distance from the wall")
        liquid = {"long_name": "liquid share of the volume", "units": "1"}
        for name, attributes in (
            ("temperature", ATTRIBUTES["temperature"]),
            ("liquid_fraction", liquid),
        ):
            field = getattr(solution, name)((x[:, None], y), t[..., None])
            dataset[name] = (*dims, "x", "y"), np.asarray(field), dict(attributes)
    return dataset


def _estimate(estimate: Any) -> xarray.Dataset:
    names = "mean_flux", "mean_lower", "mean_upper", "noise", "misfit", "ok", "findings"
    dataset = _along_time(estimate, [*names, "iterations", "losses"])
    dataset["mean_flux"].attrs = {"long_name": "mean heat flux through the wall", "units": "W m-2"}
    dims = *dataset["mean_flux"].dims, "position"
    dataset.coords["position"] = _place("position", estimate.positions)
    for name in "flux", "lower", "upper", "front", "measured":
        dataset[name] = dims, np.asarray(getattr(estimate, name)), dict(ATTRIBUTES.get(name, {}))
    _link_band(dataset, "flux", "lower", "upper")
    _link_band(dataset, "mean_flux", "mean_lower", "mean_upper")
    clock = _clock(estimate, estimate.times, estimate.material is not None)
    dataset["resolved_until"] = time_coordinate(clock, estimate.resolved_until, dataset["ok"].dims)
    dataset["resolved_until"].attrs["long_name"] = "time after which the flux is extrapolated"
    return dataset


def _fit(result: Any, physical: bool) -> xarray.Dataset:
    batched = np.ndim(result.ok)
    members = [f"member_{axis}" if batched > 1 else "member" for axis in range(batched)]
    dataset, clock = xarray.Dataset(), _clock(result, [0.0], physical)
    if hasattr(result.solution, "read"):
        names = "front", "melt_fraction", "wall_flux", "wall_temperature"
        dataset = _along_time(result.solution, names)
    for name in result.names:
        found, key = result[name], variable_name(name)
        unit = {"units": quantity_at(name).cf_unit} if result._context else {}
        if not isinstance(found, Surface):
            _add_unknown(dataset, name, found, clock, unit, members)
            continue
        dims, times = [f"{key}_time", f"{key}_position"], np.asarray(found.times)
        dataset.coords[dims[0]] = time_coordinate(clock, times[(0,) * len(members)], dims[0])
        dataset.coords[dims[1]] = _place(dims[1], found.positions, "position along the side")
        _add_band(dataset, name, members + dims, found, {"long_name": name} | unit)
    for name, each in {} if members else result.observations.items():
        key = variable_name(name)
        dims = [f"{key}_sample", f"{key}_place"][: np.ndim(each.values)]
        dataset.coords[f"{key}_time"] = time_coordinate(clock, each.times, dims[0])
        places = {"y": getattr(each, "positions", None)}
        if getattr(each, "at_points", False):
            places = {"x": each.depth[..., 0], "y": each.depth[..., 1]}
        for axis, values in places.items():
            if values is not None:
                dataset.coords[f"{key}_{axis}"] = dims[1:], np.asarray(values), {"units": "m"}
        unit = {"units": {"°C": "degC", "W/m²": "W m-2"}.get(each.quantity[1], each.quantity[1])}
        for word, values in ("measured", each.values), ("model", result.comparisons[name].fitted):
            attributes = {"long_name": f"{name}, {word}"} | unit
            dataset[f"{key}_{word}"] = dims, np.asarray(values), attributes
    for name in "ok", "findings", "iterations", "losses":
        value = np.asarray(getattr(result, name))
        dataset[name] = [*members, "iteration"][: value.ndim], value, dict(ATTRIBUTES[name])
    return dataset
