"""Snow on the wall, as a resistance that stores no heat.

1 / coefficient = depth / conductivity + 1 / (the coefficient of the air above it, if any)
"""

from typing import Any

import numpy as np

from .._files import Record
from .._files.channels import seconds_on
from .._files.output import quote
from .._problem.catalogue import SNOW_CONDUCTIVITY
from .._problem.functions import Series
from .series import series_on
from .wording import amount, gap_notes

BARE = 1e-5
"""The depth in m that stands for none, since the coefficient must be finite."""
STEP = 1.2
"""The greatest ratio of depths between which the coefficient is taken as a straight line."""


def require_suited(wall: str, depth: str | None, conductivity: object) -> None:
    if depth is None and conductivity is not None:
        raise ValueError("The snow has a conductivity but no depth. Give --snow-depth.")
    if depth is not None and wall == "flux":
        raise ValueError(
            "Snow does not change a flux. Give the top of the snow as --temperature, or leave "
            "out --snow-depth."
        )


def checked_conductivity(given: float | None, physical: bool) -> float:
    if given is None and physical:
        return SNOW_CONDUCTIVITY
    if given is None or not 0 < given < np.inf:
        raise ValueError("The snow needs a conductivity above 0. Give --snow-conductivity.")
    return given


def depths(record: Record, clock: Record, offset: float, notes: list[str]) -> Series:
    """The measured depth plus `offset`, over all of `clock`."""
    times = np.unique(seconds_on(clock, record))
    if times[0] >= clock.times[-1] or times[-1] <= 0:
        raise ValueError(
            f"Column {quote(record.column)} has no value in the wall's period. Give another "
            "--snow-depth."
        )
    notes += [note for note in record.notes if note not in notes]
    notes += gap_notes(record.column, times, clock)
    measured = series_on(clock, record)
    points, values = measured.points, np.maximum(measured.values + offset, BARE)
    parts = np.ceil(np.abs(np.diff(np.log(values))) / np.log(STEP)).astype(int)
    between = [
        points[i]
        + (np.geomspace(values[i], values[i + 1], parts[i] + 1)[1:-1] - values[i])
        * (points[i + 1] - points[i])
        / (values[i + 1] - values[i])
        for i in np.flatnonzero(parts > 1)
    ]
    finer = np.unique(np.concatenate([points, *between]))
    return Series(finer, np.interp(finer, points, values))


def coefficient(depth: Series | float, conductivity: Any, air: Any) -> Any:
    """From the wall to the top of the snow, or through `air`, a coefficient, to the air above."""
    if isinstance(depth, Series):
        return Series(depth.points, _in_series(depth.values, conductivity, air))
    return _in_series(max(depth, BARE), conductivity, air)


def _in_series(depth: Any, conductivity: Any, air: Any) -> Any:
    return conductivity / depth if air is None else air / (1 + air * depth / conductivity)


def rows(settings: dict[str, Any], physical: bool) -> list[tuple[str, str]]:
    depth, conductivity = settings["snow_depth"], settings["snow_conductivity"]
    if depth is None:
        return []
    text = f"column {quote(depth)}" if isinstance(depth, str) else amount(depth, "m" * physical)
    known = conductivity is not None
    return [("Snow", f"{text}, at {amount(conductivity, 'W/m/K' * physical)}" if known else text)]
