"""Reads the data files that a case file refers to. Each file is parsed only once."""

import contextlib
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._files import Record, read_dataset, read_groups, units
from ..._files.channels import Channels
from ..._files.netcdf import is_netcdf
from ..._files.options import Options
from ..._files.output import listing, quote, safe_text
from ..._files.source import peek
from ..._messages import InputError
from ..fields import Quantity, unit_at
from ..series import FileRecord, index_of, time_dimension
from .format import READING

_OF_A_COLUMN = "column", "unit", "pool", "noise", "by", "group"
_OF_A_VARIABLE = "variable", "units", "select", "chunks"
_OF_VALUES = "values", "name", "timezone", "time_unit", "origin", "calendar"
LARGE = 2**23
"""An array with more values than this is read chunk by chunk, if Dask is installed."""
CHUNK = 2**21
RequireKeys = Callable[[dict[str, Any], Any, str], None]


class DataFiles:
    """The data files of one case file, whose paths are relative to `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.inputs: list[str] = []
        """The files that were read."""
        self._reading: dict[str, tuple[str, dict[str, Any]]] = {}
        self._opened: dict[str, Any] = {}

    def declare(self, files: dict[str, Any], require_keys: RequireKeys) -> None:
        """Store the case file's `files` tables: the reading keywords that a file's series share."""
        for name, table in files.items():
            if not isinstance(table, dict):
                raise InputError(f'files.{name}: it must be a table. Write [files."{name}"].')
            require_keys(table, (*READING, "unit", "units", "pool", "chunks"), f'files."{name}"')
            self._reading[self._whole(name)] = name, table

    def require_used(self) -> None:
        """Refuse a `files` table that no series uses.

        Its path is probably misspelt, and its period and selection would be silently ignored.
        """
        for path, (name, _) in self._reading.items():
            if path not in map(os.path.realpath, self.inputs):
                raise InputError(
                    f'files."{safe_text(name)}": no series refers to this file. Correct its path, '
                    "or delete the table.",
                    f'files."{name}"',
                )

    def _whole(self, name: str) -> str:
        return os.path.realpath(os.path.realpath(self.folder) / Path(name).expanduser())

    def _path(self, name: Any) -> str:
        if not isinstance(name, str):
            raise InputError("it names no file. Give file, as a path from the case file's folder.")
        path = os.path.join(os.path.realpath(self.folder), os.path.expanduser(name))
        if not os.path.isfile(path):
            raise InputError(
                f"there is no file {quote(name)}. Give its path from the case file's folder, or "
                "move the data back to where it was."
            )
        self.inputs.append(path := os.path.normpath(path))
        return path

    def _once(self, key: Any, load: Callable[[], Any]) -> Any:
        """Call `load` the first time that `key` is seen, and return the same result after that."""
        if repr(key) not in self._opened:
            self._opened[repr(key)] = load()
        return self._opened[repr(key)]

    def read(
        self,
        table: dict[str, Any],
        key: str,
        quantity: Quantity,
        physical: bool,
        require_keys: RequireKeys,
    ) -> Any:
        """The series or the array that the table at `key` refers to."""
        if "array" in table or "dates" in table:
            require_keys(table, ["array" if "array" in table else "dates"], key)
            if "array" in table:
                return np.loadtxt(self._path(table["array"]), delimiter=",", ndmin=1)
            return index_of(Path(self._path(table["dates"])).read_text("utf-8").split(), key)
        if "values" in table:
            require_keys(table, _OF_VALUES, key)
            return self._values(table, key, quantity, physical)
        own = _OF_A_VARIABLE if "variable" in table else _OF_A_COLUMN
        require_keys(table, ("file", *READING, *own, "variable"), key)
        path = self._path(table.get("file"))
        _, shared = self._reading.get(self._whole(table["file"]), ("", {}))
        keywords = {k: v for k, v in (shared | table).items() if k in (*READING, *own)}
        if "variable" in table:
            array = self._variable(path, keywords)
            unit_at(key, array.attrs.get("units"), quantity)
            return array
        if quantity.reader not in ("front", "flux", "temperature"):
            raise InputError(
                "a column holds a length, a temperature or a flux. Name this one as variable."
            )
        return FileRecord.of(
            self._column(path, dict(keywords), key, quantity.reader, physical), path, keywords
        )

    def _column(
        self, path: str, keywords: dict[str, Any], key: str, quantity: str, physical: bool
    ) -> Record:
        column, by, group = (keywords.pop(name, None) for name in ("column", "by", "group"))
        if by is not None:
            given = keywords | {"column": column, "quantity": quantity, "physical": physical}
            groups = self._once((path, by, given), lambda: read_groups(path, by, **given))
            if group not in groups:
                raise InputError(f"there is no group {group!r}. Choose from {listing(groups)}.")
            if isinstance(groups[group], ValueError):
                raise groups[group]
            return groups[group]
        changes = {name: keywords.pop(name) for name in ("pool", "noise") if name in keywords}
        hint = column if is_netcdf(peek(path)) else None
        channels = self._once(
            (path, keywords, hint, physical),
            lambda: Channels({path: path}, hint or column, physical=physical, **keywords),
        )
        return channels.record(column, quantity, f"{key}.column", **changes)

    def _variable(self, path: str, keywords: dict[str, Any]) -> Any:
        name, select = keywords.pop("variable"), keywords.pop("select", {})
        dataset = self._once((path, keywords), lambda: read_dataset(path, **keywords))
        if name not in dataset:
            raise InputError(
                f"the file has no variable {quote(name)}. Choose from {listing(dataset.data_vars)}."
            )
        try:
            array = dataset[name].sel(select)
        except (KeyError, ValueError):
            raise InputError(
                f"select is {select}, which {quote(name)} does not have. Its dimensions are "
                f"{listing(dataset[name].dims)}."
            ) from None
        if (
            array.size > LARGE
            and not array.chunks
            and array.ndim > 1
            and importlib.util.find_spec("dask")
        ):
            along = time_dimension(array)
            sizes = {dim: -1 if dim == along else "auto" for dim in array.dims}
            import dask

            with dask.config.set({"array.chunk-size": CHUNK * array.dtype.itemsize}):
                return array.chunk(sizes)
        return array

    def _values(
        self, table: dict[str, Any], key: str, quantity: Quantity, physical: bool
    ) -> Record:
        """Read a series that `Case.save` wrote beside the case file, in SI units."""
        rows = pd.read_csv(self._path(table["values"]), dtype=str)
        # The cells were read as text, since Python's conversion to float keeps every digit.
        for name in rows:
            with contextlib.suppress(ValueError):
                rows[name] = np.array(rows[name].tolist(), float)
        if not {"time", "value"} <= set(rows.columns) or len(rows) < 2:
            raise InputError(
                f"{quote(table['values'])} lacks the columns time and value, or their rows. Save "
                "the case again."
            )
        times, values = rows["time"], rows["value"].to_numpy(float)
        origin: Any
        fields: dict[str, Any] = {"time_unit": "s"}
        if times.dtype.kind not in "if":
            zone = Options(timezone=table.get("timezone")).zone
            dates = pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601", utc=zone is not None))
            dates = dates.tz_convert(zone) if zone else dates
            origin, seconds = dates[0], (dates - dates[0]).total_seconds().to_numpy()
        elif "origin" in table:
            origin, seconds = pd.Timestamp(table["origin"]), times.to_numpy(float)
            fields["calendar"] = table.get("calendar")
        else:
            unit = units.from_flag(table["time_unit"], "time") if "time_unit" in table else None
            fields = {"time_unit": unit and unit.name, "time_factor": unit.factor if unit else 1.0}
            origin, seconds = (
                float(times[0]),
                (times - times[0]).to_numpy(float) * fields["time_factor"],
            )
        if np.any(np.diff(seconds) < 0) or not np.isfinite(seconds + values).all():
            raise InputError(
                f"{quote(table['values'])} is unsorted, or has a gap. Correct it, or save the case "
                "again."
            )
        return Record(
            seconds,
            values,
            origin,
            quantity.reader or "flux",
            unit=quantity.unit if physical else None,
            column=str(table.get("name", key)),
            rows_read=len(rows),
            noise=rows["noise"].to_numpy(float) if "noise" in rows else None,
            **fields,
        )
