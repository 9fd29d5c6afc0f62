"""What a case adds to `Weather` and `Water`: the calendar, default priors, ice dates and notes."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._direct.floating.choosing import is_ice, is_named
from .._direct.floating.scheme import FloatingIce
from .._direct.scheme import Scheme
from .._files import Record
from .._files.calendars import relabel
from .._files.series import record_of
from .._messages import InputError
from .._problem import weather
from .._problem.material import Material
from .._problem.pending import is_dated
from .._problem.water import Water
from .._problem.weather import DAY, YEAR, Weather
from .materials import as_named
from .series import index_of
from .tree import Build
from .wording import moment

_YEARS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
LONGEST_GAP = 20 * DAY
"""The longest gap in the weather that is bridged. A longer one may hide a freeze-up or a thaw."""
FIELDS = "snow", "snow_ice", "surface_temperature", "water_temperature"
DATES = "ice_on", "ice_off"


def is_afloat(parts: dict[str, Any], material: Material | None) -> bool:
    """Whether `FloatingIce` is a case's default. `material` is None if it is not yet known."""
    if isinstance(parts.get("far"), Water):
        return True
    named = as_named(parts["material"])
    ice = named.name in ("ice", "sea-ice") if named else is_ice(material)
    bare = parts.get("far") is None and parts.get("geometry") is None
    return isinstance(parts["wall"], Weather) and ice and bare


def on_calendar(wall: Any, scheme: Scheme, clock: Record) -> tuple[Any, Scheme]:
    """Tell the wall and the scheme the day of the year and its length, if the clock has dates."""
    if not isinstance(clock.origin, pd.Timestamp):
        return wall, scheme
    year = _YEARS.get(clock.calendar or "", YEAR)
    if isinstance(scheme, FloatingIce):
        scheme = dataclasses.replace(scheme, _year=year)
    if not isinstance(wall, Weather):
        return wall, scheme
    if wall.day_of_year is not None or wall.year is not None:
        raise InputError(
            "The case has dates, which give the day of the year and its length. Leave out "
            "`wall.day_of_year` and `wall.year`.",
            "wall.day_of_year",
        )
    days = float(relabel(clock.origin.timestamp(), None, clock.calendar)) / DAY
    return dataclasses.replace(wall, day_of_year=1 + days % year, year=year), scheme


def on_material(wall: Any, material: Material | None) -> Any:
    """Tell a `Weather` wall whether a material that is not from the catalogue is ice.

    This is decided here, since fits and maps trace the material, and then it cannot be told.
    """
    if material is None or is_named(material):
        return wall
    if isinstance(wall, Build) and wall.make is Weather:
        return dataclasses.replace(wall, fixed=(*wall.fixed, ("_icy", is_ice(material))))
    return dataclasses.replace(wall, _icy=is_ice(material)) if isinstance(wall, Weather) else wall


def usual_outdoors(path: str, guess: Any, parts: dict[str, Any], material: Material | None) -> Any:
    """The default guess and standard deviation of a field of `Weather` or `Water`, or else None."""
    wall, melting = parts["wall"], material.melting_temperature if material else 0.0
    found: dict[str, tuple[Any, Any]] = {}
    if isinstance(parts["far"], Water):
        found["far.depth"] = 8.0, 0.6 * (8.0 if guess is None else np.abs(guess))
        found["far.temperature"] = melting + 4.0, 4.0
    if isinstance(wall, Weather):
        own = weather.usual_on_ice(melting) if is_ice(material) else weather.GROUND
        found |= {
            "wall.coefficient": (weather.BREEZY, 4.0) if wall.wind is None else (weather.CALM, 1.5),
            "wall.albedo": (own.albedo, 0.1),
            "wall.snow_albedo": (own.snow_albedo, 0.05),
            "wall.snow_conductivity": (own.snow_conductivity, 0.35 * own.snow_conductivity),
            "wall.snow_share": (0.8, 0.25),
            "wall.cloud": (own.cloud, 0.1),
            "wall.transmission": (own.transmission, 0.12),
            "wall.snow_density": (weather.SNOW_DENSITY, 50.0),
            "wall.initial_snow": (0.1, 0.1),
            "wall.snowfall": (5e-9, 5e-9 if guess is None else np.abs(guess)),
        }
    return found.get(path.removesuffix(".values"))


def given_dates(dates: Any, path: str) -> pd.Index:
    """The dates of an `IceOn` or an `IceOff`, sorted and without the missing ones."""
    known = pd.Series(
        dates if isinstance(dates, pd.Index | pd.Series) else np.ravel(dates)
    ).dropna()
    if known.empty:
        raise InputError(f"`{path}` has no date. Give one for each winter that has one.", path)
    return index_of(known, path).sort_values()


def record_of_dates(dates: Any, path: str) -> Record:
    """A record whose times are the dates of an `IceOn` or an `IceOff`. Its values are 0."""
    index = given_dates(dates, path)
    if not is_dated(index):
        return Record(np.asarray(index, float), np.zeros(index.size), 0.0, "flux", "s", column=path)
    # Reading a record needs two times, but a single date is valid. So add one, and drop it again.
    longer = pd.Index([*index, index[-1] + pd.Timedelta(days=1).to_pytimedelta()])
    record = record_of(pd.Series(0.0, longer), "flux", path)
    return dataclasses.replace(
        record, times=record.times[:-1], values=record.values[:-1], rows_read=index.size
    )


def outdoor_notes(solution: Any) -> list[str]:
    """Notes on what a `Weather` wall was not given, and what was assumed instead."""
    wall, found = solution._setup.wall, list[str]()
    if not isinstance(wall, Weather):
        return found
    if not wall.has_sky:
        found.append(
            "With no `wall.latitude` and no radiation, the surface only follows the air, and the "
            "sun melts nothing. Give the latitude."
        )
    elif wall.latitude is None and wall.shortwave is None:
        found.append("There is no sunlight. Give `wall.latitude` or `wall.shortwave`.")
    elif wall.shortwave is None and wall.day_of_year is None:
        found.append(
            "For the sun, time 0 was taken as the start of 1 January. Give dates, or "
            "`wall.day_of_year`."
        )
    if wall._ice and not is_named(solution.material):
        found.append(
            "The material has the density, latent heat and melting point of ice, and was taken as "
            "ice: it has the albedo of ice, and its top melts away. For ground, start from "
            "Material.named('freezing-soil', ...)."
        )
    if solution.snow is None:
        found.append("The weather acts on the bare surface, with no snow on it.")
    elif not wall.has_snow:
        found.append("No snow lies on the ice. Give `wall.snowfall` if any falls.")
    return found


def date_rows(solution: Any, clock: Record) -> list[tuple[str, str]]:
    """Rows of a summary with the first and the last few dates of ice-on and ice-off."""
    rows = []
    for label, name in zip(("Ice-on", "Ice-off"), DATES, strict=True):
        dates = getattr(solution, name)
        texts = [moment(each, clock) for each in (() if dates is None else dates) if each == each]
        texts = texts if len(texts) < 6 else [*texts[:2], "...", *texts[-2:]]
        rows += [(label, ", ".join(texts))] * bool(texts)
    return rows
