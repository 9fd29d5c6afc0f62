"""The initial temperature profile of a body, from the first readings of its sensors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import Record
from .._files.channels import seconds_on
from .._fitting.observations import Sensor
from .._fitting.unknowns import Fraction
from .._messages import InputError
from .._problem.functions import Series
from .._problem.pending import is_pending
from .._problem.walls import Temperature
from .fields import field_of
from .series import held_level
from .tree import Build, Slot
from .wet_start import WetStart, doubtful_zone, likely_share
from .wording import amount

if TYPE_CHECKING:
    from .statement import Statement

WET_SHARE = "far.temperature.wet_share"
WATERY = 5.0
"""In °C. A melting point this near to 0 is taken to be that of water, in the ground or the sea."""
LATE = 0.02
"""A reading is not used for the start if it follows the first by over this share of the period."""


def first_readings(statement: "Statement") -> Series:
    """The profile of the fitted sensors' first readings, and of any given boundary temperatures."""
    clock, parts, known = statement.clock, statement.parts, {}
    start = clock.times[0]
    ends = (0.0, parts["wall"], "wall"), (statement.extent, parts["far"].boundary, "far.boundary")
    for depth, wall, path in ends:
        if isinstance(wall, Temperature) and depth < np.inf:
            value = statement.sources.get(f"{path}.temperature", wall.temperature)
            if isinstance(value, Record):
                known[depth] = float(np.interp(start, seconds_on(clock, value), value.values))
            elif callable(value):
                known[depth] = float(value(start))
    sensors = [each for each in statement.fitted.values() if isinstance(each, Sensor)]
    latest = min((each.times[0] for each in sensors), default=start) + LATE * np.ptp(clock.times)
    for each in sensors:
        rows = np.reshape(each.values - each.offset, (each.times.size, -1))[each.times <= latest]
        for depth, column in zip(np.ravel(each.depth).tolist(), rows.T, strict=True):
            known |= dict(zip([depth], column[~np.isnan(column)], strict=False))
    if len(known) < 2:
        raise InputError(
            "To take `far.temperature` from the sensors needs first readings at two depths or "
            "more. Give more sensors to fit, or give the temperature itself."
        )
    return Series(*zip(*sorted(known.items()), strict=True))


def first_profile(statement: "Statement", profile: Series, estimate: bool = False) -> Any:
    """Extend a measured profile to both ends of the body, at its first and last values.

    If a zone of the profile is at the melting point, a note says so. With `estimate`, the liquid
    share of that zone becomes an unknown of the statement: see wet_start.py.
    """
    # If the far end's distance is unknown, the fit may move it further out.
    reach = statement.extent * (10 if is_pending(statement.parts["far"].length) else 1)
    profile, material, layers = held_level(profile, reach), statement.material, statement.layers
    if material is None or not statement.whole_body:
        return profile
    melting, notes = material.melting_temperature, statement.notes
    # A casting that is poured at its melting point is known to be liquid, so it needs no note.
    stated = not estimate and abs(melting) > WATERY
    if stated or (zone := doubtful_zone(profile, melting)) is None:
        return profile
    cause = (
        f"From {amount(zone.top, 'm')} to {amount(zone.bottom, 'm')} the first temperatures are at "
        "the melting point, where they cannot tell solid from liquid."
    )
    if statement.scheme.spin_up:  # type: ignore[attr-defined]
        notes.append(f"{cause} The spin-up settles that.")
        return profile
    if not estimate or any(layer.melting is not None for layer in layers or ()):
        notes.append(f"{cause} They were taken as they stand. `spin_up` lets the seasons decide.")
        return profile
    notes.append(f"{cause} So the liquid share of that zone was estimated, with no spin-up.")
    guess = likely_share(zone, statement.signals.get("wall.temperature"), material)
    statement.wet_zone = zone
    statement.unknowns[WET_SHARE] = Fraction(guess, sd=1.5 * guess * (1 - guess))
    fitted = [Slot(name) for name in statement.unknowns if field_of(name) == "melting_temperature"]
    arguments = {
        "readings": profile,
        "ends": np.array(zone[:2] if zone.wet_from_top else zone[1::-1]),
        "melting_temperature": next(iter(fitted), melting),
        "wet_share": Slot(WET_SHARE),
    }
    return Build(arguments, WetStart)
