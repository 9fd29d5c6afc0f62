"""`jstefan invert --by`: a folder for each group, and an overview."""

from collections.abc import Mapping
from typing import Any

from .._files import Record, csv_bytes, folder_names
from . import report, terminal
from .advice import with_flags
from .folder import Folder
from .inversion import Inversion, Inverter
from .progress import progress
from .wording import file_name, moment, number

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

Groups = Mapping[str, Record | ValueError]


def group_files(groups: Groups) -> list[str]:
    folders = folder_names(groups).values()
    return [OVERVIEW, *(f"{folder}/{name}" for folder in folders for name in report.NAMES)]


def invert_groups(
    groups: Groups, inverter: Inverter, folder: Folder, file: str, selection: dict[str, Any]
) -> bool:
    """Write and show each group. Returns whether any has a usable result."""
    inversions: dict[str, Inversion] = {}
    names = folder_names(groups)
    rows: list[dict[str, Any]] = []
    with progress("Inverting") as describe:
        for label, record in groups.items():
            describe(f"Inverting group {len(rows) + 1} of {len(groups)}, {label}")
            try:
                if isinstance(record, ValueError):
                    raise record
                inversion = inverter(record)
            except ValueError as error:
                rows.append({"group": label, "status": "failed", "message": with_flags(str(error))})
                continue
            inversions[label] = inversion
            document = report.summary(inversion, file, selection | {"group": label})
            title = f"{label}: heat flux from {record.column} in {file_name(file)}"
            files = report.files(inversion, document, title)
            folder.write({f"{names[label]}/{name}": content for name, content in files.items()})
            rows.append({"group": label, "folder": names[label], **_row(inversion, document)})
    if not folder.written:
        raise ValueError(
            f"None of the {len(rows)} group(s) can be inverted. The first is "
            f"'{rows[0]['group']}': {rows[0]['message']}"
        )
    folder.write({OVERVIEW: csv_bytes({key: [row.get(key) for row in rows] for key in _COLUMNS})})
    _show(rows, inversions, inverter.material is not None)
    return any(inversion.usable for inversion in inversions.values())


def _row(inversion: Inversion, document: dict[str, Any]) -> dict[str, Any]:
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
        "message": " ".join(inversion.warnings.values()),
        "plausible_until": document["plausible_until"],
        "notes": " ".join(_notes(inversion)),
        **{
            f"{name}_with_material_{end}": value
            for name in (_RANGED if document["with_material"] else ())
            for end, value in document["with_material"][name].items()
        },
    }


def _notes(inversion: Inversion) -> list[str]:
    notes = [*inversion.record.notes, report.headline_limit(inversion), *inversion.notes]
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
            ends = moment(0, record), moment(record.times[-1], record)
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
