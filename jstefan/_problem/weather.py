"""The surface energy balance under the open sky: the `Weather` wall, its defaults and its checks.

`sky` has the formulas for the radiation and the humidity that were not measured.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._messages import InputError
from . import sky
from .arrays import as_floats
from .callables import FunctionLike, as_function, as_function_of_two
from .catalogue import SNOW_CONDUCTIVITY
from .functions import Constant, Function, Series
from .heating import COEFFICIENT, Allowed, HeatBalance, Heating, emitted
from .pending import is_labelled, waits
from .pytree import pytree, static

DAY, YEAR = 86_400.0, 365.2425
EMISSIVITY = 0.97
PER_WIND = 1.5
"""What each m/s of wind adds to h, in W/m²/K. It is a bulk transfer coefficient of 1.2e-3."""
CALM, BREEZY = 2.0, 10.0
"""The default `coefficient` in W/m²/K: `CALM` if a wind is given, and `BREEZY` if not."""
PER_PASCAL = 0.0153
"""1/γ in K/Pa, where γ is the psychrometric constant: 0.622·L/(cₚ·p) at sea level."""
SNOW_DENSITY = 300.0
_LIKE_ICE = {"density": (700, 1030), "latent_heat": (1.5e5, 3.6e5), "melting_temperature": (-5, 1)}


class Usual(NamedTuple):
    """The defaults of `Weather` that depend on the surface. The values here are for ground."""

    albedo: Any = 0.2
    snow_albedo: Any = 0.8
    snow_conductivity: Any = SNOW_CONDUCTIVITY
    transmission: Any = 0.0
    cloud: Any = 0.6
    humidity: Any = 0.8
    dimming: Any = 0.5
    """The share of the sunlight at the top of the atmosphere that full cloud cover removes."""


GROUND, LAKE_ICE = Usual(), Usual(0.4, snow_conductivity=0.2, transmission=0.45)
SEA_ICE = Usual(0.55, 0.75, transmission=0.2, cloud=0.8, humidity=0.95, dimming=0.35)
"""The defaults at sea. A polar sea is damp and overcast, and its snow is wet in high sun.

