"""Sums of cosines at evenly spaced points: a discrete cosine transform.

This is one Cooley–Tukey step of the fast Fourier transform, done as two small matrix products. For
n points its memory grows as n, and its time as n^1.5. XLA's own transform is not used, since on a
CPU it fails for some layouts of its input, which a batch of gradients produces (jaxlib 0.10).
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .small import matmul


def _factors(points: int) -> tuple[int, int]:
    """Split the transform's length into two factors that are close to each other.

    Their product, the period, is even and at least 2·(points − 1).
    """
    first = 2 * math.ceil(math.sqrt(points / 2))
    return first, math.ceil(2 * (points - 1) / first)


def cosine_count(points: int) -> int:
    """Return how many amplitudes `cosine_sum` takes: `points`, or a few more."""
    return math.prod(_factors(points)) // 2 + 1


def cosine_sum(amplitudes: Float[Array, " cosine"], points: int) -> Float[Array, " point"]:
    """Return Σₖ amplitudesₖ·cos(π·j·k/(n − 1)) for j < `points`, where n is `cosine_count`."""
    first, second = _factors(points)
    period = first * second

    def turns(rows: int, columns: int, whole: int) -> Array:
        return jnp.asarray(np.exp(2j * np.pi * np.outer(range(rows), range(columns)) / whole))

    grid = jnp.pad(amplitudes, (0, period - amplitudes.size)).reshape(first, second)
    inner = matmul(turns(first, first, first), grid + 0j) * turns(first, second, period)
    return matmul(turns(second, second, second), inner.T).real.ravel()[:points]
