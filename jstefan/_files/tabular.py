"""Writing columns as CSV, with exact numbers, ISO dates and no text that runs as a formula."""

import io
import math
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

import numpy as np
import orjson
import pandas as pd

from jstefan._files.output import safe_text

CHUNK = 2**15


def csv_bytes(columns: Mapping[str, Iterable[Any]]) -> bytes:
    """The CSV file of equally long columns, in UTF-8."""
    cells = [_sliceable(column) for column in columns.values()]
    buffer = io.BytesIO()
    buffer.write(b",".join(map(_cell, columns)) + b"\n")
    for start in range(0, max(map(len, cells), default=0), CHUNK):
        rows = zip(*(_cells(column[start : start + CHUNK]) for column in cells), strict=True)
        buffer.write(b"\n".join([line or b'""' for line in map(b",".join, rows)]) + b"\n")
    return buffer.getvalue()


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    return csv_bytes(columns).decode()


def _sliceable(column: Any) -> Any:
    if isinstance(column, pd.DatetimeIndex):
        return column
    return np.asarray(column) if hasattr(column, "__dlpack__") else list(column)


def _cells(column: Any) -> list[bytes]:
    """The same as `_cell` of each value, but vectorised where the column's type allows.

    Cell by cell, a million rows would take a minute.
    """
    kind = getattr(column, "dtype", None)
    if isinstance(column, pd.DatetimeIndex):
        cells, usual = _stamps(column)
    elif kind is not None and kind in (np.float64, np.bool_):
        text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
        # Python writes an exponent in another way, and JSON has no infinity.
        size = np.abs(column.astype(float))
        cells, usual = text[1:-1].split(b","), (size == 0) | ((size >= 1e-4) & (size < 1e16))
    else:
        return list(map(_cell, column))
    for index in np.flatnonzero(~usual).tolist():
        cells[index] = _cell(column[index])
    return cells


def _stamps(dates: pd.DatetimeIndex) -> tuple[list[bytes], np.ndarray]:
    """The dates in ISO 8601 to the microsecond, and a mask of those that lose nothing by it."""
    wall = dates.tz_localize(None).to_numpy()
    whole, fine = (wall.astype(f"datetime64[{unit}]") for unit in ("s", "us"))
    cells = whole.astype("S19")
    if np.any(wall != whole):
        cells = np.where(wall == whole, cells, fine.astype("S26"))
    if dates.tz is not None:
        offsets = wall - dates.tz_convert(None).to_numpy()
        _, first, codes = np.unique(offsets, return_index=True, return_inverse=True)
        zones = [re.sub(r".*T[\d:.]*", "", dates[index].isoformat()).encode() for index in first]
        cells = np.strings.add(cells, np.array(zones)[codes])
    return cells.tolist(), wall == fine


def _cell(value: Any) -> bytes:
    """One value as a CSV cell. An apostrophe goes before text that would start a formula."""
    if isinstance(value, bool | np.bool_):
        return b"true" if value else b"false"
    if isinstance(value, int | float | np.number):
        return b"" if math.isnan(value) else str(value).encode()
    if isinstance(value, datetime):
        return value.isoformat().encode()
    # A spreadsheet set to semicolons starts a new cell after each one.
    text = re.sub(r'(^|;)(?=[\s"]*[-=+@])', r"\1'", "" if value is None else safe_text(value))
    if "," in text or '"' in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
