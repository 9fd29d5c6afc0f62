"""Nonlinear walls, whose heat flux is any smooth function of their own temperature.

The user gives a `HeatBalance`, in W/m² into the body. The schemes see it as a `ScaledBalance`,
which is dimensionless and can be linearised at any wall temperature.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._messages import InputError
from .callables import FunctionLike, as_function_of_two
from .functions import Function
from .pytree import pytree
from .scales import Scales
from .walls import CROSSING, Condition, Convection, Wall

STEFAN_BOLTZMANN = 5.670374419e-8
"""In W/m²/K⁴."""
ZERO_CELSIUS = 273.15
"""In K."""


class Allowed(NamedTuple):
    """The range of values that one of a wall's signals may have, and the advice if it does not."""

    least: float
    most: float
    cure: str


CELSIUS = Allowed(-ZERO_CELSIUS, np.inf, "Give it in °C, above absolute zero.")
COEFFICIENT = Allowed(0.0, np.inf, "Give it in W/m²/K, 0 or more.")


class HeatBalance(Wall):
    """The base class of `Heating`, `Radiation` and `Weather`. A subclass defines `heat`.

    The heat flux is positive into the body, in freezing too, and is in the user's units.
    """

    nonlinear = True
    most_against = Convection.most_against
    wrong_sign = (
        "The wall's heat works against the front for a season or for most of the time. That heat "
        "is counted into the body, so it must be negative to freeze. To let the surplus melt the "
        "surface away, give `ablation=True`." + CROSSING
    )

    allowed: ClassVar[dict[str, Allowed]] = {}
    """The range of each field, by name.

    Concrete numbers and series are checked when the wall is made, and all else in the solve.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if "_waiting" in self.__dict__:
            return
        for name, (least, most, cure) in self.allowed.items():
            signal = getattr(self, name)
            values = getattr(signal, "values", getattr(signal, "value", None))
            if isinstance(values, np.ndarray) and (bad := (values < least) | (values > most)).any():
                raise InputError(
                    f"`{type(self).__name__}.{name}` is {values[bad][0]:g}. {cure}",
                    name,
                )

    def heat(self, time: Array, temperature: Array, *values: Array) -> Array:
        """Return the heat flux into the body in W/m², given the values of `signals`.

        `time` is in s, and `temperature` is that of the wall in °C.
        """
        raise NotImplementedError

    def scaled(self, scales: Scales) -> "ScaledBalance":
        return ScaledBalance(self, scales)

    def impossible(self, times: Array) -> Any:
        found = jnp.bool(False)
        for name, (least, most, _) in self.allowed.items():
            if (signal := getattr(self, name)) is not None:
                found |= jnp.any((signal(times) < least) | (signal(times) > most))
        return found


@pytree
class Elapsed(Function):
    """The time itself, so that a scheme samples it along with a wall's other signals."""

    def __call__(self, points: Any) -> Array:
        return jnp.asarray(points)


@pytree
class ScaledBalance(Wall):
    """A `HeatBalance` for the schemes: dimensionless, and positive where it drives the front.

    Its `condition` is the linearisation at the melting point, which is enough for first guesses and
    for checks. A scheme takes the nonlinear flux from `flux`.
    """

    balance: HeatBalance
    scales: Scales

    nonlinear = True
    most_against = HeatBalance.most_against

    def __post_init__(self) -> None:
        pass

    @property
    def signals(self) -> tuple[Function, ...]:
        return Elapsed(), *(self.scales.signal(each, 1.0) for each in self.balance.signals)

    def flux(self, u: Array, *values: Array) -> Array:
        """Return the flux at the wall temperature `u`, given the values of `signals`."""
        scales, (elapsed, *own) = self.scales, values
        heat = self.balance.heat(scales.start + scales.duration * elapsed, scales.degrees(u), *own)
        return heat * jnp.sign(scales.temperature) / scales.flux

    def tangent(self, u: Any, *values: Array) -> Condition:
        u = u + jnp.zeros_like(values[0])
        flux, slope = jax.jvp(lambda u: self.flux(u, *values), (u,), (jnp.ones_like(u),))
        # A fractional power of a temperature difference has no finite derivative at 0.
        slope = jnp.where(jnp.isfinite(slope), slope, 0)
        return Condition(-slope, 1.0, flux - slope * u)

    def condition(self, *values: Array) -> Condition:
        on_temperature, on_flux, drive = self.tangent(0.0, *values)
        return Condition(jnp.maximum(on_temperature, 0), on_flux, drive)

    def impossible(self, times: Array) -> Any:
        return self.balance.impossible(self.scales.start + self.scales.duration * times)


class Law(NamedTuple):
    """A nonlinear wall, with the values of its signals in one time step."""

    wall: ScaledBalance
    values: Any


def law_of(wall: Wall | None, values: Any) -> Law | None:
    """Return the `Law` of a nonlinear wall, or None for a linear wall or no wall."""
    return Law(wall, values) if isinstance(wall, ScaledBalance) else None


