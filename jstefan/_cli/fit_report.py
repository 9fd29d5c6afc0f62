"""The files that a fit writes, and the summary that it prints."""

from typing import Any

import numpy as np

from .._case.outcome import CaseFit
from .._case.summaries import fit as numbers
from .._case.summaries.fit_text import fit_rows, forecast_rows, unknown_rows
from .._case.summaries.names import short_names
from .._case.timing import DRIVERS
from .._files import csv_bytes
from .._files.output import json_text
from . import documents, terminal
from .spelling import spelling_of

NAMES = "fit.csv", "residuals.csv", "fit.json", "fit.png"
_ORDER = "--flux --temperature --ambient --front --sensor --check --flux-sensor --snow-depth"


def summary(result: CaseFit, settings: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """The content of fit.json: the fit's summary, `settings`, `notes` and each input's flag."""
    document = result.summary()
    document["settings"] |= settings
    document["notes"] = list(dict.fromkeys(document["notes"] + notes))
    flags = {"front": "--front", "temperature": "--sensor", "flux": "--flux-sensor"}
    flags |= {"ablated": "--ablated", "snow": "--snow", "date": "--ice-on or --ice-off"}
    named = {each["name"]: flags.get(each["quantity"]) for each in document["observations"]}
    for each in document["inputs"]:
        group, _, name = each["path"].partition(".")
        measured = named.get(name) or flags[each["quantity"]]
        own = {"observations": measured, "checks": "--check"}.get(group)
        own = "--weather" if document["settings"]["wall"] == "air" and group == "wall" else own
        wall = f"--{document['settings']['wall']}"
        each["flag"] = wall if each["path"] in DRIVERS else own or spelling_of(each["path"])
    order = [*_ORDER.split(), *(each["flag"] for each in document["inputs"])]
    document["inputs"].sort(key=lambda each: order.index(each["flag"]))
    return documents.in_flags(document)


def is_usable(result: CaseFit) -> bool:
    return all(np.isfinite(run.curves["front"].value).all() for run in result.runs.values())


def files(result: CaseFit, document: dict[str, Any], title: str) -> dict[str, str | bytes]:
    from .._plots import png

    rows, runs = unknown_rows(document), list(result.runs.values())
    rows += forecast_rows(runs[0]) if len(runs) == 1 else []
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
    """Print the summary and the warnings. `more` has further rows, each a label and a text."""
    rows = fit_rows(result, document)
    verdict = "passed" if document["ok"] else "FAILED: this result is doubtful, see the warning"
    terminal.facts(
        title, [*rows, *(("Note", note) for note in document["notes"]), *more, ("Checks", verdict)]
    )
    for message in document["diagnostics"]["warnings"]:
        terminal.warn(message)
