"""Tunes a cheaper scheme for a large map on a sample of its cells."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._direct.enthalpy.scheme import Enthalpy
from .._direct.scheme import Scheme
from .._direct.spectral.control import ALLOWANCE
from .tuning import tuned_on

SAMPLE = 32
FEWEST_SOLVED = 0.75
"""The share of the sample that a tuned scheme must solve, since the rest is solved twice."""
AGREEMENT = 1e-4
"""The closest relative agreement that is asked of the outputs, since a flux is less accurate than
the front.
"""
NOTE = (
    "The scheme was tuned on a sample of the cells, and used if it gave the same results there. "
    "The default scheme solved any cell that it missed. Give `scheme` to choose one yourself."
)
Solver = Callable[[Scheme, dict[str, np.ndarray]], tuple[dict[str, Any], np.ndarray, Scheme]]
"""Maps a scheme and some cells' inputs to their outputs, their status and the scheme as it ran."""


def sample_places(sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """The indices of the sampled cells along each dimension.

    They are spaced by the golden ratio, so that they do not line up in one row or column.
    """
    shares = np.arange(SAMPLE) * (np.sqrt(5) - 1) / 2 % 1
    flat = np.unique((shares * np.prod(list(sizes.values()))).astype(int))
    return dict(zip(sizes, np.unravel_index(flat, tuple(sizes.values())), strict=True))


def scheme_for_map(
    default: Scheme,
    values: dict[str, np.ndarray],
    solver: Solver,
    keywords: Callable[[dict[str, Any]], dict[str, Any]],
) -> Scheme | None:
    """A tuned scheme for the map, or None if none is good enough.

    The scheme must be `ok` by the default's own error bound in `FEWEST_SOLVED` of the sampled cells
    that the default solves, and must give the default's outputs there.
    """
    expected, status, used = solver(default, values)
    if not (sound := status == 0).any():
        return None
    if isinstance(used, Enthalpy):
        limit = used.tolerance
    else:
        limit = ALLOWANCE * max(1e-8, 16 * float(np.finfo(jnp.result_type(float)).eps))
    tolerance, agreement = limit / 2, max(limit / 2, AGREEMENT)
    cells = [{path: each[i] for path, each in values.items()} for i in np.flatnonzero(sound)]
    if (tuned := tuned_on(used, cells, keywords, tolerance, limit)) is None:
        return None
    found, status, _ = solver(tuned, values)
    both = sound & (status == 0)
    agrees = all(_agree(found[name][both], expected[name][both], agreement) for name in expected)
    return tuned if agrees and both.sum() >= FEWEST_SOLVED * sound.sum() else None


def _agree(found: np.ndarray, expected: np.ndarray, share: float) -> bool:
    """Whether two outputs agree to a relative `share`, in the root mean square.

    They must be finite in the same places: a rate may be infinite at the start, and a missing front
    is NaN.
    """
    finite = np.isfinite(expected)
    difference = np.linalg.norm(found[finite] - expected[finite])
    same = np.array_equal(finite, np.isfinite(found))
    return same and bool(difference <= share * np.linalg.norm(expected[finite]))
