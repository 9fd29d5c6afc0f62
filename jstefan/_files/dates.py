"""Dates and clock times. Day and month are told apart for a whole column, never cell by cell."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from jstefan._files.output import quote
from jstefan._messages import InputError

DAY = 86_400.0
ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Dutch, Portuguese and Scandinavian names.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_FILLER = re.compile(r"st|nd|rd|th|of|de|at|(mon|tue|wed|thu|fri|sat|sun)([a-z]{0,3}day|s|rs?)?")
# Only abbreviations with one meaning. CST, IST and BST each have several.
ZONES = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "NZST": 12, "NZDT": 13},
}
_CLOCK = re.compile(
    r"(\d+):(\d\d?)(?::(\d\d?))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?"
    r"\s*([a-z]{1,5})?\s*(?:([-+])(\d\d?):?(\d\d)?)?(?:\s*[\[(][\w/ +-]+[\])])?",
    re.IGNORECASE,
)
_CLOCK_START = re.compile(r"(?<!\d)\d+:\d")
_COMPACT = re.compile(
    r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(Z|[-+]\d+)?)?"
)
_LOOSE_CLOCK = re.compile(r"(.{6,30})[ T](\d\d?)(?:[h.](\d\d))?( ?[AaPp][Mm])?")
_YEAR_LAST = re.compile(r"([A-Za-z ]+\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})")
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, slots=True)
class TimeOfDay:
    """A clock time in seconds, its offset from UTC (NaN if none), and any unknown zone name."""

    seconds: float
    offset: float = np.nan
    unknown_zone: str = ""
    has_seconds: bool = True


@dataclass
class Dates:
    """Dates as the file writes them, before any time zone is applied.

    `wall` is the wall-clock reading in seconds since 1970, or NaN if it is unreadable. `offset` is
    its offset from UTC in seconds, or NaN if it states none. `order` is one of `ORDERS`.
    """

    wall: np.ndarray
    offset: np.ndarray
    order: str


@lru_cache(maxsize=1 << 17)
def parse_clock(text: str) -> TimeOfDay | None:
    if len(text) > 60 or not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second, fraction, half, zone, sign, zone_hours, zone_minutes = match.groups()
    hours = int(hour)
    if int(minute) > 59 or int(second or 0) > 60 or (half and hours > 12):
        return None
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    part = float(fraction.replace(",", ".")) * (1 if second else 60) if fraction else 0.0
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0) + part
    zone = (zone or "").upper()
    offset = 3600.0 * ZONES.get(zone, np.nan)
    if sign:
        if int(zone_hours) > 14:
            return None
        offset = float(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    return TimeOfDay(seconds, offset, zone if np.isnan(offset) else "", bool(second or half))


def split_stamp(cell: str) -> tuple[str, str]:
    """The date part and the clock part of a cell; either may be empty."""
    if ":" in cell:
        if cell[10:11] in "T " and cell[13:14] == ":" and cell[4] == "-":
            return cell[:10], cell[11:]
        if match := _YEAR_LAST.fullmatch(cell):
            return f"{match[1]} {match[3]}", match[2]
        if match := _CLOCK_START.search(cell):
            return cell[: match.start()].rstrip("T ,_-@"), cell[match.start() :]
    elif match := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = match.groups("")
        return f"{year}-{month}-{day}", hour and f"{hour}:{minute or 0}:{second or 0}{zone}"
    elif (match := _LOOSE_CLOCK.fullmatch(cell)) and (match[3] or match[4]) and _fields(match[1]):
        return match[1], f"{match[2]}:{match[3] or 0}{match[4] or ''}"
    return cell, ""


@lru_cache(maxsize=1 << 10)
def month_number(word: str) -> int | None:
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


@lru_cache(maxsize=1 << 16)
def _fields(text: str) -> dict[str, tuple[int, int, int]]:
    """The (year, month, day) that `text` means under each order that can read it.

    An unambiguous date has the same entry under every order. The dict is empty if `text` is no
    date.
    """
    if len(text) > 60:
        return {}
    plain = unicodedata.normalize("NFKD", re.sub("[年月日–−‑]", "-", text).lower())
    plain = "".join(char for char in plain if not unicodedata.combining(char))
    if not re.fullmatch(r"[0-9a-z][-0-9a-z/., '_]*", plain):
        return {}
    tokens = [t for t in re.findall(r"\d+|[a-z]+", plain) if not _FILLER.fullmatch(t)]
    digits = [token for token in tokens if token.isdigit()]
    months = [month_number(token) for token in tokens if token.isalpha()]
    shape = "".join({1: "n", 2: "n", 3: "j", 4: "Y"}.get(len(token), "?") for token in digits)
    n = [int(token) for token in digits]
    if len(months) == 1 and (month := months[0]):
        if shape == "nn":
            usual = (_century(n[1]), month, n[0])
            return {"dmy": usual, "mdy": usual, "ymd!": (_century(n[0]), month, n[1])}
        only = {"nY": (n[-1:], n[:1]), "Yn": (n[:1], n[1:]), "Y": (n, [1])}.get(shape)
        return dict.fromkeys(ORDERS, (only[0][0], month, only[1][0])) if only else {}
    if months:
        return {}
    if shape == "Ynn" or (shape == "Yn" and re.fullmatch(r"\d+[-/]\d+", plain)):
        return dict.fromkeys(ORDERS, (n[0], n[1], n[2] if n[2:] else 1))
    if re.fullmatch(r"(19|20)\d\d-[0-3]\d\d", plain):
        day = date(n[0], 1, 1) + timedelta(n[1] - 1)
        return dict.fromkeys(ORDERS, (day.year, day.month, day.day)) if day.year == n[0] else {}
    if shape not in ("nnY", "nnn") or re.fullmatch(r"[\d ,]+", plain):
        return {}
    year = n[2] if shape == "nnY" else _century(n[2])
    readings = {"dmy": (year, n[1], n[0]), "mdy": (year, n[0], n[1])}
    return readings | ({"ymd": (_century(n[0]), n[1], n[2])} if shape == "nnn" else {})


def _century(year: int) -> int:
    return year + (1900 if year >= 69 else 2000)


def _midnight(text: str, order: str, *, stated: bool = False) -> float:
    """The start of the day in seconds since 1970, or NaN if `order` cannot read it.

    An order that `_fields` marks with "!" is too unusual to infer, and counts only if it is
    `stated`.
    """
    readings = _fields(text)
    fields = readings.get(order) or (readings.get(order + "!") if stated else None)
    try:
        return (date(*fields) - _EPOCH).days * DAY if fields and 999 < fields[0] < 3000 else np.nan
    except ValueError:
        return np.nan


def stamp_kind(cell: str) -> str | None:
    """Whether the cell looks like a "date" (with or without a clock time) or a "clock"."""
    if len(cell) > 100:
        return None
    day, clock = split_stamp(cell)
    if clock and not parse_clock(clock):
        return None
    return "date" if _fields(day) else "clock" if clock and not day else None


def parse_dates(
    cells: np.ndarray, order: str | None, notes: list[str], lines: np.ndarray | None = None
) -> Dates:
    """Parse a column of dates. Without `order`, only one order may fit the column."""
    parts = [split_stamp(cell) if len(cell) <= 100 else ("", "") for cell in cells]
    day_codes, days = pd.factorize(np.array([part[0] for part in parts], object))
    clock_codes, texts = pd.factorize(np.array([part[1] for part in parts], object))
    clocks = [
        (parse_clock(text) if text else TimeOfDay(0.0)) or TimeOfDay(np.nan) for text in texts
    ]
    if len(zones := {clock.unknown_zone for clock in clocks} - {""}) > 1:
        raise InputError(
            f"The time zones {' and '.join(sorted(zones)[:3])} have no single meaning. Write "
            "offsets such as -06:00, or remove the names and give `timezone`."
        )
    if order is None:
        first = np.unique(day_codes, return_index=True)[1]
        order = _infer_order(days, None if lines is None else lines[first], notes)
    midnights = np.array([_midnight(day, order, stated=True) for day in days])
    seconds = np.array([clock.seconds if clock.seconds <= DAY else np.nan for clock in clocks])
    offsets = np.array([clock.offset for clock in clocks])
    return Dates(midnights[day_codes] + seconds[clock_codes], offsets[clock_codes], order)


def _infer_order(days: np.ndarray, lines: np.ndarray | None, notes: list[str]) -> str:
    """The one order of day, month and year that suits all `days`. Ambiguity is an error."""

    def cite(i: int) -> str:
        return quote(days[i]) + ("" if lines is None else f" (line {lines[i]})")

    readings = {order: np.array([_midnight(day, order) for day in days]) for order in ORDERS}
    fits = {order: ~np.isnan(reading) for order, reading in readings.items()}
    valid = fits["dmy"] | fits["mdy"] | fits["ymd"]
    if not valid.any():
        return "dmy"
    orders = [order for order in ORDERS if fits[order][valid].all()]
    if not orders:
        best = max(ORDERS, key=lambda order: fits[order].sum())
        raise InputError(
            f"Most dates are in the order {best}, but {cite(np.argmax(valid & ~fits[best]).item())}"
            " is not. Write all dates the same way, or set `date_order`."
        )
    if all(np.array_equal(readings[o][valid], readings[orders[0]][valid]) for o in orders):
        return orders[0]
    if "ymd" in orders:
        # With two-digit years, taking days for years scatters one season over decades.
        span = {order: np.ptp(readings[order][valid]) for order in orders}
        others = min(span[order] for order in orders if order != "ymd")
        if valid.sum() >= 4 and span["ymd"] > 5 * others:
            orders.remove("ymd")
        elif valid.sum() >= 4 and others > 5 * span["ymd"]:
            orders = ["ymd"]
    if orders == ["dmy", "mdy"] and all("." in day for day in days[valid]):
        # Dotted dates are day first, unless that makes the record over five times as long.
        spans = [np.ptp(readings[order][valid]) for order in orders]
        orders = ["dmy"] if spans[0] <= 5 * spans[1] else orders
    if len(orders) == 1:
        notes.append(f"Dates were read in the order {orders[0]} (`date_order` changes that).")
        return orders[0]
    i = int(np.argmax(valid & (readings[orders[0]] != readings[orders[-1]])))
    choices = " or ".join(
        f"{order} for {_EPOCH + timedelta(seconds=readings[order][i]):%d %B %Y}" for order in orders
    )
    raise InputError(
        f"The date {cite(i)} is ambiguous: is the day or month first? "
        f"Set `date_order` to {choices}."
    )
