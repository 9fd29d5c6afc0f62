"""The numbers of an inversion, for its summary and its tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..._fitting.gauss_newton import GaussNewton
from ..._inverse.estimate import Estimate
from ..inverting import Inversion, inversion_of
from ..remarks import estimate_notes
from ..spreads import ranges
from . import common
from .names import name_of

_COMPARED = "flux", "lower", "upper", "front", "wall_temperature"


def second_range(estimate: Estimate) -> dict[str, Any] | None:
    return _with_material(inversion_of(estimate))


def summary(estimate: Estimate) -> dict[str, Any]:
    return results(inversion_of(estimate))


def _plausible_count(inversion: Inversion) -> int:
    """How many samples the headline figures cover: those before any implausible surge.

    If the surge begins at the very start, they cover the whole record.
    """
    times, until = inversion.record.times, inversion.plausible_until
    return int(np.sum(times <= until)) if until > times[0] else times.size


def results(inversion: Inversion) -> dict[str, Any]:
    """The inversion's results as a dict, in the format of `summary.json`."""
    record = inversion.record
    estimate: Any = inversion.estimate
    times, until, count = record.times, inversion.plausible_until, _plausible_count(inversion)
    # Extremes are taken only where the flux is resolved, which always includes the start.
    seen = max(int(np.sum(times[:count] <= estimate.resolved_until)), 1)

    def at(name: str, index: Any) -> dict[str, Any]:
        prefix = "" if name == "flux" else f"{name}_"
        fields = {"value": name, "lower": f"{prefix}lower", "upper": f"{prefix}upper"}
        return {key: getattr(estimate, field)[index] for key, field in fields.items()}

    def dated(name: str, index: Any) -> dict[str, Any]:
        return {"time": record.labels(times[index]), **at(name, index)}

    def totals(index: int) -> dict[str, Any]:
        energy = at("energy", index)
        mean = {key: value / (times[index] - times[0]) for key, value in energy.items()}
        return {"mean_flux": mean, "energy": energy}

    kept, wall = ~estimate.outliers, estimate.wall_temperature
    return {
        "ok": bool(estimate.ok),
        **totals(count - 1),
        "with_material": _with_material(inversion),
        "plausible_until": record.labels(until),
        "whole_record": totals(-1),
        "peak_flux": dated("flux", np.argmax(estimate.flux[:seen])),
        "wall_temperature": {
            "mean": np.trapezoid(wall[:count], times[:count]) / (times[count - 1] - times[0]),
            "minimum": dated("wall_temperature", np.argmin(wall[:seen])),
            "maximum": dated("wall_temperature", np.argmax(wall[:seen])),
            "final": dated("wall_temperature", -1),
        },
        "notes": [
            *(inversion.statement.notes if inversion.statement else ()),
            *estimate_notes(estimate, inversion),
        ],
        "front": {"initial": estimate.front[0], "final": estimate.front[-1]},
        "noise": float(estimate.noise),
        "noise_assumed": bool(estimate.noise_assumed),
        "resolved_until": record.labels(float(estimate.resolved_until)),
        "monthly_mean_flux": monthly_means(inversion) if record.dated else None,
        "diagnostics": {
            "warnings": [{"code": k, "message": text} for k, text in inversion.warnings.items()],
            "misfit": estimate.misfit,
            "rms_residual": np.sqrt(np.mean((record.front - estimate.front)[kept] ** 2)),
            "correlation_time": estimate.correlation_time,
            "iterations": estimate.iterations,
            "jump_probability": estimate.jump_probability,
            "jump_times": record.labels(estimate.jump_times),
            "outliers": int(np.sum(~kept)),
            "outlier_times": record.labels(record.times[~kept]),
        },
    }


def _with_material(inversion: Inversion) -> dict[str, Any] | None:
    """The range with material uncertainty of the headline figures, or None if there is none."""
    doubts = inversion.doubts
    if doubts is None or not inversion.usable:
        return None
    ends = inversion.record.times[[0, _plausible_count(inversion) - 1]]
    found = ranges(inversion.estimate, inversion.front_flux, doubts, ends)
    return {
        "mean_flux": _ends(found.energy[:, 0] / np.ptp(ends)),
        "energy": _ends(found.energy[:, 0]),
        "mean_wall_temperature": _ends(found.wall_temperature),
        "sd": doubts.sds,
        "front_flux": doubts.centre,
    }


def _ends(pair: np.ndarray) -> dict[str, float]:
    return {"lower": pair[0], "upper": pair[1]}


def monthly_means(inversion: Inversion) -> list[dict[str, Any]]:
    """The mean flux over the part of each calendar month that the record covers."""
    record, estimate = inversion.record, inversion.estimate
    first, last = (label.tz_localize(None) for label in record.labels(record.times[[0, -1]]))
    months = [str(month) for month in pd.period_range(first, last, freq="M")]
    edges = np.array([0, *(record.seconds(month) for month in months[1:]), record.times[-1]])
    gains = np.diff(np.interp(edges, record.times, estimate.energy))
    spans = np.full((gains.size, 2), np.nan)
    if doubts := inversion.doubts:
        spans = ranges(estimate, inversion.front_flux, doubts, edges).energy.T
    return [
        {
            "month": month,
            "flux": gain / (end - start),
            "duration": end - start,
            "resolved": bool(end <= min(estimate.resolved_until, inversion.plausible_until)),
            "with_material": doubts and _ends(span / (end - start)),
        }
        for month, gain, span, start, end in zip(
            months, gains, spans, edges, edges[1:], strict=False
        )
        if end > start
    ]


def settings_of(inversion: Inversion) -> dict[str, Any]:
    statement = inversion.statement
    assert statement is not None
    method = statement.case.method or GaussNewton()
    return {
        "method": name_of(method),
        **{name: getattr(method, name) for name in ("jumps", "resolution", "rounds")},
        "noise": inversion.noise,
        "initial_front": common.setting(statement, "initial.front"),
        "front_flux": inversion.front_flux,
        "noise_column": getattr(inversion.record, "reading", {}).get("noise"),
        "keep_all": statement.case.keep_all,
    } | common.body_settings(statement)


def at_distinct_times(inversion: Inversion, *names: str) -> dict[str, Any]:
    """The record's times, each once, and the estimate's fields `names` at them."""
    times, first = np.unique(inversion.record.times, return_index=True)
    fields = {name: getattr(inversion.estimate, name)[first] for name in names}
    return {"time": inversion.record.labels(times)} | fields


def resolved(inversion: Inversion) -> np.ndarray:
    """Whether the flux is resolved and plausible, at each distinct time of the record."""
    until = min(float(inversion.estimate.resolved_until), inversion.plausible_until)
    return np.unique(inversion.record.times) <= until


def difference(inversion: Inversion, reference: Inversion) -> float:
    """The relative root-mean-square difference of the fluxes, where the reference is resolved."""
    flux, base = (
        at_distinct_times(each, "flux")["flux"][resolved(reference)]
        for each in (inversion, reference)
    )
    size = np.linalg.norm(base)
    return float(np.linalg.norm(flux - base) / size) if size > 0 else np.nan


def side_by_side(inversions: dict[str, Inversion]) -> dict[str, Any]:
    """One table of several methods' curves, each column named after its method."""
    columns = {}
    for name, inversion in inversions.items():
        curves = at_distinct_times(inversion, *_COMPARED) | {"resolved": resolved(inversion)}
        columns["time"] = curves.pop("time")
        columns |= {f"{name.replace('-', '_')}_{key}": curve for key, curve in curves.items()}
    return columns
