"""The operators behind the stability theory of the inverse Stefan problem.

They follow Ghanmi, Mani-Aouadi and Triki, *Identification of a boundary influx condition in a
one-phase Stefan problem*: the Abel operator and its inverse, the Sobolev norms in which the flux is
stable, and the integral representation of the temperature.

All is dimensionless. A function of time is given by its values at sorted `times`, which may be
uneven, and is linear between them. `times[0]` plays the part of $t = 0$. The functions work under
`jit`, `vmap` and `grad`. Bad concrete input raises `ValueError`, and traced input is checked only
for its shape.

Examples:
    The weak norm discounts a fast oscillation just as the Abel operator does:

    >>> import numpy as np
    >>> from jstefan import theory
    >>> times = np.linspace(0, 1, 201)
    >>> flux = np.sin(16 * np.pi * times)
    >>> image = theory.abel(times, flux)
    >>> print(f"{theory.norm(times, flux):.2f} {theory.norm(times, image, beta=0):.2f}")
    0.10 0.10
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from ._compile.tracing import is_traced
from ._problem.arrays import as_axis, as_floats, require_count, require_finite
from ._problem.callables import FunctionLike, as_function
from ._problem.functions import Function

__all__ = ["abel", "abel_inverse", "integral_temperature", "neumann_function", "norm"]

_ROWS = 64
"""How many rows of a dense kernel are in memory at once, so that memory grows only linearly."""


def abel(
    times: Float[ArrayLike, " time"], values: Float[ArrayLike, " time"]
) -> Float[Array, " time"]:
    r"""Apply the Abel operator, which is the fractional integral of order 1/2.

    $$A_0 h(t) = \frac{1}{\sqrt{π}} \int_0^t \frac{h(τ)}{\sqrt{t - τ}} \, dτ$$

    This is the dimensionless surface temperature of a half-space under the heat flux $h$. It is
    exact for a piecewise linear $h$, and its cost is quadratic in the number of samples.

    Args:
        times: Sorted times, which may be uneven. The first counts as $t = 0$. Repeat a time to make
            a jump.
        values: $h$ at each time.

    Returns:
        $A_0 h$ at each time.

    Examples:
        A constant flux of 1 gives $2 \sqrt{t / π}$:

        >>> import numpy as np
        >>> from jstefan import theory
        >>> times = np.linspace(0, 1, 201)
        >>> print(f"{theory.abel(times, np.ones(201))[-1]:.2f}")
        1.13
    """
    elapsed, h = _samples(times, values=values)
    return _half_integral(elapsed, h[:-1], h[1:])


def abel_inverse(
    times: Float[ArrayLike, " time"], values: Float[ArrayLike, " time"]
) -> Float[Array, " time"]:
    r"""Invert the Abel operator: take the fractional derivative of order 1/2.

    $$A_0^{-1} f(t) = \frac{f(0)}{\sqrt{π t}} + A_0 f'(t)$$

    where $A_0$ is `abel`. This is the dimensionless heat flux into a half-space whose surface
    temperature is $f$. It is exact for $f = a + b \sqrt{t} + c t$, and of order 3/2 in the step for
    a smooth $f$. It has no regularisation, so it amplifies noise.

    Args:
        times: At least three sorted times, all different. The first counts as $t = 0$.
        values: $f$ at each time.

    Returns:
        $A_0^{-1} f$ at each time. The first value is infinite unless $f(0) = 0$.

    Examples:
        The half derivative of $\sqrt{t}$ is the constant $\sqrt{π} / 2$:

        >>> import numpy as np
        >>> from jstefan import theory
        >>> times = np.linspace(0, 1, 201)
        >>> print(f"{theory.abel_inverse(times, np.sqrt(times))[100]:.2f}")
        0.89
    """
    elapsed, values = _samples(times, values=values)
    if elapsed.size < 3 or (not is_traced(elapsed) and np.any(np.diff(elapsed) == 0)):
        raise ValueError(
            "abel_inverse needs at least 3 times, all different, since it takes a derivative. "
            "Average the values at a repeated time."
        )
    return _half_derivative(elapsed, values)


def norm(
    times: Float[ArrayLike, " time"],
    values: Float[ArrayLike, " time"],
    beta: float = -0.5,
    *,
    modes: int | None = None,
) -> Float[Array, ""]:
    r"""Compute the Sobolev norm of order $β$ of a function of time, from its sine series.

    $$‖h‖^2 = \sum_k (k π / T)^{2β} \, h_k^2$$

    $$h_k = \sqrt{2 / T} \int_0^T h(t) \sin(k π t / T) \, dt$$

    where $T$ is the span of the times. This is the norm of the space $X_β$ of Ghanmi, Mani-Aouadi
    and Triki. Their Theorem 3.1 measures the flux with $β = -1/2$, a weak norm that discounts an
    oscillation by the square root of its frequency.

    Args:
        times: Sorted times, which may be uneven. The first counts as $t = 0$.
        values: $h$ at each time. It is linear between them.
        beta: $β$, a Python number of at most 1. The default is −0.5, and 0 gives the L² norm. From
            1/2 on, the norm is infinite if $h$ jumps or does not vanish at both ends.
        modes: How many terms are summed. The rest are estimated from the end values. The default,
            None, is twice the number of samples and at least 1024. Raise it for features much
            narrower than $T$ / `modes`.

    Returns:
        The norm, as a scalar array.

    Examples:
        Eight cycles of a sine, in L² and in the weak norm:

        >>> import numpy as np
        >>> from jstefan import theory
        >>> times = np.linspace(0, 1, 201)
        >>> flux = np.sin(16 * np.pi * times)
        >>> print(f"{theory.norm(times, flux, beta=0):.2f} {theory.norm(times, flux):.2f}")
        0.70 0.10
    """
    elapsed, values = _samples(times, values=values)
    if not isinstance(beta, int | float | np.number) or not -math.inf < beta <= 1:
        raise ValueError(
            f"beta is {beta!r}. Give a plain number of at most 1: values joined by straight "
            "lines have only one derivative."
        )
    modes = max(1024, 2 * elapsed.size) if modes is None else modes
    require_count(modes, "modes", 1)
    return _norm(elapsed, values, float(beta), int(modes))


def neumann_function(x: ArrayLike, xi: ArrayLike, t: ArrayLike, tau: ArrayLike) -> Array:
    r"""Evaluate the Green's function of the heat equation beside an insulated wall.

    It is the dimensionless temperature at $(x, t)$ from a unit of heat that was released at
    $(ξ, τ)$: the heat kernel plus its mirror image in the wall. With $d = t - τ$,

    $$N = \frac{e^{-(x - ξ)^2 / (4d)} + e^{-(x + ξ)^2 / (4d)}}{2 \sqrt{π d}}$$

    Args:
        x: The distance from the wall at which the temperature is taken.
        xi: $ξ$, the distance from the wall at which the heat was released.
        t: The time at which the temperature is taken.
        tau: $τ$, the time at which the heat was released.

    Returns:
        $N$, in the shape to which the four arguments broadcast. It is 0 for $τ ≥ t$.

    Examples:
        At the wall, one unit of time after a release there, it is $1 / \sqrt{π}$:

        >>> from jstefan import theory
        >>> print(f"{theory.neumann_function(0.0, 0.0, 1.0, 0.0):.2f}")
        0.56
    """
    x_, xi_, t_, tau_ = _points(x=x, xi=xi, t=t, tau=tau)
    root = _root(t_ - tau_)
    safe = jnp.where(root == 0, 1, root)
    return jnp.where(root == 0, 0, _images(x_, xi_, safe) / (2 * safe))


def integral_temperature(
    x: ArrayLike,
    t: ArrayLike,
    *,
    times: Float[ArrayLike, " time"],
    flux: Float[ArrayLike, " time"],
    front: Float[ArrayLike, " time"],
    speed: Float[ArrayLike, " time"],
    initial_temperature: FunctionLike,
) -> Array:
    r"""Compute the layer's temperature from its integral representation.

    With the Green's function $N$ of `neumann_function`, the dimensionless temperature is
    $u = u_h - u_s + u_i$, from the wall's flux, the front and the initial temperature:

    $$u_h = \int_0^t N(x, 0; t, τ) \, h(τ) \, dτ$$

    $$u_s = \int_0^t N(x, s(τ); t, τ) \, s'(τ) \, dτ$$

    $$u_i = \int_0^{s(0)} N(x, ξ; t, 0) \, u_0(ξ) \, dξ$$

    It shares no discretisation with `solve`, so each can check the other. It is of second order in
    the spacing of `times`, also on the wall and the front, where the kernel is singular. For data
    that solve the problem, it vanishes on and beyond the front. Take $∂u/∂x$ strictly inside the
    layer, since that slope jumps at both ends.

    Args:
        x: Distances from the wall, 0 or more.
        t: Times within `times`. They broadcast with `x`.
        times: The sorted times of the samples. The first is the start.
        flux: $h$, the heat flux at the wall, at each of `times`.
        front: $s$, the layer's thickness, at each of `times`.
        speed: $s'$, the front's speed, at each of `times`. Add any `front_flux` to it.
        initial_temperature: $u_0$, as a number, or as a function or `Series` of $x$ that covers the
            layer at the start.

    Returns:
        $u$, in the shape to which `x` and `t` broadcast. Under tracing, a point that is out of
        range gives NaN.

    Examples:
        The representation gives back an exact solution:

        >>> import numpy as np
        >>> from jstefan import examples, theory
        >>> exact, times = examples.example_2(), np.linspace(0, 1, 201)
        >>> u = theory.integral_temperature(
        ...     0.5,
        ...     1.0,
        ...     times=times,
        ...     flux=exact.flux(times),
        ...     front=exact.front(times),
        ...     speed=exact.speed(times),
        ...     initial_temperature=exact.initial.temperature,
        ... )
        >>> print(f"{u:.2f} {exact.temperature(0.5, 1.0):.2f}")
        1.72 1.72
    """
    x_, t_ = _points(x=x, t=t)
    axis = as_axis(times, "times")
    elapsed, *histories = _samples(axis, flux=flux, front=front, speed=speed)
    for name, distance in ("x", x_), ("front", histories[1]):
        if not is_traced(distance) and np.any(distance < 0):
            raise ValueError(f"{name} is negative, behind the wall. Give distances from it.")
    t_ = t_ - axis[0]
    if not is_traced(t_, elapsed) and np.any(_outside(t_, elapsed[-1])):
        raise ValueError(
            f"t lies outside `times`, {axis[0]:g} to {axis[-1]:g}. Give samples that span it."
        )
    initial = as_function(initial_temperature, "initial_temperature").at_working_precision()
    knots, thickness = initial.breaks, histories[1][0]
    if knots is not None and not is_traced(knots, thickness):  # noqa: SIM102
        if knots[0] > 0 or knots[-1] < thickness * (1 - 1e-6):
            raise ValueError(
                f"initial_temperature does not cover the layer, 0 to {thickness:g}. Extend it."
            )
    return _represent(x_, t_, elapsed, *histories, initial)


def _samples(times: Any, **named: Any) -> list[Any]:
    """Return the time since the start, and then each named series, all checked."""
    axis = as_axis(times, "times")
    arrays = [axis - axis[0]]
    for name, given in named.items():
        array = as_floats(given, name)
        if array.shape != axis.shape:
            raise ValueError(
                f"There are {axis.size} times but {name} has shape {array.shape}. Give one value "
                "for each time; for many series at once, use jax.vmap."
            )
        require_finite(array, name)
        arrays.append(array)
    return arrays


def _points(**named: Any) -> list[Any]:
    """Return the named arguments as finite float arrays, checked to broadcast together."""
    arrays = [as_floats(given, name) for name, given in named.items()]
    for name, array in zip(named, arrays, strict=True):
        require_finite(array, name)
    shapes = [array.shape for array in arrays]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"{', '.join(named)} have shapes {shapes}, which do not broadcast. For a grid, give "
            "each its own axis, as in x[:, None]."
        ) from None
    return arrays


def _outside(t: Any, duration: Any) -> Any:
    return (t < -1e-6 * duration) | (t > (1 + 1e-6) * duration)


def _root(value: Any) -> Array:
    """Return √max(value, 0), with a finite gradient at 0."""
    return jnp.where(value <= 0, 0, jnp.sqrt(jnp.where(value <= 0, 1, value)))


def _images(x: Any, xi: Any, root: Array) -> Array:
    """Return 2r·N, where `root` is r = √(t − τ). It is bounded, and N·dτ is this times dr."""
    near, far = (x - xi) / (2 * root), (x + xi) / (2 * root)
    return (jnp.exp(-(near**2)) + jnp.exp(-(far**2))) / math.sqrt(math.pi)


def _gauss(edges: Array) -> tuple[Array, Array]:
    """Return the nodes and weights of six-point Gauss quadrature on each panel between `edges`."""
    nodes, weights = (jnp.asarray(a, edges.dtype) for a in np.polynomial.legendre.leggauss(6))
    half = jnp.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@jax.jit
def _half_integral(times: Array, left: Array, right: Array) -> Array:
    """Return A₀ of the function that goes linearly from `left` to `right` within each step.

    With p and q the values of √(t − τ) at a step's start and end, a step of length Δ adds

        2/(3√π) · Δ/(p + q)² · (left·(p + 2q) + right·(2p + q))
    """

    def at(t: Array) -> Array:
        roots = _root(t - times)
        p, q = roots[:-1], roots[1:]
        # The usual form, a difference of powers, would lose its digits for steps long before t.
        weight = jnp.diff(times) / jnp.where(p > 0, p + q, 1) ** 2
        return jnp.sum(weight * (left * (p + 2 * q) + right * (2 * p + q)))

    return 2 / (3 * math.sqrt(math.pi)) * lax.map(jax.checkpoint(at), times, batch_size=_ROWS)


@jax.jit
def _half_derivative(times: Array, values: Array) -> Array:
    # A₀h starts as √t, which straight lines miss: fit that term and invert it exactly.
    roots = _root(times)
    ratios = (values[1:3] - values[0]) / roots[1:3]
    onset = (ratios[0] * roots[2] - ratios[1] * roots[1]) / (roots[2] - roots[1])
    slopes = jnp.diff(values - onset * roots) / jnp.diff(times)
    pole = jnp.where(values[0] == 0, 0, jnp.copysign(jnp.inf, lax.stop_gradient(values[0])))
    start = jnp.append(pole, values[0] / (math.sqrt(math.pi) * roots[1:]))
    return start + onset * math.sqrt(math.pi) / 2 + _half_integral(times, slopes, slopes)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _norm(times: Array, values: Array, beta: float, modes: int) -> Array:
    duration, first, last = times[-1], values[0], values[-1]
    middles, halves = (times[1:] + times[:-1]) / (2 * duration), jnp.diff(times) / (2 * duration)

    def term(k: Array) -> Array:
        # Integration by parts is exact for straight lines, however fast the sine oscillates.
        inner = jnp.sum(jnp.diff(values) * jnp.cos(jnp.pi * k * middles) * jnp.sinc(k * halves))
        return k ** (2 * beta - 2) * (first - (1 - 2 * (k % 2)) * last + inner) ** 2

    orders = jnp.arange(1, modes + 1, dtype=times.dtype)
    total = jnp.sum(lax.map(jax.checkpoint(term), orders, batch_size=_ROWS))
    ends = first**2 + last**2
    if beta < 0.5:
        total += ends * (modes + 0.5) ** (2 * beta - 1) / (1 - 2 * beta)
    else:
        rounding = (100 * jnp.finfo(values.dtype).eps * jnp.max(jnp.abs(values))) ** 2
        jumps = jnp.any((halves == 0) & (jnp.diff(values) != 0))
        total += jnp.where((ends > rounding) | jumps, jnp.inf, 0)
    return _root(2 * total / duration) * (jnp.pi / duration) ** (beta - 1)


@jax.jit
def _represent(
    x: Array, t: Array, times: Array, flux: Array, front: Array, speed: Array, initial: Function
) -> Array:
    """Evaluate `integral_temperature`, integrating in r = √(t − τ) to remove the singularity."""
    # Just off the wall or front, the integrand turns on at a tiny r: halve the panels towards 0.
    grading = jnp.append(0.5 ** jnp.arange(32, dtype=times.dtype), 0)

    def at(point: tuple[Array, Array]) -> Array:
        x, t = point
        now = jnp.where(t > 0, t, times[-1])
        reach = jnp.sqrt(now)
        r, weights = _gauss(jnp.sort(jnp.concatenate([_root(now - times), reach * grading])))
        h, s, rate = (jnp.interp(now - r**2, times, series) for series in (flux, front, speed))
        r = jnp.where(r > 0, r, 1)
        sources = jnp.sum(weights * (_images(x, 0, r) * h - _images(x, s, r) * rate))

        # At early times the kernel is narrow, so integrate only within 12·√t of x. Beyond that, the
        # kernel is below rounding.
        low, high = (jnp.clip(x + side * reach, 0, front[0]) for side in (-12, 12))
        xi, widths = _gauss(jnp.linspace(low, high, 33))
        memory = jnp.sum(widths * _images(x, xi, reach) * initial(xi)) / (2 * reach)
        inside = x <= front[0]
        start = jnp.where(inside, initial(jnp.where(inside, x, 0)), 0)
        value = jnp.where(t <= 0, start, sources + memory)
        return jnp.where(_outside(t, times[-1]) | ~(x >= 0) | jnp.isnan(t), jnp.nan, value)

    x, t = jnp.broadcast_arrays(x, t)
    return lax.map(jax.checkpoint(at), (x.ravel(), t.ravel()), batch_size=_ROWS).reshape(x.shape)
