"""`jstefan solve`: build a case from the flags, solve it, and write the results."""

import jax
import numpy as np

from .. import Case, Initial
from .._case.describing import body_rows, reading_rows, wall_rows
from .._case.quantities import SI, has_spread, quantity_of, split_quantity
from .._case.solving import solve_case
from .._case.summaries import solution as numbers
from .._case.summaries.names import usual_scheme
from .._case.summaries.solution_text import solution_rows
from .._case.wording import period
from .._files import csv_bytes, units
from .._files.output import json_text, quote
from .._files.units import Unit
from .._messages import InputError
from . import documents, terminal
from .body import body_of, wall_of
from .flags import Reading, Substance
from .inputs import Files
from .job import Job, file_name, finish
from .materials import is_physical, material_files
from .model_flags import Driving, Numerics, Shaping
from .numerics import scheme_of
from .progress import progress
from .spelling import with_flags
from .surface import extras_of

NAMES = "solution.csv", "solution.json", "solution.png"


def solve(
    file: str | None,
    driving: Driving,
    initial_front: str,
    front_flux: str | None,
    depth: list[str] | None,
    substance: Substance,
    shaping: Shaping,
    reading: Reading,
    numerics: Numerics,
    out: str,
    overwrite: bool,
) -> None:
    for name, text in (vars(substance) | {"front_flux": front_flux}).items():
        if name != "material" and has_spread(text):
            raise InputError(
                f"`{name}` has a spread, which this command cannot use. Give the value alone."
            )
    if len(driving.given) != 1:
        raise InputError(
            "Give exactly one wall condition: --flux, --temperature, --ambient with --coefficient, "
            "--air or --surroundings. Each is a constant, or with a file the name of its column."
        )
    (kind, text), physical = driving.given[0], is_physical(substance)
    files, bare = Files([file] if file else [], reading, physical, text), SI
    if file is None:
        _require_no_file_flags(reading)
        bare = _flag_unit(reading.unit, "flux" if kind == "flux" else "temperature", physical) or SI
    parts, until = body_of(substance, shaping, files, {}, driving.water_depth), driving.until_front
    parts |= {"wall": wall_of(driving, files, {}, SI, bare)} | extras_of(driving, files, {})
    case = Case(
        **parts,
        initial=Initial(quantity_of(initial_front, "initial_front", "front", physical)),
        front_flux=front_flux and files.value(front_flux, "flux", "--front-flux", by_number=False),
        scheme=scheme_of(numerics, usual_scheme(parts), physical),
        duration=driving.duration and duration_of(driving.duration, files),
        points=driving.points,
        depths=depths_of(depth, physical),
        until_front=None if until is None else quantity_of(until, "until_front", "front", physical),
        until_temperature=_until_temperature(driving.until_temperature, physical),
        clip=driving.clip,
        bridge_gaps=numerics.bridge_gaps,
    )
    files.check()
    inputs = [*files.names, *material_files(substance.material, shaping.far_material)]
    run_solve(case, Job(out, overwrite, inputs, vars(numerics) | shaping.typed))


def depths_of(texts: list[str] | None, physical: bool, bare: Unit = SI) -> list[float] | None:
    parts = [part for text in texts or () for part in text.split(",")]
    return [quantity_of(part, "depth", "front", physical, bare) for part in parts] or None


def _until_temperature(text: str | None, physical: bool) -> tuple[float, float] | None:
    if text is None:
        return None
    degrees, at, depth = text.partition("@")
    if not at:
        raise InputError(f"--until-temperature {quote(text)} has no depth. Write it as 40@2cm.")
    return (
        quantity_of(depth, "until_temperature", "front", physical),
        quantity_of(degrees, "until_temperature", "temperature", physical),
    )


def _require_no_file_flags(reading: Reading) -> None:
    for name, value in vars(reading).items():
        if value and name not in ("unit", "time_unit"):
            raise InputError(
                f"`{name}` is for reading a file, but none is named. A constant wall runs from "
                "time 0 for --duration."
            )


def _flag_unit(text: str | None, quantity: str, physical: bool) -> Unit | None:
    if text is not None and not physical:
        raise units.needs_material(f"{units.flag(quantity)} is given")
    return None if text is None else units.from_flag(text, quantity)


def duration_of(text: str, files: Files) -> str | float:
    """The case's `duration`, from the text of --duration.

    A bare number is in the file's unit of time, or else in --time-unit. With no file, the result
    keeps its unit as text, since that unit labels the times of the results.
    """
    count, unit = split_quantity(text, "duration", "time", files.physical)
    if files.names and files.channels.read:
        record = files.channels.read[0][2]
        return count * (unit.factor if unit else 1.0 if record.dated else record.time_factor)
    shown = _flag_unit(files.reading.time_unit, "time", files.physical) or unit
    return (
        count if shown is None else f"{count * (unit or shown).factor / shown.factor!r}{shown.name}"
    )


def run_solve(case: Case, job: Job) -> None:
    from .._plots import png

    folder = job.folder("solve", NAMES, case)
    with progress("Solving"):
        solution = jax.device_get(solve_case(case))
        statement, clock = solution._context.details, solution._context.clock
        source = numbers.driver(statement)
        cause = f"{source.column} in {file_name(source)}" if source else "a constant wall"
        cause = "the wall" if statement.sources and not source else cause
        title, extras = f"Front driven by {cause}", numbers.extras_of(solution, statement)
        cautions = [with_flags(message) for message in solution.messages]
        document = documents.in_flags(numbers.summary(solution, extras))
        document["settings"] = job.settings | document["settings"]
        contents: list[str | bytes] = [
            csv_bytes(numbers.columns(solution, statement, extras)),
            json_text(document),
            png(solution.plot, title=title, messages=cautions),
        ]
        folder.write(dict(zip(NAMES, contents, strict=True)))
    rows = [*body_rows(statement), ("Period", period(clock)), *wall_rows(statement)]
    rows += reading_rows(source)[1:3] if source else []
    terminal.facts(
        f"{title} ({document['settings']['scheme']})",
        rows + solution_rows(solution, statement, document, extras),
    )
    for message in cautions:
        terminal.warn(message)
    finish(folder, bool(np.isfinite(solution.front).all()))
