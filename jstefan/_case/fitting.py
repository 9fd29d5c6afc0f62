"""Fits one or several statements together, with the coarsest scheme that is accurate enough.

Each statement is one run. A joint fit has one vector of unknowns, in which a shared unknown appears
once with the prior of its first run. Its log posterior is

    log p(θ | y) = Σᵣ log p(yᵣ | θ_shared, θᵣ) + log p(θ) + constant

where yᵣ are the observations of run r, and θᵣ its own unknowns. model.py builds the model, and
`_fitting` finds the posterior. The fit is repeated with a finer scheme, at most `MOST_REFINEMENTS`
times, while the solver misses its accuracy or its error is large beside the noise.
"""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import numpy as np

from .._compile.cache import brief_work
from .._compile.tracing import is_staged, is_traced
from .._direct.scheme import Scheme
from .._direct.spectral.scheme import Spectral
from .._files.output import listing
from .._fitting.fit import fitted
from .._fitting.gauss_newton import GaussNewton
from .._fitting.result import Fit
from .._fitting.unknowns import Unknown, UnknownSeries
from .._messages import InputError
from .._problem.status import Finding, Status
from .model import CaseModel, model_of
from .outcome import CaseFit, case_fit
from .statement import Statement
from .tuned_fit import is_borne_out, tuned_model

COARSE, FINE = Spectral(10, 1e-4, stages=3), Spectral(tolerance=1e-6)
"""`COARSE` is enough for a field record, and several times faster than the default scheme."""
FAR_SIDE_STEPS = 24
"""The default `resolution` if no function of time at the wall is unknown.

Each step is about a week in a winter. That is enough, since the front shows only the integral of
the front flux.
"""
GRID_TOLERANCE = 0.1
"""The tolerance of a fit with `Enthalpy`, in standard deviations.

On a fixed grid the misfit has small ripples, so the iterates wander by about this much.
"""
MOST_REFINEMENTS = 2
"""Each refinement compiles and fits anew, at about four times the cost."""
TUNED = "The scheme was tuned for speed. At the fitted values the default one predicts the same."
Progress = Callable[[str], Any]
Sharing = Callable[[str, Unknown], Any]
"""Maps an unknown's path and object to a key that is equal in all runs that share it."""


def fit_statements(
    statements: Mapping[str, Statement],
    sharing: Sharing,
    progress: Progress | None = None,
    notes: Collection[str] = (),
) -> CaseFit:
    """Fit the runs together. Bad input raises, and the caller issues any warnings."""
    runs = list(statements.values())
    for each in runs:
        if each.grids:
            raise InputError(
                f"`{next(iter(each.grids))}` has dimensions besides time. Select one cell, or name "
                "the dimension of its sites as `by`."
            )
    names, unknowns = _named_unknowns(statements, sharing)
    varying = [name for name, each in unknowns.items() if isinstance(each, UnknownSeries)]
    method = runs[0].case.method or default_method(varying, any(each.whole_body for each in runs))
    model, places = model_of(runs, names, _first_scheme)
    observations = model.observations([name for each in runs for name in each.fitted])
    groups = [runs[places.index((group, 0))] for group in range(len(model.groups))]

    def fit_through(model: CaseModel, earlier: Fit | None) -> tuple[Fit, list[str]]:
        traced = is_staged((model, unknowns, observations))
        if not traced and (tuned := tuned_model(model, groups, unknowns, earlier)):
            result = fitted(tuned, unknowns, observations, method)
            if is_borne_out(jax.device_get(result), model):
                return result, [*notes, TUNED]
            if progress is not None:
                progress("Fitting again with the default scheme, since a tuned one fell short")
        return fitted(model, unknowns, observations, method), list(notes)

    result: Any = None
    for refinements in range(MOST_REFINEMENTS + 1):
        with brief_work(_is_brief(model, runs, unknowns)):
            result, remarks = fit_through(model, result)
            if is_traced(result.ok):
                return result
            result = jax.device_get(result)
            finer = [_finer(result, *each) for each in enumerate(model.schemes)]
            if refinements == MOST_REFINEMENTS or not any(finer):
                _refuse_bad_input(result, list(statements), places)
                return case_fit(result, statements, names, places, method, remarks)
        if progress is not None:
            cause = next(pair[1] for pair in finer if pair)
            progress(
                f"Fitting again with {cause} ({refinements + 1} of at most {MOST_REFINEMENTS})"
            )
        schemes = [pair[0] if pair else old for pair, old in zip(finer, model.schemes, strict=True)]
        model = dataclasses.replace(model, schemes=schemes)
    raise AssertionError("The last iteration returns.")


