"""Reads a case into plain numbers: one clock, SI units, and a prior for each unknown.

Every verb of a case starts from a `Statement`. tree.py explains its open ends and slots.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compile.tracing import is_traced
from .._direct.enthalpy.scheme import Enthalpy
from .._direct.floating.scheme import FloatingIce
from .._direct.scheme import Scheme
from .._direct.spectral.scheme import Spectral
from .._files import Record, spikes
from .._files.output import quote
from .._fitting.observations import Front, Observation, Sensor
from .._fitting.unknowns import Unknown, UnknownSeries
from .._messages import InputError
from .._problem.buoyancy import Buoyancy
from .._problem.far import FarPhase, extent_of
from .._problem.functions import Series
from .._problem.initial import Initial
from .._problem.layers import as_layers, growing_material
from .._problem.material import Material
from .._problem.pending import Recipe, is_labelled, is_pending, library_of
from .._problem.scales import as_material
from .._problem.walls import Flux, Snow, Wall
from .._problem.water import Water
from . import clocks, series
from .fields import field_of, is_of_depth, is_of_time, quantity_at, unit_at
from .floating import LONGEST_GAP, is_afloat, on_calendar, on_material, usual_outdoors
from .holding import clipped, driving_part, needs_clipping
from .levels import Frame
from .materials import as_named
from .measuring import Measurement, measurement_of, split
from .priors import Scene, completed, first_thickness, front_among, usual_property
from .starting import first_profile, first_readings
from .timing import DRIVERS, choose_clock
from .tree import Build, Slot, arguments_of, built, open_ends, replaced
from .wet_start import Zone

if TYPE_CHECKING:
    from .case import Case

Window = tuple[Record, float, float]
"""A record, and two times on it."""
EARLY, LATE = ("material", "geometry"), ("wall", "front_flux", "initial", "far", "buoyancy")
"""The parts that are resolved before the clock is known, and those that are resolved after it.

