"""A random walk for the changes of a function that the data would not show.

The bands of `invert` and `fit` add it to their priors. On times from 0 to 1 it is the
Ornstein–Uhlenbeck process

    dw = −w·dt/MEMORY + √rate(t)·dB,    w(0) = 0,

where B is Brownian motion. Callers raise the rate in proportion to `unseen`.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

LEAST_DETAIL, DETAIL = 0.05, 1.0
"""The least standard deviation of fine detail, and the factor on the fit's roughness."""
VISIBLE = 6.0
"""A change counts as seen if its effect stands this many standard deviations above the noise."""
MEMORY = 0.3
"""The correlation time of the walk, as a share of the whole span."""


def unseen(responses: Float[Array, "row time"]) -> Float[Array, " time"]:
    """1/(1 + |response|²/VISIBLE²), from the whitened response to a step at each time.

    It is 1 where a step leaves no trace in the data, and falls to 0 where a step is plain.
    """
    return 1 / (1 + jnp.sum(responses**2, axis=0) / VISIBLE**2)


def walk(times: np.ndarray, rates: Float[Array, " time"]) -> Float[Array, "time time"]:
    """A square root of the covariance of the walk at `times`, which gains variance at `rates`."""
    gaps = times[:, None] - times
    recall = np.where(gaps >= 0, np.exp(-np.abs(gaps) / MEMORY), 0)
    return jnp.sqrt(rates + 1e-30) * (recall * np.sqrt(np.diff(times, prepend=0)))