def default_method(
    varying: Collection[str], whole_body: bool, **settings: int | None
) -> GaussNewton:
    """The default method, given the paths of the unknown functions of time in `varying`.

    Any `settings` that are not None override the defaults.
    """
    usual: dict[str, Any] = {"tolerance": GRID_TOLERANCE} if whole_body else {}
    if not any("wall." in path for path in varying):
        usual["resolution"] = FAR_SIDE_STEPS
    usual |= {name: each for name, each in settings.items() if each is not None}
    return GaussNewton(**usual)


def _first_scheme(statement: Statement) -> Scheme:
    return COARSE if statement.scheme == Spectral() else statement.scheme


def _named_unknowns(
    statements: Mapping[str, Statement], sharing: Sharing
) -> tuple[list[dict[str, str]], dict[str, Unknown]]:
    """Return each run's map from paths to names in the fit, and the unknowns by those names.

    A shared unknown is named by its path, and any other by its run's label and its path.
    """
    users: dict[Any, list[tuple[str, str]]] = {}
    for label, statement in statements.items():
        for path, each in statement.unknowns.items():
            key = sharing(path, statement.given_unknowns.get(path, each))
            users.setdefault((label, path) if key is None else key, []).append((label, path))
    names: dict[str, dict[str, str]] = {label: {} for label in statements}
    unknowns = {}
    for (label, path), *others in users.values():
        name = (
            path if (others or len(statements) == 1) and path not in unknowns else f"{label}/{path}"
        )
        unknowns[name] = statements[label].unknowns[path]
        if others and isinstance(unknowns[name], UnknownSeries):
            raise InputError(
                f"`{path}` varies in time, and each run has its own clock, so they cannot share "
                "it. "
                "Give each its own."
            )
        for own, place in (label, path), *others:
            names[own][place] = name
    if not unknowns:
        raise InputError(
            "Nothing is unknown. Name what to find as `Unknown`, or solve the case instead.",
            "unknown",
        )
    return [dict(sorted(each.items())) for each in names.values()], unknowns


def _is_brief(model: CaseModel, runs: list[Statement], unknowns: Mapping[str, Unknown]) -> bool:
    """Whether the fit is so small that compiling it costs more than running it.

    That is so if a few numbers are fitted through a few hundred cheap steps.
    """
    numbers = not any(isinstance(each, UnknownSeries) for each in unknowns.values())
    first = runs[0]
    plain = first.case.far is None and first.case.geometry is None
    cheap = model.schemes == [COARSE] and plain and not (first.material and first.material.varies)
    return numbers and cheap and len(runs) == 1 and first.clock.times.size < 2000


def _finer(result: Fit, group: int, scheme: Scheme) -> tuple[Scheme, str] | None:
    """A finer scheme for one group of runs and words for the change, or None if none helps."""
    solution = result.solution[group]
    codes = [Status(code) for code in np.unique(solution.status) if code]
    if any(code.is_bad_input for code in codes):
        return None
    if scheme == COARSE:
        shows = not result._flags.failed and _error_shows(result, np.max(solution.error))
        return (FINE, "more modes and a tighter tolerance") if codes or shows else None
    for code in codes:
        if finer := solution.scheme.refined(code):
            return finer, f"a finer scheme, against {code.name.lower().replace('_', ' ')}"
    return None


def _error_shows(result: Fit, error: float) -> bool:
    """Whether the solver's error exceeds a third of the noise of some observation.

    `error` is relative, so it is scaled by the standard deviation of the observation's values.
    """
    return any(
        3 * error * np.nanstd(np.asarray(each.values)) > result.comparisons[name].noise
        for name, each in result.observations.items()
    )


def _refuse_bad_input(result: Fit, labels: list[str], places: list[tuple[int, int]]) -> None:
    if not Finding.BAD_INPUT & int(result.findings):
        return
    codes = [Status(int(np.ravel(result.solution[g].status)[i])) for g, i in places]
    failed = [label for label, code in zip(labels, codes, strict=True) if code.is_bad_input]
    where = f"In {listing(failed, 5)}: " if failed and len(labels) > 1 else ""
    raise InputError(where + result.messages[0], status=next(filter(None, codes), None))
