"""Tools for a record's samples: duplicates, rounding, noise that varies, and outliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._fitting.noise import Whitener, previous
from ..grid import Rows

CHUNK = 2**14
_BLOCKS = lax.ScatterDimensionNumbers((2, 3), (), (0, 1))


class Samples(NamedTuple):
    """A dimensionless record. It may be padded, so that records of similar length compile once."""

    times: Float[Array, " sample"]
    front: Float[Array, " sample"]
    present: Bool[Array, " sample"]
    noise: Float[Array, " sample"] | None

    @property
    def length(self) -> Array:
        return jnp.sum(self.present).astype(self.times.dtype)


def without_copies(samples: Samples) -> tuple[Samples, Int[Array, " sample"]]:
    """Drop repeated samples if all repeats are identical, and return each sample's new index.

    Such repeats are copies, as from a file that was exported twice, and would pass for data with no
    noise. They are kept if the noise was given.
    """
    repeats = samples.present & (samples.times == previous(samples.times))
    repeats = repeats.at[0].set(False)
    scatter = jnp.any(repeats & (samples.front != previous(samples.front)))
    first = samples.present & ~(repeats & ~scatter & (samples.noise is None))
    places, index = jnp.cumsum(first) - 1, jnp.arange(first.size)
    sources = jnp.searchsorted(places, jnp.minimum(index, places[-1]), method="scan")
    compact = jax.tree.map(lambda column: column[sources], samples)
    return compact._replace(present=index <= places[-1]), places


def normal_equations(whiten: Whitener, rows: Rows, values: Array, size: int) -> tuple[Array, Array]:
    """AᵀA and Aᵀy, for A = whiten(rows) and y = whiten(values), at a cost linear in the samples."""
    white, count = whiten(values), -(-values.size // CHUNK)
    length = -(-values.size // count)

    def add(sums: Array, start: Array) -> tuple[Array, None]:
        """Add one chunk's part of half of AᵀA, in blocks of 4 × 4, and of Aᵀy in column `size`."""
        index = start + jnp.arange(length, dtype=start.dtype)

        def at(column: Array, later: int = 0) -> Array:
            return column.at[index + later].get(mode="fill", fill_value=0)

        own, carried, next_carried = at(whiten.own), at(whiten.carried), at(whiten.carried, 1)
        first, weights, before = at(rows.first), at(rows.weights.T), jnp.maximum(index, 1) - 1
        load = own * at(white) - next_carried * at(white, 1)
        partners = [
            (own**2 + next_carried**2)[:, None] / 2 * weights,
            -(own * carried)[:, None] * rows.weights.T[before],
            load[:, None] * np.eye(1, 4),
        ]
        columns = jnp.stack([first, rows.first[before], jnp.full_like(first, size)], axis=1)
        corners = jnp.stack(jnp.broadcast_arrays(first[:, None], columns), axis=-1)
        blocks = weights[:, None, :, None] * jnp.stack(partners, axis=1)[:, :, None]
        return lax.scatter_add(sums, corners, blocks, _BLOCKS), None

    starts = length * jnp.arange(count, dtype=jnp.uint32)
    sums = lax.scan(add, jnp.zeros((size, size + 4)), starts)[0]
    return sums[:, :size] + sums[:, :size].T, sums[:, size]


def rounding(samples: Samples) -> tuple[Array, Array]:
    """The standard deviation and the correlation time of the error from an instrument's rounding.

    Both are 0 unless successive readings often repeat, which shows that they were rounded.
    """
    moves = jnp.abs(samples.front - previous(samples.front))
    later = samples.present & (samples.times > previous(samples.times))
    changes = jnp.sum(later & (moves > 0))
    step = jnp.min(jnp.where(later & (moves > 0), moves, jnp.inf))
    stepped = (changes > 0) & (changes < 0.9 * jnp.sum(later)) & (samples.length >= 12)
    return jnp.where(stepped, step, 0) / np.sqrt(12), jnp.where(
        stepped, 0.15 / jnp.maximum(changes, 1), 0
    )


def spread(smooth: Array, residuals: Array, kept: Array) -> Array:
    """The likeliest relative noise of each sample, from constant to proportional to the front."""
    count = jnp.sum(kept)
    square = smooth**2 / (jnp.sum(jnp.where(kept, smooth**2, 0)) / count + 1e-30)
    # Some constant noise always remains, so that samples near zero thickness do not count as exact.
    constant = jnp.maximum(np.array([1, 0.5, 0.2, 0.05, 0.01, 0.001]), jnp.minimum(2 / count, 1))
    variances = constant[:, None] + (1 - constant[:, None]) * square
    misfit = jnp.sum(jnp.where(kept, residuals**2 / variances, 0), axis=1)
    cost = count * jnp.log(misfit + 1e-30) + jnp.sum(jnp.where(kept, jnp.log(variances), 0), axis=1)
    return jnp.sqrt(variances[jnp.argmin(cost + 2 * (constant < 1))])


def inliers(
    front: Array, fitted: Array, scale: Array, present: Array, least: Array | float
) -> Array:
    """Mark the samples that are not outliers. An outlier is far from the curve and its neighbours.

    The noise is `scale` times a factor, which is estimated here and is no less than `least`.
    """
    count, residuals = jnp.sum(present), (front - fitted) / scale
    sd = 1.25 * jnp.sum(jnp.where(present, jnp.abs(residuals), 0)) / count
    for _ in range(2):
        core = present & (jnp.abs(residuals) <= 3.5 * sd)
        sd = jnp.sqrt(jnp.sum(jnp.where(core, residuals**2, 0)) / jnp.sum(core))
    limit = jnp.maximum(sd, least) * jnp.maximum(4.5, 1 + jnp.sqrt(2 * jnp.log(count)))
    stands_out = jnp.abs(residuals - _running_median(residuals, count)) > limit
    stands_out &= jnp.abs(residuals) > limit
    # At a kink the smooth curve is wrong and the samples are right. They still rise in order there,
    # so each is close to the running median of the front.
    stands_out &= jnp.abs(front - _running_median(front, count)) > 0.75 * limit * scale
    # The curve may bend sharply to follow the first sample, as a start from zero thickness needs.
    # So that sample is judged by its drop to the next.
    drop = front[0] - front[1] - 3 * jnp.maximum(front[1] - front[2], 0)
    stands_out = stands_out.at[0].set(stands_out[0] | (drop > 1.5 * limit * scale[0]))
    return present & ~(stands_out & (count >= 12))


def _running_median(values: Array, count: Array) -> Array:
    """The running median of five, over the first `count` values."""
    index = jnp.arange(values.size)[:, None] + jnp.arange(-2, 3)
    # At the ends the window slides inwards, so that an end point is compared with four others.
    index += jnp.maximum(-index[:, :1], 0) - jnp.maximum(index[:, -1:] - (count - 1), 0)
    a, b, c, d, e = values[jnp.maximum(index, 0)].T
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    return jnp.maximum(jnp.minimum(low, high), jnp.minimum(jnp.maximum(low, high), e))
