"""`Water`: the well-mixed water under floating ice, which `FloatingIce` solves for."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import as_floats
from .catalogue import CATALOGUE
from .material import Material, typical
from .pending import is_labelled, waits
from .pytree import pytree
from .scales import Scales

WARMEST = 100.0
"""In K above the melting point. Warmer water is refused, as it was probably given in kelvins."""


class MixedLayer(NamedTuple):
    """`Water` in dimensionless form."""

    capacity: Any
    """The heat capacity per unit of area."""
    temperature: Any


@pytree
class Water:
    r"""Well-mixed water, which cools, freezes over, and warms again once its ice has gone.

    Give it as `far` to follow a lake or a sea through whole years. The scheme is then
    `FloatingIce`. While there is no ice, the temperature $T$ of this mixed layer obeys

    $$C \, d \, \frac{dT}{dt} = q + q_f$$

    where $q$ is the heat flux into the surface, and $q_f$ is the `front_flux`: heat from the bed or
    from deeper water. Ice forms when $T$ reaches the melting point, and under ice $q_f$ goes
    straight to the ice's base. The `material` is the solid, such as "ice". With `material=None` all
    is dimensionless, and the water is at 0 or below.

    Args:
        depth: $d$, in m. It is the depth that mixes in autumn, about a lake's mean depth.
        temperature: $T$ at the start, in °C. The default, None, is the melting point.
        heat_capacity: $C$, in J/m³/K. The default, None, is that of the named material's liquid, or
            else of fresh water.

    Examples:
        In a year of synthetic weather, a lake 8 m deep freezes over this many days after mid-July:

        >>> import numpy as np
        >>> import jstefan
        >>> times = 86400.0 * np.arange(366)
        >>> air = jstefan.Series(times, 4 + 16 * np.cos(2 * np.pi * np.arange(366) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=5e-9, day_of_year=200)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(8.0, 18.0))
        >>> print(f"{lake.ice_on[0] / 86400:.0f}")
        122
    """

    depth: Any
    temperature: Any = None
    heat_capacity: Any = None

    def __post_init__(self) -> None:
        if waits(self, is_labelled):
            return
        for name, least, cure in (
            ("depth", 0.0, "Give the depth that mixes: one number above 0, in m."),
            ("temperature", -np.inf, "Give one number in °C: the water is well mixed."),
            ("heat_capacity", 0.0, "Give one number above 0, in J/m³/K."),
        ):
            if self.__dict__[name] is None and name != "depth":
                continue
            value = self.__dict__[name] = as_floats(self.__dict__[name], f"Water.{name}")
            if value.ndim or (isinstance(value, np.ndarray) and not least < value < np.inf):
                raise InputError(f"`Water.{name}` is {value}. {cure}", name)

    def under(self, ice: Material | None) -> "Water":
        """Return this water with its defaults filled in, and checked against the `ice` on it."""
        melting = 0.0 if ice is None else ice.melting_temperature
        temperature = melting if self.temperature is None else self.temperature
        if ice is not None and not ice.freezing:
            raise InputError(
                f"`Water` lies under a layer that freezes, but {ice.name!r} grows by melting. Give "
                "the solid as `material`, such as 'ice'.",
                "material",
            )
        known = ice is not None and not is_traced(temperature, melting)
        if known and not melting - 1e-6 <= temperature < melting + WARMEST:
            raise InputError(
                f"`Water.temperature` is {temperature:g} °C, and the ice melts at {melting:g} "
                "°C. Give it in °C and no colder than that, or leave it out.",
                "far.temperature",
            )
        capacity = 1.0 if self.heat_capacity is None else self.heat_capacity
        if self.heat_capacity is None and ice is not None:
            known = ice.name.removesuffix(" (modified)") in CATALOGUE
            liquid = typical(ice.other_phase() if known else Material.named("water"))
            capacity = liquid.density * liquid.specific_heat
        return dataclasses.replace(self, temperature=temperature, heat_capacity=capacity)

    def scaled(self, scales: Scales, ice: Material | None) -> MixedLayer:
        """Return the dimensionless form. Its temperature is NaN if that is out of range."""
        own = 1.0 if ice is None else ice.density * typical(ice).specific_heat
        above = self.temperature - scales.melting_temperature
        # With no material, the layer is on the positive side of the melting point.
        sound = above * jnp.sign(scales.temperature) <= 1e-6
        sound &= (ice is None) | (above < WARMEST)
        return MixedLayer(
            self.heat_capacity / own * self.depth / scales.length,
            jnp.where(sound, above / scales.temperature, jnp.nan),
        )
