"""`jstefan.solve` and `jstefan.invert` for inputs with dates or labelled series.

Both make a `Case` that uses every value as it is: gaps are bridged, and no record is cut.
"""

from typing import Any

from .._direct.solution import Solution
from .._fitting.observations import Front
from .._inverse.estimate import Estimate
from .._messages import InputError
from .boxes import verbs as in_a_box
from .case import Case, warned
from .inverting import invert_case
from .solving import solve_case
from .tree import open_ends


def solve(wall: Any, times: Any, **keywords: Any) -> Solution:
    case = _without_unknowns(Case(wall, times, bridge_gaps=True, **keywords))
    return warned((in_a_box.solve if case.is_boxed else solve_case)(case), depth=2)


def invert(times: Any, front: Any, *, noise: Any, front_flux: Any, **keywords: Any) -> Estimate:
    measured = Front(times, front, noise, positions=keywords.pop("positions", None))
    unstated = isinstance(front_flux, float) and front_flux == 0
    case = Case(
        observations={"front": measured},
        front_flux=None if unstated else front_flux,
        keep_all=True,
        pool=True,
        **keywords,
    )
    case = _without_unknowns(case)
    return warned(in_a_box.invert(case) if case.is_boxed else invert_case(case).result(), depth=2)


def _without_unknowns(case: Case) -> Case:
    for path, end in open_ends(case.parts):
        if hasattr(end, "guess"):
            raise InputError(f"`{path}` is an unknown. Give a number, or use a jstefan.Case.")
    return case
