"""The heat balance at the top of the water, the ice or the snow, for any kind of wall.

All is dimensionless. u is positive below the melting point, and a flux is positive if it draws heat
out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._problem.catalogue import CATALOGUE
from ..._problem.heating import ScaledBalance
from ..._problem.problem import Problem
from ..._problem.pytree import pytree
from ..._problem.walls import Condition, Wall
from ..._problem.weather import SNOW_DENSITY, YEAR, Exposure, Weather, saltiness

RIGID = 1e-7
"""A tiny resistance, which stands in for none at a wall whose temperature is given."""
WATER_ALBEDO = 0.07
OPAQUE_ICE, OPAQUE_SNOW = 0.3, 0.06
"""The depths in m at which ice and snow reach their full albedo. What lies below a thinner layer
shows through it."""
EXTINCTION = 1.5
"""The extinction coefficient of sunlight in ice, in 1/m."""
FRESH_WATER, SEA_WATER, ICE = 1000.0, 1026.0, 917.0
"""Densities in kg/m³."""
SNOW_LATENT_HEAT = CATALOGUE["ice"].properties.latent_heat  # type: ignore[union-attr]


class Sky(NamedTuple):
    """The inputs that act on the column, in one step or at several times."""

    wall: Any
    """What `TopSurface.condition` needs."""
    drain: Array
    """The value of `front_flux`."""
    snowfall: Any = 0.0
    """The depth of snow that falls in unit time."""
    snow_resistivity: Any = 0.0
    swing: Any = 0.0
    """How far the wall's `Condition.drive` departs from its mean, either way, within a step."""


@pytree
class TopSurface:
    """A wall whose condition is the same on water and on ice, and which brings no snow."""

    wall: Wall

    has_snow = False
    melts_at = 0.0
    """The u at which the surface melts."""
    snow_latent = 1.0
    """The snow's latent heat by volume."""
    buoyancy = 1.0
    """The depth of snow that a unit thickness of ice can carry without flooding."""
    initial_snow = 0.0

    @staticmethod
    def of(problem: Problem) -> "TopSurface":
        wall = problem.wall
        outdoors = isinstance(wall, ScaledBalance) and isinstance(wall.balance, Weather)
        return OpenAir(wall) if outdoors else TopSurface(wall)

    @property
    def rounds(self) -> int:
        """The number of Newton iterations for the surface's temperature in each step."""
        return 4 if self.wall.nonlinear else 0

    @property
    def year(self) -> Any:
        """The length of a year, in days."""
        return YEAR

    def sky(self, *values: Array) -> Sky:
        """The `Sky` for these values of the problem's inputs, of which the last is `front_flux`."""
        return Sky(values[:-1], values[-1])

    def in_steps(self, means: list[Array], starts: list[Array]) -> Sky:
        """The `Sky` of each step, from the inputs' means over it and their values at its start."""
        both = self.sky(*map(jnp.stack, zip(means, starts, strict=True)))
        u = jnp.full((2, len(means[0])), self.melts_at, means[0].dtype)
        # Take the swing for a surface of deep snow. Its melting matters most, because the snow that
        # is left insulates the ice for the rest of the winter.
        tangent = self.condition(both, u, jnp.ones(()), jnp.ones(()))[0]
        drive = tangent.drive - tangent.on_temperature * u
        sky = jax.tree.map(lambda each: each[0] if jnp.ndim(each) else each, both)
        return sky._replace(swing=jnp.abs(drive[1] - drive[0]))

    def condition(self, sky: Sky, u: Array, ice: Array, snow: Array) -> tuple[Condition, Any]:
        """The wall's condition linearised at `u`, and the sunlight that gets through the ice."""
        if isinstance(self.wall, ScaledBalance):
            return _falling(self.wall.tangent(u, *sky.wall), u), 0.0
        on_temperature, on_flux, drive = self.wall.condition(*sky.wall)
        return Condition(on_temperature, jnp.maximum(on_flux, RIGID * on_temperature), drive), 0.0


