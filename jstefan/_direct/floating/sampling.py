"""Means of the inputs over even time steps from 0 to 1, at a cost linear in the steps and data."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._problem.functions import Function, Rescaled, Series
from ..radau import gauss


class Sampled(NamedTuple):
    """One input: its mean over each step, and its values at the steps' starts and at `times`."""

    means: Float[Array, " step"]
    starts: Float[Array, " step"]
    """The values with which the steps begin."""
    at_times: Float[Array, " time"]

    def paired(self) -> "Sampled":
        """The same input on steps that are twice as long."""
        return Sampled((self.means[::2] + self.means[1::2]) / 2, self.starts[::2], self.at_times)


def sample(signal: Function, steps: int, times: Array) -> Sampled:
    """The mean over each step, which is exact for a series, and the values at `times`."""
    if (series := _as_series(signal)) is None:
        points, weights = gauss(3 if signal.opaque else 2)
        within = (jnp.arange(steps, dtype=times.dtype)[:, None] + points) / steps
        values = signal(within)
        means = jnp.sum(values * weights, axis=1)
        # The starts are extrapolated from within each step, since a callable may jump or be
        # infinite at the start itself.
        return Sampled(means, means + (values[:, 0] - means) / (1 - 2 * points[0]), signal(times))
    # Without the barrier, XLA would work through constant data while it compiles.
    knots, values = lax.optimization_barrier((series[0] * steps, series[1]))
    # A knot that misses a step's edge only by rounding is moved onto the edge.
    nearest = jnp.round(knots)
    on_edge = jnp.abs(knots - nearest) < 4 * jnp.finfo(knots.dtype).eps * steps
    knots = jnp.where(on_edge, knots + lax.stop_gradient(nearest - knots), knots)
    widths, edges = jnp.diff(knots), jnp.arange(steps + 1, dtype=knots.dtype)
    slopes = jnp.where(widths > 0, jnp.diff(values) / jnp.where(widths > 0, widths, 1), 0)

    # Every straight piece starts at an edge or at a knot, and ends at the next of either.
    following = jnp.clip(jnp.ceil(knots), 0, steps + 1).astype(jnp.int32)
    passed = jnp.cumsum(jnp.zeros(steps + 2, jnp.int32).at[following].add(1), dtype=jnp.int32)
    segment = jnp.clip(passed[:-1] - 1, 0, knots.size - 2)
    at_edges = values[segment] + slopes[segment] * (edges - knots[segment])
    reach = knots[segment + 1] - edges
    reach = jnp.where(reach < 1, reach, 1)
    from_edges = reach * (at_edges + slopes[segment] * reach / 2)
    reach = following[:-1] - knots[:-1]
    reach = jnp.where(widths < reach, widths, reach)
    from_knots = jnp.where(reach > 0, reach * (values[:-1] + slopes * reach / 2), 0)
    means = jnp.zeros(steps + 2, knots.dtype).at[following[:-1]].add(from_knots)[1:-1]
    return Sampled(means + from_edges[:-1], at_edges[:-1], between(at_edges, times * steps))


def _as_series(signal: Function) -> tuple[Array, Array] | None:
    if isinstance(signal, Series):
        return jnp.asarray(signal.points), jnp.asarray(signal.values)
    if isinstance(signal, Rescaled) and (inner := _as_series(signal.inner)) is not None:
        return (inner[0] - signal.origin) / signal.stretch, (inner[1] - signal.offset) / signal.unit
    return None


def between(rows: Any, places: Array) -> Any:
    """Each array of `rows`, interpolated linearly at the fractional indices `places`."""

    def one(values: Array) -> Array:
        before = jnp.clip(jnp.floor(places), 0, len(values) - 2).astype(jnp.int32)
        share = (places - before).reshape(-1, *[1] * (values.ndim - 1))
        return values[before] + share * (values[before + 1] - values[before])

    return jax.tree.map(one, rows)
