"""Writes a case as TOML, and beside it the files of series that exist only in memory."""

import dataclasses
import datetime
import os
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import tomli_w

from ..._files import Record, csv_bytes, protect_inputs, read_dataset, write_atomic
from ..._files.netcdf_out import write_netcdf
from ..._files.output import safe_text
from ..._fitting.ice_observations import IceDate
from ..._fitting.observations import Observation
from ..._fitting.unknowns import Unknown
from ..._messages import InputError
from ..._problem.box import Turned
from ..._problem.functions import Constant, Series
from ..._problem.material import Material
from ..._problem.melting import Dry, EnthalpyTable, Range, UnfrozenWater
from ..._problem.pending import Recipe, is_dated, is_labelled, is_pending, library_of
from ..._problem.shapes import Fractions
from ..fields import NUMBER, is_of_depth, quantity_at, unit_at
from ..floating import given_dates
from ..joint import JointCase
from ..materials import as_named
from ..measuring import columns_of, quantity_of
from ..series import FileRecord, index_of, paired, profile_of, time_dimension, to_record
from ..tree import arguments_of
from .format import FORMAT_VERSION, HEADER, KINDS, READING, USUAL_KINDS

LONGEST_LIST = 32
"""A longer array of numbers goes into a file of its own."""
_CURVES = {
    Range: "Melting.between",
    UnfrozenWater: "Melting.unfrozen_water",
    EnthalpyTable: "Melting.table",
    Dry: "Melting.none",
}


def save(case: Any, path: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(path))
    writer = Writer(path.parent, path.name)
    files = writer.files_of(case)
    protect_inputs([path.parent / name for name in files], writer.inputs)
    if os.path.lexists(path):
        if not (path.is_file() and re.search(rb"(?m)^format_version *=", path.read_bytes()[:4096])):
            raise InputError(f"{safe_text(path)} exists, and is no case file. Choose another name.")
        known = path.read_text("utf-8", "replace")
    else:
        known = ""
    for name in files.keys() - {path.name}:
        if os.path.lexists(path.parent / name) and name not in known:
            raise InputError(
                f"{safe_text(path.parent / name)} exists, and is no part of an earlier case. Move "
                "it, or choose another name for the case."
            )
    # The case goes last, so that it never refers to a file that is not there.
    for name, content in reversed(files.items()):
        (write_atomic if isinstance(content, str | bytes) else lambda p, d: write_netcdf(d, p))(
            path.parent / name, content
        )
    return path


