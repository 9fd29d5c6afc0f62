"""Finds the best times for each number of jumps, starting from evenly spaced candidate times.

`gram` holds the inner products of the whitened responses gₖ to a unit step at each candidate and,
in its last row and column, of the data y. A set of jumps with sizes a has the misfit

    Q = min |y − Σ aₖ·gₖ|² + |a|²,

and its log marginal likelihood follows as in _fitting/gaussian.py. `pursue` chooses candidates
greedily by that likelihood, as orthogonal matching pursuit does. `refine` then moves the jumps
between the candidates. Row n of a table of `positions` is for n + 1 jumps, and only its first n + 1
entries count.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._algebra.small import invert_small, total
from .unknowns import MOST_JUMPS

CLOSEST = 5
"""The least distance between two jumps, in candidates."""
REFINEMENTS = 7
ACTIVE = np.tri(MOST_JUMPS, dtype=bool)


class Placement(NamedTuple):
    """Trial sets of jumps. Their `positions` are in units of the candidates' spacing."""

    positions: Float[Array, "*trial jump"]
    sizes: Float[Array, "*trial jump"]
    jumps: Int[Array, " *trial"]
    misfit: Float[Array, " *trial"]
    volume: Float[Array, " *trial"]
    """Half the log-determinant for sizes and positions. Infinite if two jumps are too close."""


def pursue(gram: Array) -> Int[Array, "count jump"]:
    """Add jumps one by one, and after each addition move every jump to its best candidate."""
    slots, candidates = jnp.arange(MOST_JUMPS), np.arange(len(gram) - 1)
    diagonal = jnp.diag(gram) * (1 + 8 * np.finfo(gram.dtype).eps) + 1

    def place(chosen: Array, slot: Array, count: Array) -> Array:
        """Move the jump in `slot` to its best candidate, given the rest of the first `count`."""
        others = (slots < count) & (slots != slot)
        rows = jnp.where(others[:, None], gram[chosen], 0)
        block = jnp.where(others, rows[:, chosen], 0)
        block = jnp.where(slots[:, None] == slots, jnp.where(others, diagonal[chosen], 1), block)
        solved = total(
            column[:, None] * row for column, row in zip(invert_small(block).T, rows, strict=True)
        )
        norms = jnp.maximum(diagonal - jnp.sum(rows * solved, axis=0), 1)
        overlaps = gram[-1] - jnp.sum(solved[:, -1:] * rows, axis=0)
        gain = (overlaps**2 / norms - jnp.log(norms))[:-1]
        near = jnp.abs(candidates[:, None] - chosen) < CLOSEST
        gain = jnp.where(jnp.any(near & others, axis=1), -jnp.inf, gain)
        return jnp.where(slots == slot, jnp.argmax(gain).astype(chosen.dtype), chosen)

    def add(chosen: Array, count: Array) -> tuple[Array, Array]:
        def unsettled(carry: tuple[Array, Array, Array]) -> Array:
            _, turn, unchanged = carry
            return (unchanged < count) & (turn < 3 * count)

        def move(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            before, turn, unchanged = carry
            after = place(before, (count - 1 + turn) % count, count)
            return after, turn + 1, jnp.where(jnp.all(after == before), unchanged + 1, 1)

        chosen = lax.while_loop(unsettled, move, (chosen, jnp.int32(0), jnp.int32(0)))[0]
        return chosen, chosen

    return lax.scan(add, jnp.zeros(slots.size, jnp.int32), slots.astype(jnp.int32) + 1)[1]


def refine(gram: Array, starts: Int[Array, "count jump"], sd: float) -> Placement:
    """Take Gauss–Newton steps in the positions of all the jumps at once, between candidates too.

    Each move has a prior standard deviation of `sd` candidates. The iterates for all numbers of
    jumps are returned along one axis.
    """
    data = len(gram) - 1

    def step(positions: Array, sizes: Array, active: Array) -> tuple[Array, Placement]:
        below = jnp.clip(positions.astype(jnp.int32), 0, data - 2)
        fraction, lever = (positions - below)[:, None], (sd * sizes)[:, None]

        def combine(rows: Array) -> Array:
            """Interpolate each jump's response between candidates, and take its slope."""
            low, high = jnp.where(active[:, None], rows[:-1].reshape(2, MOST_JUMPS, -1), 0)
            return jnp.concatenate([low + fraction * (high - low), lever * (high - low), rows[-1:]])

        index = jnp.concatenate([below, below + 1, jnp.full(1, data, jnp.int32)])
        system = combine(combine(gram[index[:, None], index]).T)
        prior = np.diag(np.arange(len(system)) < 2 * MOST_JUMPS)
        system += prior * (1 + 8 * np.finfo(gram.dtype).eps * system)
        pivots, solutions = _eliminate(system)
        in_place, moved = solutions[MOST_JUMPS - 1], solutions[-1]
        gaps = jnp.abs(positions[:, None] - positions)
        crowded = jnp.any(
            (gaps < CLOSEST - 1) & active & active[:, None] & ~np.eye(len(gaps), dtype=bool)
        )
        volume = jnp.where(crowded, jnp.inf, jnp.sum(jnp.log(pivots)) / 2)
        found = Placement(positions, in_place[:MOST_JUMPS], jnp.sum(active), in_place[-1], volume)
        following = positions + sd * jnp.clip(moved[MOST_JUMPS:-1], -1, 1)
        return jnp.clip(following, 0, data - 1), found

    def iterate(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Placement]:
        positions, found = jax.vmap(step)(*carry, jnp.asarray(ACTIVE))
        return (positions, found.sizes), found

    positions = starts.astype(gram.dtype)
    trials = lax.scan(iterate, (positions, jnp.zeros_like(positions)), length=REFINEMENTS)[1]
    # The first iterate only finds the sizes. Until they are known the positions have no effect, so
    # its determinant is wrong and it is dropped.
    return jax.tree.map(lambda leaf: lax.collapse(leaf[1:], 0, 2), trials)


def _eliminate(system: Array) -> tuple[Array, Array]:
    """Gauss–Jordan elimination on normal equations whose last row and column hold the data.

    Returns each pivot, and the last column after each pivot. That column holds the least-squares
    solution for the unknowns eliminated so far, and ends with its misfit.
    """
    index = jnp.arange(len(system))

    def pivot_on(system: Array, pivot: Array) -> tuple[Array, tuple[Array, Array]]:
        row = system[pivot] / system[pivot, pivot]
        following = jnp.where(index[:, None] == pivot, row, system - system[:, pivot, None] * row)
        return following, (system[pivot, pivot], following[:, -1])

    return lax.scan(pivot_on, system, index[:-1])[1]
