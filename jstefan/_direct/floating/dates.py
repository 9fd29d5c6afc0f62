"""The dates of ice-on and ice-off in each winter. Times (`places`) are counted in steps.

Both are read from one function of time, the `level`, which passes continuously through 0:

    ℓ = s under ice,    ℓ = −W in open water

Here s is the ice's thickness, and W the thickness of ice that the water's heat would melt. Let t(c)
be the time at which ℓ first rises through c in a winter, by linear interpolation. Ice-on is t(0).
Ice-off is the same with time reversed.

t(0) jumps when a skim of ice appears, and does not exist in a winter with no ice. So fits use

    t̄ = (1/2w)·∫ t(c) dc, from c = p − 2w to p,  +  (w − p − max(ℓ₀ − w, 0))/v

where w is `width`, v is `pace`, ℓ₀ (`first`) is the level at the winter's start, and p (`top`) is
the lesser of w and the winter's highest level. The second term is 0 in a winter that passes all
levels from −w to w.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .marching import in_blocks

BINS = 365


class Winters(NamedTuple):
    """The division of a run into years that each go from one summer to the next."""

    first: Array
    """The start of the first such year. Any earlier time counts as part of that year."""
    length: Array
    most: int

    @classmethod
    def of(cls, level: Float[Array, " edge"], year: Any, most: int) -> "Winters":
        """Divide on the day of the year with the warmest water or the thinnest ice. `year` is a
        year's length in steps, and `most` the number of winters that there is room for."""
        level, year = lax.stop_gradient((level, jnp.asarray(year, level.dtype)))
        day = (jnp.arange(level.size) / year % 1 * BINS).astype(jnp.int32)
        sums, counts = (jax.ops.segment_sum(each, day, BINS) for each in (level, 0 * level + 1))
        mean = jnp.where(counts > 0, sums / jnp.maximum(counts, 1), jnp.inf)
        summer = year * (jnp.argmin(mean).astype(level.dtype) + 0.5) / BINS
        # A run that starts in spring or early summer has had no winter by then.
        icy = jnp.any((level > 0) & (jnp.arange(level.size) <= summer + 1))
        early = (summer < year / 2) & (~icy | (summer < year / 12))
        return cls(jnp.where(early, summer, summer - year), year, most)

    def at(self, places: Array) -> Int[Array, "*shape"]:
        """The index of the winter that each of `places` belongs to."""
        index = jnp.floor((places - self.first) / self.length)
        return jnp.clip(index, 0, self.most - 1).astype(jnp.int32)


class Approach(NamedTuple):
    """The level before and after each step: in time order for ice-on, reversed for ice-off."""

    before: Float[Array, " step"]
    after: Float[Array, " step"]
    highest: Float[Array, " step"]
    """The highest level of this winter, up to the step's start."""
    winter: Int[Array, " step"]
    most: int

    @classmethod
    def of(cls, level: Array, winters: Winters, backward: bool) -> "Approach":
        winter = winters.at(jnp.arange(level.size - 1) + 0.5)
        level, winter = (each[::-1] if backward else each for each in (level, winter))
        fresh = jnp.diff(winter, prepend=-1) != 0
        return cls(level[:-1], level[1:], _running(level[:-1], fresh), winter, winters.most)

    def total(self, values: Array) -> Array:
        """The sum of `values` over the steps of each winter."""
        return jax.ops.segment_sum(values, self.winter, self.most)

    def _place(self, level: Any, rises: Array) -> Array:
        """The time at which each step passes `level`, for the steps marked in `rises`."""
        rise = jnp.where(rises, self.after - self.before, 1)
        return jnp.arange(rises.size) + jnp.where(rises, (level - self.before) / rise, 0)

    def crossing(self) -> Array:
        """The time at which each winter's level first rises through 0, or NaN if it never does."""
        passes = (self.highest <= 0) & (self.after > 0)
        found = self.total(jnp.where(passes, self._place(0, passes), 0))
        return jnp.where(self.total(passes.astype(found.dtype)) > 0, found, jnp.nan)

    def blurred(self, width: Array, pace: Array) -> Array:
        """The smoothed date t̄ of each winter, as the module's docstring defines it.

        It is the mean of the times at which the level first passes each value within `width` of 0.
        If a winter falls short of those values, the date moves by the time that the rest would take
        at `pace`, so it still has a gradient.
        """
        index = jnp.arange(self.winter.size)
        start = jnp.minimum(jax.ops.segment_min(index, self.winter, self.most), index.size - 1)
        peak = jax.ops.segment_max(jnp.maximum(self.highest, self.after), self.winter, self.most)
        peak, first = jnp.where(jnp.isfinite(peak), peak, 0), self.before[start]
        top = jnp.minimum(peak, width)
        bounds = top[self.winter] - 2 * width, top[self.winter]
        low = jnp.clip(self.highest, *bounds)
        high = jnp.clip(jnp.maximum(self.highest, self.after), *bounds)
        places = self.total((high - low) * self._place((low + high) / 2, high > low))
        places += (jnp.clip(first, top - 2 * width, top) - (top - 2 * width)) * start
        return places / (2 * width) + (width - top - jnp.maximum(first - width, 0)) / pace


def _running(level: Array, fresh: Array) -> Array:
    """The running maximum of `level`, which starts again wherever `fresh` is true."""

    def step(highest: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        highest = jnp.where(given[1] | (given[0] > highest), given[0], highest)
        return highest, highest

    return in_blocks(step, level[0], (level, fresh), level.size)
