"""Functions of one variable, as pytrees: constants, series and their dimensionless forms.

Every input that may vary with time, depth or temperature becomes a `Function`. `callables` makes
one from a Python callable.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._algebra.knots import count_up_to
from .arrays import Values, as_axis, as_floats, require_finite
from .pending import Pending, is_dated, waits
from .pytree import pytree


class Function:
    """A real function of one variable that acts elementwise."""

    typical_at: ClassVar[float | None] = None
    """For a material property: the temperature, in °C, at which to take its typical value.

    None means the melting point.
    """

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        raise NotImplementedError

    def integral(self, start: Any, ends: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return the integral from `start` to each of `ends`.

        Unless a subclass has an exact formula, it is Gauss–Legendre quadrature with the points
        crowded towards `start`.
        """
        roots, weights = np.polynomial.legendre.leggauss(16)
        roots, spans = (roots + 1) / 2, ends - start
        return spans * jnp.sum(self(start + spans[..., None] * roots**2) * roots * weights, axis=-1)

    @property
    def breaks(self) -> Float[Array, " knot"] | None:
        """The sorted points of a piecewise linear function, which must cover its use, or None."""
        return None

    @property
    def opaque(self) -> bool:
        """Whether the function may jump anywhere, so that only sampling shows its shape."""
        return False

    def at_working_precision(self) -> "Function":
        """Return the same function for the present setting of `jax_enable_x64`."""
        return self


@pytree
class Constant(Function):
    value: Float[Array, ""]

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        return jnp.broadcast_to(self.value, jnp.shape(points))

    def __repr__(self) -> str:
        return str(self.value)


@pytree
class Series(Function):
    r"""A function that is given by its values at sorted points, joined by straight lines.

    Use it for a measured or switched input: a wall's value over time, a first temperature over
    depth, or a material property over temperature. Between the points $x_i$ and $x_{i+1}$ it is

    $$f(x) = f_i + (f_{i+1} - f_i) \frac{x - x_i}{x_{i+1} - x_i}$$

    Repeat a point to make a jump. The points must cover the interval in use, or the solve is
    refused: a series is never extrapolated. Gradients reach both the values and the points.

    Args:
        points: At least two sorted times in s, depths in m or temperatures in °C. In a `Case` they
            may be dates.
        values: One finite value for each point, in the unit of the input that the series stands
            for. In a `Case` this may be an `Unknown` with a guess for each point.

    Examples:
        A heater that ramps up to 500 W/m² in ten minutes, and is switched off after an hour:

        >>> import jstefan
        >>> power = jstefan.Series([0, 600, 3600, 3600, 7200], [0, 500, 500, 0, 0])
        >>> print(power([300.0, 1800.0, 5400.0]))
        [250. 500.   0.]
        >>> wall = jstefan.Flux(power)
    """

    points: Values
    values: Values

    def __post_init__(self) -> None:
        if is_dated(self.points) or isinstance(self.values, Pending):
            waits(self, lambda _: True)
            return
        points, values = as_axis(self.points, "points"), as_floats(self.values, "values")
        if values.shape != points.shape:
            raise ValueError(
                f"A Series has {points.size} points but values of shape {values.shape}. "
                "Give one value for each point."
            )
        require_finite(values, "values")
        self.__dict__.update(points=points, values=values)

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        return _interpolate(*map(jnp.asarray, (self.points, self.values, points)))

    def integral(self, start: Any, ends: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return the exact integral from `start` to each of `ends`."""
        low, high = jnp.append(-jnp.inf, self.points), jnp.append(self.points, jnp.inf)
        first, last = (
            jnp.where(at < low, low, jnp.where(at >= high, high, at))
            for at in (start, ends[..., None])
        )
        return jnp.sum((last - first) * self((first + last) / 2), axis=-1)

    @property
    def breaks(self) -> Float[Array, " knot"]:
        return self.points

    def __repr__(self) -> str:
        return f"Series({jnp.shape(self.points)[-1]} points)"


@jax.jit
def _interpolate(knots: Array, values: Array, points: Array) -> Array:
    before = jnp.clip(count_up_to(knots, points) - 1, 0, knots.size - 2).astype(jnp.uint32)
    start, first = knots[before], values[before]
    width = knots[before + 1] - start
    fraction = (points - start) / jnp.where(width > 0, width, 1)
    fraction = jnp.where(fraction < 0, 0, jnp.where(fraction > 1, 1, fraction))
    return first + fraction * (values[before + 1] - first)


@pytree
class Rescaled(Function):
    """A function in other units: x ↦ (inner(origin + stretch·x) − offset) / unit."""

    inner: Function
    origin: Any
    stretch: Any
    offset: Any
    unit: Any

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        return (self.inner(self.origin + self.stretch * points) - self.offset) / self.unit

    def integral(self, start: Any, ends: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        first, last = (self.origin + self.stretch * each for each in (start, ends))
        inner = self.inner.integral(first, last) / self.stretch
        return (inner - self.offset * (ends - start)) / self.unit

    @property
    def breaks(self) -> Float[Array, " knot"] | None:
        breaks = self.inner.breaks
        return None if breaks is None else (breaks - self.origin) / self.stretch

    @property
    def opaque(self) -> bool:
        return self.inner.opaque
