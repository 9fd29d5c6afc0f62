"""The parts that all summaries share."""

from typing import Any

import numpy as np

from ... import __version__
from ..._files import Record
from ..._problem.material import Material
from ..._problem.walls import Convection, Flux, Snow
from ..floating import DATES, FIELDS
from ..materials import properties
from ..statement import Statement

FORMAT_VERSION = 1
_UNITS = {
    "front": "m",
    "noise": "m",
    "speed": "m/s",
    "flux": "W/m²",
    "energy": "J/m²",
    "temperature": "°C",
    "duration": "s",
    "conductivity": "W/m/K",
    "density": "kg/m³",
    "specific_heat": "J/kg/K",
    "latent_heat": "J/kg",
}


def heading(command: str, record: Record, material: Material | None) -> dict[str, Any]:
    """The first entries of every summary: versions, units, the material and the period."""
    units = {"time": "ISO 8601" if record.dated else record.time_unit} | _UNITS
    return {
        "format_version": FORMAT_VERSION,
        "jstefan_version": __version__,
        "command": command,
        "units": units if material else dict.fromkeys(units, "1"),
        "material": material and properties(material),
        "period": span(record),
    }


def span(record: Record) -> dict[str, Any]:
    start, end = record.times[[0, -1]]
    return {"start": record.labels(start), "end": record.labels(end), "duration": end - start}


def source(record: Record) -> dict[str, Any]:
    """The entry of a summary that says what was read of one record."""
    return {
        "file": getattr(record, "file", None),
        "column": record.column,
        "unit": record.unit,
        "time_columns": record.time_columns,
        "rows_read": record.rows_read,
        "samples": record.times.size,
        "distinct_times": np.unique(record.times).size,
        "dropped": record.dropped,
        "notes": list(record.notes),
    }


def setting(statement: Statement, path: str) -> Any:
    """The column's name or the constant at `path`, or None if that field is unknown or absent."""
    if path in statement.sources:
        return statement.sources[path].column
    first, *steps = path.split(".")
    value = statement.parts[first]
    for step in steps:
        value = getattr(value, step, None)
    value = getattr(value, "value", value)
    return (
        float(value) if isinstance(value, int | float | np.ndarray) and not np.ndim(value) else None
    )


def wall_settings(statement: Statement) -> tuple[str, dict[str, Any]]:
    """What drives the wall (such as flux, temperature or ambient), and the wall's settings."""
    wall = statement.parts["wall"]
    kind = "flux" if isinstance(wall, Flux) else "temperature"
    if isinstance(wall, Convection) or getattr(wall, "coefficient", None) is not None:
        kind = "ambient"
    kind = next((name for name in ("air", "surroundings") if hasattr(wall, name)), kind)
    return kind, {
        kind: setting(statement, f"wall.{'temperature' if isinstance(wall, Snow) else kind}"),
        "coefficient": setting(statement, "wall.coefficient"),
        "snow_depth": setting(statement, "wall.depth"),
        "snow_conductivity": setting(statement, "wall.conductivity"),
    }


def body_settings(statement: Statement) -> dict[str, Any]:
    """The geometry and the layers, with lengths in m. A plain slab of one phase gives none."""
    shape, material = statement.parts["geometry"], statement.material
    if not (statement.layers or statement.parts["far"] or shape or (material and material.varies)):
        return {}
    return {
        "geometry": "slab" if shape is None else type(shape).__name__.lower(),
        "radius": setting(statement, "geometry.radius"),
        "depth": statement.extent,
        "layers": len(statement.layers or [None]),
    }


def ice_dates(solution: Any, clock: Record) -> dict[str, Any]:
    """The dates of ice-on and ice-off, winter by winter, with None where there is none."""
    return {
        name: [clock.labels(np.round(each)) if np.isfinite(each) else None for each in dates]
        for name in DATES
        if (dates := getattr(solution, name)) is not None
    }


def cover_columns(solution: Any, physical: bool, more: list[str]) -> dict[str, Any]:
    """Columns for the snow and the water of floating ice, and for the lengths named in `more`."""
    return {
        name + (" [C]" if "temperature" in name else " [m]") * physical: np.asarray(values)
        for name in (*more, *FIELDS)
        if (values := getattr(solution, name)) is not None
    }


def time_header(clock: Record, physical: bool) -> str:
    return f"time [{clock.time_unit}]" if physical and not clock.dated else "time"
