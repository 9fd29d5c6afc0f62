"""What a fit writes and prints."""

from typing import Any

import numpy as np

from .._case.describing import Rows, body_rows, known_rows, wall_rows
from .._case.materials import deepest_words
from .._case.outcome import CaseFit, RunFit
from .._case.summaries import fit as numbers
from .._case.summaries.names import short_names
from .._case.timing import DRIVERS
from .._case.wording import amount, band_text, banded, moment, period
from .._files import csv_bytes
from .._files.output import json_text, quote
from . import documents, terminal
from .spelling import spelling_of

NAMES = "fit.csv", "residuals.csv", "fit.json", "fit.png"
_ORDER = "--flux --temperature --ambient --front --sensor --check --flux-sensor --snow-depth"
_UNITS = {"front": "m", "temperature": "K", "flux": "W/m²"}


def summary(result: CaseFit, settings: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """With the flags' own `settings` and `notes`, and the flag that named each input."""
    document = result.summary()
    document["settings"] |= settings
    document["notes"] = list(dict.fromkeys(document["notes"] + notes))
    flags = {"front": "--front", "temperature": "--sensor", "flux": "--flux-sensor"}
    for each in document["inputs"]:
        group = each["path"].partition(".")[0]
        own = {"observations": flags[each["quantity"]], "checks": "--check"}.get(group)
        wall = f"--{document['settings']['wall']}"
        each["flag"] = own or (wall if each["path"] in DRIVERS else spelling_of(each["path"]))
    order = [*_ORDER.split(), *(each["flag"] for each in document["inputs"])]
    document["inputs"].sort(key=lambda each: order.index(each["flag"]))
    return documents.in_flags(document)


def is_usable(result: CaseFit) -> bool:
    return all(np.isfinite(run.curves["front"].value).all() for run in result.runs.values())


def files(result: CaseFit, document: dict[str, Any], title: str) -> dict[str, str | bytes]:
    from .._plots import png

    rows, runs = _unknown_rows(document), list(result.runs.values())
    rows += _forecast_rows(runs[0]) if len(runs) == 1 else []
    picture = png(
        result.plot,
        title=title,
        facts=[f"{label}: {text}" if label else f"    {text}" for label, text in rows],
        names=short_names(runs[0].statement),
        messages=document["diagnostics"]["warnings"],
    )
    contents: list[str | bytes] = [
        csv_bytes(numbers.table(result, numbers.curves)),
        csv_bytes(numbers.table(result, numbers.residuals)),
        json_text(document),
        picture,
    ]
    return dict(zip(NAMES, contents, strict=True))


def show(result: CaseFit, document: dict[str, Any], title: str, *more: tuple[str, str]) -> None:
    first, several = next(iter(result.runs.values())), len(result.runs) > 1
    statement, physical = first.statement, first.statement.physical
    rows = body_rows(statement)
    rows.append(
        ("Runs", f"{len(result.runs)}; the first is described here")
        if several
        else ("Period", period(statement.clock))
    )
    rows += [*wall_rows(statement), *known_rows(statement), *_unknown_rows(document)]
    if not several:
        rows += [("Fitted", _comparison(each, physical)) for each in document["observations"]]
        rows += [("Not fitted", _comparison(each, physical)) for each in document["left_out"]]
        last = banded(**document["final"]["front"], unit="m" * physical)
        rows += _forecast_rows(first) + _deepest_rows(first) or [("Last thickness", last)]
    for label, run in result.runs.items() if several else ():
        own = _unknown_rows(document, label) + _forecast_rows(run) + _deepest_rows(run)
        scores = [
            each
            for key in ("observations", "left_out")
            for each in document[key]
            if each["run"] == label
        ]
        texts = [period(run.statement.clock), *(f"{name} {text}".strip() for name, text in own)]
        texts += [_comparison(each, physical, shared=True) for each in scores]
        rows += [(label * (index == 0), text) for index, text in enumerate(texts)]
    verdict = "passed" if document["ok"] else "FAILED: this result is doubtful, see the warning"
    terminal.facts(
        title, [*rows, *(("Note", note) for note in document["notes"]), *more, ("Checks", verdict)]
    )
    for message in document["diagnostics"]["warnings"]:
        terminal.warn(message)


def _unknown_rows(document: dict[str, Any], run: str = "") -> Rows:
    """Those that are shared, or those of one `run`."""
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


def _forecast_rows(run: RunFit) -> Rows:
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
    """The errors of runs that `shared` their noise are worth no number of samples alone."""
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
