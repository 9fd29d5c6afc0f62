"""The words that column names use, in several languages, for guessing what a column holds."""

import re
import unicodedata

from jstefan._files import units


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _set("date dates datetime timestamp datum fecha дата")
TIME = DATE | _set("time times elapsed duration zeit temps tiempo tid tijd время")
# Whole names, with the spaces removed.
PARTS = {
    "year": _set("year yr yyyy yy jahr annee ano år"),
    "month": _set("month mon mo monat mois mes"),
    "day": _set("day dd dy dom dayofmonth tag jour dia"),
    "doy": _set("doy jday yday julian julianday juliandate jd dayofyear dayofyr yearday"),
    "hour": _set("hour hr hh hhmm hourminute stunde"),
    "minute": _set("minute min mn"),
    "second": _set("second sec ss"),
}
QUANTITY = {
    "front": _set(
        "front thickness thick depth thaw thawdepth icethickness position interface active frost "
        "dicke eisdicke tiefe auftautiefe epaisseur profondeur espesor толщина глубина"
    ),
    "flux": _set("flux heatflux"),
    "temperature": _set("temperature temp temperatur temperatura"),
}
# Too short or too general to count unless they are the whole name.
SYMBOLS = {
    "front": _set("s x z h ice melt layer alt ald height length"),
    "flux": _set("q h g"),
    "temperature": _set("t u g"),
}
# Words that make a column something other than the measurement itself.
ASIDE = _set(
    "unc uncertainty err error sd std stdev se sigma flag qc quality count lower upper "
    "lat latitude lon long longitude elevation altitude speed rate velocity"
)
# With one of these in its name, a temperature is a difference, so absolute zero is no limit.
DIFFERENCES = _set(
    "unc uncertainty err error sd std stdev sigma anomaly anom difference diff delta change bias"
)
# Beside these, `min` is a minimum and not a minute.
HAS_MINIMUM = _set("tair ta air soil c degc k f rh wind snow ice daily").union(*QUANTITY.values())
NOT_FRONT = _set("snow water freeboard sensor moss organic slush schnee schneehohe neige")
COUNTERS = _set("id index no nr n number record row rep replicate probe point sample unnamed")
PLACES = _set("site station lake pond reservoir river waterbody buoy borehole standort")
SERIES = PLACES | _set(
    "location material experiment treatment run series variable parameter test trial case tank "
    "versuch"
)
# `Lake conditions` and `melt pond` describe a place, and do not name one.
REMARKS = _set("note notes comment comments remarks condition conditions state cover melt")
# Columns that tell replicates of one series apart.
REPLICATES = _set("rep replicate probe point plot hole stake transect reading core")
# Whole names of a column that says how deep a sensor is, and of a column of quality flags.
_DEPTH = _set("depth depths z tiefe profondeur profundidad глубина")
_OF_SENSOR = _set("sensor thermistor measurement soil ground below surface bgl bgs in of")
FLAGS = _set("flag flags qc qa quality status data")


def words(name: str) -> list[str]:
    """Lower-case words of a name, without accents or what is in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", units.without_brackets(name))
    plain = unicodedata.normalize("NFKD", name.casefold())
    return re.findall(r"[^\W\d_]+|\d+", "".join(c for c in plain if not unicodedata.combining(c)))


def stem(name: str) -> str:
    """The name without spaces, case or unit."""
    parts = words(name)
    for size in range(1, len(parts)):
        if units.is_unit("".join(parts[size:])):
            return "".join(parts[: size - (size > 1 and parts[size - 1] == "in")])
    return "".join(parts)


def date_part(name: str) -> str | None:
    """The part of a date that a column of this name holds, as a key of `PARTS`, or None."""
    key = "".join(words(name))
    return next((part for part, names in PARTS.items() if key in names), None)


def names_time(name: str) -> bool:
    return bool(TIME.intersection(words(name))) or stem(name) in ("t", "tau", "τ")


def names_series(word: str, known: frozenset[str] = SERIES) -> bool:
    """True of `lake`, and of `lakeid` or `sitename`, which run two words together."""
    return word in known or re.sub(r"(id|name|code|no|nr|num|number|key)$", "", word) in known


def labels_series(name: str) -> bool:
    """True of `site` and `borehole id`, but not of `borehole temperature` or `site notes`."""
    said = words(name)
    plain = COUNTERS | {"name", "code"}
    named = [word for word in said if names_series(word, SERIES | {"hole", "well", "profile"})]
    return bool(named) and all(word in plain or word in named for word in said)


def names_level(name: str) -> bool:
    """True of `depth`, `z (m)` and `sensor_depth_cm`, but not of `thaw depth`."""
    said = [word for word in words(name) if word not in _OF_SENSOR]
    return bool(said) and said[0] in _DEPTH and all(units.lookup(w, "front") for w in said[1:])


def heads_depths(name: str) -> bool:
    """True of `Date/Depth`, the name of the times in a table whose other names are depths."""
    return bool(_DEPTH.intersection(words(name))) and names_time(name)


def names_temperature(name: str) -> bool:
    """Whether the column's unit, or else its name, is that of a temperature."""
    if units.bracketed(name) or units.in_header(name, "temperature"):
        return units.in_header(name, "temperature") is not None
    return bool(QUANTITY["temperature"].intersection(words(name))) or name == "T"


def is_label(name: str) -> bool:
    """Whether a column of this name counts or labels the rows, as `No` or `site id`."""
    return all(word in COUNTERS or names_series(word) for word in words(name))


def is_telling(name: str) -> bool:
    """Whether `name` is a usual name for a time, a part of a date or a measured quantity."""
    return (
        names_time(name)
        or date_part(name) is not None
        or any(known.intersection(words(name)) for known in QUANTITY.values())
        or stem(name) in SYMBOLS["front"]
    )
