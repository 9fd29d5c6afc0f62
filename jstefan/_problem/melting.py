"""How a material melts, if not at one sharp temperature. Temperatures are in °C."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import Values, as_axis, as_floats, require_finite
from .pending import deferrable
from .pytree import pytree


class Melting:
    """A curve of the liquid fraction, for a `Layer`. Make one with the methods below."""

    conductivity: Any = None
    """Of the partly molten material. None mixes the phases' geometrically."""

    @staticmethod
    @deferrable
    def between(solidus: Any, liquidus: Any, conductivity: Any = None) -> "Melting":
        """The latent heat is taken up evenly over a range, which may have its own conductivity."""
        low, high = _number(solidus, "solidus"), _number(liquidus, "liquidus")
        if not is_traced(low, high) and not low < high:
            raise InputError(
                f"The solidus {low:g} is not below the liquidus {high:g}. Swap them, or for a "
                "sharp melting point leave out the range."
            )
        if conductivity is not None:
            conductivity = _number(conductivity, "conductivity", above=0)
        return Range(low, high, conductivity)

    @staticmethod
    @deferrable
    def unfrozen_water(a: Any, b: Any, water_content: Any) -> "Melting":
        """A soil that keeps a·|T|ᵇ of its volume liquid, T below the melting point, with b < 0."""
        b = _number(b, "b")
        if not is_traced(b) and not b < 0:
            raise InputError(
                f"b is {b:g}, so the unfrozen water would not fall as the soil cools: the curve is "
                "not monotone the right way. Give a negative exponent."
            )
        return UnfrozenWater(
            _number(a, "a", above=0), b, _number(water_content, "water_content", above=0)
        )

    @staticmethod
    @deferrable
    def table(temperatures: Values, enthalpies: Values) -> "Melting":
        """A measured enthalpy in J/kg, which replaces the latent and specific heat in its range."""
        points, values = as_axis(temperatures, "temperatures"), as_floats(enthalpies, "enthalpies")
        require_finite(values, "enthalpies")
        if values.shape != points.shape:
            raise InputError(
                f"There are {points.size} temperatures but enthalpies of shape {values.shape}. "
                "Give one for each."
            )
        if not is_traced(points, values):
            flat = (np.diff(values) <= 0) | (np.diff(points) <= 0)
            if flat.any():
                raise InputError(
                    f"The table is not monotone after {points[np.argmax(flat)]:g} °C. Both columns "
                    "must rise from row to row: smooth or thin the measurement, and spread a jump "
                    "over a narrow range."
                )
        return EnthalpyTable(points, values)

    @staticmethod
    def none() -> "Melting":
        """No latent heat, as in rock or metal. The properties still switch at the melting point."""
        return Dry()

    def knots(self, melting: Any) -> Array:
        """Where the curve has a kink. `melting` is the material's melting temperature."""
        return jnp.zeros(0)

    def front(self, melting: Any) -> Any:
        """The isotherm that counts as the front. A body lingers at the ends of a range, so an
        isotherm there would be ill-defined."""
        return melting

    def untouched(self, freezing: bool) -> Any:
        """The temperature at which none has frozen, or melted, and any would at once."""
        raise InputError(
            "With this melting curve the body needs its temperature at the start. Give it as "
            "`FarPhase.temperature`."
        )

    def liquid(self, degrees: Array, melting: Any) -> Array:
        raise NotImplementedError

    def gains(self, degrees: Array, melting: Any, latent: Any, sensible: Array) -> Array:
        """The enthalpy in J/kg from each of `degrees` to the next, given its `sensible` part."""
        return sensible + latent * jnp.diff(self.liquid(degrees, melting))


@pytree
class Range(Melting):
    solidus: Any
    liquidus: Any
    conductivity: Any = None

    def knots(self, melting: Any) -> Array:
        return jnp.stack([self.solidus, self.liquidus])

    def front(self, melting: Any) -> Any:
        return (self.solidus + self.liquidus) / 2

    def untouched(self, freezing: bool) -> Any:
        return self.liquidus if freezing else self.solidus

    def liquid(self, degrees: Array, melting: Any) -> Array:
        return jnp.clip((degrees - self.solidus) / (self.liquidus - self.solidus), 0, 1)


@pytree
class UnfrozenWater(Melting):
    a: Any
    b: Any
    water_content: Any

    def front(self, melting: Any) -> Any:
        """Where a tenth has frozen. Half may take degrees, far below what anyone calls thawed."""
        return self._where_liquid(0.9, melting)

    def knots(self, melting: Any) -> Array:
        return jnp.atleast_1d(self._where_liquid(1.0, melting))

    def _where_liquid(self, share: float, melting: Any) -> Any:
        return melting - (share * self.water_content / self.a) ** (1 / self.b)

    def liquid(self, degrees: Array, melting: Any) -> Array:
        frozen = degrees < melting
        share = self.a / self.water_content * jnp.where(frozen, melting - degrees, 1) ** self.b
        return jnp.where(frozen, jnp.minimum(share, 1), 1)


@pytree
class EnthalpyTable(Melting):
    temperatures: Any
    enthalpies: Any

    def knots(self, melting: Any) -> Array:
        return jnp.asarray(self.temperatures)

    def front(self, melting: Any) -> Any:
        """Where half of it has melted."""
        shares = self.liquid(self.knots(melting), melting)
        return jnp.interp(0.5, shares + 1e-9 * np.arange(len(shares)), self.temperatures)

    def untouched(self, freezing: bool) -> Any:
        return self.temperatures[-1 if freezing else 0]

    def liquid(self, degrees: Array, melting: Any) -> Array:
        """What the enthalpy gains beyond its least slope counts as latent."""
        spans, gains = jnp.diff(self.temperatures), jnp.diff(self.enthalpies)
        latent = jnp.append(0, jnp.cumsum(gains - 0.999 * jnp.min(gains / spans) * spans))
        return jnp.interp(degrees, self.temperatures, latent / latent[-1])

    def gains(self, degrees: Array, melting: Any, latent: Any, sensible: Array) -> Array:
        middles, points = (degrees[1:] + degrees[:-1]) / 2, jnp.asarray(self.temperatures)
        slopes = jnp.diff(self.enthalpies) / jnp.diff(points)
        measured = slopes[jnp.sum(middles[:, None] > points[1:-1], axis=1)] * jnp.diff(degrees)
        return jnp.where((middles > points[0]) & (middles < points[-1]), measured, sensible)


@pytree
class Dry(Melting):
    def liquid(self, degrees: Array, melting: Any) -> Array:
        return (degrees > melting).astype(degrees.dtype)

    def gains(self, degrees: Array, melting: Any, latent: Any, sensible: Array) -> Array:
        return sensible


def _number(value: Any, name: str, above: float = -np.inf) -> Any:
    number = as_floats(value, name)
    if number.ndim or not (is_traced(number) or above < number < np.inf):
        bound = "" if above == -np.inf else f" above {above:g}"
        raise InputError(f"{name} is {number}. Give one finite number{bound}.")
    return number
