"""From flags and a record to an estimate."""

import re
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .._files import Record
from .._files.growth import running_median
from .._files.output import quote
from .._files.seasons import YEARLY, is_yearly
from .._files.units import Unit
from .._fitting.gauss_newton import GaussNewton
from .._fitting.gradient_fit import GradientFit
from .._fitting.loop import Method
from .._inverse.checks.diagnostics import Finding, messages
from .._inverse.estimate import Estimate
from .._inverse.invert import invert
from .._inverse.paper.tikhonov import Tikhonov
from .._problem.initial import Initial
from .._problem.material import Material
from .advice import with_flags
from .body import Body
from .convection import convection_notes
from .flags import Fitting
from .quantities import front_flux_of, is_quantity, quantity_of
from .spreads import Doubts
from .wording import length, moment

METHODS: dict[str, Any] = {
    "gauss-newton": GaussNewton,
    "tikhonov": Tikhonov,
    "gradient": GradientFit,
}
YEAR = 365.25 * 86_400
NO_SCATTER = 3e-5
"""As a share of the thickness: a few times the least noise that `invert` estimates."""


@dataclass(frozen=True)
class Inversion:
    """A record, its estimate in NumPy arrays, and the settings that led to it."""

    record: Record
    estimate: Estimate
    settings: dict[str, Any]
    doubts: Doubts | None = None

    def at_distinct_times(self, *names: str) -> dict[str, Any]:
        """The file's times, each once, and the estimate's fields `names` at them."""
        times, first = np.unique(self.record.times, return_index=True)
        fields = {name: getattr(self.estimate, name)[first] for name in names}
        return {"time": self.record.labels(times)} | fields

    @property
    def plausible_until(self) -> float:
        """The last sample before any growth that conduction cannot cause."""
        times = self.record.times
        until = float(self.estimate.plausible_until)
        return float(times[np.argmin(np.abs(times - until))])

    @property
    def noise_assumed(self) -> bool:
        return bool(self.estimate.noise_assumed)

    @property
    def retreats(self) -> bool:
        return Finding.RETREAT in Finding(int(self.estimate.findings))

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.estimate.energy[-1]))

    @property
    def notes(self) -> list[str]:
        """What the result itself calls for, beside the reader's notes."""
        estimate = self.estimate
        trusted = self.record.times <= self.plausible_until
        wall = np.where(trusted, estimate.wall_temperature, np.nan)
        notes = convection_notes(estimate.material, self.record, estimate.front, wall)
        if self.noise_assumed:
            noise = length(float(estimate.noise), self.record)
            notes.append(
                f"So few samples cannot tell their own noise: the band assumes {noise}. "
                "Give --noise if you know it."
            )
        if self._noise_at_floor:
            notes.append(
                "The record has next to no scatter, so it is computed or heavily smoothed, and "
                "the band holds no error of measurement. Give the instrument's --noise, or 0 for "
                "a computed record."
            )
        return notes

    @property
    def _noise_at_floor(self) -> bool:
        estimate, front = self.estimate, self.record.front
        if estimate.material is None or self.settings.get("noise") is not None:
            return False
        warned = Finding.SMOOTHED in Finding(int(estimate.findings))
        # The least noise that is ever estimated rises in this way with the number of samples.
        least = NO_SCATTER * np.mean(np.abs(front)) * np.sqrt(max(front.size / 1000, 1))
        return not warned and bool(estimate.noise < least)

    @property
    def warnings(self) -> dict[str, str]:
        """Each finding's message, by its name."""
        return {
            str(finding.name).lower(): with_flags(self._message(finding))
            for finding in Finding(int(self.estimate.findings))
        }

    def _message(self, finding: Finding) -> str:
        message = messages(finding)[0]
        return (
            self._retreat(message)
            if finding == Finding.RETREAT
            else message + self._detail(finding)
        )

    def _retreat(self, message: str) -> str:
        """`message` with where the layer retreats, and a cure that suits that place."""
        record = self.record
        # Outliers count: a fit that cannot retreat may take the retreat for them.
        times, which, counts = np.unique(record.times, return_inverse=True, return_counts=True)
        means = np.bincount(which, record.front) / counts
        steady = running_median(means, 5) if means.size >= 50 else means
        low = int(np.argmax(np.maximum.accumulate(steady) - steady))
        # The median ignores a spike, and the sample itself breaks its ties.
        peak = np.lexsort((means[: low + 1], steady[: low + 1]))[-1]
        first, last = (
            f"{'on' if record.dated else 'at time'} {moment(times[i], record)}" for i in (peak, low)
        )
        high, least = length(means[peak], record), length(steady[low], record)
        if steady[low:].max() <= steady[peak]:
            return (
                f"{message} The layer is thickest {first}, at {high}, "
                f"and ends at {length(steady[-1], record)}."
            )
        cure = (
            f"The layer falls from {high} {first} to {least} {last}, and then grows again. "
            "Start the record (--from) after that, or correct those rows."
        )
        return re.sub(r"End the record[^.]*\.|$", cure, message, count=1)

    def _detail(self, finding: Finding) -> str:
        record = self.record
        if finding == Finding.IMPLAUSIBLE and self.plausible_until > 0:
            return f" It is plausible up to {moment(self.plausible_until, record)}."
        if finding == Finding.POOR_FIT:
            misses = np.abs(record.front - np.asarray(self.estimate.front))
            worst = np.argmax(np.nan_to_num(misses))
            return (
                f" The largest residual is {length(misses[worst], record)} "
                f"({moment(record.times[worst], record)})."
            )
        return ""


