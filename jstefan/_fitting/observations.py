"""The observations of a fit: what was measured, and how a model's solution predicts it."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compile.tracing import is_traced
from .._messages import InputError
from .._problem.arrays import Values, as_floats, require_finite, require_sorted
from .._problem.pending import Pending, is_dated, waits
from .._problem.pytree import pytree
from .noise_shape import noise_shape


def _experiment() -> Any:
    return dataclasses.field(default=None, kw_only=True, metadata={"static": True})


class Observation:
    """The base class of what a fit is fitted to: measured values, and how a model predicts them.

    A fit takes the measured values $y_i$ to be

    $$y_i = f(t_i) + e_i$$

    where $f$ is what `predict` returns, and the errors $e_i$ are Gaussian: a white part plus a part
    that is correlated in time.

    For a new kind of measurement, write a subclass that is decorated with `pytree`, declares the
    four fields below, and defines `predict(readings)`. `readings` is `solution.read(times)`: it has
    the `front`, `wall_flux` and `wall_temperature` at the observation's times, and `temperature(x)`
    with a row for each time. If the model returns something other than a solution, `predict` is
    given that as it is. If each time has several values, set `channels` to their shape.

    Attributes:
        times: The sorted times of the measurements, in s on the model's clock. In a `Case` they may
            be dates, or a dated pandas or xarray series may stand for both times and values.
        values: The measured values, with a row for each time. NaN marks a gap.
        noise: The standard deviation of the values, in their unit: one number or one for each
            value, or None to have it estimated. The correlation of the errors is always estimated.
        experiment: A `static` field. If the model returns a dict of solutions, it is the key of the
            solution that was measured. Otherwise it is None.

    Examples:
        A scale that weighs the ice, in kg/m². `fit` takes it as it takes a `Front`, and calls
        `predict` as the last line does:

        >>> import numpy as np
        >>> import jstefan
        >>> @jstefan.extend.pytree
        ... class Mass(jstefan.extend.Observation):
        ...     times: np.ndarray
        ...     values: np.ndarray
        ...     noise: float | None = None
        ...     experiment: str | None = jstefan.extend.static(None)
        ...
        ...     def predict(self, readings):
        ...         return 917.0 * readings.front
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice")
        >>> weighed = Mass([10 * 86400, 20 * 86400], [320.0, 450.0], noise=5.0)  # synthetic
        >>> print(np.round(weighed.predict(ice.read(weighed.times)), -1))
        [320. 450.]
    """

    times: Values
    values: Values
    noise: Values | None
    experiment: str | None

    quantity: ClassVar[tuple[str, str]] = "Value", ""
    """What is measured, and its unit if the model has a material."""
    misplaced_message: ClassVar[str] = ""
    """The rest of the error message for when `misplaced` is true, after the observation's name."""
    usual_offset: ClassVar[float] = 0.0
    """The steady offset that a sound instrument may have, if the model has a material."""

    def __post_init__(self) -> None:
        if self._waits():
            return
        kind = type(self).__name__
        times, values = (
            as_floats(self.times, f"{kind}.times"),
            as_floats(self.values, f"{kind}.values"),
        )
        if times.ndim == 0:
            times, values = times[None], values[None]
        require_finite(times, f"{kind}.times")
        if times.ndim != 1 or values.shape != times.shape + self.channels:
            raise InputError(
                f"{kind} has times of shape {times.shape} and values of shape {values.shape}. Give "
                f"values of shape {(times.size, *self.channels)}: one row for each time."
            )
        require_sorted(times, f"{kind}.times")
        if not is_traced(values) and (np.isinf(values).any() or np.isnan(values).all()):
            raise InputError(
                f"{kind}.values is infinite somewhere, or holds no number. Mark gaps with NaN."
            )
        self.__dict__.update(times=times, values=values, noise=self._checked_noise(values))

    def _waits(self) -> bool:
        """Whether a `Case` must complete this, since it has dates, unknowns or no values."""
        unknown = any(isinstance(value, Pending) for value in self.__dict__.values())
        return (unknown or self.values is None or is_dated(self.times)) and waits(
            self, lambda _: True
        )

    def _checked_noise(self, values: Any) -> Any:
        if self.noise is None:
            return None
        noise = as_floats(self.noise, "noise")
        if noise.shape not in ((), values.shape, values.shape[1:]):
            raise InputError(
                f"noise has shape {noise.shape}. Give one number, or one for each value."
            )
        noise = noise + np.zeros(values.shape)
        if not is_traced(noise, values) and not np.all(
            np.isnan(values) | (noise >= 0) & (noise < np.inf)
        ):
            raise InputError(
                "noise is negative or not finite. Give a standard deviation, or leave it out."
            )
        return noise

    @property
    def channels(self) -> tuple[int, ...]:
        """The shape of the values at one time. Neighbouring channels may have correlated errors."""
        return ()

    @property
    def least_noise(self) -> float:
        """A floor on the noise, relative to the values, so that a fit ignores the grid's error."""
        return 0.0

    @property
    def noise_shape(self) -> Array | None:
        """Each value's relative standard deviation, for estimated noise. None means all equal."""
        return None

    def predict(self, readings: Any) -> Array:
        """Return the values that the model expects, given `readings = solution.read(times)`.

        If the model returns something other than a solution, `readings` is that result.
        """
        raise NotImplementedError

    def misplaced(self, readings: Any) -> Array:
        """Whether the measurement lies outside the modelled body. `misplaced_message` says how."""
        return jnp.bool(False)


