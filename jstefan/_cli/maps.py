"""`jstefan run` on a gridded case: solve every cell, and write map.nc and map.png."""

import numpy as np

from .. import Case, Status
from .._case.describing import statement_rows
from .._case.statement import Statement
from .._case.wording import number
from .._files.netcdf_out import write_netcdf
from . import terminal
from .job import Job, finish
from .progress import bar
from .spelling import with_flags

NAMES = "map.nc", "map.png"


def run_map(case: Case, job: Job) -> None:
    from .._plots import greatest_values, plot_map, png

    folder, statement = job.folder("map", NAMES, case), Statement(case, "map")
    sizes = {
        d: n for a, along, _ in statement.grids.values() for d, n in a.sizes.items() if d != along
    }
    with bar("Solving the cells", int(np.prod(list(sizes.values())))) as advance:
        dataset = case.map(progress=advance)
        folder.write_with(NAMES[0], lambda path: write_netcdf(dataset, path, job.inputs))
    import xarray

    with xarray.open_dataset(
        folder.path / NAMES[0], engine="h5netcdf", decode_times=False
    ) as stored:
        status = stored["status"].load()
        shown, quantity = greatest_values(stored, status)
    counts = dict(zip(*np.unique(status, return_counts=True), strict=True))
    cautions = [
        with_flags(f"{count} cell(s) are not ok. {_reason(Status(int(code)), statement)}")
        for code, count in counts.items()
        if code > 0
    ]
    solved = (
        f"{counts.get(0, 0)} ok, {int(np.sum(status > 0))} not ok, {int(np.sum(status < 0))} masked"
    )
    ok, facts = status <= 0, [f"Cells: {solved}. Red marks those that are not ok."]
    for name in shown.dims[:-2]:
        shown, ok = shown.isel({name: 0}), ok.isel({name: 0})
        facts.append(f"This is the first of {sizes[name]} along {name}.")
    title = "Map of the case"
    folder.write(
        {
            NAMES[1]: png(
                plot_map, shown, ok, title=title, quantity=quantity, facts=facts, messages=cautions
            )
        }
    )
    rows = [*statement_rows(statement), ("Cells", solved)]
    if usable := bool(np.isfinite(shown).any()):
        rows.append(
            ("Result", f"{quantity}: {number(float(shown.min()))} to {number(float(shown.max()))}")
        )
    terminal.facts(title, rows)
    for message in cautions:
        terminal.warn(message)
    finish(folder, usable)


def _reason(code: Status, statement: Statement) -> str:
    return statement.parts["wall"].wrong_sign if code == Status.WRONG_SIGN else code.message
