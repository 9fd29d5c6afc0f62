"""Parses numbers with optional units, such as 2cm or 40+-5cm, from flags and case files."""

import math
import re

from .._files import units
from .._files.output import quote
from .._files.units import Unit
from .._messages import InputError

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*)?")
_PLUS_MINUS = re.compile(r"\+/?-|±")
_EXAMPLES = {"front": "2cm", "time": "36h", "flux": "25 or 1.5kW/m2", "temperature": "-10 or 263K"}
SI = Unit("", 1.0)


def is_quantity(text: str, quantity: str) -> bool:
    """Whether `text` is a number, bare or with a unit, and so not the name of a column."""
    match = _NUMBER.fullmatch(text.replace("−", "-"))
    return bool(match and (not match[2] or units.lookup(match[2], quantity)))


def split_quantity(
    text: str, setting: str, quantity: str, physical: bool
) -> tuple[float, Unit | None]:
    """The number in `text`, and its unit if it has one."""
    match = _NUMBER.fullmatch(text.replace("−", "-"))
    unit = units.lookup(match[2], quantity) if match and match[2] else None
    if not match or (match[2] and not unit) or not math.isfinite(float(match[1])):
        example = _EXAMPLES[quantity] if physical else "0.5"
        raise InputError(f"Cannot read `{setting}` {quote(text)}. Give a value such as {example}.")
    if unit and not physical:
        raise units.needs_material(f"`{setting}` is in {unit.name}")
    return float(match[1]), unit


def quantity_of(text: str, setting: str, quantity: str, physical: bool, bare: Unit = SI) -> float:
    """Convert `text` to m, s, W/m² or °C. A number with no unit is in the unit `bare`."""
    number, unit = split_quantity(text, setting, quantity, physical)
    if number < 0 and quantity in ("front", "time"):
        raise InputError(f"`{setting}` {quote(text)} is negative. Give 0 or more.")
    unit = unit or bare
    # 273.15K and 32F must be 0 °C exactly, or they would lie on one side of the melting point.
    return round(number * unit.factor + unit.offset, 10) if unit.offset else number * unit.factor


def number_of(text: str, setting: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"Cannot read `{setting}` {quote(text)}. Give a plain number.") from None


def has_spread(text: object) -> bool:
    return bool(_PLUS_MINUS.search(str(text)))


def with_spread(
    text: object, setting: str, quantity: str | None = None, physical: bool = True, bare: Unit = SI
) -> tuple[float, float | None]:
    """Parse a value and its standard deviation, if it has one: 2, 2+-0.5, 40±5cm or 2+-10%."""
    first, *rest = (part.strip() for part in _PLUS_MINUS.split(str(text), maxsplit=1))
    share = bool(rest) and rest[0].endswith("%")
    spreads = [part.removesuffix("%") for part in rest]
    if quantity is None:
        value, sds = number_of(first, setting), [number_of(part, setting) for part in spreads]
    else:
        # A unit on one side of the ± applies to both.
        parts = [split_quantity(part, setting, quantity, physical) for part in (first, *spreads)]
        unit = parts[0][1] or parts[-1][1] or bare
        value = quantity_of(first, setting, quantity, physical, unit)
        sds = [number * (1 if share else (own or unit).factor) for number, own in parts[1:]]
    if sds and not 0 <= sds[0] < math.inf:
        raise InputError(f"The spread in `{setting}` {quote(text)} is not 0 or more. Correct it.")
    return value, (sds[0] * abs(value) / 100 if share else sds[0]) if sds else None
