"""Inverts a case: cuts its measured front to the period of growth, and finds the wall's flux.

The inversion itself is in `_inverse`. This module adds the dates to its messages, and the inputs of
the range with material uncertainty (spreads.py).
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._compile.cache import brief_work
from .._compile.tracing import is_traced
from .._files import Record
from .._files.channels import seconds_on
from .._files.growth import running_median
from .._files.seasons import YEARLY, is_yearly
from .._fitting.gauss_newton import GaussNewton
from .._fitting.observations import Front
from .._fitting.unknowns import Unknown
from .._inverse.checks.diagnostics import RETREAT, messages
from .._inverse.estimate import Estimate
from .._inverse.invert import estimated
from .._messages import InputError
from .._problem.functions import Constant
from .._problem.initial import Initial
from .._problem.material import Material
from .._problem.status import Finding
from .clocks import bare_clock, with_users_zero
from .context import Context
from .fields import field_of
from .levels import Frame
from .materials import as_named
from .measuring import measurement_of
from .spreads import Doubts, doubts_of
from .statement import Statement
from .wording import length, moment

if TYPE_CHECKING:
    from .case import Case

YEAR = 365.25 * 86_400


@dataclasses.dataclass(frozen=True)
class Inversion:
    """A record, its estimate in NumPy arrays, and what was assumed."""

    record: Record
    estimate: Estimate
    statement: Statement | None = None
    noise: float | None = None
    """The root mean square of the noise that was given."""
    front_flux: float = 0.0
    doubts: Doubts | None = None

    @property
    def plausible_until(self) -> float:
        """The time of the last sample before any growth that conduction cannot cause."""
        times = self.record.times
        return float(times[np.argmin(np.abs(times - float(self.estimate.plausible_until)))])

    @property
    def findings(self) -> Finding:
        return Finding(int(self.estimate.findings))

    @property
    def usable(self) -> bool:
        """Whether the inversion gave finite numbers, even if it is not `ok`."""
        return bool(np.isfinite(self.estimate.energy[-1]))

    @property
    def estimates_noise(self) -> bool:
        """Whether the noise was estimated from the data, with no warning that they are smoothed."""
        return (
            self.statement is not None
            and self.noise is None
            and Finding.SMOOTHED not in self.findings
        )

    @property
    def warnings(self) -> dict[str, str]:
        """Each finding's message with its dates, by the finding's name."""
        return {
            str(each.name).lower(): self._retreat()
            if each == Finding.RETREAT
            else messages(each)[0] + self._detail(each)
            for each in self.findings
        }

    def result(self) -> Estimate:
        """The estimate as users get it, with its clock, its notes and its dated messages."""
        if is_traced(self.estimate):
            return dataclasses.replace(self.estimate, _context=Context(self.record))
        notes = [*self.record.notes, *(self.statement.notes if self.statement else ())]
        start = self.statement and getattr(self.statement.case.initial, "front", None)
        if isinstance(start, Unknown) and (start.guess is not None or start.sd is not None):
            notes.append(
                "An inversion estimates the first thickness from the record alone, so the guess "
                "and the `sd` of `initial.front` are not used. To use them, fit the case."
            )
        context = Context(self.record, tuple(notes), tuple(self.warnings.values()), self)
        return dataclasses.replace(self.estimate, _context=context)

    def _retreat(self) -> str:
        """The message on a retreat, with when it happens and a cure that suits that time."""
        record = self.record
        # Outliers are included, since a model that cannot retreat may take the retreat for
        # outliers.
        times, which, counts = np.unique(record.times, return_inverse=True, return_counts=True)
        means = np.bincount(which, record.front) / counts
        steady = running_median(means, 5) if means.size >= 50 else means
        low = int(np.argmax(np.maximum.accumulate(steady) - steady))
        # The running median ignores spikes. Among equal medians, the largest sample is the peak.
        peak = np.lexsort((means[: low + 1], steady[: low + 1]))[-1]
        first, last = (
            f"{'on' if record.dated else 'at time'} {moment(times[i], record)}" for i in (peak, low)
        )
        high, least = length(means[peak], record), length(steady[low], record)
        if steady[low:].max() <= steady[peak]:
            return (
                f"{messages(Finding.RETREAT)[0]} The layer is thickest {first}, at {high}, "
                f"and ends at {length(steady[-1], record)}."
            )
        cure = (
            f"The layer falls from {high} {first} to {least} {last}, and then grows again. "
            "Start the record (`start`) after that, or correct those rows."
        )
        return RETREAT.format(cure)

    def _detail(self, finding: Finding) -> str:
        """A sentence to add to a finding's message, with the time that it concerns."""
        record = self.record
        if finding == Finding.IMPLAUSIBLE and self.plausible_until > record.times[0]:
            return f" It is plausible up to {moment(self.plausible_until, record)}."
        if finding == Finding.POOR_FIT:
            misses = np.abs(record.front - np.asarray(self.estimate.front))
            worst = np.argmax(np.nan_to_num(misses))
            return (
                f" The largest residual is {length(misses[worst], record)} "
                f"({moment(record.times[worst], record)})."
            )
        return ""


