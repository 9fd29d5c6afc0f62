"""The one loop of every fit: look at a point, choose the prior there, and let an optimiser move.

An `Objective` says what is fitted, and a `Method` how it is linearised and how to move.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._algebra.small import select
from .._messages import InputError
from .._problem.arrays import require_count
from .gaussian import Gaussian, System

Residuals = Callable[[Array], tuple[Array, Any]]
"""From a point to the residuals, and anything else that is wanted there."""
Summaries = Callable[[int], Float[Array, "summary row"]]
"""About so many orthonormal weightings of the residuals, which hold most of what they say."""


class View(NamedTuple):
    """An objective as it looks from `system.point`."""

    system: System
    prior: Gaussian
    goal: Float[Array, " unknown"]
    """The mean of the linearised posterior. A fit has converged when that is its point."""
    sd: Float[Array, " unknown"]
    """The scale on which each unknown is judged."""
    misfit: Float[Array, ""]
    usable: Bool[Array, ""]
    details: Any
    """What the objective keeps for itself."""


class Objective:
    """A pytree."""

    def look(self, method: "Method", point: Array, previous: View | None) -> View:
        """`previous` is the last usable view. Before there is one, it is None or all zeros."""
        raise NotImplementedError

    def residuals(self, view: View, point: Array) -> tuple[Array, Array]:
        """The residuals at `point`, whitened as in `view`, and their misfit."""
        raise NotImplementedError

    def trusted(self, step: Array) -> Array:
        """The fraction of `step` over which a linearisation can be trusted."""
        raise NotImplementedError

    def fallback(self, point: Array) -> Array:
        """Another first guess, if `point` fails."""
        return point


class History(NamedTuple):
    losses: Float[Array, " iteration"]
    length: Int[Array, ""]

    def record(self, loss: Array) -> "History":
        slot = jnp.minimum(self.length, self.losses.size - 1)
        return History(self.losses.at[slot].set(loss), self.length + 1)

    def padded(self) -> Array:
        """The losses, with the last repeated to the end."""
        last = jnp.clip(self.length, 1, self.losses.size) - 1
        return self.losses[jnp.minimum(jnp.arange(self.losses.size), last)]


class Round(NamedTuple):
    point: Float[Array, " unknown"]
    """Where to look next."""
    view: View
    step: Float[Array, " unknown"]
    relaxation: Float[Array, ""]
    distance: Float[Array, ""]
    """From the view's point to its goal, in standard deviations."""
    number: Int[Array, ""]
    history: History


class Method:
    """How to reach the posterior's peak. A new one defines `linearise` and `move`."""

    jumps: bool | None
    resolution: int
    tolerance: float
    rounds: int
    band: bool = True
    forms_jacobian: ClassVar[bool] = True
    fits_any_model: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_count(self.resolution, "resolution", 16, 512)
        require_count(self.rounds, "rounds", 1)
        if self.jumps is not None and not isinstance(self.jumps, bool):
            raise InputError(
                f"jumps is {self.jumps!r}. Give True, False, or None to let the data choose."
            )
        if not self.tolerance > 0:
            raise InputError(f"tolerance is {self.tolerance}. Give a positive number.")

    @property
    def most_iterations(self) -> int:
        return self.rounds

    def tolerance_at(self, point: Array) -> float:
        return max(self.tolerance, 0.1 if point.dtype.itemsize == 4 else 0)

    def linearise(
        self, residuals: Residuals, point: Array, summaries: Summaries | None = None
    ) -> tuple[System, Any]:
        """A system with the value and gradient of |residuals|², and the function's other result."""
        raise NotImplementedError

    def move(self, objective: Objective, view: View, last: Round) -> Round:
        raise NotImplementedError


def settle(
    objective: Objective,
    method: Method,
    point: Array,
    abandon: Callable[[Round], Array] = lambda _: jnp.bool(False),
) -> Round:
    """Rounds from `point` until the fit has converged, has run out of them or is abandoned."""
    look = jax.jit(lambda objective, point, view: objective.look(method, point, view))
    shapes = jax.eval_shape(look, objective, point, None)

    def unsettled(state: Round) -> Array:
        ongoing = (state.distance > method.tolerance_at(point)) & (state.number < method.rounds)
        return ongoing & ~abandon(state)

    def advance(state: Round) -> Round:
        view = look(objective, state.point, state.view)
        following = method.move(objective, view, state)
        begun = jnp.isfinite(state.distance)
        halfway = (state.point + state.view.system.point) / 2
        retreat = state._replace(
            point=jnp.where(begun, halfway, objective.fallback(state.point)),
            view=select(begun, state.view, view._replace(usable=jnp.bool(False))),
            relaxation=state.relaxation / 2,
        )
        usable = view.usable & jnp.isfinite(following.distance + jnp.sum(following.point))
        return select(usable, following, retreat)._replace(number=state.number + 1)

    zero, blank = jnp.int32(0), jax.tree.map(jnp.zeros_like, shapes)
    history, infinite = (
        History(jnp.zeros(method.most_iterations), zero),
        jnp.full((), jnp.inf, float),
    )
    start = Round(point, blank, jnp.zeros_like(point), jnp.ones(()), infinite, zero, history)
    return lax.while_loop(unsettled, advance, start)
