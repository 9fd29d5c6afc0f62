"""The limits on a wall that stays at the melting point.

The layer has the temperature u ≥ 0. A wall that works against the front (drive < 0), such as warm
air over ice, could take u(0) below 0 and start a second phase. The spectral scheme follows only one
front, so it keeps such a wall at the melting point instead. With the wall's flux h, the wall's
condition becomes the complementarity condition

    min(u(0), on_temperature·u(0) + on_flux·h − drive) = 0.

The code says that the wall is `held` at the stages where u(0) = 0 applies. Each path finds those
stages itself: see `SlabControl` in `planar/run.py`, and `Equations.at_wall` in `general`.

What the wall would melt or freeze meanwhile is left out of the model. So this module refuses a
spell that is too strong or too long.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._algebra.small import any_in_batch
from ..._problem.problem import Problem


def beyond_holding(problem: Problem, times: Float[Array, " probe"], held: Array) -> Bool[Array, ""]:
    """Whether a wall that was ever `held` worked against the front too hard or for too long.

    Too hard means that the integral of the drive against the front exceeds `wall.most_against`
    times the integral of the drive for it. Too long means one spell longer than `problem.season`.
    """
    problem = lax.stop_gradient(problem)

    def judge() -> Array:
        (coefficient, _, drive), weights = problem.wall.at(times), jnp.asarray(jnp.gradient(times))
        if not problem.wall.nonlinear:
            drive /= jnp.where(coefficient > 0, coefficient, 1)
        against, along = (jnp.sum(jnp.maximum(sign * drive, 0) * weights) for sign in (-1, 1))
        longest = jnp.max(times - lax.cummax(jnp.where(drive < 0, 0, times)))
        return (against > problem.wall.most_against * along) | (longest > problem.season)

    return held & lax.cond(any_in_batch(held), judge, lambda: jnp.bool(False))
