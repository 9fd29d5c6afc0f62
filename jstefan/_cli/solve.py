"""`jstefan solve`."""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._direct.solution import Solution
from .._direct.solve import solve as solve_problem
from .._files import Record, csv_bytes
from .._files.channels import Channels, seconds_on
from .._files.units import Unit
from .._problem.initial import Initial
from . import documents, snow, terminal
from .advice import with_flags
from .body import Body, body_of, far_files
from .convection import convection_notes
from .flags import Layer, Reading
from .folder import Folder
from .forcing import Forcing, forcing_of
from .holding import clipped, held_notes, needs_clipping
from .materials import layers_of, material_files, material_of
from .model_flags import Driving, Numerics, Shaping
from .numerics import checked_gaps, scheme_name, scheme_of
from .progress import progress
from .quantities import front_flux_of, is_constant, quantity_of, require_exact
from .series import series_on
from .until import clock_until
from .wording import amount, file_name, layer_name, moment, number, period, reading_rows

NAMES = "solution.csv", "solution.json", "solution.png"
_CURVES = {"front": "m", "speed": "m/s", "wall_flux": "W/m2", "wall_temperature": "C"}


def solve(
    file: str | None,
    driving: Driving,
    initial_front: str,
    front_flux: str | None,
    layer: Layer,
    shaping: Shaping,
    reading: Reading,
    numerics: Numerics,
    out: str,
    overwrite: bool,
) -> None:
    from .._plots import plot_solution, png

    require_exact(**vars(layer), front_flux=front_flux)
    material, layered = material_of(layer), layers_of(layer) is not None
    physical = material is not None
    scheme, label = scheme_of(numerics, layered, physical), scheme_name(numerics, layered)
    start = quantity_of(initial_front, "--initial-front", "front", physical)
    opposing = front_flux_of(front_flux, physical)
    forcing = forcing_of(file, driving, reading, physical)
    has_far, fixes = shaping.far_temperature is not None, forcing.wall.fixes_temperature
    if needs_clipping(scheme, has_far, fixes, driving.clip):
        forcing = clipped(forcing, material, driving.clip)
    clock, source = forcing.clock, forcing.source
    notes = checked_gaps(numerics, scheme, source.column, source.times, clock) if source else []

    def at_the_end(text: str, quantity: str, name: str) -> Any:
        if file is None or is_constant(text, quantity):
            return quantity_of(text, name, quantity, physical)
        channels = Channels({file: file}, text, physical=physical, **vars(reading))
        record = channels.record(text, quantity, name)
        notes.extend(
            checked_gaps(numerics, scheme, record.column, seconds_on(clock, record), clock)
        )
        return series_on(clock, record)

    body = body_of(layer, shaping, at_the_end)

    def run(times: np.ndarray) -> Solution:
        given = {"initial": Initial(start), "front_flux": opposing, "scheme": scheme}
        return solve_problem(forcing.wall, times, **given, **body.keywords)  # type: ignore[arg-type]

    inputs = [*filter(None, [file]), *material_files(layer), *far_files(shaping)]
    folder = Folder(out, "solve", NAMES, inputs, overwrite)
    cause = f"{source.column} in {file_name(file)}" if source and file else "a constant wall"
    title = f"Front driven by {cause}"

    with progress("Solving"):
        reached = None
        if driving.until_front is not None:
            goal = quantity_of(driving.until_front, "--until-front", "front", physical)
            clock = clock_until(goal, run, clock, body, file is None and not driving.duration)
            forcing, end = dataclasses.replace(forcing, clock=clock), clock.times[-1]
            reached = {"front": goal, "time": clock.labels(end), "duration": end}
        solution = jax.device_get(run(clock.times))
        deepest = None if solution.stored_energy is None else np.asarray(solution.deepest())
        cautions = [with_flags(message) for message in solution.messages]
        notes += held_notes(solution)
        notes += convection_notes(material, clock, solution.front, solution.wall_temperature)
        knowns = {"initial_front": start, "front_flux": opposing}
        document = {
            **documents.heading("solve", clock, material),
            "input": documents.source(file, source) if source and file else None,
            "settings": forcing.settings
            | knowns
            | vars(numerics)
            | {"scheme": label}
            | body.settings(shaping),
            "ok": solution.ok,
            "final": {name: getattr(solution, name)[-1] for name in _CURVES},
            "time_held": solution.time_held,
            "reached": reached,
            "deepest": deepest,
            "notes": notes,
            "diagnostics": {"warnings": cautions, "error": solution.error, "steps": solution.steps},
        }
        contents: list[str | bytes] = [
            csv_bytes(_columns(solution, clock)),
            documents.json_text(document),
            png(plot_solution, solution, record=clock, title=title, messages=cautions),
        ]
        folder.write(dict(zip(NAMES, contents, strict=True)))
    terminal.facts(f"{title} ({label})", _rows(solution, forcing, body, document))
    for message in cautions:
        terminal.warn(message)
    for line in folder.finish():
        terminal.say(line)
    if not np.isfinite(solution.front).all():
        raise terminal.no_result()


