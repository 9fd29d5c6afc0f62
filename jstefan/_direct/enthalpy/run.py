"""The time stepping on one grid, with its derivative, its batching and the spin-up.

The loop with Newton's method is never differentiated. It stores the state yⁿ after each step. A
second scan then linearises each step yⁿ⁺¹ = S(yⁿ, θ) at the stored states, with no iterations:

    dyⁿ⁺¹ = (∂S/∂y)·dyⁿ + (∂S/∂θ)·dθ

Here θ stands for `column` and `forcing`, and `step` gives the derivatives of S by the implicit
function theorem. In reverse mode JAX transposes this linear scan, which gives the discrete adjoint.
A variable `by_x` is the tangent of x.

Under `vmap`, the members of the batch become the last axis of every array, so that each operation
runs over neighbouring numbers in memory.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from ..._algebra.lanes import in_groups, to_lanes
from ..._algebra.tridiagonal import FEWEST_LANES
from ..._compile.rules import keeping_rule
from ..._problem.problem import Problem
from .column import GridColumn, GridRecord, GridState
from .curves import tabulate
from .forcing import Forcing, forcing_of, unfolded
from .grid import NodeGrid
from .start import first_heat
from .step import solve_steady

BLOCK = 2048
"""The most steps that a gradient keeps in memory. A longer run is checkpointed, and recomputed
block by block."""
CACHED = 4000
"""On a CPU, a batch is solved in groups whose profiles hold about this many numbers. Larger arrays
leave the cache, XLA splits each operation over threads at a loss, and more members wait for the
slowest."""


class GridCourse(NamedTuple):
    """The result of the time stepping on one grid."""

    record: GridRecord
    drift: Float[Array, ""]
    """How much the last cycle of a spin-up still changed the temperature."""


def _iterate(
    column: GridColumn, state: GridState, forcing: Forcing, remember: bool
) -> tuple[GridState, GridRecord, Any]:
    """Take all steps, and return the last state, the records, and if `remember` every state."""

    def step(carry: tuple[GridState, Array], given: Forcing) -> Any:
        before, warming = carry
        after, record = column.advance(before, given, warming)
        # Without ablation, `gain` is the difference of two enthalpies, and need not be stored.
        kept: Any = after if column.ablation else _without_gain(after)
        return (after, after.warmth - before.warmth), (record, kept if remember else None)

    (last, _), (records, history) = lax.scan(step, (state, jnp.zeros_like(state.heat)), forcing)
    return last, records, history


def _without_gain(state: Any) -> Any:
    return state._replace(gain=None)


def _recalled(history: GridState, first: GridState, index: Array) -> GridState:
    """The state after `index` steps."""

    def at(rows: Array, start: Array, index: Array) -> Array:
        return jnp.where(index > 0, lax.dynamic_index_in_dim(rows, index - 1, 0, False), start)

    if history.gain is not None:
        return jax.tree.map(lambda rows, start: at(rows, start, index), history, first)
    state = jax.tree.map(lambda rows, start: at(rows, start, index), history, _without_gain(first))
    gain = state.heat - at(history.heat, first.heat, index - 1)
    return state._replace(gain=jnp.where(index > 0, gain, first.gain))


def _lanes_for(size: int, numbers: int) -> int:
    """How many of `size` members are solved together, if each profile holds `numbers` values."""
    if jax.default_backend() != "cpu":
        return size
    most = max(CACHED // numbers // FEWEST_LANES, 1) * FEWEST_LANES
    return -(-size // -(-size // most))


@functools.cache
def _in_lanes(remember: bool) -> Any:
    """`_iterate`, with a `vmap` rule that moves the batch to the last axis."""
    run = jax.custom_batching.custom_vmap(functools.partial(_iterate, remember=remember))

    @run.def_vmap
    def run_batch(size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        def together(*members: Any) -> Any:
            column, state, forcing = to_lanes(list(members), batched)
            state = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], lanes)), state)
            return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), run(column, state, forcing))

        heat = arguments[1].heat
        lanes = _lanes_for(size, heat.size // (size if batched[1].heat else 1))
        results = in_groups(together, list(arguments), batched, size, lanes)
        return results, jax.tree.map(lambda _: True, results)

    return run


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _run(
    remember: bool, column: GridColumn, state: GridState, forcing: Forcing
) -> tuple[GridState, GridRecord, Any]:
    """`_iterate`, with the derivative and the batching that the module's docstring describes."""
    if column.takes_lanes:
        return _in_lanes(remember)(column, state, forcing)
    return _iterate(column, state, forcing, remember)


