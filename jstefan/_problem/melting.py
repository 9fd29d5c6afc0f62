"""Melting curves, for a material that does not melt at one sharp temperature.

The enthalpy schemes read a curve through `knots`, `front`, `liquid` and `gains`. Temperatures are
in °C, and the argument `melting` is always the material's melting temperature.
"""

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
    r"""A melting curve: the liquid fraction of a `Layer` as a function of its temperature.

    Use one for an alloy or a wax with a mushy zone, or a soil with unfrozen water. Make it with
    `Melting.between`, `Melting.unfrozen_water`, `Melting.table` or `Melting.none`. With the liquid
    fraction $f(T)$, the enthalpy per kg is

    $$H(T) = \int c \, dT + L \, f(T)$$

    In partly molten material, the heat capacities of the two phases mix linearly and their
    conductivities geometrically. A curve needs an enthalpy scheme, which is the default for layers.
    With no `FarPhase`, a body of `between` or `table` starts at the end of its range where none has
    changed phase. The other two curves need a `FarPhase`. In a `Case`, the numbers of a curve may
    be unknowns.

    Examples:
        Wax that melts from 27 to 29 °C, behind 1 mm of plastic. After an hour with the wall at
        45 °C, this much is molten, in mm:

        >>> import jstefan
        >>> shell = jstefan.Layer(jstefan.Inert(0.4, 950.0, 1900.0), 0.001)
        >>> wax = jstefan.Layer("octadecane", 0.02, melting=jstefan.Melting.between(27, 29))
        >>> body = dict(material=[shell, wax], far=jstefan.FarPhase(None, 22.0, length=0.021))
        >>> store = jstefan.solve(jstefan.Temperature(45.0), [0, 3600], **body)
        >>> print(f"{1000 * store.front[-1]:.1f}")
        8.8
    """

    conductivity: Any = None
    """The conductivity of partly molten material. None mixes those of the phases geometrically."""

    @staticmethod
    @deferrable
    def between(solidus: Any, liquidus: Any, conductivity: Any = None) -> "Melting":
        r"""Make a curve that takes up the latent heat evenly between a solidus and a liquidus.

        Within this range, the mushy zone, the liquid fraction is

        $$f = \frac{T - T_s}{T_l - T_s}$$

        The front is the isotherm in the middle of the range.

        Args:
            solidus: $T_s$, the temperature at which melting begins, in °C.
            liquidus: $T_l$, the temperature at which it ends, in °C and above the solidus.
            conductivity: The conductivity within the range, in W/m/K. The default, None, mixes
                those of the two phases geometrically.

        Returns:
            The curve, to give as the `melting` of a `Layer`.

        Examples:
            The liquid fraction of a wax at 27.5 °C:

            >>> import jstefan
            >>> wax = jstefan.Layer("octadecane", melting=jstefan.Melting.between(27.0, 29.0))
            >>> print(wax.melting.liquid(27.5, wax.material.melting_temperature))
            0.25
        """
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
        r"""Make the freezing curve of a soil whose unfrozen water content follows a power law.

        Below the melting point $T_m$, the volume of liquid water per volume of soil is

        $$θ_u = \min(θ, \, a \, (T_m - T)^b)$$

        and the liquid fraction is $θ_u / θ$. The material's latent heat is that of all the water.
        The front is the isotherm at which a tenth of the water has frozen. Give the ground's first
        temperature as a `FarPhase`.

        Args:
            a: The unfrozen water content 1 K below the melting point, in m³/m³ and above 0.
            b: The exponent, which is negative.
            water_content: $θ$, the total water content, in m³/m³ and above 0.

        Returns:
            The curve, to give as the `melting` of a `Layer`.

        Examples:
            The share of a soil's water that is still liquid at −5 °C:

            >>> import jstefan
            >>> curve = jstefan.Melting.unfrozen_water(0.06, -0.32, 0.35)
            >>> soil = jstefan.Material.named("thawing-soil", ice_content=0.35)
            >>> ground = jstefan.Layer(soil, melting=curve)
            >>> print(f"{curve.liquid(-5.0, soil.melting_temperature):.2f}")
            0.10
        """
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
        """Make a curve from a measured enthalpy, such as that of a calorimeter.

        The enthalpy $H(T)$ is linear between the rows. Within the table's range it replaces the
        material's latent and specific heat. What it gains beyond its least slope counts as latent
        heat, which gives the liquid fraction. The front is the isotherm at which half has melted.

        Args:
            temperatures: At least two temperatures, in °C, each above the last.
            enthalpies: The enthalpy at each, in J/kg from any zero, each above the last.

        Returns:
            The curve, to give as the `melting` of a `Layer`.

        Examples:
            A synthetic table for a wax, and its liquid fraction at 28.5 °C:

            >>> import jstefan
            >>> curve = jstefan.Melting.table([20, 27, 29, 35], [0, 14e3, 258e3, 270e3])
            >>> wax = jstefan.Layer("octadecane", melting=curve)
            >>> print(f"{curve.liquid(28.5, wax.material.melting_temperature):.2f}")
            0.75
        """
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
        """Make a curve with no latent heat, as for dry rock.

        The properties still switch between the two phases at the melting point, and the layer
        counts in `front` where it is on the growing side of that point. For a mould or a shell,
        which should not count, use `Inert`.

        Returns:
            The curve, to give as the `melting` of a `Layer`.

        Examples:
            Bedrock, whose latent heat is ignored. It counts as thawed above 0 °C:

            >>> import numpy as np
            >>> import jstefan
            >>> granite = jstefan.Material(3.0, 2700.0, 790.0, latent_heat=1e3)
            >>> rock = jstefan.Layer(granite, melting=jstefan.Melting.none())
            >>> print(rock.melting.liquid(np.array([-1.0, 1.0]), granite.melting_temperature))
            [0. 1.]
        """
        return Dry()

    def knots(self, melting: Any) -> Array:
        """Return the temperatures of the curve's kinks, given the melting temperature."""
        return jnp.zeros(0)

    def front(self, melting: Any) -> Any:
        """Return the temperature of the isotherm that counts as the front.

        Much of a body can stay close to either end of a melting range for long, so an isotherm
        there would be ill-defined.
        """
        return melting

    def untouched(self, freezing: bool) -> Any:
        """Return the temperature at which the phase change is about to begin.

        That is the liquidus in freezing, and the solidus in melting. A body with no given
        temperature starts there.
        """
        raise InputError(
            "With this melting curve the body needs its temperature at the start. Give it as "
            "`FarPhase.temperature`."
        )

    def liquid(self, degrees: Array, melting: Any) -> Array:
        """Return the liquid fraction at `degrees`, given the melting temperature, both in °C."""
        raise NotImplementedError

    def gains(self, degrees: Array, melting: Any, latent: Any, sensible: Array) -> Array:
        """Return the gain of enthalpy from each of `degrees` to the next, in J/kg.

        `sensible` is the sensible part of each gain, and `latent` is the material's latent heat.
        """
        return sensible + latent * jnp.diff(self.liquid(degrees, melting))


@pytree
class Range(Melting):
    """The curve of `Melting.between`."""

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
    """The curve of `Melting.unfrozen_water`."""

    a: Any
    b: Any
    water_content: Any

    def front(self, melting: Any) -> Any:
        """Return the temperature at which a tenth of the water has frozen.

        Half may freeze only some degrees lower, where nobody would call the ground thawed.
        """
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
    """The curve of `Melting.table`."""

    temperatures: Any
    enthalpies: Any

    def knots(self, melting: Any) -> Array:
        return jnp.asarray(self.temperatures)

    def front(self, melting: Any) -> Any:
        """Return the temperature at which half has melted."""
        shares = self.liquid(self.knots(melting), melting)
        return jnp.interp(0.5, shares + 1e-9 * np.arange(len(shares)), self.temperatures)

    def untouched(self, freezing: bool) -> Any:
        return self.temperatures[-1 if freezing else 0]

    def liquid(self, degrees: Array, melting: Any) -> Array:
        """Return the liquid fraction. What the enthalpy gains beyond its least slope is latent."""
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
    """The curve of `Melting.none`."""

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