@pytree
class Front(Observation):
    """Measured thicknesses of the layer, for `fit` or a `Case`.

    Each value is compared with the model's front, $s(t_i)$, which is its distance from the wall.
    With ablation that is the thickness that is left. The model is solved at these times, whatever
    times it reports. With no material, times and values are dimensionless.

    Args:
        times: The times of the measurements, sorted, in s on the model's clock. In a `Case` they
            may be dates, or a dated pandas or xarray series may stand for both `times` and
            `values`.
        values: The thickness at each time, in m. NaN marks a gap. The default, None, is for a
            `Case` in which `times` is a series.
        noise: The standard deviation of the values, in m: one number, or one for each value. With
            the default, None, it is estimated. The correlation of the errors is always estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.
        positions: In a `Box`, the y at which the thickness along x was measured, in m: one number,
            or a list with a column of `values` for each. The default, None, means the mean
            thickness over the wall.

    Examples:
        Find the wall temperature from a synthetic month of ice, which grew under −10 °C:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"ice": jstefan.Front(times, front)})
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()
    positions: Values | None = dataclasses.field(default=None, kw_only=True)

    quantity = "Thickness", "m"
    misplaced_message = "has a position off the wall of the box. Check `positions` and their unit."

    def __post_init__(self) -> None:
        if self.positions is not None and not self._waits():
            positions = self.__dict__["positions"] = as_floats(self.positions, "Front.positions")
            require_finite(positions, "Front.positions")
            if positions.ndim > 1:
                raise InputError("`Front.positions` is a table. Give one y, or a list of them.")
        super().__post_init__()

    @property
    def channels(self) -> tuple[int, ...]:
        return () if self.positions is None else np.shape(self.positions)

    @property
    def least_noise(self) -> float:
        return 0.0 if self.positions is None else 1.5e-3

    @property
    def noise_shape(self) -> Array | None:
        many = self.channels and self.times.size > 4
        return noise_shape(self.times, self.values) if many else None

    def predict(self, readings: Any) -> Array:
        if self.positions is None:
            return readings.front
        if not hasattr(readings, "size"):
            raise InputError(
                "The front has `positions` along the wall, but the model has one dimension. Give "
                "`geometry=jstefan.Box(...)`."
            )
        return readings.front_at(jnp.ravel(self.positions)).reshape(self.values.shape)

    def misplaced(self, readings: Any) -> Array:
        if self.positions is None:
            return jnp.bool(False)
        return _beyond(self.positions, readings.size[1])


def _beyond(places: Any, length: Any) -> Array:
    return jnp.any(jnp.abs(places - length / 2) > 0.500001 * length)


@pytree
class Ablated(Observation):
    """Measured depths that the wall has lost by ablation, for `fit` or a `Case`.

    An ablation stake measures this. Each value is compared with the solution's `ablated`, the depth
    that has melted at the wall and run off since the model's first time. The model needs
    `ablation=True`, or `Weather` on ice.

    Args:
        times: The times of the measurements, sorted, in s on the model's clock. In a `Case` they
            may be dates, or a dated pandas or xarray series may stand for both `times` and
            `values`.
        values: The depth lost since the start, in m. NaN marks a gap. The default, None, is for a
            `Case` in which `times` is a series.
        noise: The standard deviation of the values, in m: one number, or one for each value. With
            the default, None, it is estimated. The correlation of the errors is always estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.

    Examples:
        A synthetic reading of the spring melt on a lake, and the model's value that a fit would
        compare it with:

        >>> import numpy as np
        >>> import jstefan
        >>> day = 86400.0
        >>> times = day * np.arange(200, 566)  # a year from mid-July
        >>> air = jstefan.Series(times, 4 + 15 * np.cos(2 * np.pi * (times / day - 200) / 365))
        >>> wall = jstefan.Weather(air, latitude=55.0, snowfall=1e-8)
        >>> lake = jstefan.solve(wall, times, material="ice", far=jstefan.Water(6.0, 17.0))
        >>> stake = jstefan.Ablated([480 * day], [0.22], noise=0.02)
        >>> print(f"{stake.predict(lake.read(stake.times))[0]:.2f}")
        0.24
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()

    quantity = "Depth lost", "m"

    def predict(self, readings: Any) -> Array:
        if readings.ablated is None:
            raise InputError(
                "The depth lost at the wall was measured, but the model loses none. Give "
                "`ablation=True`."
            )
        return readings.ablated


