"""The iteration that `fit` and `invert` share: linearise, choose the prior, and move.

An `Objective` says what is fitted, and a `Method` how to linearise it and how to move. At the point
θₖ, iteration k (a `Round`) does this:

    r(θ) ≈ r − A·(θ − θₖ)                  linearise the whitened residuals        `View.system`
    θ = centre + R·z,  z ~ N(0, I)         choose a prior by marginal likelihood   `View.prior`
    G = argmin |r − A·(θ − θₖ)|² + |z|²    find the linearised posterior's mean    `View.goal`

The method then moves the point: gauss_newton.py steps towards G, and gradient_fit.py minimises the
nonlinear loss under that prior. The fit has converged when G is within `tolerance` standard
deviations of θₖ. If a point is not usable, the loop goes halfway back to the last usable point.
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
"""A function from a point to its residuals and to auxiliary results, as with JAX's `has_aux`."""
Summaries = Callable[[int], Float[Array, "summary row"]]
"""A function from a count to about that many orthonormal rows, which compress the residuals."""


class View(NamedTuple):
    """An objective linearised at `system.point`, with the prior that was chosen there."""

    system: System
    prior: Gaussian
    goal: Float[Array, " unknown"]
    """The mean of the linearised posterior. A fit has converged when this equals its point."""
    sd: Float[Array, " unknown"]
    """The scale of each unknown: its posterior standard deviation, or else that of its prior."""
    misfit: Float[Array, ""]
    """The mean square of the residuals, in units of the noise."""
    usable: Bool[Array, ""]
    """False if the model failed at this point, or if the objective rejects the step to it."""
    details: Any
    """Further results, whose type each objective chooses."""


class Objective:
    """What is fitted: the residuals, the priors and a trust region. A subclass is a pytree."""

    def look(self, method: "Method", point: Array, previous: View | None) -> View:
        """Linearise at `point`, and choose the prior there.

        `previous` is the last usable view. Before there is one, it is None or all zeros.
        """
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
    """The misfit of each iteration so far, in a buffer of fixed size."""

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
    """The state of the loop after an iteration."""

    point: Float[Array, " unknown"]
    """The point at which the next iteration linearises."""
    view: View
    step: Float[Array, " unknown"]
    relaxation: Float[Array, ""]
    distance: Float[Array, ""]
    """The distance from the view's point to its goal, in standard deviations."""
    number: Int[Array, ""]
    history: History


class Method:
    r"""The base class of the methods of `invert` and `fit`, which maximise the posterior.

    A fit repeats two steps until it has converged. First the residuals $r$, in units of the noise,
    are linearised at the current point $θ_k$,

    $$r(θ) ≈ r(θ_k) - A \, (θ - θ_k)$$

    and the prior is chosen from that linear system by marginal likelihood. Then the method moves
    the point. A subclass is decorated with `pytree`, has the first four attributes below as
    `static` fields, and defines two methods:

    - `linearise(residuals, point, summaries=None)` returns the linear system at `point`, and the
      second result of the function `residuals`.
    - `move(objective, view, last)` returns the loop's next state, given its `last` state.
      `view.system.point` is the current point, `view.goal` is the mean of the linearised posterior,
      and `view.sd` is the scale on which each unknown is judged. The state is a named tuple: set
      its `point`, its `view`, its `history` of losses, and the `distance` that is compared with
      `tolerance`.

    Attributes:
        jumps: Whether the flux of `invert` has jumps, or None to let the data decide.
        resolution: The number of time steps of an unknown function, from 16 to 512.
        tolerance: The fit has converged when `distance` is at most this, in posterior standard
            deviations.
        rounds: The greatest number of iterations.
        band: Whether bands are computed. The default is True.
        forms_jacobian: A class attribute: whether `linearise` gives the whole Jacobian. The default
            is True.
        fits_any_model: A class attribute: whether `fit` takes the method, as well as `invert`. The
            default is True.

    Examples:
        A damped Gauss–Newton method that takes half of each step. It finds the wall temperature of
        a synthetic month of ice, which grew under −10 °C:

        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> @jstefan.extend.pytree
        ... class HalfSteps(jstefan.extend.Method):
        ...     jumps: bool | None = jstefan.extend.static(None)
        ...     resolution: int = jstefan.extend.static(56)
        ...     tolerance: float = jstefan.extend.static(0.005)
        ...     rounds: int = jstefan.extend.static(50)
        ...
        ...     def linearise(self, residuals, point, summaries=None):
        ...         return jstefan.GaussNewton().linearise(residuals, point)
        ...
        ...     def move(self, objective, view, last):
        ...         step = view.goal - view.system.point
        ...         return last._replace(
        ...             point=view.system.point + step / 2,
        ...             view=view,
        ...             distance=jnp.max(jnp.abs(step) / view.sd),
        ...             history=last.history.record(view.misfit),
        ...         )
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> observations = {"ice": jstefan.Front(times, front)}
        >>> result = jstefan.fit(model, unknowns, observations, method=HalfSteps())
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
    """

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
        """The greatest number of losses that a fit can record."""
        return self.rounds

    def tolerance_at(self, point: Array) -> float:
        """The tolerance at the precision of `point`: in float32 it is at least 0.1."""
        return max(self.tolerance, 0.1 if point.dtype.itemsize == 4 else 0)

    def linearise(
        self, residuals: Residuals, point: Array, summaries: Summaries | None = None
    ) -> tuple[System, Any]:
        """Linearise `residuals` at `point`. Return the system, and the function's second result.

        The system must give the value and the gradient of |residuals|² exactly.
        """
        raise NotImplementedError

    def move(self, objective: Objective, view: View, last: Round) -> Round:
        """Return the loop's next state, from the linearised problem `view` and the `last` state."""
        raise NotImplementedError


def settle(
    objective: Objective,
    method: Method,
    point: Array,
    abandon: Callable[[Round], Array] = lambda _: jnp.bool(False),
) -> Round:
    """Iterate from `point` until the fit converges, reaches `method.rounds` or is abandoned."""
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
