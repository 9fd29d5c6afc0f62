"""Decides whether a tuned scheme would repay the time that it takes to find, and finds it.

The time of solving is estimated from the size of the work and never measured, so that a result does
not depend on the machine. The times below are rough, for one core.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._direct.enthalpy.scheme import STEPS, Enthalpy
from .._direct.scheme import Scheme
from .._direct.solve import prepared
from .._direct.spectral.scheme import Spectral
from .._direct.tuning.entry import MEMBERS, TUNERS
from .._direct.tuning.request import TuningRequest
from .._messages import InputError
from .statement import Statement

FLUX_STEP, PLANAR_STEP, GENERAL_STEP = 20e-6, 90e-6, 600e-6
"""Seconds per step of `Spectral()`: in a slab under a flux or another wall, and in any body."""
GRID_NODE = 0.15e-6
"""Seconds for a cell in a step of `Enthalpy()`."""
PLANAR_WORTH, OTHER_WORTH = 40.0, 90.0
"""Seconds of solving above which tuning pays: about twice what it and its compiling take."""


def pays(scheme: Scheme, statement: Statement, solves: float) -> bool:
    """Whether tuning pays for this many `solves` with `scheme`, which the user did not choose."""
    points = max([statement.clock.times.size, *(s.points.size for s in statement.signals.values())])
    if type(scheme) is Enthalpy:
        days = np.ptp(statement.clock.times) / 86_400 * statement.physical
        return solves * GRID_NODE * 256 * max(STEPS, 2 * days, 2 * points) > OTHER_WORTH
    if type(scheme) is not Spectral:
        return False
    case, material, wall = statement.case, statement.material, statement.parts["wall"]
    plain = case.far is None and case.geometry is None and not (material and material.varies)
    plain &= not (wall.nonlinear or case.ablation or case.buoyancy)
    size = (scheme.modes or 32) / 32 * (scheme.stages / 5) ** 2
    steps = solves * size * (20 + (points if scheme.tolerance else 3 * points))
    if not plain:
        # If the scheme already has few modes, a tuned one on the general solver is no faster.
        return scheme.modes is None and steps * GENERAL_STEP > OTHER_WORTH
    return steps * (FLUX_STEP if wall.fixes_flux else PLANAR_STEP) > PLANAR_WORTH


def tuned_on(
    scheme: Scheme,
    members: Sequence[Any],
    keywords: Callable[[Any], dict[str, Any]],
    tolerance: float,
    limit: float,
) -> Scheme | None:
    """Tune `scheme` to `tolerance` on a few of the `members`, or return None if that fails.

    `keywords` gives a member's keywords of `solve`. The tuned scheme is `ok` while its error
    estimate is within `limit`, which is the bound that `scheme` has.
    """
    chosen = np.unique(np.linspace(0, len(members) - 1, MEMBERS).round().astype(int))
    try:
        pairs = [prepared(scheme=scheme, **keywords(members[index])) for index in chosen]
        request = TuningRequest([setup.nameless() for _, setup in pairs], tolerance, limit)
        tuner = TUNERS.get(type(pairs[0][0]))
        return tuner(pairs[0][0], request) if tuner else None
    except InputError:
        return None