def inversion_of(estimate: Estimate) -> Inversion:
    """The `Inversion` behind an estimate. For one from plain numbers, it is reconstructed."""
    if np.ndim(estimate.ok) or is_traced(estimate):
        raise InputError("This estimate is a batch, or is traced. Use one concrete member.")
    if estimate._context is not None and estimate._context.details is not None:
        return estimate._context.details
    estimate, material = jax.device_get(estimate), estimate.material
    clock = bare_clock(np.asarray(estimate.times), material is not None)
    record = dataclasses.replace(
        clock, values=np.asarray(estimate.measured), unit="m" if material else None
    )
    flux, doubts = estimate._field.mean_front_flux, None
    if _is_plain(material, estimate.far, estimate.geometry):
        doubts = doubts_of(as_named(material), material, flux or None, {})
    return Inversion(record, estimate, None, None, flux, doubts)


def measured_front(case: "Case") -> tuple[Record, Any]:
    """The record of the one front that a case inverts, and its noise if that is one number."""
    given = list(case.observations.items())
    if len(given) != 1 or not isinstance(given[0][1], Front) or case.checks:
        raise InputError(
            "An inversion takes one measured front and nothing else. Give `observations` one "
            "jstefan.Front, or fit the case."
        )
    if case.wall is not None and not isinstance(getattr(case.wall, "flux", None), Unknown):
        raise InputError("An inversion finds the wall's flux. Leave out `wall`, or fit the case.")
    name, front = given[0]
    found = measurement_of(front, f"observations.{name}", Frame(0, np.inf, 0), lambda a: a, [])
    record, noise = found.records[0], found.noise
    if isinstance(noise, Record):
        noise = np.interp(record.times, seconds_on(record, noise), noise.values)
    elif np.ndim(noise):
        noise = np.asarray(noise)[~np.isnan(front.values)]
    if np.ndim(noise):
        record, noise = dataclasses.replace(record, noise=noise), None
    if case.wall_offset:
        record = dataclasses.replace(record, values=record.values - case.wall_offset)
    return record, noise


