"""From the flags and the files to the evidence of a fit."""

import dataclasses
from typing import Any

import numpy as np

from ..._direct.scheme import Scheme
from ..._files import Record, spikes
from ..._files.channels import Channels, seconds_on
from ..._files.moments import parse_moment
from ..._files.output import quote
from ..._files.units import Unit
from ..._fitting.observations import Front, Sensor, WallFlux
from ..._problem.functions import Series
from ..._problem.material import Material
from ..._problem.walls import Flux
from .. import snow
from ..body import Body, body_of
from ..flags import Layer
from ..forcing import Forcing, series_of
from ..holding import clipped, needs_clipping
from ..model_flags import Numerics, Shaping, Walling
from ..numerics import checked_gaps
from ..quantities import SI, is_constant, is_quantity, quantity_of, split_quantity
from ..series import series_on
from ..wording import moment
from .evidence import Evidence, Measured, clock_of, sensor_of, split
from .flags import Measuring
from .sensors import Frame, String, string_of


class Gatherer:
    """Reads what the flags name."""

    def __init__(
        self,
        channels: Channels,
        walling: Walling,
        measuring: Measuring,
        material: Material | None,
        shaping: Shaping,
        numerics: Numerics,
        scheme: Scheme,
    ) -> None:
        self.channels, self.walling, self.measuring = channels, walling, measuring
        self.material, self.physical = material, material is not None
        self.shaping, self.numerics, self.scheme = shaping, numerics, scheme
        self.notes: list[str] = []
        self.spikes: dict[str, int] = {}

    def __call__(self, *, from_first_front: bool) -> Evidence:
        """With `from_first_front` the model starts where the thickness is first known."""
        measuring, walling = self.measuring, self.walling
        kind, text = walling.given[0] if walling.given else ("flux", None)
        quantity = "flux" if kind == "flux" else "temperature"
        source = None if text is None else self._constant_or_column(text, quantity, f"--{kind}")
        front = self._front()
        bare = Unit("", front.factor) if front else SI
        offset = self._offset(bare)
        reach = (
            front.values.max() - offset if front and not self.shaping.far_temperature else np.inf
        )
        melting = self.material.melting_temperature if self.material else 0.0
        frame = Frame(self.physical, bare, offset, reach, melting)
        sensors, checks = (
            [self._string(each, flag, frame) for each in texts or ()]
            for flag, texts in (("--sensor", measuring.sensor), ("--check", measuring.check))
        )
        flux = None
        if measuring.flux_sensor is not None:
            flux = self.channels.record(measuring.flux_sensor, "flux", "--flux-sensor")
        cover = None
        if walling.snow_depth is not None:
            cover = self._constant_or_column(walling.snow_depth, "front", "--snow-depth", bare)
        self.channels.check_units()

        records = [*filter(None, [front, flux]), *(r for each in sensors for r in each.records)]
        clock = clock_of(source, records, front if from_first_front else None)
        found: list[tuple[str, Measured]] = []
        if front:
            noise: Any = front.noise
            if noise is None and measuring.noise is not None:
                noise = quantity_of(measuring.noise, "--noise", "front", self.physical, bare)
            found += [(front.column, Front(seconds_on(clock, front), front.values - offset, noise))]
        if flux:
            found += [(flux.column, WallFlux(seconds_on(clock, flux), flux.values))]
        found += [(each.name, sensor_of(each, clock, measuring.sensor_noise)) for each in sensors]
        held: list[tuple[str, Measured]] = [
            (each.name, sensor_of(each, clock, None)) for each in checks
        ]
        after = self._forecast_after(clock)
        fitted, left_out = split(found, held, clock, after, self.notes)

        drive, depth = self._drive(source, clock), None
        if isinstance(cover, Record):
            depth = snow.depths(cover, clock, offset, self.notes)
        elif cover is not None:
            depth = Series(clock.times[[0, -1]], np.full(2, max(cover + offset, snow.BARE)))
        settings = {
            "wall": kind,
            kind: source.column if isinstance(source, Record) else source,
            "snow_depth": cover.column if isinstance(cover, Record) else cover,
            "wall_offset": offset,
        }
        return Evidence(
            clock, kind, drive, depth, fitted, left_out, after, bare, settings, self._all_notes()
        )

    def body(self, layer: Layer, evidence: Evidence) -> Body:
        clock = evidence.clock

        def at_the_end(text: str, quantity: str, flag: str) -> Series | float:
            found = self._constant_or_column(text, quantity, flag)
            if not isinstance(found, Record):
                return found
            times = seconds_on(clock, found)
            evidence.notes.extend(
                checked_gaps(self.numerics, self.scheme, found.column, times, clock)
            )
            return series_on(clock, found)

        def first_readings() -> Series:
            known = {}
            if evidence.wall == "temperature" and evidence.drive and not evidence.snow:
                known[0.0] = float(np.interp(0, evidence.drive.points, evidence.drive.values))
            for each in evidence.fitted.values():
                if isinstance(each, Sensor):
                    rows = np.reshape(each.values, (np.size(each.times), -1))
                    for depth, column in zip(np.ravel(each.depth), rows.T, strict=True):
                        known |= dict(zip([depth], column[~np.isnan(column)], strict=False))
            shaping = self.shaping
            if shaping.end_temperature and shaping.far_length and not shaping.end_coefficient:
                end = at_the_end(shaping.end_temperature, "temperature", "--end-temperature")
                depth = quantity_of(shaping.far_length, "--far-length", "front", self.physical)
                known[depth] = end.values[0] if isinstance(end, Series) else end
            if len(known) < 2:
                raise ValueError(
                    "--far-temperature sensors needs readings at two depths or more. Give more "
                    "with --sensor, or give the temperature itself."
                )
            return Series(*zip(*sorted(known.items()), strict=True))

        return body_of(layer, self.shaping, at_the_end, first_readings)

    def _cleaned(self, record: Record) -> Record:
        clean = record if self.measuring.keep_all else spikes.without_spikes(record)
        if count := clean.dropped.get(spikes.REASON):
            self.spikes[record.column] = count
        return clean

    def _constant_or_column(
        self, text: str, quantity: str, flag: str, bare: Unit = SI
    ) -> Record | float:
        if is_constant(text, quantity):
            return quantity_of(text, flag, quantity, self.physical, bare)
        # Snow comes and goes, which is no sign of several seasons.
        changes: dict[str, Any] = {"pool": True} if quantity == "front" else {}
        try:
            record = self.channels.record(text, quantity, flag, **changes)
        except ValueError as error:
            hint = f" For a constant, write {text}.0, or add its unit." * text.isdecimal()
            raise ValueError(f"{error}{hint}") from None
        # A heater's short pulse is no fault.
        return record if quantity == "flux" else self._cleaned(record)

    def _front(self) -> Record | None:
        measuring = self.measuring
        if measuring.sensor_noise is not None and not measuring.sensor:
            raise ValueError("--sensor-noise is given, but no --sensor. Leave it out.")
        if measuring.front is None and (measuring.sensor or measuring.flux_sensor):
            if measuring.noise is not None:
                raise ValueError("--noise is that of --front. Name it, or give --sensor-noise.")
            return None
        noise = measuring.noise
        column = None if noise is None or is_quantity(noise, "front") else noise
        return self._cleaned(
            self.channels.record(measuring.front, "front", "--front", noise=column)
        )

    def _offset(self, bare: Unit) -> float:
        text = self.measuring.wall_offset or "0"
        number, unit = split_quantity(text, "--wall-offset", "front", self.physical)
        return number * (unit or bare).factor

    def _string(self, text: str, flag: str, frame: Frame) -> String:
        if frame.reach <= 0:
            raise ValueError("--wall-offset is beyond the whole layer. Give its unit, as 6cm.")
        string = string_of(text, flag, self.channels, frame, self.notes)
        return string._replace(records=[self._cleaned(record) for record in string.records])

    def _forecast_after(self, clock: Record) -> float | None:
        text = self.measuring.forecast_after
        if text is None:
            return None
        after = clock.seconds(text, flag="--forecast-after")
        if clock.dated:
            # As in --until, a bare day counts whole.
            after += max(parse_moment(text, "--forecast-after", None).length - 1e-3, 0)
        if not 0 < after < clock.times[-1]:
            raise ValueError(
                f"--forecast-after {quote(text)} is outside the period, {moment(0, clock)} to "
                f"{moment(clock.times[-1], clock)}. Give a time within it: a forecast runs as far "
                "as the wall is known."
            )
        return after

    def _drive(self, source: Record | float | None, clock: Record) -> Series | None:
        if not isinstance(source, Record):
            return None if source is None else Series(clock.times[[0, -1]], np.full(2, source))
        times = seconds_on(clock, source)
        self.notes += checked_gaps(self.numerics, self.scheme, source.column, times, clock)
        rows = slice(max(int(np.searchsorted(times, 0, side="right")) - 1, 0), None)
        source = dataclasses.replace(
            source, times=times[rows], values=source.values[rows], origin=clock.origin, notes=[]
        )
        # Any wall carries a signal through the clipping, which goes by the record's quantity.
        forcing = Forcing(Flux(series_of(source)), clock, source, {})
        walling, has_far = self.walling, self.shaping.far_temperature is not None
        fixes = walling.temperature is not None and walling.snow_depth is None
        if needs_clipping(self.scheme, has_far, fixes, walling.clip):
            forcing = clipped(forcing, self.material, walling.clip)
        drive = forcing.wall.signals[-1]
        self.notes += source.notes
        assert isinstance(drive, Series)
        return drive

    def _all_notes(self) -> list[str]:
        notes = [note for _, _, record in self.channels.read for note in record.notes]
        # A string would repeat this for each of its columns.
        assumed = [note for note in dict.fromkeys(notes) if " to be in °C (" in note]
        if len(assumed) > 2:
            notes = [note for note in notes if note not in assumed]
            notes += [f"Took {len(assumed)} columns to be in °C (--unit changes that)."]
        if self.spikes:
            notes.append(
                f"Left out {sum(self.spikes.values())} spike(s) in {len(self.spikes)} column(s), "
                f"first {quote(next(iter(self.spikes)))}. --keep-all keeps them."
            )
        return list(dict.fromkeys(notes + self.notes))
