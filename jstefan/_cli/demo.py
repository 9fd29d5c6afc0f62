"""`jstefan demo`."""

import io
import shlex

import numpy as np

from .._compile.cache import brief_work
from .._files import read
from . import report, synthetic, terminal
from .fitting.demo import demo_fit
from .flags import DEFAULT_METHOD, Fitting, Layer
from .folder import Folder
from .inversion import Inverter
from .progress import progress
from .spreads import doubts_of

RECORD = "record.csv"
TITLE = "Demo: heat flux from a synthetic record of lake ice"


def demo(method: str, fit: bool, seed: int, out: str, overwrite: bool) -> None:
    if fit:
        if method != DEFAULT_METHOD:
            raise ValueError("--method is for the inversion. Leave it out with --fit.")
        return demo_fit(seed, out, overwrite)
    doubts = doubts_of(Layer("ice"), synthetic.ICE, None)
    inverter = Inverter(synthetic.ICE, Fitting(), method, doubts=doubts)
    folder = Folder(out, "demo", [RECORD, *report.NAMES], [], overwrite)
    text, path = synthetic.record_text(seed), str(folder.path / RECORD)
    with progress("Inverting a synthetic record"), brief_work(inverter.is_brief):
        inversion = inverter(read(io.StringIO(text)))
        curves = inversion.at_distinct_times("flux", "lower", "upper")
        truth = synthetic.true_flux(inversion.record.times)
        miss, seen = curves["flux"] - truth, report.resolved(inversion)
        errors = {
            "relative_error": np.linalg.norm(miss) / np.linalg.norm(truth),
            "relative_error_resolved": np.linalg.norm(miss[seen]) / np.linalg.norm(truth[seen]),
            "band_coverage": np.mean((curves["lower"] <= truth) & (truth <= curves["upper"])),
        }
        document = report.summary(inversion, path, {"seed": seed})
        document |= {"command": "demo", "synthetic": errors}
        folder.write({RECORD: text} | report.files(inversion, document, TITLE, true_flux=truth))

    whole, resolved, covered = (100 * value for value in errors.values())
    report.show(
        inversion,
        document,
        TITLE,
        ("Flux error", f"{whole:.2g} % of the true flux (L2); {resolved:.2g} % where resolved"),
        ("Band", f"holds the true flux at {covered:.0f} % of the times"),
    )
    for line in folder.finish():
        terminal.say(line)
    if not inversion.usable:
        raise terminal.no_result()
    terminal.say(f"Invert it as your own file: jstefan invert {shlex.quote(path)} --material ice")
