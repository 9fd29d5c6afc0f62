"""Restarts a fit whose loss may have several minima, and keeps the lowest.

A little snow insulates floating ice, while much snow floods and adds to it, so two amounts can fit
the same thicknesses. Such a fit starts from its guesses, then with every unknown `SHIFT` prior
standard deviations below its guess, and then as far above. A restart is dropped as soon as it
reaches the first minimum.

Each minimum has chosen its own noise and prior, so their losses are not on one scale. With L_a for
the loss under the choices of minimum a, minimum b lies higher than a by

    Δ = (L_a(b) − L_a(a) + L_b(b) − L_b(a)) / 2.

For white noise of unknown size, Δ is close to twice the logarithm of their posterior odds. A band
of q standard deviations is the set where the loss is within q² of its least value. So it includes
any other minimum with Δ < q², and √(q² − Δ) standard deviations on either side of it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._algebra.small import safe_sqrt, select
from .loop import Method, Round, View, settle
from .objective import ModelObjective
from .unknowns import WIDE, WIDE_LOG, Interval, Unknown

SHIFT = 1.5
SAME = 4.0
"""A point belongs to a minimum if the quadratic model of the loss there rises by less than this."""
UNSETTLED = 4.0
"""A start that has not converged wins only if its loss is lower by more than this."""
ATTEMPTS = 3
"""How often a restart at which the model fails is tried, each time halfway nearer the guesses."""


class Rivals(NamedTuple):
    """The points at which the starts ended, and their Δ above the best.

    Δ is infinite for the best itself, and for a start that failed or found no other minimum.
    """

    points: Float[Array, "start unknown"]
    excess: Float[Array, " start"]

    def cover(
        self, estimate: Any, unknown: Unknown, place: slice, width: Array, quantile: Array
    ) -> tuple[Any, Array]:
        """Widen the band of one unknown, and say whether a minimum itself lay outside that band.

        `place` is the unknown's slice of the point, and `width` the half-width of its departure.
        """
        lower, upper, outside = estimate.lower, estimate.upper, jnp.bool(False)
        for point, excess in zip(self.points, self.excess, strict=True):
            close = excess < quantile**2
            share = safe_sqrt(1 - jnp.clip(jnp.where(close, excess, 0) / quantile**2, 0, 1))
            other = unknown.estimate(unknown.departure(point[place]), share * width)
            lower = jnp.where(close, jnp.minimum(lower, other.lower), lower)
            upper = jnp.where(close, jnp.maximum(upper, other.upper), upper)
            beyond = (other.value < estimate.lower) | (other.value > estimate.upper)
            outside |= close & jnp.any(beyond)
        replace = Interval._replace if isinstance(estimate, Interval) else dataclasses.replace
        return replace(estimate, lower=lower, upper=upper), outside


def search(objective: ModelObjective, method: Method) -> tuple[Round, Rivals | None]:
    """Iterate to the lowest minimum that is found. Without restarts there are no rivals."""
    if not objective.restarts:
        # There is no second guess to try, so the fit ends if the model fails at the first.
        return settle(
            objective, method, objective.origin, lambda r: (r.number > 0) & ~r.view.usable
        ), None

    def attempt(first: _Basin, sign: Array) -> tuple[_Basin, Round]:
        def abandon(state: Round) -> Array:
            failed = (state.number >= jnp.where(sign == 0, 1, ATTEMPTS)) & ~state.view.usable
            return failed | ((sign != 0) & first.holds(state.view.system.point, state.view.usable))

        last = settle(objective, method, sign * shift, abandon)
        return select(sign == 0, _Basin.of(last.view), first), last

    shift = jnp.concatenate([_shift(objective.unknowns[name]) for name in objective.places])
    blank = _Basin(objective.origin, jnp.zeros((shift.size, shift.size)))
    ends = lax.scan(attempt, blank, jnp.array([0.0, -1.0, 1.0]))[1]
    first, *others = (jax.tree.map(lambda leaf, i=i: leaf[i], ends) for i in range(3))

    def penalty(state: Round) -> Array:
        return UNSETTLED * (state.distance > method.tolerance_at(state.point))

    best = first
    for other in others:
        # A model that fails at the guesses is refused, whatever it does elsewhere.
        lower = _excess(objective, best.view, other.view) + penalty(other) < penalty(best)
        best = select(lower & first.view.usable, other, best)
    excess = [_excess(objective, best.view, each.view) for each in (first, *others)]
    return best, Rivals(ends.view.system.point, jnp.stack(excess))


class _Basin(NamedTuple):
    """A minimum, and the posterior precision there."""

    point: Float[Array, " unknown"]
    precision: Float[Array, "unknown unknown"]

    @classmethod
    def of(cls, view: View) -> "_Basin":
        design = view.system.design
        return cls(view.system.point, design.T @ design + jnp.diag(view.prior.root[0] ** -2))

    def holds(self, point: Array, usable: Array) -> Array:
        offset = point - self.point
        return usable & (offset @ self.precision @ offset < SAME)


def _shift(unknown: Unknown) -> Array:
    """The coordinates of the upper start. With no `sd`, it is half as much again as the guess."""
    wide = np.log(1.5) / WIDE_LOG if unknown.positive else 0.5 / WIDE
    return jnp.asarray(unknown.scales() * (wide if unknown.sd is None else SHIFT))


def _excess(objective: ModelObjective, a: View, b: View) -> Array:
    """Δ of the module's equation, or infinity unless `b` is another minimum than `a`."""
    rise = sum(objective.loss(under, b) - objective.loss(under, a) for under in (a, b)) / 2
    distinct = b.usable & ~_Basin.of(a).holds(b.system.point, b.usable)
    return jnp.where(distinct & jnp.isfinite(rise), rise, jnp.inf)
