"""The paper's linear inversion."""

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
    """Inverts the linear integral equation A·h = g, with no direct solver in the loop.

        ∫N(s(t), 0; t, τ)·h dτ = ∫N(s(t), s(τ); t, τ)·ṡ dτ − ∫N(s(t), ξ; t, 0)·u₀ dξ

    With neither `regularization` nor `prior`, the system is weighted by the noise that reaches it
    and gets the priors of `GaussNewton`. With either, it is classical Tikhonov regularisation: one
    linear solve, with no jumps and no bound on the sign of the flux.

    Args:
        regularization: A number λ solves the paper's (AᵀA + λI)·h = Aᵀg + λ·prior; with a material
            it is in m². A rule, "marginal-likelihood", "discrepancy", "gcv" or "l-curve", chooses
            λ for the noise-weighted system with a smoothing penalty.
        prior: The flux to shrink towards, a function of time. Left out, it comes from the data.
        quadrature: "product" integrates the kernel's singularity. "midpoint" and three-point
            "gauss-legendre", on cells of 1/1000 of the record, are the paper's and do not.
        jumps, resolution, tolerance, rounds: As for `GaussNewton`.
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
        automatic = self.regularization is None or (
            isinstance(self.regularization, Rule)
            and self.regularization.name == "marginal-likelihood"
        )
        return not automatic or self.prior is not None

    def model(self, task: Task) -> IntegralModel:
        drivers = task.drivers(first_point(task))
        return IntegralModel.of(task, drivers, quadrature.RULES[self.quadrature])

    def solve_classically(self, task: Task, times: Array, scales: Scales) -> FluxCurves:
        mesh, model, point = task.grid, self.model(task), first_point(task)
        samples = len(mesh.samples)
        guess = Unknowns.split(point).spline
        spline_rows = mesh.spline_rows(times)

        # The linear Bayesian posterior about the guess gives the initial state.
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
    """The same for the noise-weighted system, with the norm of a Matérn process on c."""
    mesh = task.grid
    correlation = kernels.matern52((mesh.anchors[:, None] - mesh.anchors) / 0.4)
    root = task.mean_flux * kernels.shape(task.resolution, correlation, task.resolution)
    values, jacobian = model.respond(task, drivers)
    matrix = task.whitener @ jacobian[0, :, : len(mesh.samples)] @ mesh.spline_at_samples @ root
    data = task.residual(values[0])
    return root @ ridge.ridge(matrix, data, ridge.choose(rule, matrix, data, task.rest, task.count))