@pytree
class WallFlux(Observation):
    r"""Measured heat fluxes through the wall, for `fit` or a `Case`.

    A heat flux plate measures this. Each value is compared with the solution's `wall_flux`,

    $$q = ∓k \frac{∂T}{∂x}(0, t)$$

    with the upper sign for melting and the lower for freezing. So the flux is positive where it
    makes the layer grow: heat put in when melting, and drawn out when freezing. In a `Box` it is
    the mean over the wall. With no material, times and values are dimensionless.

    Args:
        times: The times of the measurements, sorted, in s on the model's clock. In a `Case` they
            may be dates, or a dated pandas or xarray series may stand for both `times` and
            `values`.
        values: The heat flux at each time, in W/m². NaN marks a gap. The default, None, is for a
            `Case` in which `times` is a series.
        noise: The standard deviation of the values, in W/m²: one number, or one for each value.
            With the default, None, it is estimated. The correlation of the errors is always
            estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.

    Examples:
        Find the wall temperature from the heat that is drawn out of growing ice. The readings are
        synthetic: Neumann's exact solution for −10 °C, with 0.2 W/m² of noise.

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> scale = ice.conductivity * ice.latent_heat / ice.specific_heat
        >>> noise = np.random.default_rng(0).normal(0, 0.2, 30)
        >>> flux = scale * exact.flux(ice.diffusivity * times[1:]) + noise
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> result = jstefan.fit(model, unknowns, {"plate": jstefan.WallFlux(times[1:], flux)})
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
    """

    times: Values
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()

    quantity = "Heat flux", "W/m²"

    def predict(self, readings: Any) -> Array:
        return readings.wall_flux


