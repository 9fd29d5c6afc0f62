"""The search behind `Solution.time_to`: when the front first reaches a thickness.

Each iteration solves the problem with `POINTS` even output times in a bracket, and narrows the
bracket to the first interval in which the front passes the thickness. A last Newton step, t ← t +
(thickness − s)/ṡ, gives the time and its derivative.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._compile.compiled import Compiled
from .._problem.body import core
from .._problem.problem import Problem, Setup
from .scheme import Scheme

POINTS, ROUNDS = 513, 3
"""The output times of one iteration of the search, and the number of iterations."""


@Compiled
def first_crossing(state: tuple[Scheme, Setup, Array], thickness: Float[Array, "*shape"]) -> Array:
    """The first time at which the front reaches each `thickness`, or infinity if it never does.

    The last item of `state` is the front at the setup's own times. It bounds the first bracket, and
    may show a brief crossing that the search alone would miss.
    """
    scheme, setup, known = state
    problem, scales = setup.scaled()
    wanted = jnp.ravel(thickness) / scales.length
    first = 0.0 if setup.initial.front is None else setup.initial.front / scales.length
    begins, rising = wanted == first, wanted > first
    body, least = problem.body, 100 * jnp.finfo(wanted.dtype).eps ** 0.75
    # The front comes to rest at the wall and at the far end, and never passes them. So the search
    # looks for a thickness just short of either.
    wanted = jnp.where(rising | (wanted != 0), wanted, least * first)
    if body is not None and (fullest := body.fullest) is not None:
        last = fullest * (1 - (3 * core() if body.geometry.inward else least))
        wanted = jnp.where((wanted > last) & (wanted <= fullest * (1 + 1e-6)), last, wanted)

    def past(front: Array) -> Array:
        return jnp.where(rising[:, None], front >= wanted[:, None], front <= wanted[:, None])

    def narrow(bracket: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        times, rows = jnp.linspace(bracket[0], bracket[1], POINTS, axis=1), jnp.arange(wanted.size)
        front, speed = (_lost_at if setup.ablates == "far" else _front_at)(scheme, problem, times)
        passed = past(front)
        found = jnp.any(passed, axis=1)
        after = jnp.maximum(jnp.where(found, jnp.argmax(passed, axis=1), POINTS - 1), 1)
        low, high = times[rows, after - 1], times[rows, after]
        # One Newton step finishes the search, and carries the derivative.
        speed = lax.stop_gradient(speed[rows, after])
        step = (wanted - front[rows, after]) / jnp.where(speed != 0, speed, 1)
        value = lax.stop_gradient(step)
        return jnp.stack([low, high]), (jnp.clip(high + value, low, high) + (step - value), found)

    seen = past(known / scales.length)
    latest = jnp.min(jnp.where(seen, lax.stop_gradient(scales.elapsed(setup.times)), 1), axis=1)
    whole = jnp.stack([jnp.zeros(wanted.shape), jnp.minimum(latest, 1)])
    estimates, found = lax.scan(narrow, whole, length=ROUNDS)[1]
    found = found[0] | jnp.any(seen, axis=1)
    time = jnp.where(begins, 0, jnp.where(found, estimates[-1], 1))
    time = jnp.where(begins | found, scales.start + time * scales.duration, jnp.inf)
    return time.reshape(jnp.shape(thickness))


def _front_at(scheme: Scheme, problem: Problem, times: Array) -> tuple[Array, Array]:
    path = scheme.integrate(problem, times.ravel())
    return path.front.reshape(times.shape), path.speed.reshape(times.shape)


def _lost_at(scheme: Scheme, problem: Problem, times: Array) -> tuple[Array, Array]:
    """As `_front_at`, for a melt that runs off: the depth ablated, and its rate.

    The rate is a finite difference at the last time of each row, and is used for the whole row.
    """
    beside = (times[:, -1:] + jnp.finfo(times.dtype).eps ** (1 / 3) * jnp.array([-1, 1])).clip(0, 1)
    both = jnp.hstack([times, beside])
    lost = jnp.reshape(scheme.integrate(problem, both.ravel()).ablated, both.shape)  # type: ignore[arg-type]
    return lost[:, :-2], jnp.broadcast_to(jnp.diff(lost[:, -2:]) / jnp.diff(beside), times.shape)
