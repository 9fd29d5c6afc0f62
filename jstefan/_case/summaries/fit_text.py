"""The rows of text in which the command reports a fit."""

from typing import Any

import numpy as np

from ..._files.output import quote
from ..describing import Rows, body_rows, known_rows, wall_rows
from ..floating import date_rows
from ..materials import deepest_words
from ..outcome import CaseFit, RunFit
from ..wording import amount, band_text, banded, moment, period
from . import fit as numbers

_UNITS = {"temperature": "K", "flux": "W/m²", "date": "days", "value": ""}
_UNITS |= dict.fromkeys(("front", "ablated", "snow"), "m")


def fit_rows(result: CaseFit, document: dict[str, Any]) -> Rows:
    """The labelled rows of the report. `document` is the fit's summary."""
    first, several = next(iter(result.runs.values())), len(result.runs) > 1
    statement, physical = first.statement, first.statement.physical
    rows = body_rows(statement)
    rows.append(
        ("Runs", f"{len(result.runs)}; the first is described here")
        if several
        else ("Period", period(statement.clock))
    )
    rows += [*wall_rows(statement), *known_rows(statement), *unknown_rows(document)]
    if not several:
        rows += [("Fitted", _comparison(each, physical)) for each in document["observations"]]
        rows += [("Not fitted", _comparison(each, physical)) for each in document["left_out"]]
        last = banded(**document["final"]["front"], unit="m" * physical)
        rows += forecast_rows(first) + _deepest_rows(first) or [("Last thickness", last)]
        rows += date_rows(first.solution, statement.clock)
    for label, run in result.runs.items() if several else ():
        own = unknown_rows(document, label) + forecast_rows(run) + _deepest_rows(run)
        scores = [
            each
            for key in ("observations", "left_out")
            for each in document[key]
            if each["run"] == label
        ]
        texts = [period(run.statement.clock), *(f"{name} {text}".strip() for name, text in own)]
        texts += [_comparison(each, physical, shared=True) for each in scores]
        rows += [(label * (index == 0), text) for index, text in enumerate(texts)]
    return rows


def unknown_rows(document: dict[str, Any], run: str = "") -> Rows:
    """The rows of the shared unknowns, or with `run` those of that run's own unknowns."""
    rows = []
    for name, each in document["unknowns"].items():
        label, _, name = name.rpartition("/")
        unit = "" if each["unit"] == "1" else each["unit"]

        def band(key: str, each: dict[str, Any] = each, unit: str = unit) -> str:
            return banded(each[key], each[f"{key}_lower"], each[f"{key}_upper"], unit)

        if label != run:
            continue
        name = name if "." in name else name.replace("_", " ").capitalize()
        if each["varying"]:
            rows += [
                (name, f"mean {band('mean')}"),
                ("", f"from {band('minimum')} to {band('maximum')}"),
            ]
        else:
            rows.append((name, band_text((each[key] for key in numbers.BAND), unit)))
    return rows


def forecast_rows(run: RunFit) -> Rows:
    if (forecast := run.forecast) is None:
        return []
    unit, clock = "m" * run.statement.physical, run.statement.clock
    time = moment(clock.seconds(forecast.time), clock)
    text = f"{band_text(forecast.front, unit)} {'on' if clock.dated else 'at'} {time}"
    if forecast.measured is not None:
        text += f"; measured {amount(forecast.measured, unit)}"
    return [("Forecast", text)]


def _deepest_rows(run: RunFit) -> Rows:
    if (deepest := run.deepest) is None:
        return []
    statement, starts, texts = run.statement, np.asarray(deepest.times), []
    clock, offset, unit = statement.clock, statement.case.wall_offset, "m" * statement.physical
    for index, start in enumerate(starts):
        band = [float(getattr(deepest, field)[index]) for field in numbers.BAND]
        text = band_text(band, unit)
        if band[1] > 0.999 * statement.extent:
            text = f"the whole body, so at least {amount(statement.extent, unit)}"
        text += f" below the wall at {amount(offset, unit)}" * bool(offset)
        texts.append(text + f", in the year from {moment(start, clock)}" * (starts.size > 1))
    label = deepest_words(statement.material, np.ptp(clock.times))
    return [(label * (index == 0), text) for index, text in enumerate(texts)]


def _comparison(each: dict[str, Any], physical: bool, shared: bool = False) -> str:
    """Describe one observation's score.

    Runs that `shared` their noise have no count of independent samples each, so the bias is shown.
    """
    unit, factor = _UNITS[each["quantity"]] * physical, 1
    if unit == "m":
        unit, factor = ("cm", 100) if each["rms"] >= 0.005 else ("mm", 1000)
    text = quote(each["name"])
    if each["depths"] is not None:
        depths = dict.fromkeys(f"{depth:g}" for depth in np.asarray(each["depths"])[[0, -1]])
        text += f" at {' to '.join(depths)}{' m' * physical}"
    if not each["samples"]:
        return f"{text}: never inside the layer"
    text += f": {amount(factor * each['rms'], unit)} RMS over {each['samples']} values"
    if "noise" in each and not shared:
        return f"{text}, worth {each['independent_samples']:.0f} independent ones"
    return f"{text}, bias {amount(factor * each['bias'], unit, 2)}"