def _columns(solution: Solution, clock: Record) -> dict[str, Any]:
    """The curves, with their units in the header so that `invert` can read them back."""
    physical = solution.material is not None
    time = f"time [{clock.time_unit}]" if physical and not clock.dated else "time"
    columns = {time: clock.labels()}
    for name, unit in _CURVES.items():
        values = getattr(solution, name)
        header = f"{name} [{unit}]" if physical else name
        columns[header] = np.where(np.isfinite(values), values, np.nan)
    if solution.time_held > 0:
        columns["held"] = solution.held
    if solution.stored_energy is not None:
        columns["stored_energy" + " [J/m2]" * physical] = solution.stored_energy
        for rank, depths in enumerate(np.asarray(solution.fronts()).T, 1):
            if not np.isnan(depths).all():
                columns[f"depth_{rank}" + " [m]" * physical] = depths
    return columns


def _rows(
    solution: Solution, forcing: Forcing, body: Body, document: dict[str, Any]
) -> list[tuple[str, str]]:
    def ends(values: Any, unit: str) -> str:
        first = "unbounded" if np.isinf(values[0]) else number(values[0], 5)
        return (
            f"{first} at first, {amount(values[-1], unit if solution.material else '', 5)} at last"
        )

    read = reading_rows(forcing.source)[1:] if forcing.source else []
    accuracy = f"estimated relative error of the front {solution.error:.0e}"
    metres, clock, found = "m" if solution.material else "", forcing.clock, []
    if reached := document["reached"]:
        time, goal = reached["duration"], amount(reached["front"], metres)
        unit = (
            Unit("d", 86_400.0) if clock.dated else Unit(clock.time_unit or "", clock.time_factor)
        )
        date = f", on {moment(time, clock)}" * clock.dated
        found.append((f"Time to {goal}", amount(time / unit.factor, unit.name, 5) + date))
    if (deepest := document["deepest"]) is not None:
        what = "frost" if solution.material and solution.material.freezing else "thaw"
        depths = ", ".join(map(number, deepest[:12])) + ", ..." * (deepest.size > 12)
        found.append(
            (
                f"Deepest {what}",
                f"{depths} {metres}".strip() + ", year by year" * (deepest.size > 1),
            )
        )
    return [
        ("Material", layer_name(solution.material)),
        *body.rows,
        ("Period", period(forcing.clock)),
        *read,
        *snow.rows(forcing.settings, solution.material is not None),
        ("Thickness", ends(solution.front, "m")),
        ("Wall flux", ends(solution.wall_flux, "W/m²")),
        ("Wall temperature", ends(solution.wall_temperature, "°C")),
        *found,
        *(("Note", note) for note in document["notes"]),
        ("Checks", f"passed; {accuracy}" if solution.ok else "FAILED: see the warning"),
    ]
