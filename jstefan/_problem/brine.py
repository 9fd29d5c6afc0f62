"""The properties of saline sea ice, in the form of Bitz and Lipscomb (1999).

Brine pockets freeze as the ice cools, so latent heat is released all through the layer. With the
salinity S in ‰ and T in °C,

    c = c₀ + L₀μS/T²,    k = k₀ + βS/T,    L = L₀(1 + μS/T) with T at the ice's base

where c₀, k₀ and L₀ are those of `FRESH` ice, μ is `LIQUIDUS_SLOPE` and β is `BRINE_CONDUCTION`.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from .catalogue import CATALOGUE, Properties
from .functions import Function
from .pytree import pytree

FRESH = Properties(2.03, 917.0, 2106.0, 334_000.0)
LIQUIDUS_SLOPE = 0.054
"""μ, in K/‰."""
BRINE_CONDUCTION = 0.13
"""β, in W/m/‰."""
MOST_SALINITY = 20.0
"""In ‰. At 28 ‰ the conductivity at the ice's base would reach 0."""
WINTER = -10.0
"""The temperature, in °C, at which the properties are taken where one number is needed."""


@pytree
class BrineConductivity(Function):
    salinity: Any

    typical_at = WINTER

    def __call__(self, points: Any) -> Any:
        return FRESH.conductivity + BRINE_CONDUCTION * self.salinity / points


@pytree
class BrineCapacity(Function):
    salinity: Any

    typical_at = WINTER

    def __call__(self, points: Any) -> Any:
        return self._mean(points, points)

    def integral(self, start: Any, ends: Array) -> Array:
        return jnp.asarray((ends - start) * self._mean(start, ends))

    def _mean(self, start: Any, ends: Any) -> Any:
        """Return the exact mean of the specific heat between two temperatures."""
        brine = FRESH.latent_heat * LIQUIDUS_SLOPE * self.salinity
        return FRESH.specific_heat + brine / (start * ends)


def saline_ice(salinity: Any) -> Properties:
    base = CATALOGUE["sea-ice"].properties.melting_temperature  # type: ignore[union-attr]
    latent = FRESH.latent_heat * (1 + LIQUIDUS_SLOPE * salinity / base)
    return Properties(
        BrineConductivity(salinity), FRESH.density, BrineCapacity(salinity), latent, base
    )
