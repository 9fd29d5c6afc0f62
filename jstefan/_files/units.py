"""Units of length, time, heat flux and temperature, and how headers state them."""

import re
import unicodedata
from dataclasses import dataclass

from jstefan._files.output import quote
from jstefan._messages import InputError


@dataclass(frozen=True)
class Unit:
    """A unit and its conversion: SI value = factor × value + offset, with temperatures in °C."""

    name: str
    factor: float
    offset: float = 0.0


def _spellings(*rows: tuple[Unit, str]) -> dict[str, Unit]:
    return {word: unit for unit, words in rows for word in words.split()}


def _metric(symbol: str, prefix: str, factor: float) -> tuple[Unit, str]:
    names = " ".join(prefix + end for end in ("meter", "meters", "metre", "metres"))
    return Unit(symbol, factor), f"{symbol} {names}"


def _per_area(symbol: str, area: str, factor: float) -> tuple[Unit, str]:
    power = symbol.lower()
    forms = f"{power}/{area}2 {power}{area}-2 {power}{area}2 {power}per{area}2 {power}/sq{area}"
    if (symbol, area) == ("W", "m"):
        forms += " jm-2s-1 j/m2/s" + "".join(
            f" {watt}/{metre}2 {watt}{metre}-2 {watt}persquare{metre}"
            for watt in ("watt", "watts")
            for metre in ("m", "meter", "metre")
        )
    return Unit(f"{symbol}/{area}²", factor), forms


def _degrees(unit: Unit, name: str, more: str = "") -> tuple[Unit, str]:
    signs = ("", "°", "deg", "degree", "degrees")
    return unit, " ".join([more, *(sign + end for sign in signs for end in (name[0], name))])


UNITS = {
    "front": _spellings(
        _metric("m", "", 1.0),
        _metric("cm", "centi", 1e-2),
        _metric("mm", "milli", 1e-3),
        _metric("dm", "deci", 0.1),
        _metric("km", "kilo", 1e3),
        _metric("um", "micro", 1e-6),
        (Unit("um", 1e-6), "μm micron microns"),
        (Unit("m", 1.0), "м"),
        (Unit("cm", 1e-2), "см"),
        (Unit("mm", 1e-3), "мм"),
        (Unit("in", 0.0254), "in inch inches"),
        (Unit("ft", 0.3048), "ft foot feet"),
    ),
    "time": _spellings(
        (Unit("s", 1.0), "s sec secs second seconds"),
        (Unit("ms", 1e-3), "ms msec millisecond milliseconds"),
        (Unit("min", 60.0), "min mins minute minutes"),
        (Unit("h", 3600.0), "h hr hrs hour hours"),
        (Unit("d", 86_400.0), "d day days"),
        (Unit("week", 604_800.0), "wk week weeks"),
        (Unit("yr", 31_557_600.0), "yr yrs year years julianyear"),
    ),
    "flux": _spellings(
        _per_area("W", "m", 1.0),
        _per_area("kW", "m", 1e3),
        _per_area("W", "cm", 1e4),
        _per_area("mW", "cm", 10.0),
        _per_area("W", "mm", 1e6),
        (Unit("MJ/m²/d", 1e6 / 86_400), "mj/m2/d mj/m2/day mjm-2d-1 mjm-2day-1"),
    ),
    "temperature": _spellings(
        _degrees(Unit("°C", 1.0), "celsius", "oc"),
        _degrees(Unit("K", 1.0, -273.15), "kelvin", "kelvins"),
        _degrees(Unit("°F", 5 / 9, -160 / 9), "fahrenheit"),
    ),
}
# These two differ in letter case alone.
_CASED = {"MW": Unit("MW/m²", 1e6), "mW": Unit("mW/m²", 1e-3)}
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_SCALED = re.compile(r"(?i)(\sx|[×*/])\s?10+(?!\d)|10\^")
_UDUNITS = {"°C": "degC", "°F": "degF", "yr": "Julian_year", "MJ/m²/d": "MJ m-2 d-1"}
_TERM = re.compile(
    r"([nucmdhkMG]?(m|g|s|W|J|Pa|N|V|A|S|L|l|K|Hz|mol|bar|ohm)|min|h|hr|hour|d|day|yr|year|in|ft|"
    r"deg[CF]|degrees?(_?[NE]|_north|_east)?|rad|%|percent|ppm|knots?)((\^|\*\*)?-?\d)?"
    r"|\d+(\.\d+)?(e-?\d+)?"
)
EXAMPLES = {
    "front": "m, cm, mm, um, in or ft",
    "time": "s, min, h, d, week or yr",
    "flux": "W/m2, kW/m2 or W/cm2",
    "temperature": "C, K or F",
}


def decoded(text: str) -> str:
    """An attribute's text. h5netcdf hands over the bytes of non-ASCII letters as escapes."""
    raw = text.encode(errors="surrogateescape")
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def lookup(text: str, quantity: str) -> Unit | None:
    """The unit that `text` spells, if it is one of `quantity`."""
    text = unicodedata.normalize("NFKC", decoded(text).replace("º", "°")).replace("−", "-")
    text = re.sub(r"[\s_^*·.\[\](){}]", "", text)
    if quantity == "flux" and re.fullmatch(r"[Mm]W(/m2|m-?2)", text):
        return _CASED[text[:2]]
    return UNITS[quantity].get(text.lower())


