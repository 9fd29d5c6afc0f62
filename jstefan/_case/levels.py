"""Finds the depth of each level (one sensor) of a string, and chooses the levels to use."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._files import Record
from .._files.output import quote
from .._messages import InputError


class Frame(NamedTuple):
    """What is needed to turn the coordinate of a level into its distance from the wall."""

    offset: float
    """How far below the coordinate's zero the wall lies, in m."""
    reach: float
    """How far from the wall the model follows the temperature, or infinity."""
    melting: float
    """The melting temperature."""


def level_depths(
    places: dict[str, float],
    coordinate: str,
    positive: str | None,
    load: Callable[[str], Record | None],
    frame: Frame,
    notes: list[str],
) -> dict[str, float]:
    """Each level's distance from the wall. `load` gives its record, or None if it has no values.

    Files may call an elevation a depth. If the coordinate has both signs and the file does not say
    which way is `positive`, the layer is taken to lie towards the end of the string that stays
    nearer to the melting point.
    """
    order = sorted(places, key=places.__getitem__)
    sign = 1 if places[order[0]] >= 0 else -1
    if positive is not None:
        sign = -1 if positive == "up" else 1
    elif places[order[0]] < 0 < places[order[-1]]:
        distances = []
        for side in order, order[::-1]:
            end = next(filter(None, map(load, side)), None)
            distances.append(np.median(np.abs(end.values - frame.melting)) if end else 0)
        sign = -1 if distances[0] <= distances[1] else 1
    notes.append(
        f"Took {quote(coordinate)} to be 0 at the file's wall, and "
        f"{'negative' if sign < 0 else 'positive'} in the layer."
    )
    return {name: sign * place - frame.offset + 0.0 for name, place in places.items()}


def between(depths: dict[str, float], low: float, high: float, path: str) -> dict[str, float]:
    """The levels from `low` to `high`. It is an error if there are none."""
    chosen = {name: depth for name, depth in depths.items() if low - 1e-9 <= depth <= high + 1e-9}
    if not chosen:
        raise InputError(
            f"`{path}` selects no level: they lie {min(depths.values()):g} to "
            f"{max(depths.values()):g} from the wall. Choose other depths."
        )
    return chosen


def living(
    depths: dict[str, float], load: Callable[[str], Record | None], path: str, notes: list[str]
) -> tuple[list[float], list[Record]]:
    """The depths and the records of the sensors that have values, in order from the wall."""
    found = {name: load(name) for name in sorted(depths, key=depths.__getitem__)}
    dead = [name for name, record in found.items() if record is None]
    if len(dead) == len(found):
        raise InputError(
            f"`{path}` {quote(dead[0])} has values at one time or none, and at least two are "
            "needed. Check the column and the period."
        )
    if dead:
        notes.append(f"Left out {len(dead)} sensor(s) with no values, first {quote(dead[0])}.")
    kept = {name: record for name, record in found.items() if record is not None}
    return [round(depths[name], 12) for name in kept], list(kept.values())
