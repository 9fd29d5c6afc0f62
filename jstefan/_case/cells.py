"""Converts and screens the cells of a map, by the same rules as a single series from a file."""

from typing import NamedTuple

import numpy as np

from .._files import gaps
from .._files.measurement import refuse_kelvins
from .._files.units import Unit
from .fields import field_of, quantity_at

ROWS = 4096
"""How many cells are screened at once."""


class GridInput(NamedTuple):
    """The description of one gridded array of a case."""

    path: str
    unit: Unit
    axes: int
    """How many axes one cell's values have."""
    stated: bool
    """Whether the array states its unit."""
    physical: bool

    def in_si(self, values: np.ndarray) -> np.ndarray:
        converted = values.astype(float) * self.unit.factor + self.unit.offset
        # Noise can take a measured depth of snow below zero.
        return converted.clip(0) if field_of(self.path) == "depth" else converted

    def lacking(self, array: np.ndarray) -> np.ndarray:
        """Which cells have a missing value: NaN, a logger's code or an impossible temperature."""
        cells = array.shape[: array.ndim - self.axes]
        count, parts = int(np.prod(cells)), []
        # Reshaping would copy the whole grid.
        for start in range(0, count, ROWS):
            own = np.arange(start, min(start + ROWS, count))
            rows = array[np.unravel_index(own, cells)] if cells else array
            parts.append(self._lacking(rows.reshape(own.size, -1)))
        return np.concatenate(parts).reshape(cells)

    def _lacking(self, rows: np.ndarray) -> np.ndarray:
        reader, rows = quantity_at(self.path).reader, rows.astype(np.result_type(rows, np.float32))
        lacking = np.isnan(rows).any(axis=1)
        if not self.physical:
            return lacking
        if reader == "temperature":
            lacking |= gaps.too_cold(rows, self.unit).any(axis=1)
        codes = gaps.like_codes(rows)
        for index in np.flatnonzero(codes.any(axis=1) & ~lacking):
            row = rows[index]
            # If every value looks like a logger's code, there is no real value to compare with. The
            # cell then counts as missing unless its first value lies between 0 and 1000.
            alone = codes[index].all() and not 0 < row[0] < 1000
            lacking[index] = alone or gaps.fill_values(row, signed=reader != "front").any()
        if reader == "temperature" and not self.stated and not lacking.all():
            refuse_kelvins(rows[~lacking][:64], self.path)
        return lacking
