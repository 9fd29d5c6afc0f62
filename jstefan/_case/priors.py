"""Default priors: the guess and the standard deviation of an unknown that was given none.

The standard deviations are judgement. As guess ± standard deviation, the rules are:

    ice content, salinity              `MAKEUP`
    strength of `Buoyancy`             1 ± 0.3
    a property of a material           the named material's value, or the guess, ± 50 %
    a melting temperature              the named material's value, or the guess, ± `MELTING_SD`
    another number of the body         the guess ± 25 %
    conductivity of snow               `SNOW_CONDUCTIVITY` ± 50 %
    heat transfer coefficient          `COEFFICIENT`, wide
    emissivity                         0.7 ± 0.2
    a sensor's offset                  0 ± `OFFSET_SD`
    another temperature                the guess ± half its distance from the melting point
    depth of a sensor or of snow       the guess ± 25 %
    first thickness                    the first sample, s₀, ± S/10
    flux at the wall                   Q, wide
    front flux, flux at the far end    0 ± Q/4

S and Q are the rough greatest thickness and flux of `Scene._sizes`. "Wide" leaves `sd` as None, for
the default of `Unknown`. If the catalogue has a typical front flux for the material, and Q is under
50 `FAR_SIDE_SD`, the record is taken to be from the field. The last two fluxes then have the
standard deviation `FAR_SIDE_SD`, and the front flux is centred on the catalogue's value.
floating.py has the priors of `Weather` and `Water`.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._files import Record
from .._fitting.observations import Front, Observation, Sensor, WallFlux
from .._fitting.unknowns import Fraction, Unknown, UnknownSeries
from .._messages import InputError
from .._problem.body import UNIT
from .._problem.catalogue import SNOW_CONDUCTIVITY, Entry, Properties
from .._problem.material import Material, typical
from .._problem.pending import Recipe, is_pending
from .fields import FRACTIONS, field_of, is_of_time, quantity_at
from .materials import MAKEUP
from .series import seconds_of
from .tree import FACTORIES

COEFFICIENT = 10.0
FAR_SIDE_SD = 5.0
"""The standard deviation of the front flux in a field record, in W/m².

