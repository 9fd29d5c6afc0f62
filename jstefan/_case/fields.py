"""The physical quantity and the unit of each field of a case, by the last name in its path."""

import re
from typing import Any, NamedTuple

from .._files import units
from .._files.output import quote
from .._files.units import Unit
from .._messages import InputError
from .weather_units import SHARES, weather_unit


class Quantity(NamedTuple):
    """What a field measures: its SI unit, and whether its values must be positive."""

    unit: str
    """The unit as it is printed."""
    cf_unit: str
    reader: str | None = None
    """The name of the quantity in `_files`, if the file readers can convert its units."""
    positive: bool = False


LENGTH = Quantity("m", "m", "front", True)
TEMPERATURE = Quantity("°C", "degC", "temperature")
FLUX = Quantity("W/m²", "W m-2", "flux")
NUMBER = Quantity("", "1")
_QUANTITIES = {
    name: quantity
    for names, quantity in {
        "x front depth depths length thickness radius wall_offset until_front": LENGTH,
        "size upper": LENGTH,
        "centre lower positions": LENGTH._replace(positive=False),
        "shape": NUMBER._replace(positive=True),
        "height ablated initial_snow": LENGTH,
        "temperature temperatures ambient melting_temperature solidus liquidus": TEMPERATURE,
        "wall_temperature surroundings air": TEMPERATURE,
        "flux front_flux wall_flux shortwave longwave": FLUX,
        "duration step spin_up": Quantity("s", "s", "time", True),
        "offset": Quantity("K", "K"),
        "coefficient": Quantity("W/m²/K", "W m-2 K-1", positive=True),
        "conductivity far_conductivity snow_conductivity": Quantity(
            "W/m/K", "W m-1 K-1", positive=True
        ),
        "density snow_density": Quantity("kg/m³", "kg m-3", positive=True),
        "specific_heat": Quantity("J/kg/K", "J kg-1 K-1", positive=True),
        "latent_heat": Quantity("J/kg", "J kg-1", positive=True),
        "heat_capacity": Quantity("J/m³/K", "J m-3 K-1", positive=True),
        "snowfall wind": Quantity("m/s", "m s-1", positive=True),
        "latitude": Quantity("°N", "degrees_north"),
        " ".join(SHARES): NUMBER._replace(positive=True),
        "salinity": Quantity("‰", "1e-3", positive=True),
        "viscosity": Quantity("Pa s", "Pa s", positive=True),
        "expansion": Quantity("1/K", "K-1"),
        "ice_content water_content a wet_share emissivity strength": NUMBER._replace(positive=True),
    }.items()
    for name in names.split()
}
NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_FACTOR = re.compile(r"(\d[\d.]*(?:e-?\d+)?)|([^\d\s().·-]+)(-?\d+)?")
FRACTIONS: tuple[str, ...] = "ice_content", "water_content", "wet_share", "emissivity"
FRACTIONS += "albedo", "snow_albedo", "cloud", "transmission", "shape"
_OF_PIPES = "flux", "temperature", "ambient", "coefficient", "surroundings", "emissivity"


def field_of(path: str) -> str:
    """The last name in `path`, without an index. The `values` of a `Series` take its name."""
    return re.sub(r"\[\d+\]$", "", path.removesuffix(".values")).rpartition(".")[2]


def quantity_at(path: str) -> Quantity:
    return _QUANTITIES.get(field_of(path), NUMBER)


def is_of_time(path: str) -> bool:
    """Whether the field at `path` may be a function of time."""
    of_a_pipe = (
        re.match(r"geometry\.regions\[\d+\]\.material\.", path) and field_of(path) in _OF_PIPES
    )
    of_a_side = path.startswith(("wall.", "far.boundary.", "geometry.sides."))
    return path == "front_flux" or of_a_side or bool(of_a_pipe)


def is_of_depth(path: str) -> bool:
    """Whether the field at `path` may be a profile: a function of the distance from the wall."""
    return path in ("far.temperature", "initial.temperature")


def unit_at(path: str, stated: Any, quantity: Quantity | None = None) -> Unit:
    """The conversion from the unit `stated` to that of the field at `path`. No unit means SI."""
    quantity, stated = quantity or quantity_at(path), units.decoded(str(stated or ""))
    same = [_powers(quantity.unit), _powers(quantity.cf_unit)]
    if not stated or _powers(stated) in same:
        return Unit(quantity.unit, 1.0)
    if quantity.reader and (unit := units.lookup(stated, quantity.reader)):
        return unit
    if field_of(path) == "viscosity" and _powers(stated) in ({"mPa": 1, "s": 1}, {"cP": 1}):
        return Unit(stated, 1e-3)
    if unit := weather_unit(field_of(path), stated):
        return unit
    if stated == "%" and field_of(path) in FRACTIONS:
        return Unit("%", 0.01)
    raise InputError(
        f"`{path}` is in {quote(stated)}, which is not a known unit of it. "
        f"Give it {f'in {quantity.unit}' if quantity.unit else 'as a plain number'}."
        + " It is a rate of water, so mm/day and kg m-2 s-1 are accepted too."
        * path.endswith("snowfall"),
        path,
    )


def is_number(text: str) -> bool:
    """Whether `text` begins with a number, which the name of a column seldom does."""
    return bool(NUMBER_AND_UNIT.fullmatch(text))


def number_at(
    path: str, text: str, quantity: Quantity | None = None, spread: bool = False
) -> float:
    """Convert text such as "50 cm" or "0.4" to a number in the unit of the field at `path`.

    A `spread` is a difference, so it takes no offset: a spread of "1 K" is 1.
    """
    quantity = quantity or quantity_at(path)
    if not (match := NUMBER_AND_UNIT.fullmatch(text)):
        example = f'"2 {quantity.unit}"' if quantity.unit else "2"
        raise InputError(f"`{path}` is {quote(text)}. Give a number, as {example}.")
    unit = unit_at(path, match[2], quantity)
    number = float(match[1]) * unit.factor
    return number if spread or not unit.offset else round(number + unit.offset, 10)


def _powers(text: str) -> dict[str, int]:
    """The factors of a unit with their powers, so that W/m²/K, W/(m2 K) and W m-2 K-1 are equal.

    A number is a factor too, so 0.01 m is not m. Factors that cancel, as in m3 m-3, are left out.
    """
    text = text.translate(str.maketrans("²³⁻¹−", "23-1-", "^*"))
    powers: dict[str, int] = {}
    for index, part in enumerate(text.split("/")):
        for number, name, power in _FACTOR.findall(part):
            key = number or name
            powers[key] = powers.get(key, 0) + (-1 if index else 1) * int(power or 1)
    return {key: power for key, power in powers.items() if power and key not in ("1", "1.0")}
