"""The files that one inversion writes, and the summary that it prints."""

from typing import Any

from .._case.inverting import Inversion
from .._case.summaries import common
from .._case.summaries.estimate import at_distinct_times, resolved, results, settings_of
from .._case.summaries.estimate_text import estimate_rows
from .._compile.memory import release_memory
from .._files import csv_bytes
from .._files.output import json_text
from . import documents, terminal
from .spelling import with_flags

NAMES = "flux.csv", "bands.csv", "summary.json", "report.png"
_BANDS = [name + end for name in ("wall_temperature", "energy") for end in ("", "_lower", "_upper")]


def summary(inversion: Inversion, selection: dict[str, Any]) -> dict[str, Any]:
    """The content of summary.json. `selection` has further settings to record."""
    document = common.heading("invert", inversion.record, inversion.estimate.material)
    document["input"] = common.source(inversion.record)
    document["settings"] = settings_of(inversion) | selection
    return documents.in_flags(document | results(inversion))


def cautions_of(inversion: Inversion) -> list[str]:
    return list(map(with_flags, inversion.warnings.values()))


def files(
    inversion: Inversion, document: dict[str, Any], title: str, **overlays: Any
) -> dict[str, str | bytes]:
    from .._plots import plot_estimate, png

    curves = "flux", "lower", "upper", "front", "wall_temperature"
    options = {"record": inversion.record, "messages": cautions_of(inversion)}
    picture = png(plot_estimate, inversion.estimate, title=title, **options, **overlays)
    release_memory()
    contents: list[str | bytes] = [
        csv_bytes(at_distinct_times(inversion, *curves) | {"resolved": resolved(inversion)}),
        csv_bytes(at_distinct_times(inversion, *_BANDS)),
        json_text(document),
        picture,
    ]
    return dict(zip(NAMES, contents, strict=True))


def show(
    inversion: Inversion, document: dict[str, Any], title: str, *more: tuple[str, str]
) -> None:
    rows, estimate = estimate_rows(inversion, document), inversion.estimate
    rows += [("Note", note) for note in document["notes"]]
    verdict = "passed" if estimate.ok else "FAILED: this result is doubtful, see the warning"
    terminal.facts(
        f"{title} ({document['settings']['method']})", [*rows, *more, ("Checks", verdict)]
    )
    for message in cautions_of(inversion):
        terminal.warn(message)
