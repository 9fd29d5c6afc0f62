"""`jstefan compare`."""

from typing import Any

import numpy as np

from .._files import csv_bytes, read
from . import documents, terminal
from .figures import results
from .flags import DEFAULT_METHOD, Fitting, Layer, Reading
from .folder import Folder
from .inversion import METHODS, Inversion, Inverter
from .materials import layers_of, material_files, material_of
from .progress import progress
from .report import headline_limit, resolved
from .spreads import doubts_of
from .wording import file_name, layer_name, length, moment, number, reading_rows

NAMES = "compare.csv", "compare.json", "compare.png"
_CURVES = "flux", "lower", "upper", "front", "wall_temperature"


def compare(
    file: str,
    front: str | None,
    reading: Reading,
    layer: Layer,
    fitting: Fitting,
    out: str,
    overwrite: bool,
) -> None:
    from .._plots import plot_comparison, png

    material = material_of(layer)
    if layers_of(layer) or (material and material.varies):
        raise ValueError(
            "One of the three methods is the paper's, for one material with constant properties. "
            "Use the command invert or fit."
        )
    doubts = doubts_of(layer, material, fitting.front_flux)
    inverters = {name: Inverter(material, fitting, name, reading.pool, doubts) for name in METHODS}
    with progress("Reading the file"):
        record = read(file, front=front, **inverters[DEFAULT_METHOD].reading, **vars(reading))
    folder = Folder(out, "compare", NAMES, [file, *material_files(layer)], overwrite)
    inversions: dict[str, Inversion] = {}
    with progress("Inverting") as describe:
        for name, inverter in inverters.items():
            describe(f"Inverting by {name}, method {len(inversions) + 1} of {len(inverters)}")
            inversions[name] = inverter(record)

    reference = inversions[DEFAULT_METHOD]
    record = reference.record
    methods = {
        name: {"settings": each.settings, "difference": _difference(each, reference)}
        | results(each)
        for name, each in inversions.items()
    }
    document = documents.heading("compare", record, material)
    document |= {"input": documents.source(file, record), "methods": methods}
    title = f"Three inversions of {record.column} in {file_name(file)}"
    cautions = _cautions(inversions)
    estimates = {name: each.estimate for name, each in inversions.items()}
    picture = png(plot_comparison, estimates, record=record, title=title, messages=cautions)
    contents: list[str | bytes] = [
        csv_bytes(_columns(inversions)),
        documents.json_text(document),
        picture,
    ]
    folder.write(dict(zip(NAMES, contents, strict=True)))

    terminal.facts(title, [("Material", layer_name(material)), *reading_rows(record)])
    mean = "Mean, W/m²" if material else "Mean flux"
    terminal.table(
        ["Method", mean, "95 % band", "Difference", "Residual", "Resolved until", "Status"],
        [_cells(name, inversions[name], figures) for name, figures in methods.items()],
    )
    terminal.say(f"Difference: from the flux of {DEFAULT_METHOD}, where that is resolved.")
    for note in [*filter(None, [headline_limit(reference)]), *reference.notes]:
        terminal.say(f"Note: {note}")
    for message in cautions:
        terminal.warn(message)
    for line in folder.finish():
        terminal.say(line)
    if not any(each.usable for each in inversions.values()):
        raise terminal.no_result()


def _difference(inversion: Inversion, reference: Inversion) -> float:
    """The relative root-mean-square difference of the fluxes, where the reference is resolved."""
    flux, base = (
        each.at_distinct_times("flux")["flux"][resolved(reference)]
        for each in (inversion, reference)
    )
    size = np.linalg.norm(base)
    return float(np.linalg.norm(flux - base) / size) if size > 0 else np.nan


def _columns(inversions: dict[str, Inversion]) -> dict[str, Any]:
    columns = {}
    for name, inversion in inversions.items():
        curves = inversion.at_distinct_times(*_CURVES) | {"resolved": resolved(inversion)}
        columns["time"] = curves.pop("time")
        columns |= {f"{name.replace('-', '_')}_{key}": curve for key, curve in curves.items()}
    return columns


def _cautions(inversions: dict[str, Inversion]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for name, inversion in inversions.items():
        for message in inversion.warnings.values():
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
