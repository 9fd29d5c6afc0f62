"""The operators behind the stability theory of Ghanmi, Mani-Aouadi and Triki.

All is dimensionless. A function of time is given by its values at sorted `times`, which may be
uneven, and is linear between them. `times[0]` plays the part of t = 0.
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
"""Rows of a dense kernel that are held at once, so that memory grows only linearly."""


def abel(
    times: Float[ArrayLike, " time"], values: Float[ArrayLike, " time"]
) -> Float[Array, " time"]:
    """The Abel operator, or half an integral, at `times`.

        A₀h(t) = (1/√π) ∫₀ᵗ h(τ)/√(t − τ) dτ

    It is exact for a piecewise linear h. Repeat a time to make a jump.
    """
    elapsed, h = _samples(times, values=values)
    return _half_integral(elapsed, h[:-1], h[1:])


def abel_inverse(
    times: Float[ArrayLike, " time"], values: Float[ArrayLike, " time"]
) -> Float[Array, " time"]:
    """The inverse of `abel`, or half a derivative, at `times`. It amplifies noise.

        A₀⁻¹f(t) = f(0)/√(πt) + A₀f′(t)

    It is exact for f = a + b·√t + c·t, and of order 3/2 in the step for smooth f. The first value
    is infinite unless f(0) = 0.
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
    """The norm of X_β, by default that of X₋₁/₂, in which Theorem 3.1 measures the flux.

        ‖h‖² = Σₖ (kπ/T)^(2β)·hₖ²,    hₖ = √(2/T) ∫₀ᵀ h(t)·sin(kπt/T) dt

    Args:
        beta: A Python number, at most 1. 0 gives the L² norm. From 1/2 on, the norm is infinite
            unless h vanishes at both ends.
        modes: Terms that are summed, by default twice the samples and at least 1024. The rest
            is estimated from the end values. Raise it for features much narrower than T/modes.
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
    """The temperature at (x, t) from unit heat released at (ξ, τ) beside an insulated wall.

        N = [exp(−(x − ξ)²/(4(t − τ))) + exp(−(x + ξ)²/(4(t − τ)))] / (2√(π(t − τ)))

    It is 0 for τ ≥ t. The arguments broadcast together.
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
    """The temperature at `x` and `t`, which broadcast together, from the paper's representation.

        u = ∫₀ᵗ N(x, 0; t, τ)·h dτ − ∫₀ᵗ N(x, s(τ); t, τ)·ṡ dτ + ∫₀ᵇ N(x, ξ; t, 0)·u₀ dξ

    It is of second order in the spacing of `times`, also on the wall and the front, where the
    kernel is singular. For data that solve the problem it vanishes on and beyond the front.
    Take uₓ strictly inside the layer: it jumps at both ends. With a `front_flux`, add it to
    `speed`. Under tracing, points out of range are NaN.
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
    """The time since the start, then each series, checked."""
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
    """√max(value, 0), with a finite gradient at 0."""
    return jnp.where(value <= 0, 0, jnp.sqrt(jnp.where(value <= 0, 1, value)))


def _images(x: Any, xi: Any, root: Array) -> Array:
    """2r·N with r = √(t − τ). It is bounded, and N·dτ is this times dr."""
    near, far = (x - xi) / (2 * root), (x + xi) / (2 * root)
    return (jnp.exp(-(near**2)) + jnp.exp(-(far**2))) / math.sqrt(math.pi)


def _gauss(edges: Array) -> tuple[Array, Array]:
    nodes, weights = (jnp.asarray(a, edges.dtype) for a in np.polynomial.legendre.leggauss(6))
    half = jnp.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@jax.jit
def _half_integral(times: Array, left: Array, right: Array) -> Array:
    """A₀ of the function that goes from `left` to `right` within each step."""

    def at(t: Array) -> Array:
        roots = _root(t - times)
        p, q = roots[:-1], roots[1:]
        # The usual differences of powers would cancel in the distant past.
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
        # By parts, which is exact for straight lines however fast the sine.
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

        # Early on the kernel is narrow, and below rounding beyond 12·√t.
        low, high = (jnp.clip(x + side * reach, 0, front[0]) for side in (-12, 12))
        xi, widths = _gauss(jnp.linspace(low, high, 33))
        memory = jnp.sum(widths * _images(x, xi, reach) * initial(xi)) / (2 * reach)
        inside = x <= front[0]
        start = jnp.where(inside, initial(jnp.where(inside, x, 0)), 0)
        value = jnp.where(t <= 0, start, sources + memory)
        return jnp.where(_outside(t, times[-1]) | ~(x >= 0) | jnp.isnan(t), jnp.nan, value)

    x, t = jnp.broadcast_arrays(x, t)
    return lax.map(jax.checkpoint(at), (x.ravel(), t.ravel()), batch_size=_ROWS).reshape(x.shape)
