"""Parsing numbers as people write them: either decimal mark, grouped digits, gaps and bounds."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

_ABSENT = re.compile(
    r"[-–—−.?*/_\s]*|[-+]?(nan|inf|infinity)|n[./]?[adm]\.?|<na>|nat|null|none|nil|missing"
    r"|no ?data|not measured|k\.a\.|\\n|#+|#(n/?[avd]|div/0|value|ref|num|name|null|wert)[!?]?",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"(?P<bound>[<>]=?|[≤≥])?\s*(?P<sign>[-+]?)"
    r"(?P<digits>\d+(?:[.,]\d*)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?P<group>[ ',.])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?)"
    r"(?:[eEdD](?P<exponent>[-+]?\d{1,3}))?(?P<plus>\+)?"
    r"\s*(?P<unit>[mckµμu]?m|in|ft|[°º] ?[CF]|K|W/m[2²]|m?s|sec|min|h|d|days?)?"
)
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURELY_DECIMAL = re.compile(r"-?[0-9]{1,20}\.(?:[0-9]{1,2}|[0-9]{4,30})")
"""The commonest cell of a long file, which needs none of the further checks."""
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f\u2009’．，－", "--   '.,-")


class CellStatus(IntEnum):
    """The outcome of parsing a cell. A censored cell is a bound, such as >120."""

    OK = 0
    MISSING = 1
    CENSORED = 2
    UNREADABLE = 3
    AMBIGUOUS = 4


@dataclass
class Numbers:
    """A parsed column. `values` is NaN unless `status` is OK. `units` has each cell's unit."""

    values: np.ndarray
    status: np.ndarray
    units: np.ndarray


def is_absent(cell: str) -> bool:
    return _ABSENT.fullmatch(cell) is not None


def match_number(cell: str) -> re.Match[str] | None:
    if len(cell) > 60:
        return None
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_TYPOGRAPHY))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that `cells` prove: 0,5 proves the comma, but 1,234 proves nothing."""
    return {_own_mark(match) for cell in cells if (match := match_number(cell))} & {".", ","}


def _own_mark(match: re.Match[str]) -> str:
    """The cell's decimal mark: "" if it has none, "?" if it may be a thousands mark."""
    digits, group = match["digits"], match["group"]
    if group:
        return {".": ",", ",": "."}.get(group) or re.sub(r"[^.,]", "", digits)
    if not match["exponent"] and _TWO_WAYS.fullmatch(digits):
        return "?"
    return "." if "." in digits else "," if "," in digits else ""


def parse_numbers(
    cells: np.ndarray,
    *,
    decimal: str | None = None,
    elsewhere: Collection[str] = (),
    missing: Collection[str] = (),
) -> Numbers:
    """Parse a column. `elsewhere` holds the decimal marks that the rest of the file points to."""
    codes, distinct = pd.factorize(cells)
    values = np.full(len(distinct), np.nan)
    status = np.zeros(len(distinct), np.int8)
    units = np.full(len(distinct), "", object)
    proven: set[str] = set()
    doubtful: list[tuple[int, str]] = []
    for i, cell in enumerate(distinct):
        if missing and cell.casefold() in missing:
            status[i] = CellStatus.MISSING
        elif cell.isdecimal():
            values[i] = float(cell)
        elif _SURELY_DECIMAL.fullmatch(cell):
            values[i] = float(cell)
            proven.add(".")
        elif not (match := match_number(cell)):
            status[i] = CellStatus.MISSING if is_absent(cell) else CellStatus.UNREADABLE
        elif match["bound"] or match["plus"]:
            status[i] = CellStatus.CENSORED
        else:
            sign, digits, group, exponent, unit = match.group(
                "sign", "digits", "group", "exponent", "unit"
            )
            mark = _own_mark(match)
            if mark == "?":
                doubtful.append((i, digits[-4]))
            elif mark:
                proven.add(mark)
            digits = (digits.replace(group, "") if group else digits).replace(",", ".")
            values[i] = float(f"{sign}{digits}e{exponent or 0}")
            units[i] = unit or ""
    for mark in ".,":
        rows = [i for i, used in doubtful if used == mark]
        if not rows:
            continue
        marks = {decimal} if decimal else proven or _likely(mark, values, rows, set(elsewhere))
        if len(marks) != 1:
            status[rows] = CellStatus.AMBIGUOUS
        elif mark not in marks:
            values[rows] = np.round(values[rows] * 1000)
    status[np.isin(values, gap_numbers(missing))] = CellStatus.MISSING
    status[np.isinf(values)] = CellStatus.UNREADABLE
    values[status != CellStatus.OK] = np.nan
    return Numbers(values[codes], status[codes], units[codes])


def gap_numbers(missing: Collection[str]) -> list[float]:
    """The numbers that always mark a gap, with those among the user's `missing` cells."""
    return [-999, -9999, *(float(code) for code in missing if re.fullmatch(r"-?\d+\.?\d*", code))]


def _likely(mark: str, values: np.ndarray, rows: list[int], elsewhere: set[str]) -> set[str]:
    """The likely decimal mark of a column in which every cell with a mark looks like 1,234.

    The set is empty if the cells stay ambiguous.
    """
    plain = np.abs(np.delete(values, rows))
    # In 850, 990, 1.120 the point reads as a thousands mark as well.
    leads_up = ((plain >= 100) & (plain < 999) & (plain > 2 * np.abs(values[rows]).min())).any()
    # Other columns may confirm a decimal mark, but never prove that it marks thousands.
    return {mark} if mark in (elsewhere or {"."}) and not leads_up else set()
