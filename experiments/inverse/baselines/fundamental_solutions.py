"""The method of fundamental solutions, after Johansson, Lesnic and Reeve (2011).

The temperature is a sum of heat kernels whose sources lie outside the layer, fitted by Tikhonov
regularisation and the L-curve. We could not open that paper (Appl. Math. Model. 35, 4367–4378),
only summaries in its sequels, so we chose the number and distance of the sources, by trial on the
six standard cases.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.inverse.baselines.collocation import collocate
from experiments.inverse.baselines.smoothing import smooth_front


def estimate(
    times: np.ndarray,
    front: np.ndarray,
    initial_front: float,
    initial_temperature: Callable[[Any], Any],
    *,
    sources: int = 30,
    distance: float = 2.5,
) -> np.ndarray:
    """`sources` lie on each side at times from −T to T, `distance`·√T from wall and front."""
    smooth = smooth_front(times, front, initial_front)
    start, duration = times[0], times[-1] - times[0]
    offsets = duration * ((2 * np.arange(sources) + 1) / sources - 1)
    gap = distance * np.sqrt(duration)
    # Before the start there is no front to follow, so it is mirrored in time.
    places = np.append(np.full(sources, -gap), smooth(start + np.abs(offsets)) + gap)
    releases = np.tile(start + offsets, 2)

    def kernels(x: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach, lag = x[:, None] - places, t[:, None] - releases
        lag = np.where(lag > 0, lag, np.inf)
        values = np.exp(-(reach**2) / (4 * lag)) / np.sqrt(4 * np.pi * lag)
        return values, -reach / (2 * lag) * values

    return collocate(kernels, smooth, times, initial_temperature)
