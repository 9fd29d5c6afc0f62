"""Checks of properties that vary, over the range of temperatures that a solve has reached."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .body import Body, Phase
from .status import Status, first_failure

POINTS = 129


def property_status(
    body: Body, extremes: Float[Array, " 2"], stopped: Array, limit: float
) -> Int[Array, ""]:
    """Check both phases between the melting point and `extremes`, the least and greatest u.

    Each property must be positive and defined there. A heat capacity that is a callable must also
    be smooth enough to integrate within `limit`. If the time stepping has `stopped`, the range is
    widened by a fifth, since it may have stalled just short of where a property fails.
    """
    phases = [(body.layer, jnp.maximum(extremes[1], 0))]
    phases += [] if body.far is None else [(body.far.phase, jnp.minimum(extremes[0], 0))]
    checks = []
    for phase, extreme in phases:
        u = extreme * np.linspace(0, 1, POINTS)
        checks += [(~_valid(phase, u, jnp.where(stopped, 1.2, 1)), Status.BAD_PROPERTY)]
        if phase.varies:
            pieces = jnp.sum(jnp.diff(u) * (_mean(phase, u[:-1], u[1:])))
            rough = jnp.abs(phase.heat(u[-1]) - pieces) > limit * (1 + jnp.abs(pieces))
            checks += [(rough & (phase.capacity.opaque), Status.ROUGH_PROPERTY)]
    return first_failure(*checks)


def strata_status(body: Body, extremes: Float[Array, " 2"]) -> Int[Array, ""]:
    """Check that the properties of every layer are positive and defined between `extremes`."""
    valid = jnp.bool(True)
    for layer in body.layers:
        for phase, extreme in zip((layer.other, layer.growing), extremes, strict=True):
            u = phase.own(extreme - layer.offset) * np.linspace(0, 1, POINTS if phase.varies else 1)
            valid &= _valid(phase, u, jnp.ones(()))
    return first_failure((~valid, Status.BAD_PROPERTY))


def _mean(phase: Phase, low: Array, high: Array) -> Array:
    """Return the mean heat capacity on each interval, by four-point Gauss quadrature."""
    points, weights = np.polynomial.legendre.leggauss(4)
    between = low[:, None] + (high - low)[:, None] * (points + 1) / 2
    return jnp.sum(phase.capacity(between) * weights / 2, axis=1)


def _valid(phase: Phase, u: Array, beyond: Array) -> Array:
    """Return whether the properties are positive at `u`·`beyond`, and any series covers `u`."""
    valid = jnp.bool(True)
    for function in phase.conductivity, phase.capacity:
        values = function(u * beyond)
        valid &= jnp.all((values > 0) & jnp.isfinite(values))
        if (breaks := function.breaks) is not None:
            slack = 1e-5 * jnp.abs(breaks[-1] - breaks[0])
            valid &= jnp.all((u >= jnp.min(breaks) - slack) & (u <= jnp.max(breaks) + slack))
    return valid
