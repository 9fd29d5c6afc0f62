"""Formulas for the sunlight, the long-wave radiation and the vapour pressure.

`Weather` uses them for what was not measured.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .heating import ZERO_CELSIUS, emitted

SOLAR_CONSTANT = 1361.0
"""In W/m²."""
TILT = np.radians(23.44)
"""The tilt of the Earth's axis."""
CLEAR = 0.75
"""The share of a day's sunlight that gets through a clear sky."""


def top_of_atmosphere(latitude: Any, season: Array) -> Array:
    """Return the day's mean sunlight on a level surface at the top of the atmosphere, in W/m².

        S = S₀·(1 + 0.0334·cos ν)·(H·sin φ·sin δ + cos φ·cos δ·sin H)/π,    cos H = −tan φ·tan δ

    S₀ is the solar constant, ν the true `anomaly` of the Earth's orbit, φ the latitude, δ the sun's
    declination and H the hour angle of sunset. The variable `declination` is sin δ, and `horizon`
    is cos H. `latitude` is in degrees north, and `season` in years since the start of a 1 January.
    """
    # The Earth is nearest to the sun on 3 January, 77° of its orbit before the March equinox.
    mean = 2 * np.pi * (season - 0.0075)
    anomaly = mean + 0.0334 * jnp.sin(mean)
    declination = np.sin(TILT) * jnp.sin(anomaly - np.radians(77.0))
    north = jnp.radians(latitude)
    steady = jnp.sin(north) * declination
    swing = jnp.maximum(jnp.cos(north), 1e-6) * jnp.sqrt(1 - declination**2)
    # In the polar night and day the sun does not cross the horizon.
    crosses = jnp.abs(steady) < swing * (1 - 1e-6)
    horizon = jnp.where(crosses, -steady / swing, 0)
    mean_height = (steady * jnp.arccos(horizon) + swing * jnp.sqrt(1 - horizon**2)) / np.pi
    mean_height = jnp.where(crosses, mean_height, jnp.maximum(steady, 0))
    return SOLAR_CONSTANT * (1 + 0.0334 * jnp.cos(anomaly)) * mean_height


def sky_radiation(air: Array, vapour: Array, cloud: Any) -> Array:
    """Return the downward long-wave radiation, in W/m².

        L = (ε + 0.84·cloud·(1 − ε))·σT⁴,    ε = 1 − (1 + w)·exp(−√(1.2 + 3w))

    ε is the emissivity of a `clear` sky, and w the precipitable `water`. `air` is the temperature T
    in °C, `vapour` the vapour pressure in Pa, and `cloud` the share of the sky that is covered.
    """
    water = 0.465 * vapour / (air + ZERO_CELSIUS)  # The column's precipitable water, in cm.
    clear = 1 - (1 + water) * jnp.exp(-jnp.sqrt(1.2 + 3 * water))
    return (clear + 0.84 * cloud * (1 - clear)) * emitted(air)


def saturation(temperature: Array, *, frozen: bool = False) -> Array:
    """Return the saturation vapour pressure in Pa at a temperature in °C, by the Magnus formula.

    It is that over water or, with `frozen` and below 0 °C, that over ice.
    """
    degrees = jnp.clip(temperature, -150, 150)
    exponent = 17.62 * degrees / (243.12 + degrees)
    if frozen:
        # The kink at 0 °C is smoothed, so that the derivative there is defined.
        exponent += 0.0097 * (degrees - degrees**2 / jnp.sqrt(degrees**2 + 1)) / 2
    return 611.2 * jnp.exp(exponent)