@dataclass(frozen=True)
class Inverter:
    """Inverts records with one material and method. Making one checks the flags."""

    material: Material | None
    fitting: Fitting
    method_name: str
    pool: bool = False
    doubts: Doubts | None = None
    body: Body | None = None

    def __post_init__(self) -> None:
        self._method()
        self._knowns(Unit("", 1.0))

    @property
    def noise_column(self) -> str | None:
        text = self.fitting.noise
        return None if text is None or is_quantity(text, "front") else text

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `read` that follow from the flags of the inversion."""
        return {"physical": self.material is not None, "noise": self.noise_column}

    @property
    def is_brief(self) -> bool:
        """Whether the rounds of an inversion take a fraction of a second."""
        method, plain = self._method(), self.body is None or self.body.is_plain
        return plain and method.forms_jacobian and method.resolution < 128

    def __call__(self, record: Record) -> Inversion:
        self._require_one_front(record)
        # A far phase explains a late start and a retreat.
        if self.fitting.keep_all or (self.body and self.body.far):
            return self._invert(record)
        first = self._invert(self._growth(record, retreats=False))
        if first.retreats:
            # The fit sees a slight melt that the samples alone do not prove.
            shorter = self._growth(record, retreats=True)
            if shorter.times.size < first.record.times.size:
                second = self._invert(shorter)
                return first if second.retreats else second
        return first

    def _growth(self, record: Record, *, retreats: bool) -> Record:
        knowns, material = self._knowns(Unit("", record.factor)), self.material
        latent = material.density * material.latent_heat if material else 1.0
        return record.growth(
            noise=knowns["noise"],
            drain=max(knowns["front_flux"], 0) / latent,
            keep_start=knowns["initial_front"] is not None,
            retreats=retreats,
        )

    def _invert(self, record: Record) -> Inversion:
        method, knowns = self._method(), self._knowns(Unit("", record.factor))
        estimate = invert(
            record.times,
            record.front,
            initial=Initial(knowns["initial_front"]),
            **(self.body or Body(self.material)).keywords,
            front_flux=knowns["front_flux"],
            noise=knowns["noise"] if record.noise is None else record.noise,
            method=method,
        )
        if record.noise is not None:
            knowns["noise"] = np.sqrt(np.mean(record.noise**2))
        tuning = {name: getattr(method, name) for name in ("jumps", "resolution", "rounds")}
        settings = {"method": self.method_name.lower(), **tuning, **knowns}
        settings |= {"noise_column": self.noise_column, "keep_all": self.fitting.keep_all}
        return Inversion(record, jax.device_get(estimate), settings, self.doubts)

    def _require_one_front(self, record: Record) -> None:
        """Yearly values are one front only beyond the seasons' reach, or if they plainly grow."""
        if self.pool or self.material is None or not is_yearly(record.times):
            return
        front, reach = record.front, 2 * np.sqrt(self.material.diffusivity * YEAR / np.pi)
        grows = front.size > 2 and np.all(np.diff(front) > 0) and front[-1] > 2 * front[0]
        if front.max() < reach and not grows:
            raise ValueError(YEARLY)

    def _method(self) -> Method:
        if self.method_name.lower() not in METHODS:
            raise ValueError(
                f"Unknown --method {quote(self.method_name)}. Use {', '.join(METHODS)}."
            )
        given = {name: getattr(self.fitting, name) for name in ("jumps", "resolution", "rounds")}
        kind = METHODS[self.method_name.lower()]
        return kind(**{name: value for name, value in given.items() if value is not None})

    def _knowns(self, file_unit: Unit) -> dict[str, Any]:
        physical = self.material is not None

        def metres(text: str | None, flag: str) -> float | None:
            return None if text is None else quantity_of(text, flag, "front", physical, file_unit)

        return {
            "noise": None if self.noise_column else metres(self.fitting.noise, "--noise"),
            "initial_front": metres(self.fitting.initial_front, "--initial-front"),
            "front_flux": front_flux_of(self.fitting.front_flux, physical),
        }