def invert_case(case: "Case", *, alone: bool = True) -> Inversion:
    """Invert the case's front, cut to its growth.

    `alone` is false if the case is one of many, so that its program is worth optimising.
    """
    record, noise = measured_front(case)
    whole = Statement(case, "invert", clock=with_users_zero(record))
    _require_one_front(case, record, whole.material)
    known = _keywords(whole)
    doubts = _doubts(whole, known)
    method = case.method or GaussNewton()
    plain = _is_plain(whole.material, case.far, case.geometry)

    def invert(part: Record) -> Inversion:
        part = with_users_zero(part)
        cut = part.times.size < record.times.size
        statement = Statement(case, "invert", clock=part) if cut else whole
        sd = noise if part.noise is None else part.noise
        with brief_work(alone and plain and method.forms_jacobian and method.resolution < 128):
            estimate = estimated(
                part.times, part.front, **_keywords(statement), noise=sd, method=method
            )
        if is_traced(estimate):
            return Inversion(part, estimate)
        estimate = jax.device_get(estimate)
        rms = None if sd is None else float(np.sqrt(np.mean(np.square(sd))))
        flux = _constant(known.get("front_flux", 0.0))
        flux = estimate._field.mean_front_flux if flux is None else flux
        return Inversion(part, estimate, statement, rms, flux, doubts)

    # With a far phase the model can explain a late start and a retreat, so nothing is cut.
    if case.keep_all or case.far is not None or is_traced(known):
        return invert(record)
    material = whole.material
    latent = material.density * material.latent_heat if material else 1.0
    settings: dict[str, Any] = {
        "noise": noise,
        "drain": max(_constant(known.get("front_flux", 0.0)) or 0.0, 0) / latent,
        "keep_start": known["initial"].front is not None,
    }
    first = invert(record.growth(**settings))
    if Finding.RETREAT in first.findings:
        # The inversion has found a slight melt that the samples alone did not prove, so cut again.
        shorter = record.growth(**settings, retreats=True)
        if shorter.times.size < first.record.times.size:
            second = invert(shorter)
            return first if Finding.RETREAT in second.findings else second
    return first


def _keywords(statement: Statement) -> dict[str, Any]:
    """The keywords for `invert`, with each unknown at its guess."""
    keywords = statement.at_guesses()
    del keywords["wall"]
    keywords.setdefault("initial", Initial())
    return keywords


def _constant(value: Any) -> float | None:
    """The value as a number, or None if it is a function of time."""
    value = value.value if isinstance(value, Constant) else value
    return None if callable(value) else float(value)


def _is_plain(material: Material | None, far: Any, geometry: Any) -> bool:
    """Whether the body is a slab of one phase with constant properties."""
    return far is None and geometry is None and not (material is not None and material.varies)


def _doubts(statement: Statement, known: dict[str, Any]) -> Doubts | None:
    """Draw the materials for the range with material uncertainty, or return None if it has none.

    The `sd` of an unknown counts as a spread. The identities in spreads.py hold only for a slab of
    one phase with constant properties.
    """
    case, unknowns = statement.case, statement.given_unknowns
    own = {
        field_of(path): float(each.sd)
        for path, each in unknowns.items()
        if each.sd is not None and path != "wall.flux"
    }
    own |= case.spreads
    if (
        is_traced(known)
        or statement.layers
        or not _is_plain(statement.material, case.far, case.geometry)
    ):
        if own:
            raise InputError(
                "A spread is given, but the range with material uncertainty is for one phase on a "
                "plane wall with constant properties. Leave out the spread, or fit the case.",
                "spreads",
            )
        return None
    if (named := as_named(case.material)) is not None:
        guesses = {key: statement.guesses.get(f"material.{key}") for key in named.makeup}
        named = named._replace(makeup={k: guesses[k] or v for k, v in named.makeup.items()})
    flux = known.get("front_flux")
    if callable(flux):
        flux = float(np.mean(flux(statement.clock.times)))
    return doubts_of(named, statement.material, None if flux is None else float(flux), own)


def _require_one_front(case: "Case", record: Record, material: Material | None) -> None:
    """Refuse a record with one value a year, which is probably a series of yearly maxima.

    It passes as one front if it goes deeper than twice the damping depth of the annual wave, √(α ·
    year / π), or if it rises every year and more than doubles.
    """
    if case.pool or material is None or not is_yearly(record.times):
        return
    front, reach = record.front, 2 * np.sqrt(material.diffusivity * YEAR / np.pi)
    grows = front.size > 2 and np.all(np.diff(front) > 0) and front[-1] > 2 * front[0]
    if front.max() < reach and not grows:
        raise InputError(YEARLY)
