"""Turning the flags of weather, radiation, ablation and buoyancy into the parts of a case."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from .. import Buoyancy, Radiation, Weather
from .._case.fields import is_number, number_at, quantity_at
from .._files.output import quote
from .._messages import InputError
from .inputs import Files
from .model_flags import Walling


def pairs_in(items: list[str] | None, kind: Any, flag: str) -> dict[str, str]:
    """The text of each field of `kind` that a flag of the form NAME=VALUE,... gives."""
    known = [f.name for f in dataclasses.fields(kind) if f.name not in ("air", "correction")]
    parts = (part.partition("=") for text in items or () for part in text.split(","))
    found = {name.strip().replace("-", "_"): text.strip() for name, _, text in parts}
    for name, text in found.items():
        if name not in known or not text:
            names = ", ".join(each.replace("_", "-") for each in known if each[0] != "_")
            raise InputError(f"Cannot read {flag} {quote(name)}. Give NAME=VALUE, of {names}.")
    return found


def _arguments(kind: Any, texts: dict[str, Any], files: Files, numbers: Mapping[str, Any]) -> Any:
    """The keywords of the dataclass `kind`: each an unknown, a constant or a column."""
    found = {}
    for name in (field.name for field in dataclasses.fields(kind)):
        text, reader = texts.get(name), quantity_at(name).reader
        if (short := name.replace("_", "-")) in numbers:
            found[name] = numbers[short]
        elif text is None or name == "heated":
            found |= {} if text is None else {name: text}
        elif ":" not in text and (is_number(text) or not files.names):
            found[name] = number_at(name, text)
        elif reader and ":" not in text:
            found[name] = files.column(text, reader, short)
        else:
            column, _, unit = text.partition(":")
            found[name] = files.variable(column, unit, short)
    return found


def balance_of(walling: Walling, drive: Any, files: Files, numbers: Mapping[str, Any]) -> Any:
    """The `Weather` wall of --air, or the `Radiation` wall of --surroundings.

    `drive` is the temperature that the flag gave.
    """
    if walling.snow_depth is not None:
        raise InputError("--snow-depth is for --temperature and --ambient. Leave it out.")
    texts = {name: getattr(walling, name) for name in ("coefficient", "snow_conductivity")}
    if walling.air is not None:
        texts |= pairs_in(walling.weather, Weather, "--weather")
        return Weather(drive, **_arguments(Weather, texts, files, numbers))
    given = _arguments(Radiation, texts | {"emissivity": walling.emissivity}, files, numbers)
    if "emissivity" not in given:
        raise InputError("--surroundings needs --emissivity. Give it, or make it --unknown.")
    air: Any = walling.ambient and files.value(walling.ambient, "temperature", "--ambient")
    return Radiation(surroundings=drive, ambient=air, **given)


def extras_of(walling: Walling, files: Files, numbers: Mapping[str, Any]) -> dict[str, Any]:
    """The case's `ablation` and `buoyancy`. A setting given without its main flag is an error."""
    given = {name.replace("-", "_") for name in numbers} | {
        k for k, v in vars(walling).items() if v
    }
    outdoors = "weather albedo snow_albedo snow_share cloud transmission snow_density initial_snow"
    for flag, names in ("air", outdoors), ("surroundings", "emissivity"), ("buoyancy", "strength"):
        if flag not in given and (stray := given & set(names.split())):
            raise InputError(f"`{min(stray)}` is given, and needs --{flag}. Give that too.")
    texts = pairs_in(walling.buoyancy, Buoyancy, "--buoyancy")
    buoyancy = Buoyancy(**_arguments(Buoyancy, texts, files, numbers)) if texts else None
    return {"ablation": walling.ablation, "buoyancy": buoyancy}
