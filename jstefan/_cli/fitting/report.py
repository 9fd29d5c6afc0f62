"""What a fit writes and prints."""

from typing import Any

import numpy as np

from ..._files import csv_bytes
from ..._files.output import quote
from ..._fitting.observations import Front, WallFlux
from .. import documents, snow, terminal
from ..wording import amount, banded, layer_name, moment, number, period
from . import summary
from .run import Outcome
from .unknowns import KINDS

NAMES = "fit.csv", "residuals.csv", "fit.json", "fit.png"
_UNITS = {"front": "m", "temperature": "K", "flux": "W/m²"}


def files(outcome: Outcome, document: dict[str, Any], title: str) -> dict[str, str | bytes]:
    from ..._plots import plot_fit, png

    evidence, physical = outcome.study.evidence, outcome.study.material is not None
    kinds = {Front: outcome.curves["front"], WallFlux: outcome.curves["wall_flux"]}
    predictions = {n: kinds[type(o)] for n, o in evidence.fitted.items() if type(o) in kinds}
    if evidence.front is None:
        predictions["Front, not measured"] = kinds[Front]
    units = {name: kind.unit for name, kind in KINDS.items()} | {"Front, not measured": "m"}
    rows = _unknown_rows(document) + _forecast_rows(outcome, document)
    picture = png(
        plot_fit,
        outcome.result,
        record=evidence.clock,
        title=title,
        facts=[f"{label}: {text}" for label, text in rows],
        units=units if physical else None,
        predictions=predictions,
        left_out={n: (each, outcome.predicted[n]) for n, each in evidence.left_out.items()},
        forecast_after=evidence.forecast_after,
        messages=document["diagnostics"]["warnings"],
    )
    contents: list[str | bytes] = [
        csv_bytes(summary.curves(outcome)),
        csv_bytes(summary.residuals(outcome)),
        documents.json_text(document),
        picture,
    ]
    return dict(zip(NAMES, contents, strict=True))


def show(outcome: Outcome, document: dict[str, Any], title: str, *more: tuple[str, str]) -> None:
    study, settings = outcome.study, document["settings"]
    physical, metres = study.material is not None, "m" if study.material else ""
    wall = settings[settings["wall"]]
    if isinstance(wall, float):
        wall = amount(wall, ("W/m²" if settings["wall"] == "flux" else "°C") * physical)
    else:
        wall = "unknown" if wall is None else f"column {quote(wall)}"
    known = [
        f"{name} {amount(value, KINDS[name].unit * physical)}"
        for name, value in study.knowns.items()
        if name in KINDS and name != "snow-conductivity" and (value or not study.body.far)
    ]
    if settings["wall_offset"]:
        known.append(f"wall-offset {amount(settings['wall_offset'], metres)}")
    rows = [
        ("Material", layer_name(study.material)),
        *study.body.rows,
        ("Period", period(study.evidence.clock)),
        ("Wall", f"{settings['wall']}, {wall}"),
        *snow.rows(settings, physical),
        *([("Known", "; ".join(known))] if known else []),
        *_unknown_rows(document),
        *(("Fitted", _comparison(each, physical)) for each in document["observations"]),
        *(("Not fitted", _comparison(each, physical)) for each in document["left_out"]),
        *(
            _forecast_rows(outcome, document)
            or [("Last thickness", banded(**document["final"]["front"], unit=metres))]
        ),
        *(("Note", note) for note in document["notes"]),
        *more,
        (
            "Checks",
            "passed" if document["ok"] else "FAILED: this result is doubtful, see the warning",
        ),
    ]
    terminal.facts(title, rows)
    for message in document["diagnostics"]["warnings"]:
        terminal.warn(message)


def _unknown_rows(document: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for name, each in document["unknowns"].items():
        unit = "" if each["unit"] == "1" else each["unit"]
        if each["varying"]:
            text = f"mean {amount(each['mean'], unit)}, varying from "
            text += f"{number(each['minimum'])} to {number(each['maximum'])}"
        else:
            text = banded(each["value"], each["lower"], each["upper"], unit)
        rows.append((name.replace("_", " ").capitalize(), text))
    return rows


def _forecast_rows(outcome: Outcome, document: dict[str, Any]) -> list[tuple[str, str]]:
    forecast, clock = document["forecast"], outcome.study.evidence.clock
    if forecast is None:
        return []
    unit, band = "m" if outcome.study.material else "", forecast["front"]
    time = moment(clock.seconds(forecast["time"]), clock)
    text = f"{banded(**band, unit=unit)} {'on' if clock.dated else 'at'} {time}"
    if (measured := forecast["measured"]) is not None:
        text += f"; measured {amount(measured, unit)}"
    return [("Forecast", text)]


def _comparison(each: dict[str, Any], physical: bool) -> str:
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
    if "noise" in each:
        return f"{text}, worth {each['independent_samples']:.0f} independent ones"
    return f"{text}, bias {amount(factor * each['bias'], unit, 2)}"