@pytree
class Heating(HeatBalance):
    r"""A wall whose heat flux is any smooth function of the time and its own temperature.

    At the wall, $x = 0$,

    $$-k \frac{∂T}{∂x} = f(t, T)$$

    **The flux $f$ is positive into the body,** so it is negative for a wall that freezes. This
    differs from `Flux`, which is positive where it drives the front. With `material=None` all is
    dimensionless, with $k = 1$ and a melting point of 0.

    Use it for boiling, a controller or a neural network, at the wall or as `FarPhase.boundary`.
    Gradients reach every array that the function closes over. If no wall temperature balances the
    flux, as in a thermal runaway, the solve is refused.

    Args:
        function: $f$. It takes the time in s, on the clock of `times`, and the wall's temperature
            in °C, and returns W/m². Write it with `jax.numpy`, for two numbers or elementwise. It
            must be smooth in the temperature and finite at the melting point. It may jump in time.

    Examples:
        A heater of 900 W/m² with a thermostat at 45 °C melts this much wax in an hour, in mm:

        >>> import jax.numpy as jnp
        >>> import jstefan
        >>> wall = jstefan.Heating(lambda t, temperature: 900 * jnp.tanh(45 - temperature))
        >>> wax = jstefan.solve(wall, [0, 3600], material="octadecane")
        >>> print(f"{1000 * wax.front[-1]:.1f}")
        8.9
    """

    function: Callable[[Any, Any], Any]

    def __post_init__(self) -> None:
        self.__dict__["function"] = as_function_of_two(
            self.function, "Heating.function", "lambda t, temperature: ..."
        )

    @property
    def signals(self) -> tuple[Function, ...]:
        return ()

    def heat(self, time: Array, temperature: Array, *values: Array) -> Array:
        return self.function(time, temperature)

    def scaled(self, scales: Scales) -> ScaledBalance:
        # The probe is one degree off the melting point. At that point a flux such as h(t)·(T − Tₘ)
        # is 0, which would hide the jumps of h.
        return ScaledBalance(
            ProbedHeating(HeatAt(self.function, scales.melting_temperature + 1)), scales
        )


@pytree
class HeatAt(Function):
    """The function of a `Heating` at one temperature, as a function of time."""

    function: Callable[[Any, Any], Any]
    temperature: Any

    def __call__(self, points: Any) -> Array:
        heat = self.function(points, self.temperature)
        return jnp.where(jnp.isfinite(heat), heat, 0)

    @property
    def opaque(self) -> bool:
        return True


@pytree
class ProbedHeating(HeatBalance):
    """A `Heating` with one signal, `probe`: its flux at a fixed temperature.

    A scheme finds jumps and pulses in time by sampling a wall's signals, and a `Heating` has none.
    """

    probe: HeatAt

    def heat(self, time: Array, temperature: Array, *values: Array) -> Array:
        # The scheme's value of the probe accounts for what happens between the times at which the
        # function is called, so the difference is added as a correction.
        return self.probe.function(time, temperature) + (values[0] - self.probe(time))


@pytree
class Radiation(HeatBalance):
    r"""A grey wall that radiates to its surroundings, and may exchange heat with the air too.

    The heat flux into the body at the wall, $x = 0$, is

    $$-k \frac{∂T}{∂x} = ε σ \, (T_s^4 - T^4) + h \, (T_a - T)$$

    where $σ$ is the Stefan–Boltzmann constant. Give all temperatures in °C: they are converted to
    kelvins for the fourth powers. The wall needs a `material`, and has no dimensionless form.

    Each argument is a number, a function of time in s, a `Series`, or a dated pandas or xarray
    series, and in a `Case` it may be an unknown.

    Args:
        emissivity: $ε$, from 0 to 1.
        surroundings: $T_s$, the temperature of what the wall radiates to, in °C.
        coefficient: $h$, the heat transfer coefficient to the air, in W/m²/K. The default is 0.
        ambient: $T_a$, the air's temperature, in °C. With the default, None, it is that of the
            surroundings.

    Examples:
        Molten steel that is open to a room at 25 °C grows this crust in a minute, in mm:

        >>> import jstefan
        >>> wall = jstefan.Radiation(0.7, 25.0, coefficient=10.0)
        >>> steel = jstefan.solve(wall, [0, 60], material="solid-steel")
        >>> print(f"{1000 * steel.front[-1]:.1f}")
        8.8
    """

    emissivity: FunctionLike
    surroundings: FunctionLike
    coefficient: FunctionLike = 0.0
    ambient: FunctionLike | None = None

    needs_units = True
    allowed: ClassVar[dict[str, Allowed]] = {
        "emissivity": Allowed(0.0, 1.0, "Give a share from 0 to 1, such as 0.9 for 90 %."),
        "surroundings": CELSIUS,
        "coefficient": COEFFICIENT,
        "ambient": CELSIUS,
    }

    def heat(self, time: Array, temperature: Array, *values: Array) -> Array:
        emissivity, surroundings, coefficient, *air = values
        ambient = air[0] if air else surroundings
        radiated = emitted(surroundings) - emitted(temperature)
        return emissivity * radiated + coefficient * (ambient - temperature)


def steady_temperature(wall: Any, time: Array, resistance: Array) -> Array:
    """Return the wall temperature u at which a `ScaledBalance` supplies what a layer conducts.

    It solves flux(u) = u / `resistance` by bisection, since Newton's method can cycle on a
    controller that saturates. The result has no derivative. The caller gets one by linearising the
    wall at this u.
    """
    wall, resistance = jax.lax.stop_gradient((wall, resistance))
    values = [signal(time) for signal in wall.signals]

    def halve(_: Any, bounds: Array) -> Array:
        middle = jnp.mean(bounds)
        rises = wall.flux(middle, *values) * resistance > middle
        return jnp.where(rises == np.array([True, False]), middle, bounds)

    most = jnp.maximum(wall.flux(jnp.zeros(()), *values), 0) * resistance
    return jnp.mean(jax.lax.fori_loop(0, 40, halve, jnp.stack([0 * most, 2 * most])))


def emitted(temperature: Array) -> Array:
    """Return what a black body at this temperature in °C radiates, in W/m².

    Newton's method may try temperatures below absolute zero, so the result keeps rising with the
    temperature there too.
    """
    kelvins = temperature + ZERO_CELSIUS
    return STEFAN_BOLTZMANN * kelvins**3 * jnp.abs(kelvins)
