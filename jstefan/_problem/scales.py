"""The units that make a problem dimensionless, with its time running from 0 to 1."""

import copy
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .functions import Function, Rescaled
from .material import Material, typical
from .pytree import pytree


@pytree
class Scales:
    """One dimensionless unit of each quantity, in the user's units.

    With the layer's diffusivity α, conductivity k, specific heat c and latent heat L:

        length = √(α·duration),    temperature = ±L/c,    flux = k·(L/c)/length

    The unit of temperature is negative in freezing, so that the dimensionless temperature u = (T −
    melting_temperature)/temperature is positive in the layer either way.
    """

    start: Float[Array, ""]
    duration: Float[Array, ""]
    length: Float[Array, ""]
    temperature: Any
    melting_temperature: Any
    flux: Float[Array, ""]

    @classmethod
    def of(cls, times: Float[Array, " time"], material: Material | None) -> "Scales":
        duration = times[-1] - times[0]
        if material is None:
            length = jnp.sqrt(duration)
            return cls(times[0], duration, length, 1.0, 0.0, 1 / length)
        length = jnp.sqrt(material.diffusivity * duration)
        values = typical(material)
        degrees = values.latent_heat / values.specific_heat
        return cls(
            times[0],
            duration,
            length,
            -degrees if material.freezing else degrees,
            material.melting_temperature,
            values.conductivity * degrees / length,
        )

    def elapsed(self, times: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return the user's `times` as dimensionless times, from 0 to 1."""
        return (times - self.start) / self.duration

    def degrees(self, temperature: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return a dimensionless temperature in °C."""
        return self.melting_temperature + self.temperature * temperature

    def signal(self, function: Function, unit: Any, offset: Any = 0.0) -> Function:
        """Return (`function` − `offset`)/`unit`, as a function of dimensionless time."""
        return Rescaled(function, self.start, self.duration, offset, unit)

    def profile(self, temperature: Function) -> Function:
        """Return a temperature profile as u, a function of dimensionless depth."""
        return Rescaled(temperature, 0.0, self.length, self.melting_temperature, self.temperature)


def nameless(tree: Any) -> Any:
    """Return `tree` without the names of its materials, since each name would compile anew."""

    def unlabelled(node: Any) -> Any:
        if isinstance(node, Material):
            node = copy.copy(node)
            node.__dict__["name"] = ""
        return node

    return jax.tree.map(unlabelled, tree, is_leaf=lambda node: isinstance(node, Material))


def as_material(material: Material | str | None) -> Material | None:
    if isinstance(material, str):
        return Material.named(material)
    if material is None or isinstance(material, Material):
        return material
    raise ValueError(
        f"material is a {type(material).__name__}. Give a jstefan.Material, a name such as 'ice', "
        "or None for the dimensionless problem."
    )
