"""Writing a dataset as a netCDF-4 file, for maps and two-dimensional results."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jstefan._files.output import FilePath, replacing

if TYPE_CHECKING:
    import xarray

_ENCODINGS = frozenset(
    [
        "units",
        "calendar",
        "dtype",
        "_FillValue",
        "scale_factor",
        "add_offset",
        "zlib",
        "complevel",
        "shuffle",
    ]
)


def write_netcdf(dataset: "xarray.Dataset", path: FilePath, inputs: Iterable[object] = ()) -> Path:
    """Write `dataset` whole or not at all, and never over one of `inputs` or its own source.

    Variables that are backed by Dask are computed and written chunk by chunk. A slash, which
    netCDF forbids in a name, becomes an underscore, and `long_name` keeps the name as it was.
    """
    holders: list[Any] = [dataset, *dataset.variables.values()]
    sources = {each.encoding["source"] for each in holders if "source" in each.encoding}
    with replacing(path, [*inputs, *sources]) as temporary:
        _writable(dataset).to_netcdf(temporary, engine="h5netcdf")
    return Path(path)


def _writable(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """A shallow copy with the names, attributes and encodings that netCDF can hold."""
    dataset = dataset.copy()
    dataset.attrs = _attributes(dataset.attrs)
    for name, variable in list(dataset.variables.items()):
        if getattr(variable.dtype, "tz", None):
            in_utc = pd.DatetimeIndex(variable.data).tz_convert(None)
            dataset[name] = (variable.dims, in_utc, variable.attrs)
    names: dict[Any, str] = {}
    for name, variable in dataset.variables.items():
        variable.attrs = _attributes(variable.attrs)
        variable.encoding = {
            key: variable.encoding[key] for key in _ENCODINGS & {*variable.encoding}
        }
        if name in dataset.dims:
            variable.encoding["_FillValue"] = None  # CF allows no gaps in a coordinate.
        if (allowed := re.sub(r"[/\x00-\x1f]|^\W", "_", str(name).strip()) or "_") != name:
            while allowed in dataset.variables or allowed in names.values():
                allowed += "_"
            names[name] = allowed
            variable.attrs.setdefault("long_name", str(name))
    return dataset.rename(names)


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if isinstance(value, Mapping):
            return json.dumps(value, default=str)
        if isinstance(value, list | tuple) and not all(isinstance(v, int | float) for v in value):
            return "\n".join(map(str, value))
        if not isinstance(value, str | bytes) and np.asarray(value).dtype.kind in "iuf":
            return np.asarray(value)[()]
        return value if isinstance(value, bytes) else str(value)

    return {str(key): plain(value) for key, value in attrs.items() if value is not None}
