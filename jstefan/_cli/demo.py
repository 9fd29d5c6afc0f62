"""`jstefan demo`: write a synthetic record, invert or fit it, and compare with the truth."""

import shlex

import numpy as np

from .._case import synthetic
from .._case.inverting import invert_case
from .._case.summaries.estimate import at_distinct_times, resolved
from .._messages import InputError
from . import fit_report, invert_report, terminal
from .fit import Request, case_of
from .fit_flags import Measuring, Seeking
from .flags import DEFAULT_METHOD, Fitting, Reading, Substance
from .folder import Folder
from .inputs import Files
from .invert import cases_of
from .job import finish
from .model_flags import Shaping, Walling
from .numerics import method_of
from .progress import progress

RECORD, STATION = "record.csv", "station.csv"
_FIT_FLAGS = (
    Walling(temperature="surface", snow_depth="snow"),
    Measuring("ice", ["T0@0"], ["T1..T3@10cm+10cm"], forecast_after="2024-01-31"),
    Seeking(["snow-conductivity,front-flux"]),
    Substance("ice"),
)


def demo(method: str, fit: bool, seed: int, out: str, overwrite: bool) -> None:
    if fit and method != DEFAULT_METHOD:
        raise InputError("--method is for the inversion. Leave it out with --fit.")
    if fit:
        return _demo_fit(seed, out, overwrite)
    title = "Demo: heat flux from a synthetic record of lake ice"
    method_of(method)
    folder = Folder(out, "demo", [RECORD, *invert_report.NAMES], [], overwrite)
    path = str(folder.path / RECORD)
    with progress("Inverting a synthetic record"):
        folder.write({RECORD: synthetic.record_text(seed)})
        case = cases_of(path, None, Reading(), Substance("ice"), Shaping(), method, Fitting())[""]
        inversion = invert_case(case)
        curves = at_distinct_times(inversion, "flux", "lower", "upper")
        truth = synthetic.true_flux(inversion.record.times)
        miss, seen = curves["flux"] - truth, resolved(inversion)
        errors = {
            "relative_error": np.linalg.norm(miss) / np.linalg.norm(truth),
            "relative_error_resolved": np.linalg.norm(miss[seen]) / np.linalg.norm(truth[seen]),
            "band_coverage": np.mean((curves["lower"] <= truth) & (truth <= curves["upper"])),
        }
        document = invert_report.summary(inversion, {"seed": seed})
        document |= {"command": "demo", "synthetic": errors}
        folder.write(invert_report.files(inversion, document, title, true_flux=truth))
    whole, seen_part, covered = (100 * value for value in errors.values())
    invert_report.show(
        inversion,
        document,
        title,
        ("Flux error", f"{whole:.2g} % of the true flux (L2); {seen_part:.2g} % where resolved"),
        ("Band", f"covers the true flux at {covered:.0f} % of the times"),
    )
    finish(folder, inversion.usable)
    terminal.say(f"Invert it as your own file: jstefan invert {shlex.quote(path)} --material ice")


def _demo_fit(seed: int, out: str, overwrite: bool) -> None:
    title = "Demo: a model fitted to a synthetic record of lake ice under snow"
    # The command name differs from "demo", so that neither demo removes the other's files.
    folder = Folder(out, "demo-fit", [STATION, *fit_report.NAMES], [], overwrite)
    path = str(folder.path / STATION)
    truth = {"snow_conductivity": synthetic.SNOW_CONDUCTIVITY, "front_flux": synthetic.WATER_HEAT}
    with progress("Fitting a synthetic record"):
        folder.write({STATION: synthetic.station_text(seed)})
        case = case_of(Request(*_FIT_FLAGS), Files([path], Reading(), True), [])
        result = case.as_joint().fitted()
        document = fit_report.summary(result, {"seed": seed}, []) | {
            "command": "demo",
            "synthetic": truth,
        }
        folder.write(fit_report.files(result, document, title))
    true = "snow conductivity {snow_conductivity:g} W/m/K, front flux {front_flux:g} W/m²"
    fit_report.show(result, document, title, ("True values", true.format(**truth)))
    finish(folder, fit_report.is_usable(result))
    words = ["jstefan", "fit", path]
    for name, value in (pair for group in _FIT_FLAGS for pair in vars(group).items() if pair[1]):
        words += [f"--{name.replace('_', '-')}", value if isinstance(value, str) else value[0]]
    terminal.say(f"Fit it as your own file: {shlex.join(words)}")