An unknown that stands in several places is named after the first, in this order.
"""


class Statement:
    """A case as it was understood. Making one reads and checks all series, and solves nothing.

    Args:
        task: "solve", "fit", "invert" or "map".
        select: Picks this run's part of a labelled array, if the case is split along a dimension.
        window: This run's period, if the case is split into seasons or years.
        clock: The clock to use, in place of one chosen from the case.

    Attributes:
        keywords: The keywords of `solve`, with a `Slot` for each unknown and each gridded array.
        unknowns, given_unknowns: Each unknown by its path: with its prior filled in, and as given.
        sources: The record of each measured function of time, by its path.
        signals: Each of those records as a `Series` on the clock.
        grids: For each gridded input, its array, its time or depth dimension, and its unit.
        fitted, held: The observations that are fitted, and those that are held out.
        slots: For each sensor, the slots of its unknown depth and offset.
        physical: Whether there is a material, so that numbers have units.
    """

    two_dimensional = False

    def __init__(
        self,
        case: "Case",
        task: str,
        select: Callable[[Any], Any] = lambda array: array,
        window: Window | None = None,
        clock: Record | None = None,
    ) -> None:
        self.case, self.task, self.select, self.window = case, task, select, window
        self.notes: list[str] = []
        self.unknowns: dict[str, Unknown] = {}
        self.given_unknowns: dict[str, Unknown] = {}
        self.grids: dict[str, Any] = {}
        self.sources: dict[str, Record] = {}
        self.signals: dict[str, Series] = {}
        self.fitted: dict[str, Observation] = {}
        self.held: dict[str, Observation] = {}
        self.slots: dict[str, dict[str, Slot]] = {}
        self.measurements: dict[str, Measurement] = {}
        self.forecast_after: float | None = None
        self.physical = case.material is not None
        self.wet_zone: Zone | None = None
        self.starts_late = False
        """Whether the clock was cut to begin at the first measured thickness."""
        self._spikes: dict[str, int] = {}

        self.parts = {name: getattr(case, name) for name in ("wall", "material", "geometry", "far")}
        self.parts |= {name: getattr(case, name) for name in ("front_flux", "initial", "buoyancy")}
        if task in ("fit", "invert") and case.wall is None:
            self.parts["wall"] = Flux(UnknownSeries()) if task == "fit" else Flux(0.0)
        self._check_parts()
        self.keywords = {name: self._resolved(name) for name in EARLY}
        self.material, self.layers = self._body_at_the_guesses()
        if isinstance(case.material, str):
            self.keywords["material"] = self.material
        self.scheme: Scheme = case.scheme or self._usual_scheme()
        self._read_series()
        self.clock = clock or self._choose_clock()
        if self.clock.dated and not self.physical:
            raise InputError(
                "The times are dates, but without a material the problem is dimensionless. Give "
                "`material`, or the times as numbers: with a material, those are seconds."
            )
        self.parts["wall"], self.scheme = on_calendar(self.parts["wall"], self.scheme, self.clock)
        self._place_observations()
        self.parts["initial"] = self._initial()
        self.keywords |= {name: self._resolved(name) for name in LATE}
        self.keywords["wall"] = on_material(self.keywords["wall"], self.material)
        if case.ablation:
            self.keywords["ablation"] = Build({}, switched_on)
        self.keywords = {name: part for name, part in self.keywords.items() if part is not None}
        self._place_unknown_sensors()
        self.notes = self._all_notes()

    @property
    def guesses(self) -> dict[str, Any]:
        """The guess of each unknown, by its path. That of a function of time is a flat `Series`."""
        return {
            path: Series(np.array([each.start, each.end]), np.full(2, each.guess))
            if isinstance(each, UnknownSeries)
            else each.guess
            for path, each in self.unknowns.items()
        }

    @property
    def records(self) -> list[tuple[str, Record]]:
        """Every series that was read, with its path."""
        measured = ((m.path, r) for m in self.measurements.values() for r in m.records)
        return [*self.sources.items(), *measured]

    def at_guesses(self) -> dict[str, Any]:
        """The keywords of `solve` at the guesses, except the times and the scheme."""
        return built(self.keywords, self.guesses)

    @property
    def whole_body(self) -> bool:
        """Whether the scheme is `Enthalpy`, which follows the whole body on a fixed grid."""
        return isinstance(self.scheme, Enthalpy)

    @property
    def floating(self) -> bool:
        return isinstance(self.scheme, FloatingIce)

    @property
    def has_water(self) -> bool:
        return isinstance(self.parts["far"], Water)

    def _usual_scheme(self) -> Scheme:
        if self._is_layered:
            return Enthalpy()
        return FloatingIce() if is_afloat(self.parts, self.material) else Spectral()

    @property
    def _is_layered(self) -> bool:
        given = self.case.material
        if isinstance(given, Recipe):
            return given.make.startswith("Layer")
        return not (given is None or isinstance(given, str | Material))

    def _check_parts(self) -> None:
        if self.case.is_boxed and not self.two_dimensional:
            raise InputError(
                "A case with a `Box` is solved, inverted or fitted on its own. To map or join "
                "several, write a function of `solve` for `batch` or `fit`.",
                "geometry",
            )
        if not isinstance(self.parts["wall"], Wall):
            raise InputError(
                "The case has no wall "
                f"condition{', only its value' * (self.case.wall is not None)}. "
                "Give `wall`, such as jstefan.Temperature(series).",
                "wall",
            )
        for name, kind in ("far", FarPhase), ("initial", Initial), ("buoyancy", Buoyancy):
            if not isinstance(self.parts[name], kind | None) and not (
                name == "far" and self.has_water
            ):
                raise InputError(f"`{name}` must be a jstefan.{kind.__name__}. Wrap it in one.")
        if self.task == "invert" and (self.case.ablation or self.case.buoyancy):
            raise InputError(
                "`invert` models neither `ablation` nor `buoyancy`. Fit the case: a wall that is "
                "left out is then an unknown flux."
            )
        enthalpy = isinstance(self.case.scheme, Enthalpy) or self._is_layered
        if self.parts["far"] is None and self.task == "fit" and enthalpy:
            raise InputError(
                "`scheme=jstefan.Enthalpy()` needs the temperature at the start. Give "
                "`far.temperature`, as a number, a profile, or the word sensors for their first "
                "readings.",
                "far.temperature",
            )
        if shared := self.case.observations.keys() & self.case.checks.keys():
            raise InputError(
                f"{quote(min(shared))} is both in `observations` and `checks`. Rename one."
            )

    def _choose_clock(self) -> Record:
        return choose_clock(self)

    def _resolved(self, name: str) -> Any:
        """The part `name` of the case, with each of its open ends settled."""
        return replaced(self.parts[name], name, self._settle)

    def _body_at_the_guesses(self) -> tuple[Material | None, Any]:
        """The growing phase and any layers. Both are None if they are gridded or traced."""
        if any(path.startswith("material") for path in self.grids):
            return None, None
        made = built(self.keywords["material"], self.guesses)
        if is_traced(made):
            return None, None
        layers = as_layers(made)
        return growing_material(layers) if layers else as_material(made), layers

    @functools.cached_property
    def extent(self) -> float:
        """The distance from the wall to the far end or the centre, at the guesses, or infinity."""
        length: Any = getattr(self.parts["far"], "length", np.inf)
        length = length.guess if isinstance(length, Unknown) else length
        if library_of(length) == "xarray" and not length.ndim:
            length = self._settle("far.length", length)
        if self.grids or is_pending(length) or length is None or is_traced(length, self.keywords):
            return np.inf
        if length == np.inf and self.layers:
            length = sum(layer.thickness for layer in self.layers)
        return float(
            min(length, extent_of(None, built(self.keywords.get("geometry"), self.guesses)))
        )

    def _read_series(self) -> None:
        """Read the model's series into `sources`, and a fit's observations into `measurements`."""
        for path, end in open_ends(self.parts):
            end = self.select(end)
            if is_of_time(path) and self._is_series(end) and not path.endswith(".points"):
                record = series.to_record(end, path)
                # A flux keeps its spikes, since a heater's short pulse is real.
                self.sources[path] = record if record.quantity == "flux" else self._cleaned(record)
        if self.task != "fit":
            return
        given = {f"observations.{name}": each for name, each in self.case.observations.items()}
        given |= {f"checks.{name}": each for name, each in self.case.checks.items()}
        melting = self.material.melting_temperature if self.material else 0.0
        frame = Frame(self.case.wall_offset, self.extent, melting)
        found = {}
        # Without a far phase, the thickness says which sensors are ever inside the layer.
        for path in sorted(given, key=lambda path: not isinstance(given[path], Front)):
            each = measurement_of(given[path], path, frame, self.select, self.notes)
            if is_pending(each.given) and each.records[0].quantity != "flux":
                each = dataclasses.replace(each, records=list(map(self._cleaned, each.records)))
            moves = self.case.ablation or self.floating
            if isinstance(each.given, Front) and not (self.parts["far"] or moves):
                frame = frame._replace(reach=each.records[0].values.max() - frame.offset)
                if frame.reach <= 0:
                    raise InputError("`wall_offset` is beyond the whole layer. Check its unit.")
            found[path] = each
        self.measurements = {path.partition(".")[2]: found[path] for path in given}

    @staticmethod
    def _is_series(end: Any) -> bool:
        if library_of(end) == "xarray":
            return end.ndim == 1 and series.time_dimension(end) is not None
        return is_labelled(end) or isinstance(end, Series)

    def _cleaned(self, record: Record) -> Record:
        """The record without its spikes, if this is a fit and the case does not `keep_all`."""
        if self.task != "fit" or self.case.keep_all:
            return record
        clean = spikes.without_spikes(record)
        if count := clean.dropped.get(spikes.REASON):
            self._spikes[record.column] = count
        return clean

    @property
    def front_measurement(self) -> Measurement | None:
        found = (self.measurements.get(name) for name in self.case.observations)
        return next((each for each in found if each and isinstance(each.given, Front)), None)

    @property
    def start_is_given(self) -> bool:
        front = getattr(self.case.initial, "front", None)
        return (front.guess if isinstance(front, Unknown) else front) is not None

    def _place_observations(self) -> None:
        """Put the observations on the clock, and divide them into `fitted` and `held`."""
        if self.task != "fit":
            return
        case = self.case
        if not case.observations:
            raise InputError("There is nothing to fit to. Give `observations`.")
        if case.forecast_after is not None:
            self.forecast_after = clocks.forecast_time(case.forecast_after, self.clock)
        placed = {n: each.on(self.clock, case.wall_offset) for n, each in self.measurements.items()}
        self.fitted, self.held = split(
            {name: placed[name] for name in case.observations},
            {name: placed[name] for name in case.checks},
            self.clock,
            self.forecast_after,
            self.notes if self.window is None else None,
        )

    @functools.cached_property
    def scene(self) -> Scene:
        named, start = as_named(self.case.material), getattr(self.case.initial, "front", None)
        front = front_among(self.fitted.values())
        start = start.guess if isinstance(start, Unknown) else start
        if start is None or is_pending(start) or is_traced(start):
            start = 0.0 if front is None else first_thickness(front)
        observations = list(self.fitted.values())
        return Scene(self.material, named and named.entry, observations, self.clock, float(start))

    def _initial(self) -> Initial | None:
        """The initial state. In a fit, a first thickness that is left out becomes an unknown.

        It is not unknown if the first sample is 0, over `Water`, or by default under `Enthalpy`.
        """
        given = self.case.initial
        unknown = isinstance(getattr(given, "front", None), Unknown)
        if self.task == "invert" and given and unknown and not self.case.is_boxed:
            # An inversion estimates a first thickness that is left out, with a prior of its own.
            return Initial(None, given.temperature)
        if self.task != "fit" or self.start_is_given:
            return given
        if self.has_water and getattr(given, "front", None) is None:
            return given
        if self.front_measurement is None and self.parts["far"] is None:
            raise InputError(
                "With no measured front, the first thickness must be given. Give `initial.front`, "
                "as 0 or a thickness, or as a guess with its spread."
            )
        front, start = getattr(given, "front", None), self.scene.start
        if start == 0 or (front is None and self.whole_body):
            front = start
        return Initial(Unknown() if front is None else front, getattr(given, "temperature", None))

    def _settle(self, path: str, end: Any) -> Any:
        """Return what replaces the open end at `path` in the keywords of `solve`."""
        if isinstance(end, Unknown):
            return self._slot(path, end)
        if isinstance(end, str):
            return first_profile(self, first_readings(self), estimate=True)
        if path.endswith(".points"):
            return series.seconds_of(self.clock, end, path)
        if path in self.sources:
            self.signals[path] = self._signal(path, self.sources[path])
            return self.signals[path]
        end = self.select(end)
        if is_of_depth(path) and np.ndim(end) == 1 and self._depth_axis(end) is not None:
            profile = series.profile_of(end, path)
            return first_profile(self, profile) if path == "far.temperature" else profile
        if library_of(end) != "xarray" or (series.time_dimension(end) and not is_of_time(path)):
            raise InputError(f"`{path}` is a series, but cannot vary in time. Give one value.")
        return self._gridded(path, end)

    @staticmethod
    def _depth_axis(array: Any) -> Any:
        if library_of(array) != "xarray":
            return getattr(array, "index", None)
        found = (d for d in array.dims if d in ("depth", "z") or "positive" in array[d].attrs)
        return next(found, None)

    def _gridded(self, path: str, array: Any) -> Any:
        """Add an array to `grids`, and return what stands for one cell of it in the keywords."""
        if not array.ndim:
            return series.in_si(path, array)
        unit = unit_at(path, array.attrs.get("units"))
        along, points = series.time_dimension(array), None
        if along is not None:
            own = clocks.grid_clock(array, path)
            self._require_no_gaps(path, own)
            points, rows = series.grid_rows(self.clock, own, path, path in DRIVERS, self.notes)
            # A slice makes no copy of the grid.
            in_order = np.all(np.diff(rows) == 1)
            array = array.isel({along: slice(rows[0], rows[-1] + 1) if in_order else rows})
        elif is_of_depth(path) and (along := self._depth_axis(array)) is not None:
            depths = series.inside(series.depths_of(array[along], path), path)
            points, array = np.sort(depths), array.isel({along: np.argsort(depths)})
        self.grids[path] = array, along, unit
        if points is None:
            return Slot(path)
        signal = Build({"points": points, "values": Slot(path)}, Series, path=path)
        if not (self.case.clip and path in DRIVERS):
            return signal
        self.notes.append("Where the wall works against the front, it was taken as no drive.")
        material = None if path == "wall.flux" else self.keywords["material"]
        return Build({"signal": signal, "material": material}, driving_part, path=path)

    def _require_no_gaps(self, path: str, record: Record) -> None:
        """Note or refuse the long gaps of a series.

        `Enthalpy` and `FloatingIce` refuse them, since a straight line may skip a whole thaw. Gaps
        in the snow's depth pass, since snow is seldom measured daily.
        """
        longest = 0.0 if self.whole_body else LONGEST_GAP if self.floating else np.inf
        if self.case.bridge_gaps or field_of(path) in ("depth", "latitude"):
            longest = np.inf
        self.notes += series.gap_notes(self.clock, record, longest_gap=longest)

    def _signal(self, path: str, record: Record) -> Series:
        """The record as a `Series` on the clock, clipped if the scheme needs that (holding.py)."""
        if path not in DRIVERS:
            signal = series.level_series(self.clock, record, path)
            self._require_no_gaps(path, record)
            # Noise can take a measured depth of snow below zero.
            thin = field_of(path) == "depth"
            return Series(signal.points, signal.values.clip(0)) if thin else signal
        signal = series.driving_series(self.clock, record, path, self.notes)
        self._require_no_gaps(path, record)
        fixes, has_far = self.parts["wall"].fixes_temperature, self.parts["far"] is not None
        known = self.material is not None or not self.physical
        known &= not any(field_of(name) == "melting_temperature" for name in self.unknowns)
        if known and (self.case.clip or needs_clipping(self.scheme, has_far, fixes)):
            return clipped(signal, record, self.clock, self.material, self.case.clip, self.notes)
        return signal

    def _slot(self, path: str, unknown: Unknown) -> Slot:
        """Add an unknown with its default prior, and return its slot.

        One object in two places is one unknown, which is named after the first place.
        """
        for name, each in self.given_unknowns.items():
            if each is unknown:
                return Slot(name)
        for stated in vars(unknown).get("_units", ()):
            if (unit := unit_at(path, stated)).factor != 1 or unit.offset:
                raise InputError(
                    f"The guess or the spread of `{path}` is in {quote(stated)}. Give both as "
                    f"plain numbers in {quantity_at(path).unit or 'no unit'}."
                )
        if path.startswith(("material", "geometry", "far.material", "far.length", "buoyancy")):
            usual = usual_property(path, unknown, self._owner(path))
            self.unknowns[path] = completed(path, unknown, usual)
        else:
            drives = path == "wall.flux" and (unknown.guess is None or not self.whole_body)
            drives = drives and (unknown.guess is None or bool(np.all(unknown.guess > 0)))
            usual = usual_outdoors(path, unknown.guess, self.parts, self.material)
            usual = usual or self.scene.usual(path, unknown)
            self.unknowns[path] = completed(path, unknown, usual, self.clock, drives)
        self.given_unknowns[path] = unknown
        return Slot(path)

    def _owner(self, path: str) -> Any:
        """The object that has the last name of `path` as a field."""
        first, *steps = path.replace("[", ".").replace("]", "").split(".")
        part = self.parts[first]
        for step in steps[:-1]:
            part = part[int(step)] if step.isdecimal() else arguments_of(part)[step]
        return part

    def _place_unknown_sensors(self) -> None:
        """Give slots to sensors' unknown depths and offsets, and add `wall_offset` to snow."""
        for name, each in self.measurements.items():
            if not isinstance(each.given, Sensor):
                continue
            for field in "depth", "offset":
                if isinstance(unknown := getattr(each.given, field), Unknown):
                    slot = self._slot(f"{each.path}.{field}", unknown)
                    self.slots.setdefault(name, {})[field] = slot
        wall = self.keywords["wall"]
        if self.case.wall_offset and isinstance(self.parts["wall"], Snow):
            # What the layer loses at its top, the snow gains.
            self.keywords["wall"] = Build(
                {"wall": wall, "more": self.case.wall_offset}, deeper_snow
            )

    def _all_notes(self) -> list[str]:
        # A string of sensors would repeat a note for each of its columns.
        columns: dict[tuple[str, ...], list[str]] = {}
        for _, record in self.records:
            for note in record.notes:
                own = columns.setdefault(tuple(note.split(quote(record.column))), [])
                own += [quote(record.column)] * (quote(record.column) not in own)
        notes = [
            name.join(parts)
            for parts, names in columns.items()
            for name in (names if len(names) < 3 else [f"{len(names)} columns"])
        ]
        if self._spikes:
            notes.append(
                f"Left out {sum(self._spikes.values())} spike(s) in {len(self._spikes)} column(s), "
                f"first {quote(next(iter(self._spikes)))}. `keep_all` keeps them."
            )
        return list(dict.fromkeys(notes + self.notes))


def switched_on() -> bool:
    """Return True. As a `Build`, it puts a switch among the keywords without its being traced."""
    return True


def deeper_snow(wall: Snow, more: Any) -> Snow:
    """The wall with `more` added to the depth of its snow."""
    depth: Any = wall.depth
    if isinstance(depth, Series):
        depth = Series(depth.points, (depth.values + more).clip(0))
    else:
        depth = (depth.value + more).clip(0)
    return dataclasses.replace(wall, depth=depth)
