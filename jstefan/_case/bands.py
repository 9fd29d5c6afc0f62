"""The 95 % bands of the curves and held-out predictions of a fitted case.

The band of a prediction f is linearised about the fitted point z (`point`):

    half-width² = Σⱼ (J rⱼ)²

where J is the Jacobian of f, and the rⱼ are the columns of `reach`, a square root of the posterior
covariance times the band's quantile. For a scheme on a fixed grid, J rⱼ is replaced by the central
difference f(z + rⱼ/2) − f(z − rⱼ/2).
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._compile.compiled import Compiled
from .._direct.enthalpy.scheme import Enthalpy
from .._direct.floating.scheme import FloatingIce
from .._fitting.objective import ModelObjective
from .._fitting.result import Fit
from .._fitting.unknowns import Interval
from .._problem.pytree import pytree

MOST_DIFFERENCES = 24
"""With more unknowns than this, derivatives are quicker than two solves for each."""


@pytree
class Everything:
    """The identity function. It is a pytree so that a program that uses it can be cached."""

    def __call__(self, outputs: Any) -> Any:
        return outputs


def reported_bands(result: Fit) -> Interval:
    """Return `Run.report` of every group of runs with its band, in NumPy arrays."""
    model: Any = result._objective.model
    objective = dataclasses.replace(
        result._objective, model=dataclasses.replace(model, reporting=True)
    )
    point, reach = result._point, result._reach
    on_a_grid = any(isinstance(scheme, Enthalpy | FloatingIce) for scheme in model.schemes)
    if not on_a_grid or reach is None or reach.shape[1] > MOST_DIFFERENCES:
        return jax.device_get(
            dataclasses.replace(result, _objective=objective).predict(Everything())
        )

    # A fixed grid puts small ripples on a prediction. Differences over two standard deviations
    # average them out, and compile in a third of the time that derivatives take.
    def at(point: Any) -> Any:
        return jax.device_get(_report(objective, point))

    value = at(point)
    changes = [
        jax.tree.map(np.subtract, at(point + way / 2), at(point - way / 2)) for way in reach.T
    ]
    width = jax.tree.map(lambda *parts: np.linalg.norm(parts, axis=0), *changes)
    return Interval(value, *(jax.tree.map(side, value, width) for side in (np.subtract, np.add)))


@Compiled
def _report(objective: ModelObjective, point: Any) -> Any:
    return objective.run(point)
