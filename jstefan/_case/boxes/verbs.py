"""Solving, inverting, fitting and printing a case with a box."""

import dataclasses
import re
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from ..._compile.tracing import is_traced
from ..._direct.plane.scheme import Enthalpy2D
from ..._direct.solve import prepared, refined_solution
from ..._direct.solve import solve as solve_numbers
from ..._fitting.fit import fitted
from ..._fitting.objective import outcome_of
from ..._fitting.observations import Front
from ..._fitting.result import Fit
from ..._fitting.unknown_field import UnknownField
from ..._fitting.unknowns import Interval, Unknown
from ..._inverse.plane.invert import METHOD, estimated_in_box
from ..._messages import InputError
from ..._problem.pytree import pytree, static
from ..context import Context
from ..tree import built
from .describing import box_text
from .statement import BoxStatement

if TYPE_CHECKING:
    from ..case import Case


def _context(statement: BoxStatement, *notes: str) -> Context:
    return Context(statement.clock, (*statement.notes, *notes), None, statement)


def solve(case: "Case") -> Any:
    statement = BoxStatement(case, "solve")
    scheme, setup = prepared(
        times=statement.clock.times, scheme=statement.scheme, **statement.at_guesses()
    )
    guessed = f"Solved with the guesses of {', '.join(statement.unknowns)}."
    context = _context(statement, *[guessed] * bool(statement.unknowns))
    return dataclasses.replace(refined_solution(scheme, setup), _context=context)


def invert(case: "Case") -> Any:
    kinds = [type(each) for each in case.observations.values()]
    if kinds != [Front] or case.checks or case.forecast_after is not None:
        raise InputError(
            "An inversion takes one measured front and nothing else. Give `observations` one "
            "jstefan.Front, or fit the case."
        )
    if case.wall is not None and not isinstance(getattr(case.wall, "flux", None), Unknown):
        raise InputError("An inversion finds the wall's flux. Leave out `wall`, or fit the case.")
    statement = BoxStatement(case.replace(wall=None), "invert")
    if statement.unknowns:
        raise InputError(
            f"`{next(iter(statement.unknowns))}` is unknown, and an inversion finds only the flux. "
            "Give its value, or fit the case."
        )
    keywords, front = statement.at_guesses(), next(iter(statement.fitted.values()))
    assert isinstance(front, Front)
    if keywords.pop("ablation", False) or keywords.pop("buoyancy", None):
        raise InputError("A `Box` models neither `ablation` nor `buoyancy`. Leave them out.")
    del keywords["wall"]
    given: dict[str, Any] = {
        "positions": front.positions,
        "noise": front.noise,
        "method": case.method,
    }
    estimate = estimated_in_box(front.times, front.values, **given, **keywords, scheme=case.scheme)
    return dataclasses.replace(estimate, _context=_context(statement))


@pytree
class BoxModel:
    """The model that is fitted: from the unknowns, by their paths, to the box's solution."""

    keywords: dict[str, Any]
    times: Any
    scheme: Enthalpy2D = static()

    def __call__(self, **unknowns: Any) -> Any:
        return solve_numbers(times=self.times, scheme=self.scheme, **built(self.keywords, unknowns))


@pytree
class BoxFit(Fit):
    """The `Fit` of a case with a box. Its unknowns are named by their paths."""

    __repr__ = Fit.__repr__

    def __getitem__(self, name: str) -> Any:
        plain = {re.sub(r"\[(\d+)\]", r".\1", each): each for each in self.names}
        return Fit.__getitem__(self, plain.get(name, name))

    @property
    def held_out(self) -> dict[str, Interval]:
        """The model's predictions of the checks and of the forecast's values, with bands."""
        held = self._context.details.held
        if not held:
            return {}
        band = self.predict(lambda each: outcome_of([(each, held)]).predictions)
        return {name: Interval(*(side[name] for side in band)) for name in held}


def fit(case: "Case") -> BoxFit:
    statement = BoxStatement(case, "fit")
    if not statement.unknowns:
        raise InputError(
            "Nothing is unknown. Name what to find as `Unknown`, or solve the case instead.",
            "unknown",
        )
    times = statement.clock.times
    scheme: Any
    scheme, setup = prepared(times=times, scheme=statement.scheme, **statement.at_guesses())
    if case.scheme is None and any(
        isinstance(u, UnknownField) for u in statement.unknowns.values()
    ):
        scheme = scheme.for_fitting(setup)
    model = BoxModel(statement.keywords, times, scheme)
    model = jax.tree.map(lambda leaf: np.asarray(leaf, float) if np.isscalar(leaf) else leaf, model)
    result = fitted(model, statement.unknowns, statement.fitted, case.method or METHOD)
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}  # type: ignore[arg-type]
    if not is_traced(result.ok):
        fields["_context"] = _context(statement)
        fields["solution"] = dataclasses.replace(result.solution, _context=fields["_context"])
    return BoxFit(**fields)


def text(case: "Case") -> str:
    """Describe the case, or say why it cannot be read: users print a case to find its fault."""
    try:
        return box_text(BoxStatement(case, case.verb))
    except ValueError as error:
        return f"Case that cannot be read: {error}"