Clouds dim the light less there, as they send back what the wide, bright surface reflects.
"""


def saltiness(melting_temperature: Any) -> Any:
    """Return 0 for the melting point of fresh ice, 1 for that of sea ice, and a share between."""
    share = melting_temperature / -1.8
    return share.clip(0, 1) if hasattr(share, "clip") else min(max(share, 0.0), 1.0)


def like_ice(material: Any) -> dict[str, Any]:
    """Return whether the density, latent heat and melting point are each in the range of ice."""
    values = {field: getattr(material, field) for field in _LIKE_ICE}
    return {name: (a < values[name]) & (values[name] < b) for name, (a, b) in _LIKE_ICE.items()}


def usual_on_ice(melting_temperature: Any) -> Usual:
    """Return the defaults for ice, interpolated between lake and sea by the melting point."""
    salt = saltiness(melting_temperature)
    return Usual(*(a + salt * (b - a) for a, b in zip(LAKE_ICE, SEA_ICE, strict=True)))


class Exposure(NamedTuple):
    """The weather at some times, with defaults for all that was left out. In SI units and °C.

    `vapour` is the air's vapour pressure, and `exchange` is the heat transfer coefficient h.
    """

    time: Any
    air: Any
    shortwave: Any
    longwave: Any
    vapour: Any
    exchange: Any
    snowfall: Any
    """The part of the snowfall that stays on the ice."""
    albedo: Any
    snow_albedo: Any
    snow_conductivity: Any


_SHARE = "Give a share from 0 to 1, such as 0.6 for 60 %."
_RADIATION = (
    "Give the mean downward radiation in W/m², not the net and not a sum: divide J/m² by the "
    "seconds that they were summed over, and multiply MJ/m²/day by 11.57."
)
_SNOWFALL = (
    "Give it in m of water per second, 0 or more: divide mm/day by 8.64e7, and kg/m²/s by 1000. "
    "Fresh snow is about ten times as deep as its water."
)
_HUMIDITY = "Give the relative humidity, in % or as a share of 1, not in kg/kg or Pa."
_NUMBERS = {
    "snow_density": Allowed(30.0, 800.0, "Give it in kg/m³, from 30 to 800."),
    "initial_snow": Allowed(0.0, 20.0, "Give the depth of the snow at the start, in m."),
    "transmission": Allowed(0.0, 1.0, _SHARE),
    "day_of_year": Allowed(0.0, 367.0, "Give 1 for the start of 1 January, and up to 367."),
    "year": Allowed(300.0, 400.0, "Give the days in the calendar's year, such as 365 or 360."),
}


@pytree
class Weather(HeatBalance):
    r"""A surface under the open sky, with its energy balance. Only the air temperature is needed.

    The heat flux into the body, at the surface temperature $T$, is

    $$q = (1 - α) S + 0.97 \, (L - σ T^4) + h \, (T_a - T) + \frac{h}{γ} (e_a - e(T))$$

    The terms are sunlight, long-wave radiation (with $T$ in kelvins), sensible heat and latent
    heat. $e_a$ is the air's vapour pressure, $e(T)$ the saturation vapour pressure at the surface,
    and $γ$ the psychrometric constant, 65 Pa/K. With none of `latitude`, `shortwave` and
    `longwave`, there is no sun and the sky radiates at the air's temperature, so the surface simply
    tends to that temperature.

    On ice, the default scheme is `FloatingIce`: snow gathers, floods and melts, and the ice melts
    from the top. Add `far=jstefan.Water(...)` for whole years. On any other body this is the
    balance of a bare surface, which takes no snow and is dry unless `humidity` is given. The wall
    needs a `material`, and has no dimensionless form.

    Each argument from `air` to `cloud` is a number, a function of time in s, a `Series`, or a dated
    pandas or xarray series. In a `Case` it may be an unknown. None stands for the default. "At sea"
    means a melting point of −1.8 °C, and the defaults of brackish ice lie between those of lake and
    sea.

    Args:
        air: $T_a$, the air temperature, in °C.
        latitude: In degrees north. It gives each day's mean sunlight if `shortwave` is left out. By
            default there is none.
        snowfall: In m of water per second. By default no snow falls.
        shortwave: $S$, the downward sunlight, in W/m². By default it follows from `latitude`, the
            day of the year and `cloud`, and is 0 with no `latitude`.
        longwave: $L$, the downward long-wave radiation, in W/m². By default it follows from `air`,
            `humidity` and `cloud`.
        wind: The wind speed, in m/s. Each m/s adds 1.5 W/m²/K to $h$. By default it adds nothing.
        humidity: The relative humidity, in % or as a share of 1. The default is 80 %, and 95 % at
            sea.
        coefficient: The heat transfer coefficient $h$ with no wind, in W/m²/K. The default is 2 if
            `wind` is given, and 10 if not.
        albedo: $α$ of the bare surface. The default is 0.4 for lake ice, 0.55 for sea ice, and 0.2
            for all else.
        snow_albedo: $α$ of snow. The default is 0.8 on a lake and 0.75 at sea.
        snow_conductivity: In W/m/K. The default is 0.2 on a lake and 0.3 at sea.
        snow_share: The share of the snowfall that stays on the ice. The default is 1, and in a
            drift it may be up to 2.
        cloud: The share of the sky that is covered. The default is 0.6, and 0.8 at sea.
        snow_density: In kg/m³. The default is 300.
        initial_snow: The depth of snow at the start, in m, which needs `Initial` ice under it. By
            default there is none.
        transmission: The share of the absorbed sunlight that passes the surface of bare ice. The
            default is 0.45 on a lake and 0.2 at sea.
        day_of_year: The day of the year at time 0. The default is 1, **so time 0 is the start of 1
            January.** Dates set it for you.
        year: The number of days in a year. The default is 365.2425, and dates set it from their
            calendar.
        correction: More heat into the surface, in W/m², as a `Heating` or as its function of the
            time and the surface temperature. By default there is none.

    Examples:
        The greatest thickness of a lake's ice, in m, in a year of synthetic weather from mid-July:

        >>> import numpy as np
        >>> import jstefan
        >>> times = 86400.0 * np.arange(366)
        >>> air = jstefan.Series(times, 4 + 16 * np.cos(2 * np.pi * np.arange(366) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=5e-9, day_of_year=200)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(6.0, 18.0))
        >>> print(f"{lake.front.max():.2f}")
        0.74
    """

    air: FunctionLike
    latitude: FunctionLike | None = None
    snowfall: FunctionLike | None = None
    shortwave: FunctionLike | None = None
    longwave: FunctionLike | None = None
    wind: FunctionLike | None = None
    humidity: FunctionLike | None = None
    coefficient: FunctionLike | None = None
    albedo: FunctionLike | None = None
    snow_albedo: FunctionLike | None = None
    snow_conductivity: FunctionLike | None = None
    snow_share: FunctionLike | None = None
    cloud: FunctionLike | None = None
    snow_density: Any = None
    initial_snow: Any = None
    transmission: Any = None
    day_of_year: Any = None
    year: Any = None
    correction: Any = None
    _ice: Usual | None = dataclasses.field(default=None, repr=False)
    _icy: bool | None = static(None, hidden=True)
    """Whether the body is ice, if a case decided that before it traced the material."""

    needs_units = True
    allowed: ClassVar[dict[str, Allowed]] = {
        "air": Allowed(-100.0, 70.0, "Give it in °C: take 273.15 off kelvins."),
        "latitude": Allowed(-90.0, 90.0, "Give it in degrees, from −90 in the south to 90."),
        # A reanalysis has traces of negative snow, and a pyranometer reads below 0 at night.
        "snowfall": Allowed(-1e-11, 5e-5, _SNOWFALL),
        "shortwave": Allowed(-5.0, 1600.0, _RADIATION),
        "longwave": Allowed(45.0, 700.0, _RADIATION),
        "wind": Allowed(0.0, 75.0, "Give the speed in m/s, 0 or more."),
        "humidity": Allowed(0.0, 115.0, _HUMIDITY),
        "coefficient": COEFFICIENT,
        "albedo": Allowed(0.0, 1.0, _SHARE),
        "snow_albedo": Allowed(0.0, 1.0, _SHARE),
        "snow_conductivity": Allowed(0.005, 5.0, "Give it in W/m/K. Snow has 0.1 to 0.5."),
        "snow_share": Allowed(0.0, 2.0, "Give a share, such as 0.6 for 60 %."),
        "cloud": Allowed(0.0, 1.0, _SHARE),
    }

    def __post_init__(self) -> None:
        if waits(self, is_labelled):
            return
        own = self.__dict__
        for name in ["air", *self._given]:
            own[name] = as_function(own[name], f"Weather.{name}")
        for name in _NUMBERS:
            if own[name] is not None:
                own[name] = as_floats(own[name], f"Weather.{name}")
                if own[name].ndim:
                    raise InputError(f"`Weather.{name}` cannot vary. Give one number.", name)
        if (more := self.correction) is not None:
            more = more.function if isinstance(more, Heating) else more
            own["correction"] = as_function_of_two(
                more, "Weather.correction", "lambda t, temperature: ..."
            )
        for name, value, faulty, cure in self._faults(None):
            if isinstance(faulty, np.ndarray | np.bool_) and faulty.any():
                found = np.broadcast_to(value, faulty.shape)[faulty][0]
                raise InputError(f"`Weather.{name}` is {found:g}. {cure}", name)

    @property
    def _given(self) -> list[str]:
        return [name for name in self.allowed if self.__dict__[name] is not None]

    @property
    def signals(self) -> tuple[Function, ...]:
        return tuple(self.__dict__[name] for name in self._given)

    @property
    def has_snow(self) -> bool:
        """Whether there is snowfall, or snow at the start."""
        return self.snowfall is not None or self.initial_snow is not None

    @property
    def has_sky(self) -> bool:
        """Whether `latitude`, `shortwave` or `longwave` is given."""
        return any(each is not None for each in (self.latitude, self.shortwave, self.longwave))

    @property
    def year_length(self) -> Any:
        """The length of a year, in s."""
        return DAY * (YEAR if self.year is None else self.year)

    def on_ice(self, melting_temperature: Any) -> "Weather":
        """Return this wall with the defaults of lake ice or sea ice, by the melting point in °C."""
        return dataclasses.replace(self, _ice=usual_on_ice(melting_temperature))

    @property
    def usual(self) -> Usual:
        """The defaults that depend on the surface: those of ground, unless `on_ice` set them."""
        return self._ice or GROUND

    def exposure(self, time: Array, *values: Array) -> Exposure:
        """Return the weather at `time` from the values of `signals`, with defaults filled in."""
        given = self.usual._asdict() | dict(zip(self._given, values, strict=True))
        air, cloud, humidity = given["air"], given["cloud"], given["humidity"]
        vapour = jnp.where(humidity > 1.5, humidity / 100, humidity) * sky.saturation(air)
        shortwave, longwave = given.get("shortwave", 0.0), given.get("longwave")
        if "latitude" in given and "shortwave" not in given:
            first = 0.0 if self.day_of_year is None else self.day_of_year - 1
            season = (time + DAY * first) / self.year_length
            shortwave = sky.top_of_atmosphere(given["latitude"], season)
            shortwave *= sky.CLEAR - given["dimming"] * cloud
        if longwave is None:
            # A cold sky with no sun to make up for it would freeze a lake in June.
            longwave = sky.sky_radiation(air, vapour, cloud) if self.has_sky else emitted(air)
        calm = given.get("coefficient", CALM if "wind" in given else BREEZY)
        return Exposure(
            time,
            air,
            jnp.maximum(shortwave, 0),
            longwave,
            vapour,
            calm + PER_WIND * given.get("wind", 0.0),
            given.get("snowfall", 0.0) * given.get("snow_share", 1.0),
            given["albedo"],
            given["snow_albedo"],
            given["snow_conductivity"],
        )

    def heat_in_shade(self, exposure: Exposure, temperature: Array) -> Array:
        """Return the heat flux into the surface without the sunlight, in W/m²."""
        gap = exposure.air - temperature
        if self.humidity is not None or (self._ice and self.has_sky):
            gap += PER_PASCAL * (exposure.vapour - sky.saturation(temperature, frozen=True))
        heat = EMISSIVITY * (exposure.longwave - emitted(temperature)) + exposure.exchange * gap
        if self.correction is not None:
            heat += self.correction(exposure.time, temperature)
        return heat

    def heat(self, time: Array, temperature: Array, *values: Array) -> Array:
        now = self.exposure(time, *values)
        return (1 - now.albedo) * now.shortwave + self.heat_in_shade(now, temperature)

    def impossible(self, times: Array) -> Any:
        return jnp.any(jnp.array([jnp.any(faulty) for _, _, faulty, _ in self._faults(times)]))

    def _faults(self, times: Array | None) -> list[tuple[str, Any, Any, str]]:
        """Return each check as the field's name, its values, which of them fail, and the cure.

        Callables are checked at `times`, and are skipped if that is None.
        """
        found = []
        for name, (least, most, cure) in (self.allowed | _NUMBERS).items():
            value = signal = self.__dict__[name]
            if isinstance(signal, Series | Constant):
                value = signal.values if isinstance(signal, Series) else signal.value
            elif isinstance(signal, Function):
                value = None if times is None else signal(times)
            if value is None:
                continue
            found.append((name, value, ~((value >= least) & (value <= most)), cure))
            # A wrong unit can give values that are each possible, but not for a whole record.
            long = isinstance(signal, Series) and signal.points[-1] - signal.points[0] > 200 * DAY
            if name == "humidity":
                found.append((name, value.max(), (value.max() > 0) & (value.max() < 0.04), cure))
            elif name == "shortwave":
                dim = (value.max() < 45) & (value.max() > value.min())
                found.append((name, value.max(), dim & long, cure))
            elif name == "snowfall":
                steady = isinstance(signal, Constant) or value.size > 30
                found.append((name, value.mean(), (value.mean() > 3e-6) & steady, cure))
        return found
