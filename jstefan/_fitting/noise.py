"""Whitening of errors that are correlated in time, at a cost that is linear in the samples.

The errors are white noise plus an Ornstein–Uhlenbeck process, with the correlation

    (1 − share)·δᵢⱼ + share·exp(−|tᵢ − tⱼ|/memory).

`invert` takes share = 1, for which `Whitener` is the closed form. `fit` takes any share, and
errors.py chooses it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float


def previous(values: Array) -> Array:
    """Each entry's predecessor along the first axis. The first entry is its own."""
    return jnp.concatenate([values[:1], values[:-1]])


class Whitener(NamedTuple):
    """Whitens errors e that have no white part, as for an autoregressive process of order 1.

    With ρ = exp(−(tᵢ − tᵢ₋₁)/memory) and the standard deviations σ, the values

        own·eᵢ − carried·eᵢ₋₁ = (eᵢ/σᵢ − ρ·eᵢ₋₁/σᵢ₋₁)/√(1 − ρ²)

    are independent and of unit variance. A sample that is not `kept` gives 0.
    """

    own: Float[Array, "sample *column"]
    carried: Float[Array, "sample *column"]

    @classmethod
    def of(cls, times: Array, sd: Array, kept: Array, memory: Array | float) -> "Whitener":
        gaps = times - previous(times)
        linked = (gaps > 0) & kept & previous(kept) & (memory > 0)
        decay = jnp.exp(-gaps / jnp.where(memory > 0, memory, 1))
        correlation = jnp.where(linked, jnp.minimum(decay, 0.999), 0)
        gain = jnp.where(kept, 1 / jnp.sqrt(1 - correlation**2), 0)
        return cls(gain / sd, gain * correlation / previous(sd))

    def __call__(self, errors: Array) -> Array:
        return self.own * errors - self.carried * previous(errors)

    @property
    def log_determinant(self) -> Array:
        return jnp.sum(jnp.log(jnp.where(self.own > 0, self.own, 1)))


def whiten_in_time(
    times: Float[Array, " time"],
    present: Bool[Array, "time channel"],
    errors: Float[Array, "time channel column"],
    memory: Array,
    share: Array,
) -> tuple[Float[Array, "time channel column"], Float[Array, ""]]:
    """Whiten errors of unit variance, of which `share` is correlated, by a Kalman filter.

    Returns the filter's normalised innovations, and the log-determinant of that linear map.
    """

    def step(carry: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple, tuple]:
        decay, seen, error = given
        expected, doubt = decay * carry[0], share + decay**2 * (carry[1] - share)
        variance = doubt + 1 - share
        surprise = jnp.where(seen[:, None], error - expected, 0)
        gain = jnp.where(seen, doubt / variance, 0)
        following = expected + gain[:, None] * surprise, doubt * (1 - gain)
        return following, (surprise / jnp.sqrt(variance)[:, None], variance)

    decays = jnp.exp((previous(times) - times) / memory)
    start = jnp.zeros_like(errors[0]), jnp.full(present.shape[1], share)
    white, variances = lax.scan(step, start, (decays, present, errors))[1]
    return white, -jnp.sum(jnp.where(present, jnp.log(variances), 0)) / 2


def correlation_sums(times: Array, values: Float[Array, "time channel"], memory: Array) -> Array:
    """Σⱼ exp(−|tᵢ − tⱼ|/memory)·valuesⱼ, in linear time."""

    def running(gaps: Array, values: Array) -> Array:
        def step(total: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            total = given[0] * total + given[1]
            return total, total

        return lax.scan(step, jnp.zeros_like(values[0]), (jnp.exp(-gaps / memory), values))[1]

    later = running(previous(times[::-1]) - times[::-1], values[::-1])[::-1]
    return running(times - previous(times), values) + later - values