def is_unit(text: str) -> bool:
    return any(lookup(text, quantity) for quantity in UNITS)


def in_udunits(text: str) -> str | None:
    """The unit as UDUNITS and the CF conventions spell it. None if `text` is no unit."""
    known = next(filter(None, (lookup(text, quantity) for quantity in UNITS)), None)
    if known:
        return _UDUNITS.get(known.name) or known.name.replace("/", " ").replace("²", "-2")
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    text = re.sub(r"°\s?([CF])", r"deg\1", text.replace("μ", "u").replace("·", " "))
    text = re.sub(r"^(°|deg)(?=$|[NE]$)", "degree", text)
    text = {"psu": "1e-3", "PSU": "1e-3", "‰": "1e-3", "-": "1"}.get(text, text)
    terms = re.split(r"\s*/\s*|\s+|(?<!\*)\*(?!\*)", text)
    return text if all(map(_TERM.fullmatch, terms)) else None


def bracketed(header: str) -> list[str]:
    return _BRACKETS.findall(header)


def without_brackets(header: str) -> str:
    return _BRACKETS.sub(" ", header)


def counts_degree_days(header: str) -> bool:
    return bool(
        re.search(r"(?i)(deg(rees?)?|°\s?[CF]?)[-\s_·.]*(C[\s_]+)?d(ays?)?(?![a-z])", header)
    )


def in_header(header: str, quantity: str) -> Unit | None:
    """The unit in `Depth [cm]`, `depth_cm`, `depth / cm`, `Depth (cm below surface)`."""
    header = unicodedata.normalize("NFKC", header.replace("º", "°"))
    if counts_degree_days(header) or _SCALED.search(without_brackets(header)):
        return None
    found = {unit for text in bracketed(header) if (unit := lookup(text, quantity))}
    if not found:
        for text in bracketed(header):
            # Digits and slashes make another unit: 0.1 mm, cm/day.
            if not re.search(r"[\d/]", re.sub(r"(?i)\b(since|after|from)\b.*", "", text)):
                found |= _among_words(f"_ {text}", quantity)
    if not found and not any(is_unit(text) for text in bracketed(header)):
        found = _among_words(without_brackets(header).strip(), quantity)
    return found.pop() if len(found) == 1 else None


def _among_words(text: str, quantity: str) -> set[Unit]:
    """The units of `quantity` that stand among the words of a header, outside any brackets."""
    if quantity == "flux":
        tails = (text[match.end() :] for match in re.finditer(r"[\s_,/.]+", text))
        return {unit for tail in tails if (unit := lookup(tail, quantity))}
    text = re.sub(r"(?i)\b(since|after|from)\b.*|\bat \d+ \w+", "", text).strip()
    if re.search(r"(?i)[\s_](per|x ?10+|10+ths?|tenths)([\s_]|$)|m/[a-z]|[×*^]|-1$| 0[.,]\d", text):
        return set()
    words = re.split(r"[\s_,/.-]+|(?<=[a-z]{2})(?=(?:Cm|Mm|CM|MM)$)|(?=°)", text)
    found = set()
    for i, word in enumerate(words):
        last = i == len(words) - 1
        # Short words are not units in `h_ice`, `depth in pit`, `Site M`.
        if (len(word) == 1 or word.lower() == "in") and not (last and i):
            continue
        if word == "M" and text != text.upper():
            continue
        if word in ("C", "K", "F") and not re.search(r"(?i)([_/,]|deg\w*|temp\w*) ?.$", text):
            continue
        if unit := lookup(word, quantity):
            found.add(unit)
    return found


def from_flag(text: str, quantity: str) -> Unit:
    """The unit that the user gave as `unit` or `time_unit`. An unknown unit is an error."""
    if unit := lookup(str(text), quantity):
        return unit
    raise InputError(f"Unknown {flag(quantity)} {quote(text)}. Use {EXAMPLES[quantity]}.")


def flag(quantity: str) -> str:
    """The name of the setting that gives the unit of `quantity`, for a message."""
    return "`time_unit`" if quantity == "time" else "`unit`"


def settle(column: str, quantity: str, stated: Unit | None, given: str | None) -> Unit:
    """The unit that the file or the user gives. They must not disagree."""
    unit = stated if given is None else from_flag(given, quantity)
    if unit is None:
        raise InputError(
            f"Column {quote(column)} states no known unit. "
            f"Give it with {flag(quantity)}: {EXAMPLES[quantity]}."
        )
    if stated and stated != unit:
        raise InputError(
            f"The file gives column {quote(column)} in {stated.name}, but {flag(quantity)} says "
            f"{unit.name}. Leave out {flag(quantity)}, or correct the file."
        )
    return unit


def needs_material(cause: str) -> InputError:
    """The error for dates or units in a dimensionless problem."""
    return InputError(
        f"{cause}, but without a material the problem is dimensionless. "
        "Name the growing layer with `material`, such as ice."
    )
