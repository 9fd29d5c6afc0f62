"""Classical Tikhonov regularisation, and the rules that choose its parameter λ.

The solution minimises ‖A·c − y‖² + λ‖c‖². With the singular values σ of A and the components β of y
along its left singular vectors, a whole ladder of λ costs one singular value decomposition:

    misfit = Σ (β·λ/(σ² + λ))² + the part that no c fits    norm = Σ (β·σ/(σ² + λ))²
    freedom = Σ σ²/(σ² + λ)                                 log_volume = Σ log(1 + σ²/λ)

Each rule takes these as a `Path`, and returns the index of its λ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.linalg import one_by_one_on_cpu
from ..._fitting import gaussian


class Path(NamedTuple):
    """The module's sums for whitened data, at each λ of a ladder from large to small."""

    misfit: Float[Array, " rung"]
    norm: Float[Array, " rung"]
    """The squared norm of the solution."""
    penalty: Float[Array, " rung"]
    """λ times `norm`."""
    freedom: Float[Array, " rung"]
    """The effective number of parameters."""
    log_volume: Float[Array, " rung"]
    samples: Float[Array, ""]


def marginal_likelihood(path: Path) -> Array:
    """The λ of the highest marginal likelihood, with the level of the noise estimated too."""
    return jnp.argmin(path.samples * jnp.log(path.misfit + path.penalty) + path.log_volume)


def discrepancy(path: Path) -> Array:
    """Morozov's principle: the largest λ that brings the residual down to the noise.

    The noise level is itself uncertain, so the residual need only come near its lowest value.
    """
    allowed = jnp.maximum(path.samples, jnp.min(path.misfit + 2 * path.freedom))
    return jnp.argmax(path.misfit <= allowed)


def generalised_cross_validation(path: Path) -> Array:
    """The λ that minimises misfit/(samples − freedom)²."""
    spare = path.samples - path.freedom
    return jnp.argmin(jnp.where(spare > 0.5, path.misfit / spare**2, jnp.inf))


def l_curve(path: Path) -> Array:
    """The corner of the L-curve: the greatest curvature of log ‖c‖ against log ‖A·c − y‖.

    The singular values fall so fast that each leaves a bend of its own, so only the last bend, near
    the least misfit, is searched.
    """
    x, y = jnp.log(path.misfit), jnp.log(path.norm)
    dx, dy = (x[2:] - x[:-2]) / 2, (y[2:] - y[:-2]) / 2
    turning = jnp.diff(x, 2) * dy - dx * jnp.diff(y, 2)
    # Where the curve hardly moves, its curvature is rounding error, which the 1e-4 suppresses.
    curvature = turning / (dx**2 + dy**2 + 1e-4) ** 1.5
    near_floor = path.misfit[1:-1] < jnp.min(path.misfit) + 0.2 * path.samples + 20
    return 1 + jnp.argmax(jnp.where(near_floor, curvature, -jnp.inf))


RULES: dict[str, Callable[[Path], Array]] = {
    "marginal-likelihood": marginal_likelihood,
    "discrepancy": discrepancy,
    "gcv": generalised_cross_validation,
    "l-curve": l_curve,
}


def choose(rule: str, matrix: Array, data: Array, rest: Array, count: Array) -> Float[Array, ""]:
    """Choose λ by `rule`. `rest` is the misfit that no solution changes, over `count` samples."""
    matrix, data = lax.stop_gradient((matrix, data))
    vectors, values, _ = one_by_one_on_cpu(lambda a: tuple(jnp.linalg.svd(a, full_matrices=False)))(
        matrix
    )
    along = data @ vectors
    ladder = jnp.asarray(np.geomspace(1e8, 1e-3, 67))[:, None]
    passed = values**2 / (values**2 + ladder)
    norm = jnp.sum((along * values / (values**2 + ladder)) ** 2, axis=1)
    outside = rest + jnp.sum((data - vectors @ along) ** 2)
    path = Path(
        outside + jnp.sum((along * ladder / (values**2 + ladder)) ** 2, axis=1) + 1e-12,
        norm + 1e-30,
        ladder[:, 0] * norm,
        jnp.sum(passed, axis=1),
        jnp.sum(jnp.log1p(values**2 / ladder), axis=1),
        count,
    )
    return ladder[RULES[rule](path), 0]


def ridge(matrix: Array, data: Array, weight: Array) -> Array:
    """The c that minimises ‖matrix·c − data‖² + weight·‖c‖²."""
    return gaussian.ridge(matrix / jnp.sqrt(weight), data / jnp.sqrt(weight))
