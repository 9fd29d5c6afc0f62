"""The rows of text in which the command reports an inversion."""

from typing import Any

import numpy as np

from ..._files.output import quote
from ..describing import Rows, body_rows, known_rows, reading_rows
from ..inverting import Inversion
from ..wording import amount, banded, length, moment, number

FEW_SAMPLES = 12


def headline_limit(inversion: Inversion) -> str:
    """A sentence to add if the headline figures stop short of the record's end, or else ""."""
    record, until = inversion.record, inversion.plausible_until
    if not record.times[0] < until < record.times[-1]:
        return ""
    return f"The mean and the energy are up to {moment(until, record)}, before the surge."


def estimate_rows(inversion: Inversion, document: dict[str, Any]) -> Rows:
    """The labelled rows of the report. `document` is the inversion's summary."""
    record, estimate, settings = inversion.record, inversion.estimate, document["settings"]
    assert inversion.statement is not None
    watts, degrees = ("W/m²", "°C") if estimate.material else ("", "")
    wall = document["wall_temperature"]
    freezing = estimate.material is not None and estimate.material.freezing
    extreme = wall["minimum" if freezing else "maximum"]
    first, last = document["front"].values()
    peak = document["peak_flux"]
    seen = min(float(estimate.resolved_until), inversion.plausible_until)
    within = f", up to {moment(seen, record)}" if seen < record.times[-1] else ""
    until = moment(inversion.plausible_until, record)
    part = f", up to {until}, before the surge" if headline_limit(inversion) else ""
    rows = [
        *body_rows(inversion.statement),
        *known_rows(inversion.statement),
        *reading_rows(record),
        ("Outliers", _outliers(inversion)),
        (
            "Fitted thickness",
            f"{length(first if first > 1e-4 * last else 0, record)} to {length(last, record)}",
        ),
        ("Mean flux", banded(**document["mean_flux"], unit=watts) + part),
        ("Total energy", _energy(document["energy"], estimate.material is not None) + part),
        ("Peak flux", banded(peak["value"], peak["lower"], peak["upper"], watts) + within),
        ("Wall temperature", f"mean {amount(wall['mean'], degrees)}{part}"),
        (
            "",
            f"{'coldest' if freezing else 'warmest'} "
            + banded(extreme["value"], extreme["lower"], extreme["upper"], degrees)
            + within,
        ),
        *_second_range(document["with_material"], estimate.material is not None),
        ("Noise", _noise(inversion, settings["noise_column"])),
        (
            "Resolved until",
            f"{moment(float(estimate.resolved_until), record)}; any later flux is extrapolated",
        ),
    ]
    if estimate.jump_probability > 0.5 and estimate.jump_times.size:
        times = ", ".join(moment(time, record) for time in np.asarray(estimate.jump_times))
        rows.append(("Flux jumps", times))
    return rows


def _second_range(found: dict[str, Any] | None, physical: bool) -> list[tuple[str, str]]:
    """The rows of the range with material uncertainty."""
    if found is None:
        return []

    def span(name: str, unit: str, factor: float = 1.0) -> str:
        lower, upper = (end / factor for end in found[name].values())
        return f"{number(lower)} to {amount(upper, unit * physical)}"

    factor, unit = _energy_unit(found["energy"]["upper"]) if physical else (1.0, "")
    centres = {"front_flux": f"{found['front_flux']:g} "}
    sds = ", ".join(
        f"{name.replace('_', '-')} {centres.get(name, '')}±{float(f'{sd:.2g}'):g}"
        for name, sd in found["sd"].items()
    )
    flux, wall = span("mean_flux", "W/m²"), span("mean_wall_temperature", "°C")
    return [
        (
            "With the material",
            f"mean flux {flux}, energy {span('energy', unit, factor)}, mean wall {wall}",
        ),
        ("", f"95 % ranges, from the noise and these standard deviations: {sds}"),
    ]


def _energy_unit(energy: float) -> tuple[float, str]:
    return (1e6, "MJ/m²") if abs(energy) >= 1e6 else (1e3, "kJ/m²")


def _energy(energy: dict[str, float], physical: bool) -> str:
    if not physical:
        return banded(**energy, unit="")
    factor, unit = _energy_unit(energy["value"])
    return banded(**{key: value / factor for key, value in energy.items()}, unit=unit)


def _outliers(inversion: Inversion) -> str:
    record = inversion.record
    times = record.times[np.asarray(inversion.estimate.outliers)]
    if not times.size:
        return "none"
    shown = list(dict.fromkeys(moment(time, record) for time in times[:200]))
    return f"{times.size} left out of the fit ({', '.join(shown[:4])}{', ...' * (len(shown) > 4)})"


def _noise(inversion: Inversion, column: str | None) -> str:
    record, estimate = inversion.record, inversion.estimate
    how = "estimated" if inversion.noise is None else "given"
    if estimate.noise_assumed:
        how = "assumed"
    if column:
        how = f"the root mean square of column {quote(column)}"
    text = f"{length(float(estimate.noise), record)}, {how}"
    memory = float(estimate.correlation_time)
    if memory > np.median(np.diff(np.unique(record.times))):
        step, unit = (3600, "h") if record.dated else (record.time_factor, record.time_unit or "")
        text += f"; errors are correlated over {number(memory / step, 2)} {unit}".rstrip()
    distinct = np.unique(record.times + 1j * record.front).size
    if how == "estimated" and np.unique(record.times).size == distinct < record.times.size:
        text += "; repeated rows are all identical, and count once"
    if how == "estimated" and distinct < FEW_SAMPLES:
        text += ". So few samples say little about the noise. Give `noise` if you know it."
    return text
