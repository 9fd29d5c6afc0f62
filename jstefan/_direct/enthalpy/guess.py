"""The first guess for Newton's method in a time step.

Each iteration moves a front by at most one cell, so the guess must be close. Extrapolating the last
step is usually enough. But weather starts and stops fronts at the wall, and these cross many cells
in one step. For such a front, each node is tried as its position, with all above that node in the
wall's phase. The heat that then arrives from above and from below follows from the exact solutions
of one implicit step,

    φ − αΔt·φ″ = 0,    φ = cosh(x/ℓ) + Bi·sinh(x/ℓ) above,    φ = exp(−x/ℓ) below,    ℓ = √(αΔt)

where φ is the Kirchhoff potential, α the phase's diffusivity, and Bi (`biot`) the wall's Biot
number for the length ℓ. The front is at the first node that this heat does not melt or freeze. Two
running sums give that heat for all nodes at once. As this is only a guess, curvature and varying
properties are left out.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._algebra.lanes import running_sum
from ..._algebra.small import stored
from .curves import HeatCurves
from .grid import NodeGrid, by_node
from .step import HeatStep

REACH = 8.0
"""The deepest front that is placed, in units of ℓ. One step's weather does not reach further."""
FEWEST_NODES = 100
"""With fewer nodes, placing the front costs as much as the iterations that it saves."""


class Decay(NamedTuple):
    """The decay length ℓ and its exponentials, for the first layer and a step of the usual length.
    The first axis is for below the isotherm and above it."""

    width: Float[Array, " *lane"]
    length: Float[Array, "2 *lane"]
    conductivity: Float[Array, "2 *lane"]
    falling: Float[Array, "2 node *lane"]
    rising: Float[Array, "2 node *lane"]
    """`falling` and `rising` are exp(∓x/ℓ). They level off well beyond `REACH`, to stay finite."""

    @classmethod
    def of(cls, grid: NodeGrid, curves: HeatCurves, width: Array) -> "Decay":
        half = curves.pieces.u.shape[1] // 2
        conductivity, capacity = (
            each[0, half - 1 : half + 1]
            for each in (curves.pieces.conductivity, curves.pieces.capacity)
        )
        length = jnp.sqrt(width * conductivity / capacity)
        depths = jnp.minimum(grid.depths / length[:, None], 5 * REACH)
        return lax.stop_gradient(
            cls(width, length, conductivity, jnp.exp(-depths), jnp.exp(depths))
        )


def first_guess(
    grid: NodeGrid,
    curves: HeatCurves,
    step: HeatStep,
    decay: Decay | None,
    heat: Array,
    ahead: Array,
) -> Array:
    """A guess of the enthalpy after the step. `heat` is the enthalpy before the step, and `ahead`
    is the `warmth` extrapolated from the last step."""
    carried = jnp.where(jnp.abs(ahead) > 1e-6, curves.heat(ahead, step.drops), heat)
    if decay is None:
        return carried
    carried = stored(carried)
    drive = step.supply[0] - step.conductance[0] * curves.isotherm[0]
    warm, latent, nodes = drive > 0, curves.latent[0], by_node(np.arange(len(heat)), heat)
    sign = jnp.where(warm, 1.0, -1.0)

    def own(pair: Array) -> Array:
        return jnp.where(warm, pair[1], pair[0])

    def other(pair: Array) -> Array:
        return jnp.where(warm, pair[0], pair[1])

    biot = step.conductance[0] * own(decay.length) / own(decay.conductivity)
    rising, below = own(decay.rising), other(decay.falling)
    above = (rising + own(decay.falling) * ((1 - biot) / (1 + biot))) / 2
    known, volumes = sign * step.known, grid.volumes * by_node(grid.layers == 0, heat)
    spare, lacking = volumes * (known - latent / 2), volumes * jnp.minimum(known + latent / 2, 0)
    from_wall = jnp.abs(drive) * step.width / (1 + biot)
    drawn = running_sum(lacking * below, reverse=True) * other(decay.rising) - lacking
    arriving = from_wall + running_sum(spare * above) + drawn * above
    # The share of each cell that the arriving heat would melt or freeze, less ½.
    share = arriving / jnp.maximum(above * grid.volumes * latent, 1e-30) + 0.5

    def first(where: Array) -> Array:
        return jnp.min(jnp.where(where, nodes.astype(heat.dtype), len(heat)), axis=0)

    front, expected = first(share < 0.5), first(sign * carried < 0)
    within = jnp.minimum(first(rising > np.exp(REACH)), grid.counts[0])
    usable = (front != expected) & (front < within) & (step.width > 0.9 * decay.width)
    share = sign * jnp.clip(share, -1.5, 1.5)
    drop = jnp.where(share > 0, step.drops[1], step.drops[0]) + 1e-6 * latent
    placed = latent * jnp.clip(share, -0.5, 0.5) + share * drop
    return jnp.where(usable, jnp.where(nodes <= front, placed, heat), carried)
