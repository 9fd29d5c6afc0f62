"""`jstefan invert`: build a case from the flags, invert it, and write the results."""

from typing import Any

from .. import Case, Front, Initial, Record, read_groups
from .._case.inverting import invert_case
from .._case.joint import JointCase
from .._case.quantities import has_spread, is_quantity, quantity_of, with_spread
from .._case.series import FileRecord
from .._files.units import Unit
from . import invert_report
from .body import body_of
from .flags import Fitting, Reading, Substance
from .groups import run_groups
from .inputs import Files
from .job import Job, file_name, finish
from .materials import is_physical, material_files, numbers_of
from .model_flags import Shaping
from .numerics import method_of
from .progress import progress


def invert(
    file: str,
    front: str | None,
    reading: Reading,
    substance: Substance,
    shaping: Shaping,
    method: str,
    fitting: Fitting,
    by: str | None,
    out: str,
    overwrite: bool,
) -> None:
    selection = {"from": reading.start, "until": reading.until, "where": reading.where, "by": by}
    inputs = [file, *material_files(substance.material, shaping.far_material)]
    job = Job(out, overwrite, inputs, selection | shaping.typed)
    with progress("Reading the file"):
        cases = cases_of(file, front, reading, substance, shaping, method, fitting, by)
    if by is None:
        run_inversion(cases[""], job)
    else:
        run_groups(cases, job)


def cases_of(
    file: str,
    front: str | None,
    reading: Reading,
    substance: Substance,
    shaping: Shaping,
    method: str,
    fitting: Fitting,
    by: str | None = None,
) -> dict[str, Any]:
    """The case of each group by its label, or its error. Without `by`, the one label is ""."""
    physical = is_physical(substance)
    files = Files([file], reading, physical, front)
    shared = body_of(substance, shaping, files, {})
    spreads = {name: sd for name, (_, sd) in numbers_of(substance).items() if sd is not None}
    # Groups may come from several sheets, so there is no single table to look names up in.
    is_column = (
        files.is_column if by is None else lambda text, kind, **_: not is_quantity(text, kind)
    )
    if (text := fitting.front_flux) is not None:
        if by is None and not has_spread(text) and is_column(text, "flux", by_number=False):
            shared["front_flux"] = files.column(text, "flux", "--front-flux")
        else:
            shared["front_flux"], sd = with_spread(text, "front_flux", "flux", physical)
            spreads |= {} if sd is None else {"front_flux": sd}
    settings = {name: getattr(fitting, name) for name in ("jumps", "resolution", "rounds")}
    shared |= {"method": method_of(method, **settings), "keep_all": fitting.keep_all}
    column = (
        fitting.noise
        if fitting.noise and is_column(fitting.noise, "front", by_number=False)
        else None
    )

    def case_of(record: Record) -> Case:
        def metres(text: str | None, name: str) -> float | None:
            return (
                None
                if text is None
                else quantity_of(text, name, "front", physical, Unit("", record.factor))
            )

        start, noise = (
            metres(fitting.initial_front, "initial_front"),
            None if column else metres(fitting.noise, "noise"),
        )
        return Case(
            observations={"front": Front(record, noise=noise)},
            initial=None if start is None else Initial(start),
            spreads=spreads,
            pool=reading.pool,
            **shared,
        )

    if by is None:
        record = files.column(front, "front", "front", noise=column)
        files.check()
        return {"": case_of(record)}
    keywords = vars(reading) | {"column": front, "noise": column}
    return {
        label: each
        if isinstance(each, ValueError)
        else case_of(FileRecord.of(each, file, keywords | {"by": by, "group": label}))
        for label, each in read_groups(
            files.source(file), by, physical=physical, **keywords
        ).items()
    }


def run_inversion(case: Case | JointCase, job: Job) -> None:
    if isinstance(case, JointCase):
        return run_groups(dict(case.cases), job)
    folder = job.folder("invert", invert_report.NAMES, case)
    with progress("Inverting"):
        inversion = invert_case(case)
        title = f"Heat flux from {inversion.record.column} in {file_name(inversion.record)}"
        document = invert_report.summary(inversion, job.settings)
        folder.write(invert_report.files(inversion, document, title))
    invert_report.show(inversion, document, title)
    finish(folder, inversion.usable)
