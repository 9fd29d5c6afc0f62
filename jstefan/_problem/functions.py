"""Functions of time or space, as pytrees: constants, series and their rescaled forms."""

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
    """For a material property: a temperature that stands for it better than the melting point."""

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        raise NotImplementedError

    def integral(self, start: Any, ends: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """By Gauss's rule, with its points drawn towards `start`."""
        roots, weights = np.polynomial.legendre.leggauss(16)
        roots, spans = (roots + 1) / 2, ends - start
        return spans * jnp.sum(self(start + spans[..., None] * roots**2) * roots * weights, axis=-1)

    @property
    def breaks(self) -> Float[Array, " knot"] | None:
        """The sorted points between which it is linear. It is not defined beyond them."""
        return None

    @property
    def opaque(self) -> bool:
        """Whether it may jump anywhere, so that only sampling shows its shape."""
        return False

    def at_working_precision(self) -> "Function":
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
    """Values at sorted points, joined by straight lines.

    Repeat a point to make a jump: `Series([0, 1, 1, 2], [5, 5, 0, 0])` switches off at 1.
    The points must cover the interval in use: a series is never extrapolated. In a `Case`
    the points may be dates, and the values an `Unknown` with a guess for each point.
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
    """x ↦ (inner(origin + stretch·x) − offset) / unit."""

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
