"""Fitting through the solver with an Optax optimiser, by reverse-mode gradients alone."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._algebra.linalg import one_by_one_on_cpu
from .._algebra.small import any_in_batch, select
from .._problem.arrays import require_count
from .._problem.pytree import pytree, static
from .gaussian import System
from .loop import History, Method, Objective, Residuals, Round, Summaries, View

if TYPE_CHECKING:
    from optax import GradientTransformation
else:
    GradientTransformation = Any

REDUCTION = 0.03
"""A round ends when the gradient has fallen by this factor, for then the prior is due a review."""


class Descent(NamedTuple):
    position: Array
    state: Any
    best: Array
    least_loss: Array
    gradient_norm: Array
    steps: Array
    idle: Array
    """Steps since the loss last fell: at a kink or in rounding, the gradient never gets small."""
    history: History


@pytree
class GradientFit(Method):
    """Minimises ‖residuals‖² + ‖θ − prior mean‖²_prior with an Optax optimiser.

    It takes reverse-mode gradients alone, so a step's time and memory are linear in the number of
    unknowns. Pick it for thousands of them, or to try an optimiser. The result is the point that
    the optimiser reached.

    Each round begins with `probes` more gradients, however many unknowns there are. They sample the
    curvature, which chooses the prior's smoothness and scales the coordinates so that the minimum
    is about one unit away: learning rates from 0.01 to 1 all suit it.

    Args:
        optimizer: Any Optax optimiser. Left out, it is `optax.lbfgs()`. Reuse the object: each new
            one compiles anew.
        steps: Bound on the optimiser's steps in one round.
        jumps, resolution, tolerance, rounds: As for `GaussNewton`.
        probes: Give about twice as many as there are features that the data resolve.
        band: Whether to form one Jacobian after the fit, for the bands. If not, they are infinite.
    """

    optimizer: GradientTransformation | None = static(None)
    steps: int = static(200)
    jumps: bool | None = static(None)
    resolution: int = static(56)
    tolerance: float = static(0.005)
    rounds: int = static(50)
    probes: int = static(40)
    band: bool = static(True)

    forms_jacobian = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.steps, "steps", 1)
        require_count(self.probes, "probes", 1)
        if self.optimizer is not None and not isinstance(
            self.optimizer, _optax().GradientTransformation
        ):
            raise ValueError("optimizer must be an Optax optimiser, such as optax.adam(0.05).")

    def __repr__(self) -> str:
        settings = (f"{f.name}={getattr(self, f.name)}" for f in dataclasses.fields(self)[1:])  # type: ignore[arg-type]
        name = "L-BFGS" if self.optimizer is None else f"<optimiser at {id(self.optimizer):#x}>"
        return f"GradientFit(optimizer={name}, {', '.join(settings)})"

    @property
    def most_iterations(self) -> int:
        return self.rounds * self.steps

    def linearise(
        self, residuals: Residuals, point: Array, summaries: Summaries | None = None
    ) -> tuple[System, Any]:
        """A row for each probe, and a last one that completes the loss and its gradient."""
        values, pull_back, other = jax.vjp(residuals, point, has_aux=True)
        if summaries is None:
            # Gradients of pure noise, whose squares average to the curvature.
            probes = jax.random.normal(jax.random.key(0), (self.probes, values.size), values.dtype)
            probes -= jnp.outer(probes @ values, values / (values @ values + 1e-30))
            probes /= self.probes**0.5
        else:
            probes = summaries(self.probes)
        rest = values - probes @ values @ probes
        length = jnp.sqrt(rest @ rest + 1e-12)
        (gradients,) = jax.vmap(pull_back)(jnp.vstack([probes, rest / length]))
        return System(point, jnp.append(probes @ values, length), -gradients), other

    def move(self, objective: Objective, view: View, last: Round) -> Round:
        point, root = view.system.point, view.prior.root
        z = root.coordinates(point - view.prior.centre)
        columns = root.after(view.system.design)
        precondition = _inverse_square_root(columns)

        def displacement(change: Array) -> Array:
            return root.apply(change[None])[0]

        # Whatever of the point lies outside the prior's span is dropped.
        start = view.prior.centre + displacement(z)
        slope = precondition(view.system.data(start) @ columns - z)
        length, left = jnp.linalg.norm(slope) + 1e-12, view.goal - point
        distance = jnp.linalg.norm(jnp.append(view.system.design @ left, root.coordinates(left)))
        fraction = jnp.minimum(objective.trusted(displacement(precondition(slope))), 1)

        # A reflection spreads the way downhill evenly over the coordinates, one unit in each.
        # Optimisers that scale each coordinate on its own, as Adam does, then start along it.
        mirror = slope / length + jnp.where(jnp.sum(slope) < 0, -1, 1) / z.size**0.5
        size = 1.0 if self._searches_lines(z) else z.size**0.5

        def change_at(position: Array) -> Array:
            reflected = position - 2 * mirror * (mirror @ position) / (mirror @ mirror)
            return precondition(fraction * length / size * reflected)

        def loss(position: Array) -> tuple[Array, Array]:
            change = change_at(position)
            residuals, misfit = objective.residuals(view, start + displacement(change))
            rise = residuals @ residuals - view.system.residual @ view.system.residual
            rise += change @ (change + 2 * z)
            # Far from the minimum the prior that was chosen is poor, so a round goes part way.
            excess = jnp.maximum(1 / objective.trusted(displacement(change)) - 1, 0)
            return size**2 * (rise / (2 * fraction * length**2) + 10 * excess**2), misfit

        done = distance <= self.tolerance_at(point)
        best, history = self._descend(loss, jnp.zeros_like(z), size, last.history, done)
        step = start + displacement(change_at(best)) - point
        return Round(point + step, view, step, last.relaxation, distance, last.number, history)

    def _searches_lines(self, position: Array) -> bool:
        state = jax.eval_shape((self.optimizer or _optax().lbfgs()).init, position)
        return bool(_optax().tree_utils.tree_get_all_with_path(state, "value"))

    def _descend(
        self,
        loss: Callable[[Array], Any],
        origin: Array,
        size: float,
        history: History,
        done: Array,
    ) -> tuple[Array, History]:
        optimizer = _optax().with_extra_args_support(self.optimizer or _optax().lbfgs())
        state, infinite = optimizer.init(origin), jnp.full((), jnp.inf, float)
        # A line search either descends or has failed. Momentum may climb for a while.
        patience = 2 if self._searches_lines(origin) else 30

        def unfinished(descent: Descent) -> Array:
            ongoing = (descent.steps < self.steps) & (descent.idle < patience) & ~done
            return ongoing & (descent.gradient_norm > REDUCTION)

        def descend(descent: Descent) -> Descent:
            position = descent.position
            (value, misfit), gradient = jax.value_and_grad(loss, has_aux=True)(position)
            norm = jnp.nan_to_num(jnp.linalg.norm(gradient) / size, nan=jnp.inf)

            def update() -> tuple[Array, Any]:
                updates, state = optimizer.update(
                    gradient,
                    descent.state,
                    position,
                    value=value,
                    grad=gradient,
                    value_fn=lambda position: loss(position)[0],
                )
                return position + updates, state

            wanted = any_in_batch(norm > REDUCTION)
            following = lax.cond(wanted, update, lambda: (position, descent.state))
            # From where the model fails, go back half the way and forget the momentum.
            retreat = (position + descent.best) / 2, state
            following = select(jnp.isfinite(value + norm), following, retreat)
            # Near the minimum, rounding hides a fall in the loss that the gradient still shows.
            better = (value < descent.least_loss) | (norm <= REDUCTION)
            return Descent(
                following[0],
                following[1],
                jnp.where(better, position, descent.best),
                jnp.where(better, value, descent.least_loss),
                norm,
                descent.steps + 1,
                jnp.where(value < descent.least_loss - 1e-4 * size**2, 0, descent.idle + 1),
                select(jnp.isfinite(misfit), descent.history.record(misfit), descent.history),
            )

        zero = jnp.int32(0)
        start = Descent(origin, state, origin, infinite, infinite, zero, zero, history)
        result = lax.while_loop(unfinished, descend, start)
        return result.best, result.history


def _optax() -> Any:
    """It is slow to import, and the other methods do without."""
    import optax

    return optax


def _inverse_square_root(columns: Array) -> Callable[[Array], Array]:
    """Multiplication by (I + BᵀB)^−½, for a B of few rows."""
    _, values, vectors = one_by_one_on_cpu(lambda b: tuple(jnp.linalg.svd(b, full_matrices=False)))(
        columns
    )
    return lambda z: z + (vectors @ z * (1 / jnp.hypot(1, values) - 1)) @ vectors
