"""Speeds up a long fit with tuned schemes, and checks its result with the default schemes.

The work of a fit is estimated, in solves, as

    LINEARISATIONS · (1 + TANGENT · n)

where n counts the unknowns, and `SERIES_POINTS` more for each unknown function. If tuning pays for
that much work (tuning.py), the fit runs on tuned schemes. Its result is kept only if, at the fitted
values, the default schemes predict the same to `HIDDEN` times the noise, in the root mean square.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._compile.compiled import Compiled
from .._direct.enthalpy.scheme import Enthalpy
from .._direct.spectral.control import ALLOWANCE
from .._direct.spectral.scheme import Spectral
from .._fitting.result import Fit
from .._fitting.unknowns import Curve, Unknown, UnknownSeries
from .._problem.functions import Series
from .._problem.status import Finding
from .model import CaseModel
from .statement import Statement
from .tree import built
from .tuning import pays, tuned_on

LINEARISATIONS, SERIES_POINTS = 8, 24
"""The usual number of iterations in a fit, and of the numbers that stand for an unknown series."""
TANGENT = 0.3
"""The cost of the derivative with respect to one number, in solves."""
RIPPLES = 3
"""On a fixed grid the misfit has ripples, so a fit is taken to need this many times the work."""
HIDDEN = 0.2
"""The share of an observation's noise below which a change of scheme does not matter."""


def values_of(result: Fit) -> dict[str, Any]:
    """The fitted value of each unknown, in the form that the model takes."""
    return {
        name: Series(each.times, each.value) if isinstance(each, Curve) else each.value
        for name, each in result.unknowns.items()
    }


def tuned_model(
    model: CaseModel,
    groups: list[Statement],
    unknowns: Mapping[str, Unknown],
    earlier: Fit | None,
) -> CaseModel | None:
    """Return `model` with schemes that are tuned at the guesses, or at an `earlier` fit's values.

    `groups` has a statement for each group of runs. The result is None if tuning would not pay.
    """
    series = sum(isinstance(each, UnknownSeries) for each in unknowns.values())
    if series and earlier is None:
        return None  # The flat guess of a series does not show what steps the fit will need.
    solves = LINEARISATIONS * (1 + TANGENT * (len(unknowns) + SERIES_POINTS * series))
    schemes = list(model.schemes)
    for group, (statement, members) in enumerate(zip(groups, model.members, strict=True)):
        scheme: Any = schemes[group]
        chosen = statement.case.scheme not in (None, Spectral())
        work = solves * len(members) * (RIPPLES if isinstance(scheme, Enthalpy) else 1)
        if chosen or not pays(scheme, statement, work):
            continue
        values = values_of(earlier) if earlier else {n: u.guess for n, u in unknowns.items()}

        def keywords(index: int, group: int = group, values: Any = values) -> dict[str, Any]:
            run = model.member(model.groups, group, index)
            own = {path: values[name] for path, name in model.members[group][index]}
            return {"times": run.times, **built(run.keywords, own)}

        limit = scheme.tolerance * (1 if isinstance(scheme, Enthalpy) else ALLOWANCE)
        found = tuned_on(scheme, range(len(members)), keywords, scheme.tolerance, limit)
        schemes[group] = found or scheme
    return None if schemes == model.schemes else dataclasses.replace(model, schemes=schemes)


def is_borne_out(result: Fit, model: CaseModel) -> bool:
    """Whether the tuned fit converged, and the untuned `model` predicts the same at its values."""
    failures = Finding.BAD_INPUT | Finding.NOT_CONVERGED | Finding.INACCURATE_MODEL
    if failures & int(result.findings) or not all(np.all(each.ok) for each in result.solution):
        return False
    predictions, ok = jax.device_get(_predictions(model, values_of(result)))
    for name, each in result.comparisons.items():
        measured = np.isfinite(result.observations[name].values)
        changes = (predictions[name] - each.fitted)[measured]
        if not np.sqrt(np.mean(changes**2)) <= HIDDEN * each.noise:
            return False
    return all(map(np.all, ok))


@Compiled
def _predictions(model: CaseModel, values: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
    solutions, outcome = model(**values)
    return outcome.predictions, [each.ok for each in solutions]
