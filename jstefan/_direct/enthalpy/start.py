"""The initial enthalpy of each node, from the initial temperature and front."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._problem.problem import Problem
from .curves import HeatCurves
from .grid import NodeGrid


def _excess(u: Array, isotherms: Array) -> Array:
    """u above the isotherm, less a margin, so that rounding cannot change the phase of a layer that
    starts at its melting point."""
    return u - isotherms - 8 * np.finfo(u.dtype).eps * jnp.abs(isotherms)


def first_heat(
    problem: Problem, grid: NodeGrid, curves: HeatCurves
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """The mean enthalpy in each node's cell, and the mean `warmth`.

    The value at the node would not do: at a jump it would put half a cell in the wrong phase.
    """
    body, front = problem.body, problem.front
    assert body is not None and body.far is not None
    if problem.empty and body.far.uniform:
        u = body.far.temperature(grid.depths)
        warmth = curves.warmth_at(u)
        return warmth + curves.latent * ((_excess(u, curves.isotherm) > 0) - 0.5), warmth
    # The profile is straight, or smooth, on each piece between these cuts.
    faces, nodes = grid.faces, np.arange(grid.depths.size)
    middles = jnp.clip(front, faces[:-1], faces[1:])
    cuts = jnp.append(jnp.stack([faces[:-1], middles], axis=1).ravel(), faces[-1])
    owners: Array | np.ndarray = np.repeat(nodes, 2)
    if (breaks := body.far.temperature.breaks) is not None:
        cuts = jnp.sort(jnp.append(cuts, jnp.clip(breaks, 0, faces[-1])))
        owners = jnp.searchsorted(faces[1:-1], cuts[:-1], side="right")
    x = cuts[:-1] + jnp.diff(cuts) * (1 + np.array([[-1], [1]]) / 3**0.5) / 2
    inside = (cuts[:-1] < front) & (cuts[1:] <= front)
    within = jnp.clip(x / jnp.where(front > 0, front, 1), 0, 1)
    u = jnp.where(
        inside,
        problem.initial_profile(within.ravel()).reshape(x.shape),
        body.far.temperature(jnp.maximum(x, front)),
    )
    excess = _excess(u, curves.isotherm[owners])
    mean, drop = jnp.mean(excess, axis=0), jnp.abs(excess[1] - excess[0]) * 3**0.5
    crossed = 2 * jnp.abs(mean) < drop
    share = jnp.where(crossed, 0.5 + mean / jnp.where(crossed, drop, 1), mean > 0)
    warmth = jnp.mean(jax.vmap(lambda row: curves.warmth_at(row, owners))(u), axis=0)
    volumes = body.geometry.volume(cuts[1:], cuts[:-1])

    def total(values: Array) -> Array:
        if breaks is None:
            return jnp.sum(values.reshape(-1, 2), axis=1)
        return jax.ops.segment_sum(values, owners, nodes.size, indices_are_sorted=True)

    share, warmth = (
        total(volumes * each) / total(volumes) for each in (jnp.where(inside, 1, share), warmth)
    )
    return warmth + curves.latent * (share - 0.5), warmth
