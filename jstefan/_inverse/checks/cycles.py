"""Detects an oscillation that the fit has missed, as a line in the periodogram of its residuals."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from ..._fitting.noise import Whitener, previous
from ..record.samples import Samples
from ..record.smoothing import Smoothed

STRIKING = 18
"""The least ratio of a spectral line's power to its neighbours'. White noise reaches about 12."""


def misses_a_cycle(samples: Samples, smoothed: Smoothed, residuals: Array) -> Bool[Array, ""]:
    """Whether the residuals have a spectral line that matters and that rounding does not explain.

    A line matters if it changes the front's speed by more than 5 % of the mean speed.
    """
    bins = max(1 << (samples.times.size - 1).bit_length(), 1024)
    slots = jnp.minimum((samples.times * bins).astype(jnp.int32), bins - 1)
    white = Whitener.of(samples.times, smoothed.sd, smoothed.kept, smoothed.memory)(residuals)
    # Padding to twice the length gives a line for every half cycle.
    power = jnp.abs(jnp.fft.rfft(jnp.zeros(2 * bins).at[slots].add(white))) ** 2 + 1e-20
    broad = jnp.exp(_window_sums(jnp.log(power), 32) / 65 + np.euler_gamma)
    # Correlated noise that the fit has partly absorbed leaves a hump in the spectrum. A hump is
    # wider than a line, so the power must also stand above that just beside it.
    beside = (_window_sums(power, 16) - _window_sums(power, 4)) / 24
    around = jnp.maximum(broad, beside)
    cycles = np.arange(bins + 1) / 2
    distinct = jnp.sum(samples.times > previous(samples.times))
    seen = (cycles >= 3) & (cycles < distinct / 2)
    contrast = jnp.where(seen, power / jnp.maximum(around, jnp.sum(smoothed.kept) / 2), 0)
    found = jnp.asarray(cycles)[jnp.argmax(contrast)]

    wave = jnp.exp(2j * np.pi * found * samples.times)
    amplitude = 2 * jnp.abs(jnp.sum(residuals * wave)) / jnp.sum(smoothed.kept)
    matters = 2 * np.pi * found * amplitude > 0.05 * jnp.ptp(smoothed.front)
    # Rounding a steady rise leaves a sawtooth, whose first harmonic is a third of the step.
    bends = jnp.abs(jnp.diff(samples.front, 2))
    step = jnp.min(jnp.where(samples.present[2:] & (bends > smoothed.floor), bends, jnp.inf))
    return (jnp.max(contrast) > STRIKING) & matters & (amplitude > step / 2)


def _window_sums(values: Array, reach: int) -> Array:
    padded = jnp.pad(values, reach, mode="reflect")
    return lax.reduce_window(padded, 0.0, lax.add, (2 * reach + 1,), (1,), "VALID")
