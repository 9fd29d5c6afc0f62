"""What an inversion solves for, and how that makes a flux."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

MOST_JUMPS = 8
_SIZES = MOST_JUMPS, MOST_JUMPS, 1, 1, 2, 2, 1


class Unknowns(NamedTuple):
    spline: Float[Array, "spline *column"]
    """The B-spline coefficients of log h."""
    jumps: Float[Array, "jump *column"]
    """Their sizes, as fractions of the flux at `unit_time`. A heater can so be off exactly."""
    jump_times: Float[Array, "jump *column"]
    unit_time: Float[Array, "1 *column"]
    """Fixed, within the stretch of the largest flux."""
    front: Float[Array, "1 *column"]
    profile: Float[Array, "2 *column"]
    switch: Float[Array, "2 *column"]
    """How far log h and its rate were switched at the start, away from their ties."""
    offset: Float[Array, "1 *column"]
    """Fixed, and taken off the flux. Above 0, it lets the flux change sign."""

    @classmethod
    def split(cls, vector: Array) -> "Unknowns":
        """Along the first axis."""
        return cls(*jnp.split(vector, np.cumsum([len(vector) - sum(_SIZES), *_SIZES[:-1]])))

    @classmethod
    def columns(cls, splines: int, **parts: Array | np.ndarray) -> Float[Array, "unknown column"]:
        """A matrix whose columns move the named unknowns, one after another."""
        ends = dict(zip(cls._fields, np.cumsum([splines, *_SIZES]), strict=True))
        blocks = [
            jnp.pad(part, ((ends[name] - len(part), splines + sum(_SIZES) - ends[name]), (0, 0)))
            for name, part in parts.items()
        ]
        return jnp.concatenate(blocks, axis=1)

    def join(self) -> Array:
        return jnp.concatenate(self)

    def by_jumps(self, passed: Array) -> Array:
        """The derivative of `level` by the sizes of the jumps."""
        return passed - (self.jump_times < self.unit_time).astype(self.jumps.dtype)

    def level(self, passed: Array) -> Array:
        """The factor on the smooth flux, given how far each jump has `passed`."""
        return 1 + self.by_jumps(passed) @ self.jumps

    @property
    def first_level(self) -> Array:
        return self.level(jnp.zeros_like(self.jumps))


class Layout(NamedTuple):
    """Which jumps a flux has, and about when, and how far below zero it may go."""

    active: Array
    times: Float[Array, " jump"]
    unit_time: Float[Array, " 1"]
    offset: Float[Array, " 1"]

    @classmethod
    def smooth(cls) -> "Layout":
        none = jnp.zeros(MOST_JUMPS, bool)
        return cls(none, jnp.full(MOST_JUMPS, 2.0, float), jnp.zeros(1), jnp.zeros(1))


def not_spline(splines: int) -> np.ndarray:
    """The unknowns that act on more than the smooth flux. The first coefficient is log h(0)."""
    return np.append(0, splines + np.arange(sum(_SIZES)))
