"""Formats numbers, bands and times for messages and summaries."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .._files import Record

DAY = 86_400


def number(value: float, digits: int = 3) -> str:
    """Format a number to `digits` significant digits. One that is not finite is "unknown"."""
    if not math.isfinite(value):
        return "unknown"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def amount(value: float, unit: str, digits: int = 3) -> str:
    return f"{number(value, digits)} {unit}".strip()


def banded(value: float, lower: float, upper: float, unit: str = "") -> str:
    """Format a value and its band, with enough digits to tell the band's ends apart."""
    digits = next((n for n in (3, 4, 5) if number(lower, n) != number(upper, n)), 6)
    limits = f"{number(lower, digits)} to {number(upper, digits)}"
    return f"{amount(value, unit, digits)} (95 % band {limits})"


def band_text(band: Iterable[Any], unit: str) -> str:
    """`banded` for a value, its lower end and its upper end, or for arrays of them."""
    return "; ".join(banded(*each, unit=unit) for each in zip(*map(np.ravel, band), strict=True))  # type: ignore[misc]


def length(metres: float, record: "Record") -> str:
    """Format a length in the unit in which the record of the front was given."""
    return amount(metres / record.factor, record.unit or "")


def moment(seconds: float, record: "Record") -> str:
    """Format a time as the record has it, no more exactly than the record's length calls for."""
    if not np.isfinite(seconds):
        return "unknown"
    label = record.labels(seconds)
    if record.dated:
        span = np.ptp(record.times)
        return str(label)[: 10 if span >= 10 * DAY else 16 if span >= 3600 else 19]
    span = np.ptp(record.times) / record.time_factor or 1.0
    digits = 4 + int(math.log10(max(abs(label) / span, 1)))
    return f"{float(f'{label:.{digits}g}'):.15g} {record.time_unit or ''}".strip()


def period(record: "Record") -> str:
    days = f" ({np.ptp(record.times) / DAY:.4g} days)" if record.dated else ""
    return f"{moment(record.times[0], record)} to {moment(record.times[-1], record)}{days}"


def duration(seconds: float, physical: bool) -> str:
    return amount(seconds / 3600, "h") if physical else f"a time of {number(seconds)}"