@pytree
class Sensor(Observation):
    """Measured temperatures at one or more depths, for `fit` or a `Case`.

    A thermocouple, a thermistor string or a borehole measures this. Each value is compared with

    $$T(x, t_i) + b$$

    where $x$ is `depth` and $b$ is `offset`. With no far phase, the model's temperature beyond the
    front is the melting point, and `fit` refuses a sensor that the layer never reaches. With no
    material, all is dimensionless.

    Args:
        depth: The distance from the wall, in m, or a list of distances. In a `Box` it is a point
            (x, y), or a list of points. In a `Case` it may be an `Unknown`, or an xarray array with
            a depth coordinate may stand for `depth`, `times` and `values` together.
        times: The times of the measurements, sorted, in s on the model's clock. In a `Case` they
            may be dates, or a dated pandas or xarray series may stand for both `times` and
            `values`. The default, None, is for a `Case` in which `depth` is such an array.
        values: The temperatures, in °C, with a row for each time and, for a list of depths, a
            column for each depth. NaN marks a gap. The default, None, is for a `Case` in which a
            series or an array stands for them.
        noise: The standard deviation of the values, in K: one number, one for each depth, or one
            for each value. With the default, None, it is estimated. The correlation of the errors,
            in time and between neighbouring depths, is always estimated.
        experiment: If the model returns a dict of solutions, the key of the solution that was
            measured. With the default, None, the key is the observation's own name, or the only
            key.
        offset: By how much the sensor reads too high, in K: one number, or one for each depth. In a
            `Case` it may be an `Unknown`. The default is 0.

    Examples:
        Find the wall temperature and the ice's thickness from one thermistor at 10 cm. The readings
        are synthetic: Neumann's exact solution for −10 °C, with 0.05 K of noise.

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> scaled = exact.temperature(0.1, ice.diffusivity * times[5:])
        >>> noise = np.random.default_rng(0).normal(0, 0.05, 26)
        >>> degrees = -scaled * ice.latent_heat / ice.specific_heat + noise
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> probe = jstefan.Sensor(0.1, times[5:], degrees)
        >>> result = jstefan.fit(model, unknowns, {"probe": probe})
        >>> print(f"{result['wall'].value:.1f} °C, {result.solution.front[-1]:.2f} m")
        -10.0 °C, 0.60 m
    """

    depth: Values
    times: Values = None
    values: Values = None
    noise: Values | None = None
    experiment: str | None = _experiment()
    offset: Values = dataclasses.field(default=0.0, kw_only=True)

    quantity = "Temperature", "°C"
    usual_offset = 0.25
    misplaced_message = (
        "has a depth that the fitted layer never reaches, or that lies beyond the far end, out "
        "of the box or in a pipe. With no "
        "far phase, all beyond the front is at the melting temperature. Check the depth's unit "
        "(metres, unless stated), leave that depth out, or start from a guess that grows a "
        "thicker layer."
    )

    def __post_init__(self) -> None:
        if self._waits():
            return
        offset = self.__dict__["offset"] = as_floats(self.offset, "Sensor.offset")
        require_finite(offset, "Sensor.offset")
        depth = self.__dict__["depth"] = as_floats(self.depth, "Sensor.depth")
        require_finite(depth, "Sensor.depth")
        if (depth.ndim > 1 and not self.at_points) or (not is_traced(depth) and np.any(depth < 0)):
            raise InputError(
                f"Sensor.depth is {depth}, which is outside the layer or not a list. Give "
                "distances from the wall, 0 or more."
            )
        if offset.shape not in ((), self.channels):
            raise InputError(
                f"Sensor.offset has shape {offset.shape}. Give one number, or one for each depth."
            )
        super().__post_init__()

    @property
    def channels(self) -> tuple[int, ...]:
        return np.shape(self.depth)[: -1 if self.at_points else None]

    @property
    def at_points(self) -> bool:
        """Whether `depth` holds points (x, y). A pair with one value at each time is a point."""
        shape = np.shape(self.depth)
        return shape[1:] == (2,) or (shape == (2,) and np.ndim(self.values) == np.ndim(self.times))

    def predict(self, readings: Any) -> Array:
        if self.at_points != hasattr(readings, "size"):
            raise InputError(
                "A sensor has two numbers for each column of its values, as a point (x, y) has, "
                "but the model has no `Box`. Give one depth for each column."
                if self.at_points
                else "In a `Box` a sensor lies at a point. Give Sensor((x, y), times, values)."
            )
        if self.at_points:
            found = readings.temperature((self.depth[..., 0], self.depth[..., 1]))
            return found.reshape(self.values.shape) + self.offset
        return readings.temperature(jnp.ravel(self.depth)).reshape(self.values.shape) + self.offset

    def misplaced(self, readings: Any) -> Array:
        if self.at_points:
            return ~jnp.all(readings.holds(self.depth[..., 0], self.depth[..., 1]))
        never = jnp.ravel(self.depth) > readings.deepest
        # A thermistor string may reach past the front, provided that it reads about the melting
        # point there.
        misses = (self.values - self.predict(readings)).reshape(-1, never.size)
        span = jnp.nanmax(self.values) - jnp.nanmin(self.values)
        return jnp.all(never) | jnp.any(never & (jnp.abs(jnp.nanmean(misses, axis=0)) > span / 5))
