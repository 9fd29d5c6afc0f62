"""Fitting through the solver with an Optax optimiser, by reverse-mode gradients alone.

With r the whitened residuals and J = −∂r/∂θ, `linearise` replaces J by a few rows,

    A = [P; eᵀ]·J,    e = the unit vector along r − PᵀP·r,

each of which is one reverse-mode gradient. The rows of P (`probes`) are random in `invert`, and are
each observation's slowest cosines in `fit`. The row e makes the loss and its gradient exact.

`move` then fixes the prior θ = centre + R·z. With B = A·R (`columns`), the optimiser minimises the
true loss |r|² + |z|² over a `position` x. With z₀ for the current point,

    z = z₀ + (f·|g|/size)·M·H·x,    M = (I + BᵀB)^−½,    g = M·(Bᵀr − z₀).

M (`precondition`) makes the curvature about I, so that g (`slope`) is the Gauss–Newton step. f
(`fraction`) is the part of that step which lies in the trust region. H is the Householder
reflection (`mirror`) that spreads g evenly over the coordinates. The minimum is then about `size`
away: one unit in all for an optimiser with a line search, and else one unit in each coordinate.
"""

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
"""When the gradient has fallen by this factor, the optimiser stops and the prior is chosen anew."""


class Descent(NamedTuple):
    """The state of the optimiser's loop within one outer iteration."""

    position: Array
    state: Any
    best: Array
    least_loss: Array
    gradient_norm: Array
    steps: Array
    idle: Array
    """Steps since the loss last fell. At a kink or at rounding level, the gradient stays large."""
    history: History


@pytree
class GradientFit(Method):
    r"""A method for `invert` and `fit` that uses an Optax optimiser and reverse-mode gradients.

    It forms no Jacobian while it fits, so the time and memory of a step grow only linearly with the
    number of unknowns. Use it for hundreds or thousands of unknowns, or to try an optimiser. For
    fewer, use `GaussNewton`. The optimiser minimises the negative log posterior,

    $$\frac{1}{2} |r(θ)|^2 + \frac{1}{2} (θ - θ_0)^T C^{-1} (θ - θ_0)$$

    where $r$ are the residuals in units of the noise, and the prior has the mean $θ_0$ and the
    covariance $C$. The result is the point that the optimiser reached.

    Each outer iteration first takes about `probes` gradients, however many unknowns there are. They
    give a low-rank estimate of the curvature, which is used to choose the prior by marginal
    likelihood and to precondition the optimiser. The minimum then lies about one unit away, so
    learning rates from 0.01 to 1 all suit it.

    Args:
        optimizer: Any Optax optimiser. The default, None, means `optax.lbfgs()`. Reuse the object,
            because each new optimiser compiles a new program.
        steps: The greatest number of the optimiser's steps in one outer iteration. The default is
            200.
        jumps: Whether the flux of `invert` has jumps, of which there may be up to 8. With the
            default, None, the marginal likelihood decides. `fit` refuses True.
        resolution: The number of time steps across the record in `invert`, or across an
            `UnknownSeries` that sets no `points`. Give 8 for each cycle of the function that is
            sought. It may be 16 to 512, and the default is 56.
        tolerance: The fit has converged when the next step is shorter than this many posterior
            standard deviations. The default is 0.005. In float32, values below 0.1 count as 0.1.
        rounds: The greatest number of outer iterations. The default is 50.
        probes: The number of gradients that estimate the curvature. Give about twice as many as
            there are features that the data resolve. The default is 40, and `invert` in a `Box`
            takes at least 120.
        band: Whether to form one Jacobian after the fit, to compute the bands. Without it they are
            infinite. The default is True.

    Examples:
        Adam finds the wall temperature of a synthetic month of ice, which grew under −10 °C:

        >>> import optax
        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> def model(wall):
        ...     return jstefan.solve(jstefan.Temperature(wall), times, material="ice")
        >>> unknowns = {"wall": jstefan.Unknown(-5.0, sd=5.0)}
        >>> observations = {"ice": jstefan.Front(times, front)}
        >>> method = jstefan.GradientFit(optax.adam(0.1), probes=4, band=False)
        >>> result = jstefan.fit(model, unknowns, observations, method=method)
        >>> print(f"{result['wall'].value:.1f}")
        -10.0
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
        """The greatest number of the optimiser's steps, over all outer iterations."""
        return self.rounds * self.steps

    def linearise(
        self, residuals: Residuals, point: Array, summaries: Summaries | None = None
    ) -> tuple[System, Any]:
        """Build a low-rank stand-in for the Jacobian, from reverse-mode gradients.

        It has a row for each probe, and a last row that makes the loss and its gradient exact.
        """
        values, pull_back, other = jax.vjp(residuals, point, has_aux=True)
        if summaries is None:
            # Random rows, for which the mean of (P·J)ᵀ(P·J) is about the Gauss–Newton Hessian.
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
        """Run the optimiser on the preconditioned loss, with the prior and the noise fixed."""
        point, root = view.system.point, view.prior.root
        z = root.coordinates(point - view.prior.centre)
        columns = root.after(view.system.design)
        precondition = _inverse_square_root(columns)

        def displacement(change: Array) -> Array:
            return root.apply(change[None])[0]

        # Any part of the point that the prior cannot represent is dropped.
        start = view.prior.centre + displacement(z)
        slope = precondition(view.system.data(start) @ columns - z)
        length, left = jnp.linalg.norm(slope) + 1e-12, view.goal - point
        distance = jnp.linalg.norm(jnp.append(view.system.design @ left, root.coordinates(left)))
        fraction = jnp.minimum(objective.trusted(displacement(precondition(slope))), 1)

        # The reflection gives the downhill direction the same size in every coordinate. Optimisers
        # that scale each coordinate on its own, as Adam does, then start along it.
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
            # Far from the minimum the chosen prior is poor, so a penalty keeps each outer iteration
            # within the trust region.
            excess = jnp.maximum(1 / objective.trusted(displacement(change)) - 1, 0)
            return size**2 * (rise / (2 * fraction * length**2) + 10 * excess**2), misfit

        done = distance <= self.tolerance_at(point)
        best, history = self._descend(loss, jnp.zeros_like(z), size, last.history, done)
        step = start + displacement(change_at(best)) - point
        return Round(point + step, view, step, last.relaxation, distance, last.number, history)

    def _searches_lines(self, position: Array) -> bool:
        """Whether the optimiser has a line search, which shows as a `value` in its state."""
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
        """Run the optimiser from `origin`, and return the best position with the history."""
        optimizer = _optax().with_extra_args_support(self.optimizer or _optax().lbfgs())
        state, infinite = optimizer.init(origin), jnp.full((), jnp.inf, float)
        # With a line search, a loss that does not fall means failure. With momentum, the loss may
        # rise for a while.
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
            # If the model fails, go halfway back to the best position and reset the optimiser.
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
    """Import Optax only when it is needed: it is slow to import, and no other method uses it."""
    import optax

    return optax


def _inverse_square_root(columns: Array) -> Callable[[Array], Array]:
    """Multiplication by (I + BᵀB)^−½, for a B of few rows."""
    _, values, vectors = one_by_one_on_cpu(lambda b: tuple(jnp.linalg.svd(b, full_matrices=False)))(
        columns
    )
    return lambda z: z + (vectors @ z * (1 / jnp.hypot(1, values) - 1)) @ vectors
