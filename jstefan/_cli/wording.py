"""Numbers, times and the library's messages, as a user of the command should read them."""

import math
from pathlib import Path

import numpy as np

from .._files import Record
from .._files.output import quote
from .._problem.material import Material
from .advice import with_flags as with_flags

DAY = 86_400


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "unknown"
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def amount(value: float, unit: str, digits: int = 3) -> str:
    return f"{number(value, digits)} {unit}".strip()


def banded(value: float, lower: float, upper: float, unit: str) -> str:
    """A value and its band, with enough digits to tell them apart."""
    digits = next((n for n in (3, 4, 5) if number(lower, n) != number(upper, n)), 6)
    limits = f"{number(lower, digits)} to {number(upper, digits)}"
    return f"{amount(value, unit, digits)} (95 % band {limits})"


def length(metres: float, record: Record) -> str:
    """A length in the unit of a record of the front."""
    return amount(metres / record.factor, record.unit or "")


def moment(seconds: float, record: Record) -> str:
    """A time as the file has it, no more exactly than the record's length calls for."""
    if not np.isfinite(seconds):
        return "unknown"
    label = record.labels(seconds)
    if record.dated:
        span = record.times[-1]
        return str(label)[: 10 if span >= 10 * DAY else 16 if span >= 3600 else 19]
    span = record.times[-1] / record.time_factor or 1.0
    digits = 4 + int(math.log10(max(abs(label) / span, 1)))
    return f"{float(f'{label:.{digits}g}'):.15g} {record.time_unit or ''}".strip()


def period(record: Record) -> str:
    days = f" ({record.times[-1] / DAY:.4g} days)" if record.dated else ""
    return f"{moment(0, record)} to {moment(record.times[-1], record)}{days}"


def file_name(file: str) -> str:
    return "standard input" if file == "-" else Path(file).name


def layer_name(material: Material | None) -> str:
    if material is None:
        return "none: the problem is dimensionless (see --material)"
    varying = ", with properties that depend on the temperature" * material.varies
    return f"{material.name}, growing by {'freezing' if material.freezing else 'melting'}{varying}"


def reading_rows(record: Record) -> list[tuple[str, str]]:
    """What was read, what was dropped and what was assumed."""
    distinct = np.unique(record.times).size
    samples = f"{record.times.size} of {record.rows_read} rows"
    samples += f", at {distinct} distinct times" if distinct < record.times.size else ""
    dropped = "; ".join(f"{count} {reason}" for reason, count in record.dropped.items())
    return [
        ("Period", period(record)),
        ("Samples", samples),
        ("Dropped rows", dropped or "none"),
        *(("Note", with_flags(note)) for note in record.notes),
    ]


def gaps(column: str, times: np.ndarray, clock: Record) -> str | None:
    """A sentence if a column that drives the model lacks values for long, within or at an end."""
    edges = np.unique(np.concatenate([clock.times[[0, -1]], times.clip(0, clock.times[-1])]))
    longest = int(np.argmax(np.diff(edges)))
    start, end = edges[longest : longest + 2]
    if end - start <= 4 * np.median(np.diff(np.unique(times))):
        return None
    return (
        f"Column {quote(column)} has gaps, the longest from {moment(start, clock)} to "
        f"{moment(end, clock)}."
    )


def gap_notes(column: str, times: np.ndarray, clock: Record) -> list[str]:
    found, cure = (
        gaps(column, times, clock),
        "bridged by straight lines, and held level at the ends",
    )
    return [f"{found} They were {cure}."] if found else []
