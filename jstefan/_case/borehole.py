"""The set-up behind `Case.borehole`.

The top and the bottom thermometer of a string give the boundary conditions, and those between them
are fitted.
"""

from typing import Any

import numpy as np

from .._direct.enthalpy.scheme import Enthalpy
from .._files import Record
from .._files.record import TooFewSamples
from .._fitting.observations import Sensor
from .._fitting.unknowns import Unknown
from .._messages import InputError
from .._problem.far import FROM_SENSORS, FarPhase
from .._problem.pending import library_of
from .._problem.walls import Temperature
from .fields import TEMPERATURE
from .levels import Frame
from .materials import named, other_phase
from .measuring import columns_of, placed_levels
from .series import to_record

COARSE = {"cells": 48, "tolerance": 0.03}
"""Settings of `Enthalpy` that are fine enough for thermistors that are decimetres apart."""
COVERAGE = 0.8
"""A sensor at an end of the string must have this share of the most complete one's values."""
PATH = "temperatures"


def usual_ground() -> dict[str, Any]:
    """One soil, with its ice content and the conductivities of both phases unknown."""
    content = Unknown()
    return {
        "material": named("thawing-soil", ice_content=content, conductivity=Unknown()),
        "far_material": other_phase("thawing-soil", ice_content=content, conductivity=Unknown()),
    }


def string_ends(depths: list[float], records: list[Record]) -> tuple[int, int]:
    """The indices of the first and last sensors that are complete enough to drive the model."""
    counts = np.array([record.times.size for record in records])
    full = np.flatnonzero(counts >= COVERAGE * counts.max(initial=0))
    if full.size < 2 or full[-1] - full[0] < 2:
        raise InputError(
            f"The string has values at {len(depths)} depth(s), of which {full.size} are nearly "
            "complete. A borehole needs two nearly complete sensors, and a third between them. "
            "Choose another period, or give the wall and the far end yourself."
        )
    return int(full[0]), int(full[-1])


def borehole_keywords(temperatures: Any, material: Any, far_material: Any) -> dict[str, Any]:
    """The keywords of the `Case` that `Case.borehole` makes from these arguments."""
    if isinstance(temperatures, dict):
        series = {f"{depth:g}": each for depth, each in temperatures.items()}
        places = dict(zip(series, map(float, temperatures), strict=True))
    else:
        series = columns_of(temperatures, PATH)

    def load(name: str) -> Record | None:
        try:
            return to_record(series[name], PATH, TEMPERATURE)
        except TooFewSamples:
            return None

    if not isinstance(temperatures, dict):
        places = placed_levels(temperatures, PATH, load, Frame(0.0, np.inf, 0.0), [])
    records = {
        name: load(name) for name in sorted(places, key=places.__getitem__) if places[name] >= 0
    }
    names = [name for name, record in records.items() if record is not None]
    top, end = string_ends(
        [places[n] for n in names], [r for r in records.values() if r is not None]
    )
    offset, inner = places[names[top]], names[top + 1 : end]
    between: Any = [series[name] for name in inner]
    if library_of(temperatures) == "xarray":
        # A slice of the array still knows its file, so a saved case can refer to that file.
        (across,) = set(temperatures.dims) - set(between[0].dims)
        between = temperatures.isel({across: [list(series).index(name) for name in inner]})
    if material is None:
        material, far_material = usual_ground().values()
    length = round(places[names[end]] - offset, 12)
    return {
        "wall": Temperature(series[names[top]]),
        "material": material,
        "far": FarPhase(far_material, FROM_SENSORS, length, Temperature(series[names[end]])),
        "observations": {"string": Sensor([round(places[n] - offset, 12) for n in inner], between)},
        "wall_offset": offset,
        "scheme": Enthalpy(**COARSE),  # type: ignore[arg-type]
    }
