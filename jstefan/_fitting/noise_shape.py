"""Estimates how far the noise of a table of fronts grows with the thickness.

The variance of a value v is taken to be proportional to 1 − share + share·v²/mean(v²). Each of
`SHARES` is weighted by how well it explains each value's departure from the line through its two
neighbours in time.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

SHARES = np.array([0.0, 0.5, 0.8, 0.93, 0.98, 0.995])
"""The shares of the variance that may be proportional to the square of the value."""


def noise_shape(times: Array, values: Float[Array, "time channel"]) -> Array:
    """The standard deviation of each value, scaled to a mean square of 1. NaN marks a gap."""
    present = ~jnp.isnan(values)
    values = jnp.where(present, values, 0)
    padded = [jnp.pad(each, ((1, 1), (0, 0))) for each in (values, present.astype(values.dtype))]
    sums, counts = (each[:-2] + 2 * each[1:-1] + each[2:] for each in padded)
    # Each value is averaged with its neighbours, so that its own error does not set its weight.
    squares = (sums / jnp.maximum(counts, 1)) ** 2
    squares *= jnp.sum(present) / (jnp.sum(squares * present) + 1e-30)
    variances = 1 + SHARES[:, None, None] * (squares - 1)

    gaps = jnp.diff(times)[:, None] + 1e-9 * (times[-1] - times[0]) + 1e-30
    later = gaps[:-1] / (gaps[:-1] + gaps[1:])
    misses = values[1:-1] - (1 - later) * values[:-2] - later * values[2:]
    whole = present[1:-1] & present[:-2] & present[2:]
    expected = variances[:, 1:-1] * (1 + later**2 + (1 - later) ** 2)
    level = jnp.sum(whole * misses**2 / expected, axis=(1, 2)) + 1e-30
    # Neighbouring departures share samples and are not independent, so their log likelihood is
    # halved.
    evidence = -(jnp.sum(whole) * jnp.log(level) + jnp.sum(whole * jnp.log(expected), (1, 2))) / 4
    return jnp.sqrt(1 + jnp.sum(jax.nn.softmax(evidence) * SHARES) * (squares - 1))
