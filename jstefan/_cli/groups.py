"""`jstefan invert --by`: a folder for each group, and an overview."""

from collections.abc import Mapping
from typing import Any

from .._case.inverting import Inversion, invert_case
from .._case.joint import JointCase
from .._case.remarks import estimate_notes
from .._case.summaries.estimate_text import headline_limit
from .._case.wording import moment, number
from .._files import Record, csv_bytes, folder_names
from .._messages import InputError
from . import invert_report as report
from . import terminal
from .job import Job, file_name, finish
from .progress import progress
from .spelling import with_flags

OVERVIEW = "overview.csv"
_BAND = {"": "value", "_lower": "lower", "_upper": "upper"}
_RANGED = "mean_flux", "energy", "mean_wall_temperature"
_COLUMNS = [
    *("group", "folder", "status", "start", "end", "samples", "dropped", "outliers"),
    *(name + end for name in ("mean_flux", "energy") for end in _BAND),
    *("mean_wall_temperature", "noise", "resolved_until", "message"),
    *("plausible_until", "notes"),
    *(f"{name}_with_material_{end}" for name in _RANGED for end in ("lower", "upper")),
]


def run_groups(cases: Mapping[str, Any], job: Job) -> None:
    """Invert each group and write the overview. `cases` has its case, or its reading error."""
    names = folder_names(cases)
    readable = {label: each for label, each in cases.items() if not isinstance(each, ValueError)}
    files = [OVERVIEW, *(f"{folder}/{name}" for folder in names.values() for name in report.NAMES)]
    folder = job.folder("invert", files, JointCase(readable) if readable else None)
    inversions: dict[str, Inversion] = {}
    rows: list[dict[str, Any]] = []
    with progress("Inverting") as describe:
        for label, case in cases.items():
            describe(f"Inverting group {len(rows) + 1} of {len(cases)}, {label}")
            try:
                if isinstance(case, ValueError):
                    raise case
                inversion = inversions[label] = invert_case(case, alone=False)
            except ValueError as error:
                rows.append({"group": label, "status": "failed", "message": with_flags(str(error))})
                continue
            record, document = (
                inversion.record,
                report.summary(inversion, job.settings | {"group": label}),
            )
            title = f"{label}: heat flux from {record.column} in {file_name(record)}"
            own = report.files(inversion, document, title)
            folder.write({f"{names[label]}/{name}": content for name, content in own.items()})
            rows.append({"group": label, "folder": names[label], **_row(inversion, document)})
    if not inversions:
        raise InputError(
            f"None of the {len(rows)} group(s) can be inverted. The first is "
            f"'{rows[0]['group']}': {rows[0]['message']}"
        )
    folder.write({OVERVIEW: csv_bytes({key: [row.get(key) for row in rows] for key in _COLUMNS})})
    _show(rows, inversions, document["material"] is not None)
    finish(folder, any(inversion.usable for inversion in inversions.values()))


def _row(inversion: Inversion, document: dict[str, Any]) -> dict[str, Any]:
    """One group's row of overview.csv."""
    record = inversion.record
    return {
        "status": "ok" if document["ok"] else "doubtful",
        "start": document["period"]["start"],
        "end": document["period"]["end"],
        "samples": record.times.size,
        "dropped": sum(_own_drops(record).values()),
        "outliers": document["diagnostics"]["outliers"],
        **{
            name + end: document[name][key]
            for name in ("mean_flux", "energy")
            for end, key in _BAND.items()
        },
        "mean_wall_temperature": document["wall_temperature"]["mean"],
        "noise": document["noise"],
        "resolved_until": document["resolved_until"],
        "message": " ".join(report.cautions_of(inversion)),
        "plausible_until": document["plausible_until"],
        "notes": " ".join(_notes(inversion)),
        **{
            f"{name}_with_material_{end}": value
            for name in (_RANGED if document["with_material"] else ())
            for end, value in document["with_material"][name].items()
        },
    }


def _notes(inversion: Inversion) -> list[str]:
    notes = [
        *inversion.record.notes,
        headline_limit(inversion),
        *estimate_notes(inversion.estimate, inversion),
    ]
    return [with_flags(note) for note in notes if note]


def _own_drops(record: Record) -> dict[str, int]:
    return {why: count for why, count in record.dropped.items() if why != "in another group"}


def _show(rows: list[dict[str, Any]], inversions: dict[str, Inversion], physical: bool) -> None:
    lines = []
    # Each remark is printed once, with the groups that it is about.
    notes: dict[str, list[str]] = {}
    cautions: dict[str, list[str]] = {}
    for row in rows:
        cells = [""] * 5
        if inversion := inversions.get(row["group"]):
            record = inversion.record
            mean, lower, upper = (number(row["mean_flux" + end]) for end in _BAND)
            ends = moment(record.times[0], record), moment(record.times[-1], record)
            cells = [*ends, str(row["samples"]), mean, f"{lower} to {upper}"]
            remarks = [
                f"Dropped rows: {n} {why}."
                for why, n in _own_drops(record).items()
                if not why.endswith("the growth")
            ]
            remarks += [f"{row['outliers']} outlier(s) left out."] if row["outliers"] else []
            for remark in _notes(inversion) + remarks:
                notes.setdefault(remark, []).append(row["group"])
        if row["message"]:
            cautions.setdefault(row["message"], []).append(row["group"])
        lines.append([row["group"], *cells, row["status"]])
    mean = "Mean, W/m²" if physical else "Mean flux"
    terminal.table(["Group", "From", "To", "Samples", mean, "95 % band", "Status"], lines)
    statuses = [row["status"] for row in rows]
    terminal.say(", ".join(f"{statuses.count(s)} {s}" for s in ("ok", "doubtful", "failed")))
    for note, labels in notes.items():
        everywhere = len(labels) == len(rows) - statuses.count("failed") > 1
        terminal.say(f"Note: {note}" if everywhere else f"Note: {', '.join(labels)}: {note}")
    for message, labels in cautions.items():
        terminal.warn(f"{', '.join(labels)}: {message}")
