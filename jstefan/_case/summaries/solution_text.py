"""The rows of text in which the command reports a solution, in words that suit its material."""

from typing import Any

import numpy as np

from ..._direct.solution import Solution
from ..._files.units import Unit
from ..describing import Rows, known_rows
from ..floating import date_rows
from ..materials import deepest_words, is_ground
from ..statement import Statement
from ..wording import amount, moment, number


def solution_rows(
    solution: Solution,
    statement: Statement,
    document: dict[str, Any],
    extras: dict[str, np.ndarray],
) -> Rows:
    """The labelled rows of the report.

    `document` is the solution's summary, and `extras` has the curves of `extras_of`.
    """
    from ..._plots import dry_spans

    physical, clock = statement.physical, solution._context.clock
    metres, span = "m" * physical, np.ptp(clock.times)

    def ends(values: Any, unit: str) -> str:
        first = "unbounded" if np.isinf(values[0]) else number(values[0], 5)
        return f"{first} at first, {amount(values[-1], unit * physical, 5)} at last"

    # A shell above its nominal melting point counts in the front, but has not melted.
    shell = bool(dry_spans(solution)) and "melt_fraction" in extras
    rows = [row for row in known_rows(statement) if row[0] != "First thickness"]
    runs_off = solution._setup.ablates == "far"
    rows += [] if shell or runs_off else [("Thickness", ends(solution.front, "m"))]
    if "ablated" in extras:
        rows.append(("Lost at the wall", amount(extras["ablated"][-1], metres, 5)))
    if statement.floating:
        rows += [("Thickest", amount(np.max(solution.front), metres)), *date_rows(solution, clock)]
    ground = is_ground(solution.material, span)
    if "melt_fraction" in extras and not ground:
        rows.append(("Melt fraction", ends(extras["melt_fraction"], "")))
    rows += [
        ("Wall flux", ends(solution.wall_flux, "W/m²")),
        ("Wall temperature", ends(solution.wall_temperature, "°C")),
    ]
    if "temperature" in extras:
        pairs = zip(np.atleast_1d(statement.case.depths), extras["temperature"].T, strict=True)
        rows += [(f"At {amount(depth, metres)}", ends(values, "°C")) for depth, values in pairs]
    if reached := document["reached"]:
        goal = amount(reached.get("front", reached.get("depth")), metres)
        if "temperature" in reached:
            goal = f"{amount(reached['temperature'], '°C' * physical)} at {goal}"
        unit = (
            Unit("d", 86_400.0) if clock.dated else Unit(clock.time_unit or "", clock.time_factor)
        )
        date = f", on {moment(clock.times[-1], clock)}" * clock.dated
        rows.append((f"Time to {goal}", amount(span / unit.factor, unit.name, 5) + date))
    if (deepest := document["deepest"]) is not None and not shell:
        depths = ", ".join(map(number, deepest[:12])) + ", ..." * (deepest.size > 12)
        text = f"{depths} {metres}".strip() + ", year by year" * (deepest.size > 1)
        rows.append((deepest_words(solution.material, span), text))
    accuracy = f"estimated relative error of the front {solution.error:.0e}"
    return [
        *rows,
        *(("Note", note) for note in document["notes"]),
        ("Checks", f"passed; {accuracy}" if solution.ok else "FAILED: see the warning"),
    ]