def _run_derivative(remember: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    column, first, forcing = primals
    last, records, history = keeping_rule(functools.partial(_run, True))(*primals)

    def is_none(leaf: Any) -> bool:
        return leaf is None

    def merged(moving: Any, whole: Any) -> Any:
        return jax.tree.map(lambda a, b: b if a is None else a, moving, whole, is_leaf=is_none)

    def moving(like: Any, whole: Any) -> Any:
        """The parts of `whole` that have a tangent in `like`, and None for the others."""
        return jax.tree.map(lambda a, b: None if a is None else b, like, whole, is_leaf=is_none)

    by_column, by_state, by_forcing = jax.tree.map(
        lambda each: None if isinstance(each, SymbolicZero) else each, tangents
    )

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(by_state: GridState, known: tuple[Array, Forcing, Forcing]) -> Any:
        index, given, by_given = known
        state, found = _recalled(history, first, index), _recalled(history, first, index + 1)

        def advance(own: GridColumn, state: GridState, own_given: Forcing) -> Any:
            return merged(own, column).advance(state, merged(own_given, given), None, found)

        point = moving(by_column, column), state, moving(by_given, given)
        by_after, by_record = jax.jvp(advance, point, (by_column, by_state, by_given))[1]
        return by_after, (by_record, moving(history, by_after) if remember else None)

    by_first = merged(by_state, jax.tree.map(jnp.zeros_like, last))
    by_last, (by_records, by_history) = lax.scan(
        step, by_first, (jnp.arange(len(forcing.width)), forcing, by_forcing)
    )
    return (last, records, history if remember else None), (by_last, by_records, by_history)


_run.defjvp(_run_derivative, symbolic_zeros=True)


def _march(column: GridColumn, state: GridState, forcing: Forcing) -> GridRecord:
    """The records of all steps, which are taken in checkpointed blocks of at most `BLOCK`."""
    steps = len(forcing.width)
    blocks = -(-steps // BLOCK)
    if blocks == 1:
        return _run(False, column, state, forcing)[1]
    length = -(-steps // blocks)

    def in_blocks(values: Array) -> Array:
        widths = [(0, blocks * length - steps)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, widths, "edge").reshape(blocks, length, *values.shape[1:])

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block(state: GridState, forcing: Forcing) -> tuple[GridState, GridRecord]:
        return _run(False, column, state, forcing)[:2]

    records = lax.scan(block, state, jax.tree.map(in_blocks, forcing))[1]
    return jax.tree.map(lambda values: lax.collapse(values, 0, 2)[:steps], records)


def _spun_up(
    column: GridColumn, first: GridState, forcing: Forcing, period: Array, cycles: int
) -> tuple[GridState, Array, Array]:
    """Repeat one period of the forcing `cycles` times, to approach the periodic state.

    Deep ground changes little in one period P, and would take many to settle. So after each cycle
    but the last two, the enthalpy jumps by δ (`leap`), to where its change ΔH in that cycle would
    have ended. With the cells' volumes V and the conduction matrix K, `solve_steady` solves

        K·δ = V·ΔH/P

    It returns the final state, the drift and the worst fault. The drift is the mean change of u in
    the last cycle, plus the mean change that a further jump would make.
    """
    grid, curves, none = column.grid, column.curves, jnp.zeros((2, first.heat.size))

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def cycle(state: GridState, last: Array) -> tuple[GridState, tuple[Array, Array]]:
        after, records = _run(False, column.recording(False), state, forcing)[:2]
        values = curves.values(after.heat, none)
        outlets = column.outlets(forcing, values.u + curves.isotherm)
        leap = solve_steady(grid, curves, outlets, period, after.heat - state.heat, after.warmth)
        pending = jnp.abs(values.u - curves.values(state.heat, none).u)
        pending += jnp.abs(leap * values.u_slope)
        leapt = after._replace(heat=after.heat + leap, warmth=after.warmth + leap)
        following = jax.tree.map(lambda a, b: jnp.where(last, a, b), after, leapt)
        return following, (jnp.mean(pending), jnp.max(records.fault))

    state, (drifts, faults) = lax.scan(cycle, first, jnp.arange(cycles) >= cycles - 2)
    return state, drifts[-1], jnp.max(faults)


def march_grid(
    problem: Problem,
    grid: NodeGrid,
    edges: Array,
    kept: Any,
    whole: bool,
    spin_up: tuple[Array, int] | None,
) -> GridCourse:
    """Solve the problem on `grid`, with the time steps between `edges`.

    `kept` are the nodes whose temperature is recorded, and `whole` records every profile too.
    `spin_up` has the edges of the steps of one period, and the number of cycles.
    """
    assert problem.body is not None
    curves = tabulate(problem.body.layers, grid)
    forcing = forcing_of(problem, grid, edges)
    column = GridColumn.of(problem, grid, curves, forcing.width[-1], kept).recording(whole)
    first = column.first_state(*first_heat(problem, grid, curves))
    drift, fault, drops = jnp.zeros(()), jnp.zeros(()), jnp.zeros((2, first.heat.size))
    if spin_up is not None:
        period, cycles = spin_up
        repeated = forcing_of(problem, grid, unfolded(period), periodic=True)
        first, drift, fault = _spun_up(column, first, repeated, period[-1], cycles)
        drops = column.drops(first)
    records = _march(column, first, forcing)
    start = column.observe(first, drops)[0]._replace(wall_flux=records.wall_flux[0], fault=fault)
    record = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), start, records)
    return GridCourse(
        record._replace(stored=record.stored - start.stored, supplied=jnp.cumsum(record.supplied)),
        drift,
    )
