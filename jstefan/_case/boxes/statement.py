"""Reads a case with a box into plain numbers, as `Statement` does in one dimension."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._direct.plane.scheme import Enthalpy2D
from ..._direct.plane.solution import within
from ..._files.channels import seconds_on
from ..._fitting.observations import Front, Observation, Sensor
from ..._fitting.unknown_field import UnknownField
from ..._fitting.unknowns import Unknown
from ..._messages import InputError
from ..._problem.field import Field
from ..._problem.pending import library_of
from ..._problem.walls import Flux, Wall
from .. import clocks, series
from ..fields import field_of, is_of_depth, is_of_time, unit_at
from ..materials import as_named
from ..measuring import split
from ..priors import Scene, completed
from ..statement import Statement
from ..timing import choose_clock, timed_records
from ..tree import Slot, built
from .measuring import coordinate_of, placed

if TYPE_CHECKING:
    from ..case import Case

ONE_DIMENSIONAL = "depths", "until_front", "until_temperature", "wall_offset", "by", "spreads"


class BoxStatement(Statement):
    """The `Statement` of a case with a box.

    The geometry is resolved last, since the series on its sides and pipes need the clock.
    """

    two_dimensional = True

    def __init__(self, case: "Case", task: str) -> None:
        for name in ONE_DIMENSIONAL:
            if np.size(value := getattr(case, name)) > 1 or value not in (None, 0, {}):
                raise InputError(
                    f"`{name}` is for one dimension. Leave it out, and ask the result: it has "
                    "`temperature((x, y), t)`, `front_at(t, y)` and `time_to`."
                )
        groups = ("observations", "checks") if case.observations else ()
        self.placed = {
            (group, name): placed(each, f"{group}.{name}")
            for group in groups
            for name, each in getattr(case, group).items()
        }
        if task != "solve" and not self.placed:
            raise InputError(f"There is nothing to {task}. Give `observations`.")
        self.verb = task
        if case.wall is None and task != "solve":
            case = case.replace(wall=Flux(UnknownField() if task == "fit" else 0.0))
        scheme = Enthalpy2D.like(case.scheme)
        super().__init__(case.replace(scheme=scheme), "solve")
        self.keywords["geometry"] = super()._resolved("geometry")
        box = built(self.keywords["geometry"], self.guesses)
        for name, each in (self.held | self.fitted).items():
            if isinstance(each, Front) and each.positions is not None:
                within(box, 1, each.positions, f"observations.{name}.positions")
            if isinstance(each, Sensor) and each.at_points:
                for axis in 0, 1:
                    within(box, axis, each.depth[..., axis], f"observations.{name}.depth")

    def _resolved(self, name: str) -> Any:
        return None if name == "geometry" else super()._resolved(name)

    @property
    def extent(self) -> float:  # type: ignore[override]
        return self._size(0)

    def _size(self, axis: int) -> Any:
        size = self.case.geometry.size[axis]
        return size.guess if isinstance(size, Unknown) else size

    def _choose_clock(self) -> Any:
        """Take the observations' times, unless the case or a series of the model gives others."""
        case, spans = self.case, [each.span(self.physical) for each in self.placed.values()]
        if self.verb == "invert":
            return clocks.with_users_zero(spans[0])
        if not spans or timed_records(self) or (case.times is None and case.duration is not None):
            return choose_clock(self)
        clock = clocks.spanning(spans)
        if case.times is not None:
            clock = clocks.clock_of_times(case.times, clock, self.physical)
        return clocks.resampled(clock, case.duration, case.points, self.physical)

    def _place_observations(self) -> None:
        on_clock: dict[str, dict[str, Observation]] = {"observations": {}, "checks": {}}
        for (group, name), each in self.placed.items():
            on_clock[group][name] = each.on(self.clock)
        if self.case.forecast_after is not None:
            self.forecast_after = clocks.forecast_time(self.case.forecast_after, self.clock)
        self.fitted, self.held = split(
            on_clock["observations"],
            on_clock["checks"],
            self.clock,
            self.forecast_after,
            self.notes,
        )

    @functools.cached_property
    def scene(self) -> Scene:
        named = as_named(self.case.material)
        seen = [each for each in self.fitted.values() if not isinstance(each, Sensor)]
        return Scene(self.material, named and named.entry, seen, self.clock, 0.0)

    def _settle(self, path: str, end: Any) -> Any:
        """As `Statement._settle`, but an array with two dimensions becomes a `Field`."""
        if isinstance(end, str):
            raise InputError(f"In a box, `{path}` cannot come from the sensors. Give its values.")
        if library_of(end) != "xarray" or end.ndim != 2:
            return super()._settle(path, end)
        along = series.time_dimension(end)
        if not (is_of_time(path) if along else is_of_depth(path) and {*end.dims} == {"x", "y"}):
            raise InputError(
                f"`{path}` has the dimensions {', '.join(map(str, end.dims))}. In a box, a wall's "
                "array runs along the time and a position, and a first temperature along x and y."
            )
        end = end.transpose(along or "x", ...)
        end, unit = end.sortby(list(end.dims)), unit_at(path, end.attrs.get("units"))
        if along:
            points = seconds_on(self.clock, clocks.grid_clock(end, path))
        else:
            points = coordinate_of(end, "x", path)
        values = np.asarray(end, float) * unit.factor + unit.offset
        return Field(values, points, coordinate_of(end, end.dims[1], path))

    def _slot(self, path: str, unknown: Unknown) -> Slot:
        """As `Statement._slot`. An unknown on a side or a pipe gets the default prior of a wall."""
        of_a_side = path.startswith("geometry") and isinstance(self._owner(path), Wall)
        known = any(each is unknown for each in self.given_unknowns.values())
        if known or not (of_a_side or isinstance(unknown, UnknownField)):
            return super()._slot(path, unknown)
        if not isinstance(unknown, UnknownField):
            usual = self.scene.usual(f"wall.{field_of(path)}", unknown)
            self.unknowns[path] = completed(path, unknown, usual, self.clock)
        else:
            self.unknowns[path] = self._completed_field(path, unknown)
        self.given_unknowns[path] = unknown
        return Slot(path)

    def _completed_field(self, path: str, unknown: UnknownField) -> UnknownField:
        """Fill in the guess, the `sd` and the extent that an `UnknownField` left out."""
        if is_of_depth(path):
            span, axis = (0.0, self._size(0)), 1
        elif is_of_time(path) and not path.startswith("geometry.regions"):
            span, axis = (
                (self.clock.times[0], self.clock.times[-1]),
                int(".bottom." not in path and ".top." not in path),
            )
        else:
            raise InputError(f"`{path}` cannot vary along a side of the box. Give an Unknown.")
        guess, sd = self.scene.usual(f"wall.{field_of(path)}", unknown)
        if unknown.guess is None and guess is None:
            raise InputError(f"`{path}` is unknown, and has no usual value. Give it a guess.")
        start, end = (
            usual if own is None else series.seconds_of(self.clock, own, path)
            for own, usual in zip((unknown.start, unknown.end), span, strict=True)
        )
        usual = {"guess": guess, "sd": sd, "length": self._size(axis)}
        open_ends = {name: each for name, each in usual.items() if getattr(unknown, name) is None}
        return dataclasses.replace(unknown, start=start, end=end, **open_ends)

    @property
    def guesses(self) -> dict[str, Any]:
        fields = {
            path: Field(np.full((2, 2), each.guess), [each.start, each.end], [0.0, each.length])
            for path, each in self.unknowns.items()
            if isinstance(each, UnknownField)
        }
        return super().guesses | fields

    def _owner(self, path: str) -> Any:
        first, *steps = path.removesuffix(".values").replace("[", ".").replace("]", "").split(".")
        if first != "geometry":
            return super()._owner(path)
        part = self.parts[first]
        for step in steps[:-1]:
            if isinstance(part, list | tuple | dict):
                part = part[step] if isinstance(part, dict) else part[int(step)]
            else:
                part = getattr(part, "arguments", vars(part))[step]
        return part
