"""The quasi-steady balance h = ṡ. It ignores the heat that the layer stores, so it runs low."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.inverse.baselines.smoothing import smooth_front


def estimate(
    times: np.ndarray,
    front: np.ndarray,
    initial_front: float,
    initial_temperature: Callable[[Any], Any],
) -> np.ndarray:
    """The slope of a smoothing spline. The balance has no use for `initial_temperature`."""
    return smooth_front(times, front, initial_front)(times, 1)
