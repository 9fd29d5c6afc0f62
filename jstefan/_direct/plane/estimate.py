"""The error estimate of `Enthalpy2D`, from a second solve with half the steps and cells each way.

The error is half the largest of five relative differences between the two solves. Two are `mean`
and `delay`/3 of `enthalpy.estimate`, for the molten volume weighted by its latent heat. The others
are root mean squares over time: of how that volume is distributed along y, of the growing phase's
volume, and of the temperatures at a lattice of points.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..enthalpy.estimate import LEAST_MOVEMENT, front_differences
from .run import CellRecord, Plate


def estimate_error(
    plates: tuple[Plate, Plate],
    marches: tuple[CellRecord, CellRecord],
    times: Float[Array, " time"],
    scale: Array,
) -> Float[Array, ""]:
    """The relative error, from the records of the fine and the rough solve at their shared `times`.

    Both have kept u at the same points. `scale` is the size of the temperatures.
    """
    (fine, rough), spans = marches, jnp.asarray(jnp.gradient(times))
    grid, latents = plates[0].grid, plates[0].curves.table.latents
    least = LEAST_MOVEMENT * jnp.minimum(grid.faces[0][-1], 1) + grid.widths(0)[0] / 2

    def in_time(differences: Array) -> Array:
        squares = jnp.mean(differences.reshape(spans.size, -1) ** 2, axis=1)
        return jnp.sqrt(jnp.sum(spans * squares))

    # The latent heat taken up below each y also shows a front of the wrong shape. The thickness at
    # each y would not do, since it jumps where the front runs along x.
    weights = (latents / (jnp.max(latents) + 1e-30))[:, None]
    rows = [jnp.sum(weights * each.liquid, axis=1) for each in marches]
    wholes = [jnp.sum(each, axis=1) for each in rows]
    # Skip the first time: an initial jump is mixed within a cell, and the next steps correct that.
    mean, _, delay = front_differences(wholes[0], wholes[1].at[0].set(wholes[0][0]), times, least)
    below = [
        jnp.cumsum(jnp.pad(each - jnp.mean(each, 0), ((0, 0), (1, 0))), axis=1) for each in rows
    ]
    shared = jax.vmap(jnp.interp, (None, None, 0))(plates[1].grid.faces[1], grid.faces[1], below[0])
    shape = in_time(shared - below[1]) / (jnp.max(jnp.ptp(below[0], axis=0)) + least)
    # With a melting curve the front is an isotherm, which holds no heat of its own.
    fronts = [jnp.sum(each.grown, axis=1) for each in marches]
    front = in_time(fronts[0] - fronts[1]) / (jnp.max(fronts[0]) + least)
    differences = [mean, delay / 3, shape, front, in_time(fine.kept - rough.kept) / scale]
    # The difference is three times the error at second order, and equal to it at first.
    return jnp.max(jnp.stack(differences)) / 2
