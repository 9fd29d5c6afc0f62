"""The posterior covariance behind the bands of `fit`, by the Laplace approximation.

The prior that the data chose can be very smooth, and would then give too narrow a band. So for an
unknown function the band uses a wider prior covariance,

    C = diag(scales²) + drift·driftᵀ + detail²·(white noise at the function's points),

where `scales` are those of the chosen prior, and `drift` is the random walk of walk.py, which acts
where the data would not show a change. `detail` grows with the fitted function's second
differences. An `UnknownField` gives its own additions, as `leeway`. With the weighted Jacobian A,
the posterior covariance is (AᵀA + C⁻¹)⁻¹, and a band reaches `quantile` standard deviations either
way.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._algebra.cosines import cosine_count
from .._algebra.linalg import qr_factor
from .._problem.arrays import table
from . import gaussian
from .gaussian import Dense
from .loop import View
from .objective import ModelObjective
from .unknown_field import UnknownField
from .unknowns import UnknownSeries
from .walk import DETAIL, LEAST_DETAIL, MEMORY, unseen, walk

UNSEEN_SD = 0.5
"""Where the data say nothing, a function may vary by at least this share of its typical change."""


def spread(objective: ModelObjective, view: View) -> Float[Array, "unknown unknown"]:
    """A square root of the posterior covariance, under the wider prior of the module's equation."""
    (point, _, design), scales = view.system, view.prior.root[0]
    columns = []
    for name, place in objective.places.items():
        if isinstance(unknown := objective.unknowns[name], UnknownField):
            root = unknown.leeway(design[:, place])
            columns.append(jnp.pad(root, ((place.start, scales.size - place.stop), (0, 0))))
        if not isinstance(unknown, UnknownSeries):
            continue
        analysis, times = _analysis(unknown.count), np.linspace(0, 1, unknown.count)
        typical = unknown.typical(point[place])
        hidden = unseen(design[:, place] @ (typical * (analysis @ np.tri(times.size))))
        lacking = jnp.maximum((UNSEEN_SD * typical) ** 2 - jnp.sum(scales[place][1:] ** 2) / 2, 0)
        drift = analysis @ walk(times, 2 / MEMORY * lacking * hidden)
        values, lag = unknown.departure(point[place]), max(unknown.count // 20, 1)
        bends = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        detail = jnp.hypot(LEAST_DETAIL * typical, DETAIL * jnp.mean(jnp.hypot(bends, 1e-9)))
        root = jnp.hstack([drift, detail * analysis])
        columns.append(jnp.pad(root, ((place.start, scales.size - place.stop), (0, 0))))
    root = jnp.diag(scales)
    if columns:
        root = qr_factor(jnp.hstack([root, *columns]).T * 1e6) / 1e6
    return gaussian.spread(design, Dense(root))


def quantile(objective: ModelObjective, view: View) -> Array:
    """The 97.5 % point of Student's t, for the degrees of freedom left to estimate the noise.

    The observations are combined as in the Welch–Satterthwaite formula.
    """
    taken = view.details.taken
    whole, inverse = sum(taken.values()) + 1e-9, jnp.zeros(())
    for name, each in objective.tables.items():
        errors = view.details.errors[name]
        spare = each.independent(errors) - taken[name]
        doubt = errors.share if each.given else 1
        inverse += doubt * (taken[name] / whole) ** 2 / jnp.maximum(spare, 2.5)
    return 1.96 + 2.4 * inverse + 3 * inverse**2


@table
def _analysis(points: int) -> np.ndarray:
    """The matrix from a series' values to its coordinates. The last value is extended."""
    count = cosine_count(points)
    cosines = np.cos(np.pi * np.outer(range(count), range(count)) / (count - 1))
    held = np.eye(points)[np.minimum(range(count), points - 1)]
    return np.pad(np.linalg.solve(cosines, held), ((0, 2), (0, 0)))
