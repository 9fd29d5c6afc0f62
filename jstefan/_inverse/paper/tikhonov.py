"""The method `Tikhonov`, which inverts the integral equation of integral_model.py.

By default, that equation only replaces the direct solver in the usual search. Classical
regularisation is a separate path of one linear solve, in `Tikhonov.solve_classically`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._compile.tracing import is_traced
from ..._fitting.gauss_newton import Newton
from ..._fitting.loop import History
from ..._problem.arrays import as_floats
from ..._problem.callables import as_function
from ..._problem.problem import covers
from ..._problem.pytree import pytree, static
from ..._problem.scales import Scales
from ..band import Fitted, bands
from ..curves import FluxCurves
from ..flux import kernels
from ..flux.priors import first_point
from ..flux.unknowns import MOST_JUMPS, Layout, Unknowns
from ..objective import FluxObjective
from ..task import Task
from . import quadrature, ridge
from .integral_model import IntegralModel


@pytree
class Tikhonov(Newton):
    r"""A method for `invert` that solves a linear integral equation, with no direct solver.

    This is the inversion of Ghanmi, Mani-Aouadi and Triki. Use it as an independent check on
    `GaussNewton`, or to compare with the literature. It covers one phase with constant properties
    on a plane wall, and `fit` does not take it. In dimensionless form, the flux $h$ satisfies a
    Volterra equation of the first kind,

    $$\int_0^t N(s(t), 0, t - τ) \, h(τ) \, dτ = g(t)$$

    $$g = \int_0^t N(s(t), s(τ), t - τ) (\dot s + q) dτ - \int_0^b N(s(t), ξ, t) u_0(ξ) dξ$$

    where $N(x, ξ, t)$ is the heat kernel of a half-space with an insulated wall (the Neumann
    function), $s$ is the smoothed front, $b = s(0)$, $q$ is the front flux and $u_0$ is the initial
    temperature. On the time mesh this becomes $Ah = g$.

    By default, the system is weighted by the noise that reaches both its sides, and has the same
    priors as with `GaussNewton`. Given a `prior`, or a `regularization` other than
    "marginal-likelihood", the method is classical Tikhonov regularisation. That is one linear
    solve, with no jumps and no bound on the sign of the flux. For a number $λ$ and a prior flux
    $h_0$ it is the paper's system,

    $$(A^T A + λI) \, h = A^T g + λ h_0$$

    Args:
        regularization: The regularisation parameter $λ$, which is in m² if there is a material. Or
            the name of a rule that chooses $λ$ for the noise-weighted system with a smoothing
            penalty: "marginal-likelihood", "discrepancy" (Morozov's principle), "gcv" (generalised
            cross-validation) or "l-curve". The default, None, is the same as "marginal-likelihood".
        prior: The flux $h_0$ that the estimate is drawn towards, in W/m². A number, a function of
            time in s or a `Series`. With the default, None, it is made from the data.
        quadrature: How the integrals are taken. The default, "product", integrates the singularity
            of the kernel exactly. The paper's rules, "midpoint" and three-point "gauss-legendre",
            work on cells of 1/1000 of the record and ignore the singularity.
        jumps: Whether the flux has jumps. With the default, None, the marginal likelihood decides.
            Classical regularisation refuses True.
        resolution: The number of time steps across the record, from 16 to 512. The default is 56.
        tolerance: The fit has converged when the next step is shorter than this many posterior
            standard deviations. The default is 0.005. In float32, values below 0.1 count as 0.1.
        rounds: The greatest number of Gauss–Newton iterations. The default is 50. Classical
            regularisation does not iterate.

    Examples:
        The paper's Example 3 as a synthetic record with 1 % noise, and $λ$ chosen by generalised
        cross-validation. The true flux at $t = 0.5$ is 0.741:

        >>> import numpy as np
        >>> import jstefan
        >>> exact, times = jstefan.examples.example_3(), np.linspace(0, 1, 1001)
        >>> front = exact.front(times) * np.random.default_rng(0).normal(1, 0.01, 1001)
        >>> method = jstefan.Tikhonov("gcv")
        >>> estimate = jstefan.invert(times, front, initial=exact.initial, method=method)
        >>> print(f"{estimate.flux[500]:.1f}")
        0.7
    """

    regularization: Any = None
    prior: Any = None
    quadrature: str = static("product")
    jumps: bool | None = static(None)
    resolution: int = static(56)
    tolerance: float = static(0.005)
    rounds: int = static(50)

    fits_any_model = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_choice("quadrature", self.quadrature, quadrature.RULES)
        if isinstance(self.regularization, str):
            _require_choice("regularization", self.regularization, ridge.RULES)
            self.__dict__["regularization"] = Rule(self.regularization)
        elif not isinstance(self.regularization, Rule | None):
            weight = as_floats(self.regularization, "regularization")
            if weight.ndim or not (is_traced(weight) or 0 < weight < np.inf):
                raise ValueError(
                    f"regularization is {weight}. Give one positive number, or a rule."
                )
            self.__dict__["regularization"] = weight
        if self.prior is not None:
            self.__dict__["prior"] = as_function(self.prior, "prior")
        if self.jumps and self.classical:
            raise ValueError(
                "Classical Tikhonov regularisation has no jumps. Leave out `jumps`, or leave out "
                "both `regularization` and `prior`."
            )

    @property
    def classical(self) -> bool:
        """Whether this is classical regularisation, in place of the mixture of priors."""
        automatic = self.regularization is None or (
            isinstance(self.regularization, Rule)
            and self.regularization.name == "marginal-likelihood"
        )
        return not automatic or self.prior is not None

    def model(self, task: Task) -> IntegralModel:
        """Build the integral equation as a linear map from flux to front, at the first guess."""
        drivers = task.drivers(first_point(task))
        return IntegralModel.of(task, drivers, quadrature.RULES[self.quadrature])

    def solve_classically(self, task: Task, times: Array, scales: Scales) -> FluxCurves:
        """Find the flux as a prior flux plus a spline, by one regularised linear solve."""
        mesh, model, point = task.grid, self.model(task), first_point(task)
        samples = len(mesh.samples)
        guess = Unknowns.split(point).spline
        spline_rows = mesh.spline_rows(times)

        # The initial state is taken from the posterior mean, linearised about the first guess.
        here = FluxObjective(task, model, Layout.smooth(), tempered=False).look(self, point, None)
        change = here.goal - point
        expected = model.drivers + task.driver_jacobian(point) @ change
        guess_here = jnp.exp(spline_rows(guess))
        expected_here = guess_here * (1 + spline_rows(Unknowns.split(change).spline))

        fixed = not isinstance(self.regularization, Rule | None)
        if self.prior is not None:
            signal = scales.signal(self.prior, scales.flux)
            prior = jnp.where(covers(signal, 1.0, 1e-6), mesh.project(signal), jnp.nan)
            prior_here = signal(times)
        elif fixed:
            prior, prior_here = expected[:samples], expected_here
        else:
            prior, prior_here = model.drivers[:samples], guess_here
        drivers = expected.at[:samples].set(prior)
        if fixed:
            coefficients = _paper_system(
                task, model, drivers, self.regularization / scales.length**2
            )
        else:
            rule = (
                "marginal-likelihood" if self.regularization is None else self.regularization.name
            )
            coefficients = _weighted_system(task, model, drivers, rule)
        drivers = drivers.at[:samples].add(mesh.spline_at_samples @ coefficients)

        fitted, flux = Fitted.near(task, here, drivers), prior_here + spline_rows(coefficients)
        misfit = task.misfit(fitted.values[0])
        return FluxCurves(
            fitted,
            bands(task, fitted, here.details.by_drivers, flux, times, times),
            jnp.isfinite(misfit),
            jnp.full(MOST_JUMPS, jnp.inf),
            jnp.zeros(()),
            History(misfit[None], jnp.int32(1)),
        )


@pytree
class Rule:
    """The name of a rule for λ, in a form that passes through `jit`."""

    name: str = static()

    def __repr__(self) -> str:
        return repr(self.name)


def _require_choice(name: str, value: str, choices: dict[str, Any]) -> None:
    if value not in choices:
        raise ValueError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")


def _paper_system(task: Task, model: IntegralModel, drivers: Array, weight: Array) -> Array:
    """The spline c that minimises ‖A·(prior + c) − g‖² + λ‖c‖², with both norms in L²(0, 1)."""
    mesh = task.grid
    mass = mesh.spline_at_samples.T * mesh.weights @ mesh.spline_at_samples
    orthonormal = np.linalg.inv(np.linalg.cholesky(mass)).T
    trapezoid = np.sqrt((mesh.widths + np.append(mesh.widths[1:], 0)) / 2)
    samples = len(mesh.samples)
    defect = model.defect + model.by_drivers @ (drivers - model.drivers)
    matrix = model.by_drivers[:, :samples] @ (mesh.spline_at_samples @ orthonormal)
    matrix, defect = matrix * trapezoid[:, None], defect * trapezoid
    return jnp.asarray(orthonormal) @ ridge.ridge(matrix, -defect, weight)


def _weighted_system(task: Task, model: IntegralModel, drivers: Array, rule: str) -> Array:
    """The spline c that fits the noise-weighted system, with a Matérn penalty and λ from `rule`."""
    mesh = task.grid
    correlation = kernels.matern52((mesh.anchors[:, None] - mesh.anchors) / 0.4)
    root = task.mean_flux * kernels.shape(task.resolution, correlation, task.resolution)
    values, jacobian = model.respond(task, drivers)
    matrix = task.whitener @ jacobian[0, :, : len(mesh.samples)] @ mesh.spline_at_samples @ root
    data = task.residual(values[0])
    return root @ ridge.ridge(matrix, data, ridge.choose(rule, matrix, data, task.rest, task.count))