class Writer:
    """Prepares the files of a case that is to be saved as `name` in `folder`. It writes none."""

    def __init__(self, folder: str | os.PathLike[str], name: str) -> None:
        self.folder, self.name = os.path.realpath(folder), name
        self.inputs: list[str] = []
        """The data files that the case refers to."""
        self._beside: dict[str, Any] = {}
        self._references: list[dict[str, Any]] = []
        self._unknowns: dict[int, str] = {}

    def files_of(self, case: Any) -> dict[str, Any]:
        """The content of each file, by name: the case's text, and its data as bytes or datasets."""
        table: dict[str, Any]
        if isinstance(case, JointCase):
            table = {
                name: list(paths)
                for name in ("shared", "apart")
                if (paths := getattr(case, name)) is not None
            }
            table["runs"] = {
                label: self._case(each, f"runs.{label}.") for label, each in case.cases.items()
            }
        else:
            table = self._case(case, "")
        document = {"format_version": FORMAT_VERSION} | self._shared_reading() | table
        return {self.name: f"{HEADER}\n{tomli_w.dumps(document)}"} | self._beside

    def _case(self, case: Any, prefix: str) -> dict[str, Any]:
        table = {}
        for name, value in arguments_of(case).items():
            if name in ("observations", "checks"):
                table[name] = {
                    key: self._observation(each, f"{prefix}{name}.{key}")
                    for key, each in value.items()
                }
            elif name == "duration" and is_dated(value) and not isinstance(value, str):
                table[name] = pd.Timedelta(value).total_seconds()
            elif name == "times" and library_of(value) == "xarray" and not is_dated(value):
                table[name] = self._plain(np.asarray(value), prefix + name)
            elif name == "times":
                table[name] = self._plain(value, prefix + name)
            else:
                table[name] = self._described(value, name, prefix)
        return table

    def _observation(self, each: Observation, path: str) -> dict[str, Any]:
        table: dict[str, Any] = {"kind": self._kind(each, path)}
        given = arguments_of(each)
        if isinstance(each, IceDate):
            given.pop("values", None)
            table["times"] = self._plain(given_dates(given.pop("times"), path), f"{path}.times")
        # In a box, the columns of a table of values do not stand for depths.
        placed = getattr(each, "positions", None) is not None or getattr(each, "at_points", False)
        if is_pending(each) and not (isinstance(each, IceDate) or (placed and "values" in given)):
            data, quantity = given.pop("times", None), quantity_of(each)
            if "values" in given:
                times, data = data, paired(data, given.pop("values"), path)
                if np.shape(given.get("noise", 0)) == np.shape(times) != ():
                    given["noise"] = paired(times, given["noise"], path)
            data = given.pop("depth") if data is None else data
            place = "positions" if hasattr(each, "positions") else "depth"
            if isinstance(data, pd.DataFrame) and place not in given:
                given[place] = [float(name) for name in data.columns]
            if isinstance(data, pd.DataFrame | list | tuple):
                parts = enumerate(columns_of(data, path).values())
                table["series"] = [
                    self._labelled(part, f"{path}[{i}]", "", quantity) for i, part in parts
                ]
            else:
                table["series"] = self._labelled(data, path, "", quantity)
        elif "noise" in given and np.ptp(given["noise"]) == 0:
            given["noise"] = np.ravel(given["noise"])[0]
        for name, value in given.items():
            if name == "noise" and is_labelled(value) and np.ndim(value):
                factor = unit_at(path, value.attrs.get("units"), quantity_of(each)).factor
                plain = value * factor
                plain.attrs = {}
                table[name] = self._series_file(to_record(plain, path, NUMBER), f"{path}.noise")
            else:
                table[name] = self._described(value, f"{path}.{name}", "")
        return table

    def _described(self, value: Any, path: str, prefix: str) -> Any:
        """Return `value` as TOML data.

        `path` is the value's path within one case, and `prefix` is that case's own place in the
        file.
        """
        place = prefix + path
        if isinstance(value, Unknown) and self._unknowns.setdefault(id(value), place) != place:
            return {"same_as": self._unknowns[id(value)]}
        if isinstance(value, Constant):
            value = value.value
        if isinstance(value, Fractions | Turned):
            value = value.values if isinstance(value, Fractions) else value.side
        if is_labelled(value) and not isinstance(value, pd.Timestamp | pd.Timedelta):
            return self._labelled(value, path, prefix, quantity_at(path))
        if (
            isinstance(value, Series)
            and is_dated(value.points)
            and not isinstance(value.values, Unknown)
        ):
            return self._series_file(to_record(value, path), place)
        if isinstance(value, dict):
            return {
                key: self._described(each, f"{path}.{key}", prefix) for key, each in value.items()
            }
        if isinstance(value, list | tuple) and any(
            dataclasses.is_dataclass(each) for each in value
        ):
            return [self._described(each, f"{path}[{i}]", prefix) for i, each in enumerate(value)]
        if isinstance(value, Material | Recipe) and (named := as_named(value)):
            if not (named.makeup or named.changes):
                return named.name
            value = Recipe("Material.named", {"name": named.name, **named.makeup, **named.changes})
        if not (dataclasses.is_dataclass(value) or callable(value)):
            return self._plain(value, place)
        kind = self._kind(value, place)
        table = {} if USUAL_KINDS.get(path) == kind else {"kind": kind}
        return table | {
            name: self._described(each, f"{path}.{name}", prefix)
            for name, each in arguments_of(value).items()
            if each is not None
        }

    def _kind(self, value: Any, path: str) -> str:
        """The `kind` under which `value` is saved. Functions and users' classes are refused."""
        kind = value.make if isinstance(value, Recipe) else _CURVES.get(type(value))
        if kind is None and KINDS.get(type(value).__name__) is not type(value):
            raise InputError(
                f"`{path}` is a function or a class of your own, and a case file holds no code. "
                "Sample a function into a series, or keep this case in Python.",
                path,
            )
        return kind or type(value).__name__

    def _plain(self, value: Any, path: str) -> Any:
        """Return text, dates or numbers as TOML data. A long array goes into its own file."""
        if isinstance(value, str | bool) or (
            isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
        ):
            return value
        if is_dated(value):
            index = index_of(value, path)
            texts = [
                str(each) if isinstance(each, pd.Timedelta) else each.isoformat() for each in index
            ]
            if type(value) is datetime.date:
                return value.isoformat()
            if isinstance(index, pd.TimedeltaIndex):
                return {"seconds": self._plain(index.total_seconds().to_numpy(), path)}
            if len(texts) > LONGEST_LIST:
                return {"dates": self._add(path, "csv", "\n".join(texts).encode() + b"\n")}
            return texts if np.ndim(value) else texts[0]
        array = np.asarray(jax.device_get(value))
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"`{path}` is a {type(value).__name__}, which a case file cannot hold.", path
            )
        if array.size <= LONGEST_LIST:
            return array.tolist()
        rows = (",".join(map(repr, np.atleast_1d(row).tolist())) for row in array)
        return {"array": self._add(path, "csv", "\n".join(rows).encode() + b"\n")}

    def _labelled(self, value: Any, path: str, prefix: str, quantity: Any) -> Any:
        """Refer to the file that a labelled series came from, or else save it beside the case."""
        if isinstance(value, FileRecord) and value.file not in ("", "-"):
            return self._reference(value.file, value.reading)
        if library_of(value) == "xarray":
            if not value.ndim:
                unit = unit_at(path, value.attrs.get("units"), quantity)
                return float(value) * unit.factor + unit.offset
            if found := self._in_its_file(value):
                return found
            if (
                value.ndim > 1
                or time_dimension(value) is None
                or (
                    path.startswith(("observations", "checks", "runs"))
                    and value.coords.keys() - set(value.dims)
                )
            ):
                dataset = value.to_dataset(
                    name=(name := re.sub(r"[^\w-]+", "_", str(value.name or "values")))
                )
                return {"file": self._add(prefix + path, "nc", dataset), "variable": name}
        elif is_of_depth(path):
            return self._described(profile_of(value, path), path, prefix)
        return self._series_file(to_record(value, path, quantity), prefix + path)

    def _in_its_file(self, array: Any) -> dict[str, Any] | None:
        """A reference to the file that an array was read from, or None if the array has changed."""
        file, keywords = (
            array.encoding.get("source"),
            dict(array.encoding.get("jstefan_keywords", {})),
        )
        if not file or not os.path.isfile(file):
            return None
        try:
            whole = read_dataset(file, **keywords)
            name = str(array.name) if array.name in whole else array.encoding["jstefan_column"]
            stored = whole[name]
            chosen = {
                str(dim): array[dim].values.tolist()
                for dim in stored.dims
                if dim != time_dimension(stored)
                and dim in array.coords
                and not array[dim].variable.equals(stored[dim].variable)
            }
            stored = stored.sel(chosen)
        except (ValueError, KeyError, ImportError):
            return None
        if not (stored.equals(array) and stored.attrs.get("units") == array.attrs.get("units")):
            return None
        keywords.pop("chunks", None)
        return self._reference(
            file, keywords | {"variable": name} | ({"select": chosen} if chosen else {})
        )

    def _reference(self, file: str, keywords: dict[str, Any]) -> dict[str, Any]:
        """A table that names a data file by its relative path, with the keywords that read it."""
        whole = os.path.realpath(os.path.expanduser(file))
        self.inputs.append(whole)
        try:
            relative = Path(os.path.relpath(whole, self.folder)).as_posix()
        except ValueError:  # On Windows, the file is on another drive.
            relative = Path(whole).as_posix()
        reference = {"file": relative} | {key: _setting(value) for key, value in keywords.items()}
        self._references.append(reference)
        return reference

    def _shared_reading(self) -> dict[str, Any]:
        """Move the keywords that all series of a file share into one table for that file."""
        files = {}
        for file in dict.fromkeys(each["file"] for each in self._references):
            first, *others = own = [each for each in self._references if each["file"] == file]
            common = {
                k: v
                for k, v in first.items()
                if k in READING and all(o.get(k) == v for o in others)
            }
            for each in own:
                for key in common:
                    del each[key]
            if common:
                files[file] = common
        return {"files": files} if files else {}

    def _series_file(self, record: Record, path: str) -> dict[str, Any]:
        """Save a series as CSV in SI units, and return the table that refers to it.

        Its times are written as dates where those can be read back exactly, and else as numbers.
        """
        table: dict[str, Any] = {"name": record.column}
        times: Any = record.times
        if record.dated and not record.calendar:
            times = [each.isoformat() for each in record.labels()]
            table |= {"timezone": str(zone)} if (zone := record.origin.tz) else {}  # type: ignore[union-attr]
        elif record.dated:
            table |= {"origin": record.origin.isoformat(), "calendar": record.calendar}  # type: ignore[union-attr]
        else:
            times = record.origin + times / record.time_factor
            table |= {"time_unit": record.time_unit} if record.time_unit else {}
        columns = {"time": times, "value": record.values} | (
            {} if record.noise is None else {"noise": record.noise}
        )
        return {"values": self._add(path, "csv", csv_bytes(columns))} | table

    def _add(self, path: str, suffix: str, content: Any) -> str:
        """Add a file beside the case, named after the field at `path`, and return its name."""
        stem = f"{Path(self.name).stem}.{re.sub(r'[^A-Za-z0-9._-]+', '_', path).strip('_')[:80]}"
        while f"{stem}.{suffix}".casefold() in map(str.casefold, self._beside):
            stem += "_"
        self._beside[f"{stem}.{suffix}"] = content
        return f"{stem}.{suffix}"


def _setting(value: Any) -> Any:
    """Convert the value of a reading keyword to a type that TOML can store."""
    if isinstance(value, dict):
        return {str(key): _setting(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_setting(each) for each in value]
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    return value if isinstance(value, str | int | float) else str(value)
