"""The vector of unknowns of an inversion, split into its named parts.

priors.py has the equation of the flux, and `Task.flux` evaluates it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

MOST_JUMPS = 8
_SIZES = MOST_JUMPS, MOST_JUMPS, 1, 1, 2, 2, 1


class Unknowns(NamedTuple):
    """The parts of the vector, in order. For a matrix, each has an axis of columns too."""

    spline: Float[Array, "spline *column"]
    """The B-spline coefficients of the smooth part of log h."""
    jumps: Float[Array, "jump *column"]
    """The jumps' sizes, as shares of the level at `unit_time`. So the flux can be exactly 0."""
    jump_times: Float[Array, "jump *column"]
    unit_time: Float[Array, "1 *column"]
    """A fixed time at which the jumps' factor is 1. It lies in the stretch of the largest flux."""
    front: Float[Array, "1 *column"]
    """The initial thickness, if that was not given."""
    profile: Float[Array, "2 *column"]
    """The initial temperature's departure from a linear profile, if that was not given."""
    switch: Float[Array, "2 *column"]
    """How far log h(0) and its rate depart from the compatibility conditions."""
    offset: Float[Array, "1 *column"]
    """A fixed amount that is subtracted from the flux. Above 0, it lets the flux change sign."""

    @classmethod
    def split(cls, vector: Array) -> "Unknowns":
        """Split a vector or a matrix into the parts, along its first axis."""
        return cls(*jnp.split(vector, np.cumsum([len(vector) - sum(_SIZES), *_SIZES[:-1]])))

    @classmethod
    def columns(cls, splines: int, **parts: Array | np.ndarray) -> Float[Array, "unknown column"]:
        """Stack the columns of each of `parts`, with zeros in the rows of all other parts."""
        ends = dict(zip(cls._fields, np.cumsum([splines, *_SIZES]), strict=True))
        blocks = [
            jnp.pad(part, ((ends[name] - len(part), splines + sum(_SIZES) - ends[name]), (0, 0)))
            for name, part in parts.items()
        ]
        return jnp.concatenate(blocks, axis=1)

    def join(self) -> Array:
        return jnp.concatenate(self)

    def by_jumps(self, passed: Array) -> Array:
        """The derivative of `level` with respect to the sizes of the jumps."""
        return passed - (self.jump_times < self.unit_time).astype(self.jumps.dtype)

    def level(self, passed: Array) -> Array:
        """The factor on the smooth flux. `passed` is 0 before each jump and 1 after it."""
        return 1 + self.by_jumps(passed) @ self.jumps

    @property
    def first_level(self) -> Array:
        return self.level(jnp.zeros_like(self.jumps))


class Layout(NamedTuple):
    """The form of one fit: which jumps it has, their proposed times, and the flux's offset."""

    active: Array
    times: Float[Array, " jump"]
    unit_time: Float[Array, " 1"]
    offset: Float[Array, " 1"]

    @classmethod
    def smooth(cls) -> "Layout":
        none = jnp.zeros(MOST_JUMPS, bool)
        return cls(none, jnp.full(MOST_JUMPS, 2.0, float), jnp.zeros(1), jnp.zeros(1))


def not_spline(splines: int) -> np.ndarray:
    """The indices of the unknowns after the spline, and of the spline's first coefficient.

    That coefficient is log h(0), on which an estimated initial temperature depends too.
    """
    return np.append(0, splines + np.arange(sum(_SIZES)))
