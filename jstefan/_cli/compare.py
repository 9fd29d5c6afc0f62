"""`jstefan compare`: invert one record by all three methods, and report them side by side."""

from typing import Any

from .._case.describing import body_rows, reading_rows
from .._case.inverting import Inversion, invert_case
from .._case.summaries import common
from .._case.summaries.estimate import difference, results, settings_of, side_by_side
from .._case.summaries.estimate_text import headline_limit
from .._case.summaries.names import METHODS
from .._case.wording import length, moment, number
from .._files import csv_bytes
from .._files.output import json_text
from .._messages import InputError
from . import documents, terminal
from .flags import DEFAULT_METHOD, Fitting, Reading, Substance
from .folder import Folder
from .invert import cases_of
from .invert_report import cautions_of
from .job import file_name, finish
from .materials import material_files
from .model_flags import Shaping
from .numerics import method_of
from .progress import progress

NAMES = "compare.csv", "compare.json", "compare.png"


def compare(
    file: str,
    front: str | None,
    reading: Reading,
    substance: Substance,
    fitting: Fitting,
    out: str,
    overwrite: bool,
) -> None:
    from .._plots import plot_comparison, png

    with progress("Reading the file"):
        case = cases_of(file, front, reading, substance, Shaping(), DEFAULT_METHOD, fitting)[""]
    varies = substance.salinity or getattr(case.material, "varies", False)
    if isinstance(case.material, list) or varies:
        raise InputError(
            "One of the three methods, tikhonov, needs one material with constant properties. "
            "Use the command invert or fit."
        )
    settings = {name: getattr(fitting, name) for name in ("jumps", "resolution", "rounds")}
    cases = {name: case.replace(method=method_of(name, **settings)) for name in METHODS}
    folder = Folder(out, "compare", NAMES, [file, *material_files(substance.material)], overwrite)
    inversions: dict[str, Inversion] = {}
    with progress("Inverting") as describe:
        for name, each in cases.items():
            describe(f"Inverting by {name}, method {len(inversions) + 1} of {len(cases)}")
            inversions[name] = invert_case(each, alone=False)
    reference = inversions[DEFAULT_METHOD]
    record, material = reference.record, reference.estimate.material
    assert reference.statement is not None
    methods = {
        name: {"settings": settings_of(each), "difference": difference(each, reference)}
        | documents.in_flags(results(each))
        for name, each in inversions.items()
    }
    document = common.heading("compare", record, material)
    document |= {"input": documents.in_flags(common.source(record)), "methods": methods}
    title = f"Three inversions of {record.column} in {file_name(record)}"
    cautions = _cautions(inversions)
    estimates = {name: each.estimate for name, each in inversions.items()}
    picture = png(plot_comparison, estimates, record=record, title=title, messages=cautions)
    contents: list[str | bytes] = [
        csv_bytes(side_by_side(inversions)),
        json_text(document),
        picture,
    ]
    folder.write(dict(zip(NAMES, contents, strict=True)))

    terminal.facts(title, [*body_rows(reference.statement), *reading_rows(record)])
    mean = "Mean, W/m²" if material else "Mean flux"
    terminal.table(
        ["Method", mean, "95 % band", "Difference", "Residual", "Resolved until", "Status"],
        [_cells(name, inversions[name], figures) for name, figures in methods.items()],
    )
    terminal.say(
        f"Difference: relative L2 distance from the {DEFAULT_METHOD} flux, where resolved."
    )
    for note in [*filter(None, [headline_limit(reference)]), *methods[DEFAULT_METHOD]["notes"]]:
        terminal.say(f"Note: {note}")
    for message in cautions:
        terminal.warn(message)
    finish(folder, any(each.usable for each in inversions.values()))


def _cautions(inversions: dict[str, Inversion]) -> list[str]:
    """Each distinct warning once, after the names of the methods that gave it."""
    methods: dict[str, list[str]] = {}
    for name, inversion in inversions.items():
        for message in cautions_of(inversion):
            methods.setdefault(message, []).append(name)
    return [f"{', '.join(names)}: {message}" for message, names in methods.items()]


def _cells(name: str, inversion: Inversion, figures: dict[str, Any]) -> list[str]:
    mean, lower, upper = map(number, figures["mean_flux"].values())
    return [
        name,
        mean,
        f"{lower} to {upper}",
        f"{100 * figures['difference']:.2f} %",
        length(figures["diagnostics"]["rms_residual"], inversion.record),
        moment(float(inversion.estimate.resolved_until), inversion.record),
        "ok" if figures["ok"] else "doubtful",
    ]
