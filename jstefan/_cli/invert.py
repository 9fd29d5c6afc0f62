"""`jstefan invert`."""

from typing import Any

from .._compile.cache import brief_work
from .._files import read, read_groups
from . import report, terminal
from .body import body_of, far_files
from .flags import (
    Fitting,
    Layer,
    Reading,
)
from .folder import Folder
from .groups import group_files, invert_groups
from .inversion import Inverter
from .materials import material_files
from .model_flags import Shaping
from .progress import progress
from .spreads import doubts_for
from .wording import file_name


def invert(
    file: str,
    front: str | None,
    reading: Reading,
    layer: Layer,
    shaping: Shaping,
    method: str,
    fitting: Fitting,
    by: str | None,
    out: str,
    overwrite: bool,
) -> None:
    body = body_of(layer, shaping)
    doubts = doubts_for(layer, body, fitting.front_flux)
    inverter = Inverter(body.material, fitting, method, reading.pool, doubts, body)
    keywords: dict[str, Any] = vars(reading) | inverter.reading | {"front": front}
    selection = {"from": reading.start, "until": reading.until, "where": reading.where, "by": by}
    selection |= body.settings(shaping)
    inputs = [file, *material_files(layer), *far_files(shaping)]
    with progress("Reading the file"):
        found = read(file, **keywords) if by is None else read_groups(file, by, **keywords)

    if isinstance(found, dict):
        folder = Folder(out, "invert", group_files(found), inputs, overwrite)
        usable = invert_groups(found, inverter, folder, file, selection)
    else:
        folder = Folder(out, "invert", report.NAMES, inputs, overwrite)
        title = f"Heat flux from {found.column} in {file_name(file)}"
        with progress(f"Inverting {found.times.size} samples"), brief_work(inverter.is_brief):
            inversion = inverter(found)
            document = report.summary(inversion, file, selection)
            folder.write(report.files(inversion, document, title))
        report.show(inversion, document, title)
        usable = inversion.usable
    for line in folder.finish():
        terminal.say(line)
    if not usable:
        raise terminal.no_result()
