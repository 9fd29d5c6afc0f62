"""Collocation with heat polynomials, after Narbek, Kassabek and Nauryz (arXiv:2410.19397).

    v₀ = 1,    v₁ = x,    vₙ₊₁ = x·vₙ + 2n·t·vₙ₋₁

We could open only the abstract and the start of the introduction. The degree, the scaling and
the L-curve for Tikhonov's parameter are our choice, the degree by trial on the six standard cases.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.inverse.baselines.collocation import collocate
from experiments.inverse.baselines.smoothing import smooth_front


def polynomials(x: np.ndarray, t: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """v₀ … v_degree and their x-derivatives n·vₙ₋₁, one row for each point."""
    columns = [np.ones_like(x), x]
    for n in range(1, degree):
        columns.append(x * columns[n] + 2 * n * t * columns[n - 1])
    values = np.stack(columns, axis=1)
    return values, np.arange(degree + 1) * np.roll(values, 1, axis=1)


def estimate(
    times: np.ndarray,
    front: np.ndarray,
    initial_front: float,
    initial_temperature: Callable[[Any], Any],
    *,
    degree: int = 30,
) -> np.ndarray:
    smooth = smooth_front(times, front, initial_front)
    # Centred and scaled to their largest value, the polynomials are penalised alike.
    centre, middle = np.max(smooth(times)) / 2, (times[0] + times[-1]) / 2
    sizes = polynomials(np.array([centre]), np.array([times[-1] - middle]), degree)[0]

    def scaled(x: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = polynomials(x - centre, t - middle, degree)
        return values / sizes, slopes / sizes

    return collocate(scaled, smooth, times, initial_temperature)
