"""The derivative of a converged fit, by the implicit function theorem.

A converged fit is a fixed point of G, the mean of the posterior that is linearised at θ
(`View.goal`). With d for the data and all other numbers in the objective,

    θ = G(θ, d),    so    (I − ∂G/∂θ)·δθ = (∂G/∂d)·δd.

`krylov` solves this system without forming its matrix, in units of each unknown's `View.sd`. In
reverse mode it solves the transposed, adjoint system. G includes the choice of the prior, so the
derivative does too. No iteration of the loop is differentiated.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._algebra.linalg import full_precision
from .loop import Method, Objective, View

MOST_DIRECTIONS = 60


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def converged(method: Method, objective: Objective, view: View) -> View:
    """Return `view`, with its implicit derivative with respect to `objective` attached.

    The derivative is NaN if its linear solve does not converge.
    """
    return view


@converged.defjvp
@full_precision
def _fixed_point_derivative(method: Method, primals: Any, tangents: Any) -> tuple[View, View]:
    view = converged(method, *primals)
    # Recomputed in reverse mode: storing the hundreds of arrays inside doubles the compilation.
    return view, jax.checkpoint(functools.partial(_change, method))(primals[0], view, tangents[0])


def _change(method: Method, objective: Objective, view: View, given: Objective) -> View:
    """The tangent of the converged `view`, for the tangent `given` of the objective."""
    fixed, point = lax.stop_gradient(view), view.system.point
    _, linear = jax.linearize(lambda each, at: each.look(method, at, fixed), objective, point)
    unchanged, sd = jax.tree.map(_zero_tangent, objective), fixed.sd + 1e-6

    def defect(shift: Array) -> Array:
        """(I − ∂G/∂θ)·shift."""
        return shift - linear(unchanged, shift * sd).goal / sd

    def follow(shift: Array, first: Array) -> tuple[Array, View]:
        """The first pass solves for δθ, and the second gives the view's tangent at that δθ.

        Both run in one scan, so that `linear` is compiled for them only once.
        """
        change = linear(given, shift * sd)
        return lax.custom_linear_solve(defect, first * change.goal / sd, krylov, krylov), change

    changes = lax.scan(follow, jnp.zeros_like(point), jnp.array([1.0, 0.0]))[1]
    return jax.tree.map(lambda leaf: leaf[1], changes)


def _zero_tangent(leaf: Array) -> Any:
    return np.zeros(np.shape(leaf), jax.typeof(leaf).to_tangent_aval().dtype)


def krylov(product: Callable[[Array], Array], target: Array) -> Array:
    """Solve product(x) = target by generalised conjugate residuals, or return NaN.

    Unlike JAX's GMRES, this compiles `product` only once.
    """
    goal = np.finfo(target.dtype).eps ** 0.4 * jnp.linalg.norm(target)

    def unsolved(carry: tuple[Array, ...]) -> Array:
        return (jnp.linalg.norm(carry[1]) > goal) & (carry[-1] < MOST_DIRECTIONS)

    def extend(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, directions, images, count = carry
        image = product(residual)
        overlaps = images @ image
        direction, image = residual - overlaps @ directions, image - overlaps @ images
        length = jnp.linalg.norm(image)
        direction, image = direction / length, image / length
        gain = image @ residual
        return (
            solution + gain * direction,
            residual - gain * image,
            directions.at[count].set(direction),
            images.at[count].set(image),
            count + 1,
        )

    empty = jnp.zeros((MOST_DIRECTIONS, target.size))
    start: tuple[Array, ...] = jnp.zeros_like(target), target, empty, empty, jnp.int32(0)
    solution, residual, *_ = lax.while_loop(unsolved, extend, start)
    return jnp.where(jnp.linalg.norm(residual) <= 10 * goal, solution, jnp.nan)
