"""Hermite interpolation of the front between two times at which its value and speed are known.

A cubic in s cannot follow s = √t, whose first slope is infinite, and a cubic in s² is poor for s =
t². So the cubic interpolates

    y = a·s + b·s²,

and the front is recovered as a root of that quadratic. In each interval, a and b are chosen to make
the cubic term of y vanish: a·`excess` + b·`square_excess` = 0, where those two are the cubic
coefficients of the interpolants of s and s². The result is of fourth order. It is exact for both
cases above, and for the quasi-steady growth under convection that lies between them.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._algebra.small import safe_sqrt


def interpolate_front(
    times: Float[Array, " time"],
    front: Float[Array, " time"],
    speed: Float[Array, " time"],
    t: Float[Array, "*shape"],
) -> Float[Array, "*shape"]:
    """The front at `t`, which must lie within `times`."""
    eps = float(jnp.finfo(front.dtype).eps)
    after = jnp.clip(jnp.searchsorted(times, t, method="scan_unrolled"), 1, times.size - 1)
    ends = jnp.stack([after - 1, after])
    width = times[after] - times[after - 1]
    fraction = (t - times[after - 1]) / jnp.where(width > 0, width, 1)

    thickest = jnp.max(front[ends], axis=0)
    unit = jnp.where(thickest > 0, thickest, 1)
    (first, last), unbounded = front[ends] / unit, jnp.isinf(speed[ends])
    slopes = jnp.where(unbounded, 1 / eps, jnp.where(unbounded, 0, speed[ends]) * width / unit)
    square_slopes = 2 * jnp.stack([first, last]) * slopes
    rise, square_rise = last - first, (last - first) * (last + first)

    excess = jnp.sum(slopes, axis=0) - 2 * rise
    square_excess = jnp.sum(square_slopes, axis=0) - 2 * square_rise
    a, b = jnp.where(excess < 0, square_excess, -square_excess), jnp.abs(excess)
    # y must increase with s over the interval, or s could not be recovered from it.
    thinnest = jnp.minimum(first, last)
    a = jnp.maximum(a, b * thinnest * (thinnest - 2)) + 100 * eps
    a, b = a / (jnp.abs(a) + b), b / (jnp.abs(a) + b)
    gain = _cubic(a * rise + b * square_rise, a * slopes + b * square_slopes, fraction)

    slope = a + 2 * b * first
    growth = 2 * gain / (slope + safe_sqrt(slope**2 + 4 * b * gain))
    return unit * jnp.where(first + growth < 0, 0, first + growth)


def _cubic(rise: Array, slopes: Float[Array, "2 *shape"], fraction: Array) -> Array:
    """Hermite's cubic on the unit interval, from 0 to `rise`."""
    # Limit the slopes. The speed just after a jump of the wall is far from typical of the interval,
    # and would make the cubic overshoot.
    bound = 3 * jnp.maximum(jnp.abs(rise), jnp.abs(slopes[::-1]))
    start, end = jnp.where(jnp.abs(slopes) > bound, jnp.sign(slopes) * bound, slopes) - rise
    return fraction * (rise + (1 - fraction) * ((1 - fraction) * start - fraction * end))
