"""The text that `print(case)` shows for a case with a box: how each input was understood."""

from typing import Any

import numpy as np

from ..._files.output import quote
from ..._problem.geometry import Cylinder
from ..._problem.layers import Layer
from ..._problem.shapes import Disc, Rectangle
from ..describing import Rows, _range, _table, boundary_rows, material_text, prior_text, value_text
from ..fields import quantity_at
from ..wording import amount, moment, number, period
from .statement import BoxStatement


def box_text(statement: BoxStatement) -> str:
    parts, clock, metres = statement.parts, statement.clock, "m" * statement.physical
    box = statement.at_guesses()["geometry"]
    kind = "turned about y = 0" if box.is_turned else "plane"
    if isinstance(box.axis, Cylinder):
        way = "in" if box.axis.inward else "out"
        kind = f"{way}ward from a cylinder of radius {amount(float(box.axis.radius), metres)}"
    size = f"{number(float(box.size[0]))} from the wall by {amount(float(box.size[1]), metres)}"
    rows: Rows = [("Material", material_text(statement.material)), ("Box", f"{size}, {kind}")]
    for index, region in enumerate(box.regions):
        what, label = _substance(region), f"Region {index}"
        rows.append((label, f"{what}, in {_outline(region.shape, metres)}"))
        if region.is_pipe:
            given, path = parts["geometry"].regions[index], f"geometry.regions[{index}].material"
            rows += boundary_rows(statement, given.material, path, f"Pipe {index}")
    if (far := parts["far"]) is not None:
        rows.append(("Start", value_text(statement, "far.temperature", far.temperature)))
    rows.append(("Period", f"{period(clock)}, at {clock.times.size} times"))
    if statement.verb != "invert":
        rows += boundary_rows(statement, parts["wall"], "wall", "Wall")
    for name, wall in (parts["geometry"].sides or {}).items():
        rows += boundary_rows(statement, wall, f"geometry.sides.{name}", name.capitalize())
    for path, unknown in statement.unknowns.items():
        rows.append((path, prior_text(unknown, quantity_at(path).unit * statement.physical)))
    for label, group in ("Fitted", statement.fitted), ("Held out", statement.held):
        for name, each in group.items():
            unit, places = each.quantity[1] * statement.physical, int(np.prod(each.channels))
            what = f"{each.quantity[0].lower()} at {places} place(s) and {each.times.size} times"
            rows.append((label, f"{quote(name)}: {what} ({_range(each.values, unit)})"))
    if statement.forecast_after is not None:
        rows.append(("Forecast after", moment(statement.forecast_after, clock)))
    return _table(f"Case to {statement.verb}", rows + [("Note", n) for n in statement.notes])


def _substance(region: Any) -> str:
    material = region.material.material if isinstance(region.material, Layer) else region.material
    return "a pipe" if region.is_pipe else getattr(material, "name", "an inert material")


def _outline(shape: Any, metres: str) -> str:
    def point(pair: Any) -> str:
        return f"({number(float(pair[0]))}, {number(float(pair[1]))})"

    if isinstance(shape, Rectangle):
        return f"a rectangle from {point(shape.lower)} to {point(shape.upper)} {metres}".rstrip()
    if isinstance(shape, Disc):
        return f"a disc of radius {amount(float(shape.radius), metres)} at {point(shape.centre)}"
    rows, columns = shape.values.shape
    return f"{number(100 * float(np.mean(shape.values)), 3)} % of {rows} by {columns} tiles"