Under Arctic ice, winter means are 0 to 3 and annual means about 10.
"""
MELTING_SD, OFFSET_SD = 1.0, 0.2
Usual = tuple[Any, Any]
"""A default guess and standard deviation, either of which may be None."""


def usual_property(path: str, unknown: Unknown, owner: Any) -> Usual:
    """The default prior of a number of a material, a layer, a melting curve or a shape.

    `owner` is the object that has this number as a field.
    """
    name, guess = field_of(path), unknown.guess
    if name in MAKEUP:
        return MAKEUP[name]
    if name == "strength":
        return 1.0, 0.3
    if (base := _unchanged(owner, name)) is not None:
        guess = base
    if name in ("melting_temperature", "solidus", "liquidus", "temperatures"):
        return guess, MELTING_SD
    share = 0.5 if name in (*Properties._fields, "far_conductivity", "a") else 0.25
    return guess, None if guess is None else np.abs(guess) * share


def _unchanged(owner: Any, name: str) -> float | None:
    """The value that a property would have if the recipe `owner` did not change it, or None."""
    if not isinstance(owner, Recipe) or owner.make.startswith("Melting"):
        return None
    given = owner.arguments
    if owner.make == "Material.named":
        makeup = {key: _number(given[key], MAKEUP[key][0]) for key in MAKEUP if key in given}
        material = FACTORIES[owner.make](given["name"], **makeup)
    elif is_pending(given["layers"]):
        return None
    else:
        first = given["layers"][0]
        material = first.other if name == "far_conductivity" else first.material
    return float(getattr(typical(material), name.removeprefix("far_")))


def _number(value: Any, usual: float) -> Any:
    value = value.guess if isinstance(value, Unknown) else value
    return usual if value is None or is_pending(value) else value


@dataclasses.dataclass(frozen=True)
class Scene:
    """What the default priors of the wall and the start depend on."""

    material: Material | None
    entry: Entry | None
    observations: list[Observation]
    clock: Record
    start: float
    """The first thickness."""

    def usual(self, path: str, unknown: Unknown) -> Usual:
        """The default prior of a number of the wall, the far side, the start or a sensor."""
        name, guess, physical = field_of(path), unknown.guess, self.material is not None
        if name == "conductivity":
            return (SNOW_CONDUCTIVITY, SNOW_CONDUCTIVITY / 2) if physical else (None, None)
        if name == "coefficient":
            return COEFFICIENT if physical else 1.0, None
        if name == "emissivity":
            return 0.7, 0.2
        if name == "offset":
            return 0.0, OFFSET_SD if physical else None
        flux, thickest = self._sizes()
        if path == "initial.front":
            return self.start, thickest / 10 or None
        if name == "flux" and path.startswith("wall"):
            return flux or None, None
        if name in ("flux", "front_flux"):
            entry = self.entry
            if entry is not None and entry.front_flux > 0 and flux < 50 * FAR_SIDE_SD:
                return entry.front_flux * (name == "front_flux"), FAR_SIDE_SD
            return 0.0, flux / 4 or None
        if guess is None:
            return None, None
        if quantity_at(path).reader == "temperature":
            melting = self.material.melting_temperature if self.material else 0.0
            return guess, np.max(np.abs(guess - melting)) / 2 or None
        return guess, np.abs(guess) / 4 if np.all(guess) and name == "depth" else None

    def _sizes(self) -> tuple[float, float]:
        """Estimate the wall's flux Q and the greatest thickness S, from the latent heat alone.

            Q = ρL max(S − s₀, S/20) / t

        where s₀ is `start` and t is the observation's `duration`. A measured flux gives its mean
        magnitude instead, if that is larger. S is the greatest measured front. With only sensors, S
        is the larger of Stefan's law, √(s₀² + 2 k ΔT t / ρL), and 1.2 times the depth of the
        deepest sensor that sees a tenth of ΔT. ΔT is the largest mean distance of a sensor from the
        melting point.
        """
        layer, start, first = typical(self.material or UNIT), self.start, self.clock.times[0]
        latent, thickest, fluxes = layer.density * layer.latent_heat, start, [0.0]
        has_front = front_among(self.observations) is not None
        for each in self.observations:
            values = np.asarray(each.values)
            duration = np.asarray(each.times)[-1] - first or np.ptp(self.clock.times)
            if isinstance(each, WallFlux):
                fluxes.append(np.nanmean(np.abs(values)))
            elif isinstance(each, Front) or (isinstance(each, Sensor) and not has_front):
                if isinstance(each, Sensor):
                    drive = np.abs(np.nan_to_num(values - layer.melting_temperature))
                    drive = drive.reshape(len(values), -1).mean(axis=0)
                    reached = np.ravel(each.depth)[drive >= 0.1 * drive.max()].max()
                    square = start**2 + 2 * layer.conductivity * drive.max() * duration / latent
                    values = np.maximum(1.2 * reached, np.sqrt(square))
                thickest = max(thickest, np.nanmax(values))
                fluxes.append(latent * max(thickest - start, thickest / 20) / duration)
        return float(max(fluxes)), float(thickest)


def front_among(observations: Iterable[Observation]) -> Front | None:
    return next((each for each in observations if isinstance(each, Front)), None)


def first_thickness(front: Front) -> float:
    """The median of the samples at the first time, or 0 if noise makes that negative."""
    times, values = np.asarray(front.times), np.asarray(front.values)
    first = float(np.nanmedian(values[times == times[0]]))
    if first < -0.1 * np.nanmax(values):
        raise InputError("The first thickness is negative. Check the front and `wall_offset`.")
    return max(first, 0.0)


def completed(
    path: str, unknown: Unknown, usual: Usual, clock: Record | None = None, positive: bool = False
) -> Unknown:
    """Return `unknown` with whatever it left out filled in from `usual` and `clock`.

    A number that must be positive is fitted as a logarithm, and a fraction as a logit.
    """
    guess = usual[0] if unknown.guess is None else unknown.guess
    if guess is None:
        raise InputError(f"`{path}` is unknown, and has no usual value. Give it a guess.")
    if type(unknown) not in (Unknown, UnknownSeries):
        return dataclasses.replace(unknown, guess=guess)
    sd, fraction = usual[1] if unknown.sd is None else unknown.sd, field_of(path) in FRACTIONS
    # A sensor may lie at the wall itself.
    signed = path.endswith(".depth") and not np.all(guess)
    positive = unknown.positive or positive or (quantity_at(path).positive and not signed)
    if positive and not np.all((guess > 0) & (guess < (1 if fraction else np.inf))):
        raise InputError(
            f"The guess of `{path}` is {np.round(guess, 6)}. Give one above 0"
            + (" and below 1." if fraction else ".")
        )
    if not isinstance(unknown, UnknownSeries):
        return Fraction(guess, sd=sd) if fraction else Unknown(guess, sd=sd, positive=positive)
    ends = [unknown.start, unknown.end]
    if clock is not None and is_of_time(path):
        ends = [
            own if end is None else seconds_of(clock, end, path)
            for end, own in zip(ends, clock.times[[0, -1]], strict=True)
        ]
    elif any(end is None for end in ends):
        raise InputError(f"`{path}` is no function of time, so it cannot vary. Give an Unknown.")
    return UnknownSeries(guess, ends[0], ends[1], unknown.points, sd=sd, positive=positive)
