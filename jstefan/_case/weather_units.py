"""Converts the units of weather inputs, such as knots or mm/day, which the file readers lack."""

import re

from .._files.units import Unit, lookup

_WATER = {"kg/m2": 1e-3, "kgm-2": 1e-3}
_SPEEDS = {"kn": 0.514444, "kt": 0.514444, "knot": 0.514444, "knots": 0.514444, "mph": 0.44704}
_DEGREES = re.compile(r"(°|deg|degrees?)_?(n|north)?")
_SCALED = re.compile(r"\s*(\d*\.?\d+(?:[eE]-?\d+)?)\s*([a-z].*)")
SHARES = "albedo", "snow_albedo", "snow_share", "cloud", "transmission", "humidity"


def weather_unit(field: str, stated: str) -> Unit | None:
    """The conversion of the unit `stated` for a field of `Weather`, or None if it is not known.

    As in UDUNITS, a number may scale a unit: fresh snow in m/day is about "0.1 m/day" of water.
    """
    scale, text = (float(m[1]), m[2]) if (m := _SCALED.fullmatch(stated)) else (1.0, stated)
    text = re.sub(r"[\s^*·]", "", text.translate(str.maketrans("²⁻¹−", "2-1-"))).lower()
    factor = None
    if field in SHARES and text in ("%", "percent", "fraction"):
        factor = 1.0 if text == "fraction" else 0.01
    elif field == "latitude" and _DEGREES.fullmatch(text):
        factor = 1.0
    elif field == "wind":
        factor = _SPEEDS.get(text) or _rate(text, {})
    elif field == "snowfall":
        factor = _rate(text, _WATER)
    return None if factor is None else Unit(stated, scale * factor)


def _rate(text: str, amounts: dict[str, float]) -> float | None:
    """The SI factor of a length, or one of `amounts`, per time, as in mm/day or kg m-2 s-1."""
    for cut in range(1, len(text)):
        amount, per = text[:cut], re.fullmatch(r"/(\w+)|(\w+)-1", text[cut:])
        length, time = lookup(amount, "front"), per and lookup(per[1] or per[2], "time")
        if time and (length or amount in amounts):
            return (length.factor if length else amounts[amount]) / time.factor
    return None