@pytree
class OpenAir(TopSurface):
    """`Weather`, whose albedo follows the ice and the snow."""

    wall: Any

    @property
    def weather(self) -> Weather:
        return self.wall.balance

    @property
    def has_snow(self) -> bool:  # type: ignore[override]
        return self.weather.has_snow

    @property
    def rounds(self) -> int:
        return 1 if self.weather.correction is None else 2

    @property
    def melts_at(self) -> Any:  # type: ignore[override]
        """Snow and the drained top of sea ice are fresh, so they melt at 0 °C."""
        scales = self.wall.scales
        return jnp.minimum(scales.melting_temperature, 0) / -scales.temperature

    @property
    def snow_density(self) -> Any:
        return SNOW_DENSITY if self.weather.snow_density is None else self.weather.snow_density

    @property
    def snow_latent(self) -> Any:  # type: ignore[override]
        scales = self.wall.scales
        return self.snow_density * SNOW_LATENT_HEAT * scales.length / scales.flux / scales.duration

    @property
    def buoyancy(self) -> Any:  # type: ignore[override]
        salt = saltiness(self.wall.scales.melting_temperature)
        return (FRESH_WATER + salt * (SEA_WATER - FRESH_WATER) - ICE) / self.snow_density

    @property
    def initial_snow(self) -> Any:  # type: ignore[override]
        depth = self.weather.initial_snow
        return 0.0 if depth is None else depth / self.wall.scales.length

    @property
    def year(self) -> Any:
        return YEAR if self.weather.year is None else self.weather.year

    def sky(self, *values: Array) -> Sky:
        scales, (elapsed, *own, drain) = self.wall.scales, values
        now = self.weather.exposure(scales.start + scales.duration * elapsed, *own)
        falling = jnp.where(now.snowfall < 0, 0, now.snowfall) * FRESH_WATER / self.snow_density
        conductivity = scales.flux * scales.length / jnp.abs(scales.temperature)
        return Sky(
            now,
            drain,
            falling * scales.duration / scales.length,
            conductivity / now.snow_conductivity,
        )

    def condition(self, sky: Sky, u: Array, ice: Array, snow: Array) -> tuple[Condition, Any]:
        scales, weather = self.wall.scales, self.weather
        now: Exposure = sky.wall
        thickness = ice * scales.length
        albedo = WATER_ALBEDO + (now.albedo - WATER_ALBEDO) * _cover(thickness / OPAQUE_ICE)
        passing = (
            weather.usual.transmission if weather.transmission is None else weather.transmission
        )
        passing = passing * jnp.exp(-EXTINCTION * thickness)
        if self.has_snow:
            covered = _cover(snow * scales.length / OPAQUE_SNOW)
            albedo, passing = albedo + (now.snow_albedo - albedo) * covered, passing * (1 - covered)
        sun = (albedo - 1) * now.shortwave / scales.flux

        def shade(u: Array) -> Array:
            return -weather.heat_in_shade(now, scales.degrees(u)) / scales.flux

        flux, slope = jax.jvp(shade, (u,), (jnp.ones_like(u),))
        tangent = Condition(-slope, 1.0, flux + sun * (1 - passing) - slope * u)
        return tangent if weather.correction is None else _falling(tangent, u), sun * passing


def _cover(depth: Array) -> Array:
    """A ramp from 0 at no depth to 1 at a depth of 1, where it levels off smoothly."""
    return jnp.where(depth < 1, depth * (2 - depth), 1)


def _falling(tangent: Condition, u: Array) -> Condition:
    """`tangent`, made flat wherever the heat gained rises with the temperature, since a step along
    such a tangent would be unstable."""
    rise = jnp.minimum(tangent.on_temperature, 0)
    return Condition(tangent.on_temperature - rise, 1.0, tangent.drive - rise * u)


class Balance(NamedTuple):
    """The surface's u and its fluxes."""

    temperature: Array
    conducted: Array
    """The flux that goes on into the column."""
    melting: Array
    """The heat that melts the surface in unit time."""

    @property
    def flux(self) -> Array:
        return self.conducted - self.melting


def is_rigid(condition: Condition) -> Array:
    """Whether the condition prescribes the temperature."""
    return jnp.asarray(condition.on_flux <= 2 * RIGID * condition.on_temperature)


def balance(
    condition: Condition, level: Array, resistance: Array, melts_at: Any, swing: Any = 0.0
) -> Balance:
    """Solve the heat balance of a surface whose u is `level` + `resistance`·(the conducted flux).

    The surface cannot be warmer than `melts_at`, unless its temperature is prescribed, and the
    surplus heat melts it. With a `swing`, the result is the mean over a step in which the drive
    varies linearly by ± `swing`, so the surface may melt for a part of the step.
    """
    on_temperature, on_flux, drive = condition
    conductance = 1 / (on_flux + on_temperature * resistance)
    flux = (drive - on_temperature * level) * conductance
    u, reach = level + resistance * flux, swing * resistance * conductance
    excess = jnp.where(u < melts_at, melts_at - u, 0)
    partly = jnp.abs(melts_at - u) < reach
    most = jnp.where(partly, melts_at - u + reach, 0)
    excess = jnp.where(partly, most * (most / jnp.where(partly, 4 * reach, 1)), excess)
    excess = jnp.where(is_rigid(condition), 0, excess)
    more = excess / resistance
    return Balance(u + excess, flux + more, more + excess * on_temperature / on_flux)
