"""The conditions at the wall, x = 0, that are linear in its temperature, and their base class.

`Wall` and `Condition` are all that a scheme needs to know of such a wall. The nonlinear walls are
in `heating` and `weather`.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from .callables import FunctionLike, as_function
from .catalogue import SNOW_CONDUCTIVITY
from .functions import Function
from .pending import is_labelled, waits
from .pytree import pytree
from .scales import Scales

CROSSING = " To follow both freezing and thawing, use `scheme=jstefan.Enthalpy()`."
"""The advice that ends every message about a wall that works against the front."""


class Condition(NamedTuple):
    r"""A linear condition at the wall, which the `condition` method of a `Wall` returns.

    In the dimensionless variables of the schemes, it states that

    $$a \, u(0, t) + b \, h(t) = d$$

    where $u$ is the temperature, which is positive in the layer, and $h = -∂u/∂x$ is the heat flux
    at the wall, which is positive where it drives the front. A given flux (Neumann) is
    `Condition(0, 1, flux)`, a given temperature (Dirichlet) is `Condition(1, 0, temperature)`, and
    any other is a Robin condition.

    Args:
        on_temperature: $a$, the factor on the wall's temperature. It must not be negative.
        on_flux: $b$, the factor on the wall's heat flux.
        drive: $d$, the right-hand side, as an array with a value for each time. It is positive
            where the wall makes the layer grow.

    Examples:
        Convection with a coefficient of 2 to surroundings at 0.5 is $2u + h = 1$:

        >>> from jstefan import extend
        >>> condition = extend.Condition(on_temperature=2.0, on_flux=1.0, drive=2.0 * 0.5)
        >>> print((condition.drive - condition.on_temperature * 0.2) / condition.on_flux)
        0.6
    """

    on_temperature: Any
    on_flux: Any
    drive: Array


class Wall:
    r"""The base class of wall conditions. Subclass it for a linear condition of your own.

    A wall states $a \, u + b \, h = d$ for the dimensionless temperature $u$ and heat flux $h$ at
    $x = 0$: see `Condition`. For a flux that is not linear in the temperature, use
    `jstefan.Heating`, which needs no subclass.

    Decorate the subclass with `pytree`. Each of its fields takes a number, a function of time or a
    `Series`, and `self.signals` lists them as functions of time. Then define:

    - `scaled(scales)`, which returns the same wall with dimensionless fields.
      `scales.signal(function, unit, offset=0)` converts one field. The units are `scales.flux`
      (W/m²), `scales.length` (m) and `scales.temperature` (K, and negative in freezing). The offset
      of a temperature is `scales.melting_temperature`.
    - `condition(*values)`, which takes the value of each field of the scaled wall, in order, and
      returns a `Condition`.
    - `wrong_sign`, the message for a wall that works against the front for too long.

    Set `fixes_flux = True` or `fixes_temperature = True` if the wall prescribes just that quantity.

    Examples:
        A heater that loses heat in proportion to the wall's excess over the melting point melts
        this much wax in an hour, in mm:

        >>> import jax.numpy as jnp
        >>> import jstefan
        >>> from jstefan import extend
        >>> @extend.pytree
        ... class LeakyHeater(extend.Wall):
        ...     power: float  # W/m²
        ...     leak: float  # W/m²/K
        ...     wrong_sign = "The power or the leak is negative. Give 0 or more."
        ...
        ...     def scaled(self, scales):
        ...         power, leak = self.signals
        ...         per_degree = scales.flux / jnp.abs(scales.temperature)
        ...         return LeakyHeater(
        ...             scales.signal(power, scales.flux), scales.signal(leak, per_degree)
        ...         )
        ...
        ...     def condition(self, power, leak):
        ...         return extend.Condition(leak, 1.0, power)
        >>> wax = jstefan.solve(LeakyHeater(500.0, 10.0), [0, 3600], material="octadecane")
        >>> print(f"{1000 * wax.front[-1]:.1f}")
        7.2
    """

    fixes_flux: ClassVar[bool] = False
    """Whether the flux is prescribed, so that a scheme need not solve for it."""

    fixes_temperature: ClassVar[bool] = False
    """Whether the temperature is prescribed.

    The flux is then unbounded at zero thickness, where s² grows smoothly and s does not.
    """

    nonlinear: ClassVar[bool] = False
    """Whether the flux is nonlinear in the temperature, so that `condition` is only its tangent."""

    needs_units: ClassVar[bool] = False
    """Whether the wall uses physical constants, and so has no meaning without a material."""

    most_against: ClassVar[float] = 0.25
    """How far the wall may work against the front before a solve is refused.

    It limits the time integral of the drive against the front, as a share of the integral of the
    drive for it. Within the limit, the wall stays at the melting point where it would pass it.
    """

    wrong_sign: ClassVar[str]
    """The message, with cause and cure, for a wall that works against the front for too long."""

    def __post_init__(self) -> None:
        if waits(self, is_labelled):
            return
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value, name = self.__dict__[field.name], f"{type(self).__name__}.{field.name}"
            if value is not None or field.default is not None:
                self.__dict__[field.name] = as_function(value, name)

    @property
    def signals(self) -> tuple[Function, ...]:
        """The wall's fields as functions of time, in order, without those that are None."""
        values = (self.__dict__[field.name] for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return tuple(value for value in values if value is not None)

    def scaled(self, scales: Scales) -> "Wall":
        """Return the same wall with dimensionless signals, in the units of `scales`."""
        raise NotImplementedError

    def condition(self, *values: Array) -> Condition:
        """Return the linear condition of a scaled wall, given the values of its `signals`."""
        raise NotImplementedError

    def impossible(self, times: Array) -> Any:
        """Return whether a signal is out of its range in a way that `condition` does not show."""
        return False

    def at(self, times: Any) -> Condition:
        """Return the condition of a scaled wall at dimensionless `times`."""
        return self.condition(*(signal(times) for signal in self.signals))

    def tangent(self, u: Any, *values: Array) -> Condition:
        """Return the condition linearised at the wall temperature `u`, from the signals' values."""
        return self.condition(*values)

    def near(self, u: Any, times: Any) -> Condition:
        """Return the condition linearised at the wall temperature `u`, at dimensionless `times`."""
        return self.tangent(u, *(signal(times) for signal in self.signals))


@pytree
class Flux(Wall):
    r"""A wall with a prescribed heat flux (a Neumann condition).

    **A positive flux drives the front.** It is heat put in when the layer grows by melting, and
    heat drawn out when the layer grows by freezing. At the wall, $x = 0$,

    $$∓k \frac{∂T}{∂x} = q(t)$$

    with the upper sign for melting. With `material=None` all is dimensionless, and the condition is
    $-∂u/∂x = q(t)$.

    The flux may be negative for a while, so that the layer gives heat back. A flux that would start
    a second phase at the wall needs `scheme=jstefan.Enthalpy()`.

    Args:
        flux: $q$, in W/m² of wall. A number, a function of time in s, a `Series`, or a dated pandas
            or xarray series. In a `Box` it may be a `Field`, and in a `Case` an unknown.

    Examples:
        Drawing out 50 W/m² for a month grows this much ice, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Flux(50.0), times, material="ice")
        >>> print(f"{ice.front[-1]:.2f}")
        0.41
    """

    flux: FunctionLike

    fixes_flux = True
    wrong_sign = (
        "The flux is negative for so long that it would start a second phase at the wall. A "
        "positive flux drives the front, in freezing too, so check its sign." + CROSSING
    )

    def scaled(self, scales: Scales) -> "Flux":
        return Flux(scales.signal(self.signals[0], scales.flux))

    def condition(self, *values: Array) -> Condition:
        return Condition(0.0, 1.0, values[0])


@pytree
class Temperature(Wall):
    """A wall with a prescribed temperature (a Dirichlet condition).

    $$T(0, t) = g(t)$$

    The wall must be below the melting point to grow a frozen layer, and above it to grow a melt.
    With `material=None` all is dimensionless: the melting point is 0, and a positive $g$, which is
    the Stefan number, grows the layer.

    During a short spell on the wrong side of the melting point, the wall stays at that point. To
    follow freezing and thawing in turn, give `scheme=jstefan.Enthalpy()`. The air's temperature is
    seldom that of the surface: give it to `Convection` or `Weather`.

    Args:
        temperature: $g$, in °C. A number, a function of time in s, a `Series`, or a dated pandas or
            xarray series. In a `Box` it may be a `Field`, and in a `Case` an unknown.

    Examples:
        A month with the surface at −10 °C grows this much ice, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> print(f"{ice.front[-1]:.2f}")
        0.60
    """

    temperature: FunctionLike

    fixes_temperature = True
    wrong_sign = (
        "The wall temperature is on the wrong side of the melting temperature for so long that "
        "it would start a second phase. Keep it above for a melt layer and below for a frozen "
        "one: check the material, or shorten the interval." + CROSSING
    )

    def scaled(self, scales: Scales) -> "Temperature":
        (temperature,) = self.signals
        return Temperature(
            scales.signal(temperature, scales.temperature, scales.melting_temperature)
        )

    def condition(self, *values: Array) -> Condition:
        return Condition(1.0, 0.0, values[0])


@pytree
class Convection(Wall):
    r"""A wall that exchanges heat with air or a coolant (a Robin condition).

    The heat flux into the body at the wall, $x = 0$, is

    $$-k \frac{∂T}{∂x} = h(t) \, (T_a(t) - T)$$

    in melting and freezing alike. With `material=None` all is dimensionless, with $k = 1$ and a
    melting point of 0, and a positive $T_a$ grows the layer.

    Args:
        coefficient: $h$, the heat transfer coefficient, in W/m²/K and not negative. A number, a
            function of time in s, a `Series`, or a dated pandas or xarray series. In a `Box` it may
            be a `Field`, and in a `Case` an unknown.
        ambient: $T_a$, the temperature of the surroundings, in °C, in any of those forms.

    Examples:
        A month of air at −20 °C grows this much ice, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Convection(15.0, -20.0), times, material="ice")
        >>> print(f"{ice.front[-1]:.2f}")
        0.71
    """

    coefficient: FunctionLike
    ambient: FunctionLike

    # The air is often warmer than the ice under it, and a winter can be mild on balance.
    most_against = 2.0
    wrong_sign = (
        "The convection coefficient is negative, or the ambient temperature is on the wrong side "
        "of the melting temperature for a season or for most of the time. Keep it above for a "
        "melt layer and below for a frozen one, and the coefficient at 0 or more." + CROSSING
    )

    def scaled(self, scales: Scales) -> "Convection":
        coefficient, ambient = self.signals
        return Convection(
            scales.signal(coefficient, scales.flux / jnp.abs(scales.temperature)),
            scales.signal(ambient, scales.temperature, scales.melting_temperature),
        )

    def condition(self, *values: Array) -> Condition:
        coefficient, ambient = values
        return Condition(coefficient, 1.0, coefficient * ambient)


@pytree
class Snow(Wall):
    r"""A wall under snow of a known depth, which acts as a thermal resistance.

    The wall is the top of the ice or the ground, under the snow. The heat flux into the body is

    $$-k \frac{∂T}{∂x} = \frac{T_s - T}{d / k_s + 1 / h}$$

    where the term $1/h$ is left out if there is no `coefficient`. With `material=None` all is
    dimensionless, and $k_s$ is relative to the layer's conductivity.

    The snow stores no heat and does not melt, so give a measured depth. For snow that gathers from
    snowfall, use `Weather`. Each argument is a number, a function of time in s, a `Series`, or a
    dated pandas or xarray series, and in a `Case` it may be an unknown.

    Args:
        depth: $d$, the depth of the snow, in m. It may be 0.
        temperature: $T_s$, in °C. It is the temperature of the snow's top or, if there is a
            `coefficient`, of the air.
        conductivity: $k_s$, the snow's thermal conductivity, in W/m/K. The default is 0.3.
        coefficient: $h$, the heat transfer coefficient between the snow's top and the air, in
            W/m²/K and above 0. With the default, None, the snow's top is at `temperature`.

    Examples:
        Under 15 cm of snow whose top is at −20 °C, a month grows this much ice, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Snow(0.15, -20.0), times, material="ice")
        >>> print(f"{ice.front[-1]:.2f}")
        0.29
    """

    depth: FunctionLike
    temperature: FunctionLike
    conductivity: FunctionLike = SNOW_CONDUCTIVITY
    coefficient: FunctionLike | None = None

    most_against = Convection.most_against
    wrong_sign = (
        "The snow's depth, conductivity or coefficient is negative, or its top is on the wrong "
        "side of the melting temperature for a season or for most of the time. Check them."
        + CROSSING
    )

    def scaled(self, scales: Scales) -> "Snow":
        depth, temperature, conductivity, *air = self.signals
        return Snow(
            scales.signal(depth, scales.length),
            scales.signal(temperature, scales.temperature, scales.melting_temperature),
            scales.signal(conductivity, scales.flux * scales.length / jnp.abs(scales.temperature)),
            *(scales.signal(each, scales.flux / jnp.abs(scales.temperature)) for each in air),
        )

    def impossible(self, times: Array) -> Array:
        depth, _, *positive = (signal(times) for signal in self.signals)
        return jnp.any(depth < -1e-6 * jnp.max(depth)) | jnp.any(jnp.stack(positive) <= 0)

    def condition(self, *values: Array) -> Condition:
        depth, temperature, conductivity, *air = values
        resistance = sum((1 / each for each in air), depth / conductivity)
        # A tiny resistance keeps this a Robin condition, with a finite flux, where there is no
        # snow.
        return Condition(1.0, jnp.maximum(resistance, 0) + 1e-7, temperature)
