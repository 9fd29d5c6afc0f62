"""The wall condition and the times of `jstefan solve`, from constants or from a file."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._files import Record, read, units
from .._files.channels import Channels
from .._files.units import Unit
from .._problem.functions import Series
from .._problem.walls import Convection, Flux, Temperature, Wall
from . import snow
from .flags import Reading
from .model_flags import POINTS, Driving
from .quantities import SI, is_constant, number_of, quantity_of, split_quantity

MOST_POINTS = 1_000_000


@dataclass(frozen=True)
class Forcing:
    """A wall, the times to report as a record that can label them, and the record read, if any."""

    wall: Wall
    clock: Record
    source: Record | None
    settings: dict[str, Any]


def forcing_of(file: str | None, driving: Driving, reading: Reading, physical: bool) -> Forcing:
    kind, text = _chosen(driving)
    quantity = "flux" if kind == "flux" else "temperature"
    snow.require_suited(kind, driving.snow_depth, driving.snow_conductivity)
    signal: Any
    depth: Any = None
    cover: str | float | None = driving.snow_depth
    if isinstance(cover, str) and (file is None or is_constant(cover, "front")):
        depth = cover = quantity_of(cover, "--snow-depth", "front", physical)
    if file is None:
        _require_no_file_flags(reading)
        bare = _flag_unit(reading.unit, quantity, physical) or SI
        signal, source = quantity_of(text, f"--{kind}", quantity, physical, bare), None
        clock = _even_clock(driving, _flag_unit(reading.time_unit, "time", physical), physical)
    elif isinstance(cover, str):
        channels = Channels({file: file}, text, physical=physical, **vars(reading))
        source = channels.record(text, quantity, f"--{kind}")
        measured = channels.record(cover, "front", "--snow-depth", pool=True)
        channels.check_units()
        signal, clock = series_of(source), _file_clock(source, driving, physical)
        depth, cover = snow.depths(measured, clock, 0.0, source.notes), measured.column
    else:
        try:
            source = read(file, quantity=quantity, column=text, physical=physical, **vars(reading))
        except ValueError as error:
            raise ValueError(str(error).replace(f"--{quantity}", f"--{kind}")) from None
        signal, clock = series_of(source), _file_clock(source, driving, physical)
    wall: Wall
    coefficient, conductivity = (
        None if given is None else number_of(given, name)
        for given, name in (
            (driving.coefficient, "--coefficient"),
            (driving.snow_conductivity, "--snow-conductivity"),
        )
    )
    if depth is not None:
        conductivity = snow.checked_conductivity(conductivity, physical)
        wall = Convection(snow.coefficient(depth, conductivity, coefficient), signal)
    elif coefficient is not None:
        wall = Convection(coefficient, signal)
    else:
        wall = Flux(signal) if kind == "flux" else Temperature(signal)
    settings = {
        "wall": type(wall).__name__.lower(),
        kind: signal if source is None else source.column,
        "coefficient": coefficient,
        "snow_depth": cover,
        "snow_conductivity": conductivity,
    }
    return Forcing(wall, clock, source, settings)


def _chosen(driving: Driving) -> tuple[str, str]:
    given = driving.given
    if len(given) != 1:
        raise ValueError(
            "Give exactly one wall condition: --flux, --temperature, or --ambient with "
            "--coefficient. Each is a constant, or with a file the name of its column."
        )
    if (driving.ambient is None) != (driving.coefficient is None):
        raise ValueError(
            "--ambient and --coefficient go together. Give both for a convective wall."
        )
    if driving.points is not None and not 2 <= driving.points <= MOST_POINTS:
        raise ValueError(f"--points is {driving.points}. Give 2 to {MOST_POINTS:,}.")
    return given[0]


def _require_no_file_flags(reading: Reading) -> None:
    for name, value in vars(reading).items():
        if value and name not in ("unit", "time_unit"):
            spelled = "from" if name == "start" else name.replace("_", "-")
            raise ValueError(
                f"--{spelled} is for reading a file, but none is named. A constant wall runs "
                "from time 0 for --duration."
            )


def _flag_unit(text: str | None, quantity: str, physical: bool) -> Unit | None:
    if text is not None and not physical:
        raise units.needs_material(f"{units.flag(quantity)} is given")
    return None if text is None else units.from_flag(text, quantity)


def _duration(text: str, bare: Unit | None, physical: bool) -> tuple[float, Unit]:
    count, unit = split_quantity(text, "--duration", "time", physical)
    unit = unit or bare or (Unit("s", 1.0) if physical else SI)
    if not 0 < count * unit.factor < np.inf:
        raise ValueError(f"--duration is {count:g}. Give a positive time.")
    return count * unit.factor, unit


def _even_clock(driving: Driving, time_unit: Unit | None, physical: bool) -> Record:
    if driving.duration is None and driving.until_front is None:
        example = "36h" if physical else 1
        raise ValueError(f"A constant wall needs --duration, such as {example}, or --until-front.")
    duration, unit = _duration(driving.duration or "1", time_unit, physical)
    unit = time_unit or unit
    times = np.linspace(0, duration, driving.points or POINTS)
    return Record(times, times, 0.0, time_unit=unit.name or None, time_factor=unit.factor)


def _file_clock(source: Record, driving: Driving, physical: bool) -> Record:
    times = np.unique(source.times)
    if driving.duration is not None:
        bare = None if source.dated else Unit("", source.time_factor)
        duration, _ = _duration(driving.duration, bare, physical)
        if duration > times[-1] * (1 + 1e-12):
            raise ValueError("--duration is longer than the record. Shorten it, or leave it out.")
        times = np.append(times[times < duration * (1 - 1e-12)], min(duration, times[-1]))
    if driving.points is not None:
        times = np.linspace(0, times[-1], driving.points)
    return dataclasses.replace(source, times=times, values=times)


def series_of(source: Record) -> Series:
    times, which, counts = np.unique(source.times, return_inverse=True, return_counts=True)
    if counts.max() > 2 or counts[0] > 1:
        source.notes.append("Rows with the same time were averaged.")
        return Series(times, np.bincount(which, source.values) / counts)
    if counts.max() == 2:
        source.notes.append("Two rows with the same time were taken as a jump.")
    return Series(source.times, source.values)
