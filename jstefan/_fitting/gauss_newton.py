"""The Gauss–Newton method, which is the default of `invert` and `fit`.

Iteration k steps towards the mean of the linearised posterior (`View.goal`):

    δₖ = goal − θₖ,    θₖ₊₁ = θₖ + ωₖ·δₖ,    ωₖ = −ωₖ₋₁·δₖ₋₁ᵀ(δₖ − δₖ₋₁)/|δₖ − δₖ₋₁|²

δ is `step`, and the products are taken in units of each unknown's `View.sd`. ω is Aitken's
`relaxation`. It is kept between 0.1 and 1.6, is 1 while the steps shrink fast, and never takes the
point out of the objective's trust region.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._problem.pytree import pytree, static
from .gaussian import System
from .loop import Method, Objective, Residuals, Round, Summaries, View

PATIENCE = 15


class Newton(Method):
    """The Gauss–Newton iteration, which `GaussNewton` and `Tikhonov` share."""

    def linearise(
        self, residuals: Residuals, point: Array, summaries: Summaries | None = None
    ) -> tuple[System, Any]:
        """Form the whole Jacobian of `residuals` at `point`, in forward mode."""

        def along(direction: Array) -> tuple[Array, Array, Any]:
            return jax.jvp(residuals, (point,), (direction,), has_aux=True)

        values, slopes, other = jax.vmap(along, out_axes=(None, 1, None))(jnp.eye(point.size))
        return System(point, values, -slopes), other

    def move(self, objective: Objective, view: View, last: Round) -> Round:
        """Step towards the mean of the linearised posterior, with Aitken's relaxation."""
        step = view.goal - view.system.point
        distance = jnp.max(jnp.abs(step) / view.sd)
        # Aitken's relaxation damps iterations that oscillate, and speeds up slow ones.
        before, change = last.step / view.sd, (step - last.step) / view.sd
        relaxation = -last.relaxation * (before @ change) / (change @ change + 1e-30)
        relaxation = jnp.clip(relaxation, 0.1, 1.6)
        relaxation = jnp.where(distance < 0.3 * last.distance, 1, relaxation)
        relaxation = jnp.minimum(relaxation, objective.trusted(step))
        point, history = view.system.point + relaxation * step, last.history.record(view.misfit)
        return Round(point, view, step, relaxation, distance, last.number, history)


@pytree
class GaussNewton(Newton):
    r"""The default method of `invert` and `fit`: Gauss–Newton steps through the direct solver.

    Each iteration forms the whole Jacobian $J$ of the model's predictions $f$, so the method suits
    up to about a hundred unknowns. For more, use `GradientFit`. With the data $y$, the noise
    covariance $Σ$, and a prior of mean $θ_0$ and covariance $C$, the step $δ$ from $θ$ solves

    $$(J^T Σ^{-1} J + C^{-1}) \, δ = J^T Σ^{-1} (y - f(θ)) - C^{-1} (θ - θ_0)$$

    The prior is the regularisation. It is chosen anew in each iteration, as an average of many
    priors that are weighted by their marginal likelihood. Aitken's relaxation and a trust region
    set the length of the step. Changing any setting compiles a new program.

    Args:
        jumps: Whether the flux of `invert` has jumps, of which there may be up to 8. With the
            default, None, the marginal likelihood decides. `fit` refuses True.
        resolution: The number of time steps across the record in `invert`, or across an
            `UnknownSeries` that sets no `points`. Give 8 for each cycle of the function that is
            sought. It may be 16 to 512, and the default is 56.
        tolerance: The fit has converged when the next step is shorter than this many posterior
            standard deviations. The default is 0.005. In float32, values below 0.1 count as 0.1.
        rounds: The greatest number of Gauss–Newton iterations. The default is 50.

    Examples:
        The flux in W/m² on day 16 of a synthetic month of ice, whose true value is 49.6:

        >>> import numpy as np
        >>> import jstefan
        >>> ice = jstefan.Material.named("ice")
        >>> exact = jstefan.examples.neumann(10 * ice.specific_heat / ice.latent_heat)
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> noise = np.random.default_rng(0).normal(0, 0.002, 31)
        >>> front = np.abs(exact.front(ice.diffusivity * times) + noise)
        >>> method = jstefan.GaussNewton(rounds=50)
        >>> estimate = jstefan.invert(times, front, material="ice", method=method)
        >>> print(f"{estimate.flux[16]:.0f}")
        50
    """

    jumps: bool | None = static(None)
    resolution: int = static(56)
    tolerance: float = static(0.005)
    rounds: int = static(50)


@pytree
class KinkedNewton(GaussNewton):
    """`GaussNewton` for a model whose slope is discontinuous, such as ice that comes and goes.

    The best fit may lie on a kink, where the steps from either side point across it and never
    shrink. So each reversal of direction shortens the next step. The fit has converged once the
    shortened step is within the tolerance, provided that the full Gauss–Newton step is within one
    standard deviation.

    The loss also has small jumps, as where a first skin of ice does or does not catch a snowfall.
    Steps that lengthen again would cross such a jump without end. So after `PATIENCE` iterations,
    each step within one standard deviation is shortened too.
    """

    def move(self, objective: Objective, view: View, last: Round) -> Round:
        step = view.goal - view.system.point
        offered, before = (jnp.max(jnp.abs(each) / view.sd) for each in (step, last.step))
        turns = ((last.step / view.sd) @ (step / view.sd) < 0) & (offered > 0.3 * before)
        recovery = jnp.where((last.number >= PATIENCE) & (offered < 1), 0.7, 1.3)
        relaxation = jnp.minimum(last.relaxation * jnp.where(turns, 0.4, recovery), 1)
        relaxation = jnp.minimum(relaxation, objective.trusted(step))
        distance = jnp.where(offered < 1, relaxation * offered, offered)
        point, history = view.system.point + relaxation * step, last.history.record(view.misfit)
        return Round(point, view, step, relaxation, distance, last.number, history)
