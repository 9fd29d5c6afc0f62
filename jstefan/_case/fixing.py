"""`Case.fixed`: puts fitted or given values in place of a case's unknowns."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._fitting.unknown_field import Surface
from .._fitting.unknowns import Curve, Unknown
from .._messages import InputError
from .._problem.far import FROM_SENSORS
from .._problem.field import Field
from .._problem.functions import Series
from .._problem.initial import Initial
from .._problem.pending import is_labelled
from .._problem.walls import Flux
from .clocks import clock_on
from .fields import quantity_at
from .outcome import CaseFit
from .starting import WET_SHARE
from .statement import EARLY, LATE, Statement
from .tree import built, replaced

if TYPE_CHECKING:
    from .case import Case


def fixed(case: "Case", values: Any) -> "Case":
    runs = list(values.runs.values()) if isinstance(values, CaseFit) else []
    statement = runs[0].statement if len(runs) == 1 else None
    found = {
        path: _value(path, each, statement)
        for path, each in getattr(values, "unknowns", values).items()
    }
    first: dict[int, str] = {}

    def settle(path: str, end: Any) -> Any:
        if isinstance(end, Unknown):
            return found.get(first.setdefault(id(end), path), end)
        if isinstance(end, str) and end == FROM_SENSORS and statement is not None:
            return _first_profile(statement, found)
        return end

    changes = {
        name: built(replaced(getattr(case, name), name, settle), {}) for name in EARLY + LATE
    }
    for group in "observations", "checks":
        changes[group] = {}
        for name, each in getattr(case, group).items():
            own = {
                field: settle(f"{group}.{name}.{field}", value)
                for field, value in vars(each).items()
                if isinstance(value, Unknown)
            }
            changes[group][name] = dataclasses.replace(each, **own) if own else each
    # A fit treats the first thickness and the wall's flux as unknown if they are left out.
    if "initial.front" in found and getattr(case.initial, "front", None) is None:
        temperature = getattr(changes["initial"], "temperature", None)
        changes["initial"] = Initial(found["initial.front"], temperature)
    if "wall.flux" in found and case.wall is None:
        changes["wall"] = Flux(found["wall.flux"])
    known = [*first.values(), "initial.front", *["wall.flux"] * (case.wall is None)]
    if isinstance(values, Mapping) and (strange := found.keys() - known):
        raise InputError(
            f"`values` names {min(strange)!r}, which is not unknown. Choose from "
            f"{', '.join(dict.fromkeys(known))}."
        )
    if statement is not None and statement.starts_late:
        clock = statement.clock
        changes |= {"times": clock.labels(), "duration": None, "points": None}
    return case.replace(**changes)


def _value(path: str, found: Any, statement: Statement | None) -> Any:
    """Convert an estimate to an input of a case. A function of time keeps its dates."""
    if isinstance(found, Surface):
        return Field(found.value, found.times, found.positions)
    if not isinstance(found, Curve):
        return getattr(found, "value", found)
    if statement is None or not statement.clock.dated:
        return Series(found.times, found.value)
    return dataclasses.replace(
        clock_on(statement.clock, np.asarray(found.times)),
        values=np.asarray(found.value),
        quantity=quantity_at(path).reader or "flux",
        column=f"fitted {path}",
    )


def _first_profile(statement: Statement, found: dict[str, Any]) -> Series:
    """The initial profile from the sensors, with the fitted liquid share at the melting point."""
    numbers = {path: each for path, each in found.items() if path.startswith(("far", "material"))}
    numbers = {path: each for path, each in numbers.items() if not is_labelled(each)}
    profile = built(statement.keywords["far"], statement.guesses | numbers).temperature
    if WET_SHARE not in found:
        return profile
    top, bottom = np.sort(profile.ends)
    edges = np.array([top, bottom]) + 1e-5 * (bottom - top) * np.array([[-1, 1], [0, 0]])
    points = np.union1d(profile.readings.points, edges.clip(0))
    return Series(points, np.asarray(profile(points)))
