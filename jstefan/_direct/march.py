"""The time loop of `Spectral` and `ExplicitEuler`, with dense output and a reverse mode.

JAX cannot differentiate a `while_loop` in reverse mode. So the loop is a `scan` of fixed length,
which skips its steps once the solve has finished.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._algebra.knots import count_up_to
from .._algebra.small import any_in_batch, select
from .._compile.kernel import one_kernel


def march(
    advance: Callable[[Any], tuple[Any, Any]],
    read: Callable[[Any, Float[Array, " time"]], Float[Array, "quantity time"]],
    state: Any,
    times: Float[Array, " time"],
    max_steps: int,
    *,
    exact_count: bool = False,
) -> tuple[Any, Float[Array, "quantity time"]]:
    """Step `state` for as long as `state.running`, and return it with the output at `times`.

    `advance(state)` returns the next state and a record of the step. `read(records, fractions)`
    gives the output, from the record of the step that contains each time and the fraction of that
    step at which the time lies. Times that were never reached give NaN. `exact_count` promises that
    the solve takes exactly `max_steps` steps, which can spare the test before each step.

    The steps run in checkpointed blocks of √max_steps, so the memory of a gradient grows only as
    that square root.
    """
    length = max_steps if max_steps <= 64 else math.isqrt(max_steps - 1) + 1
    blocks = -(-max_steps // length)
    stops_early = not (exact_count and blocks * length == max_steps)
    advance = jax.jit(advance)  # Traced once for its shapes and for the loop.
    record_shape = jax.eval_shape(advance, state)[1]

    def idle(state: Any) -> tuple[Any, Any]:
        return state, jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), record_shape)

    def step_if_running(state: Any) -> tuple[Any, Any]:
        following, record = advance(state)
        return select(state.running, following, state), record

    def step(state: Any, _: None) -> tuple[Any, Any]:
        if stops_early:
            following, record = lax.cond(any_in_batch(state.running), step_if_running, idle, state)
        else:
            following, record = advance(state)
        return following, (state.time, following.time, record)

    run_steps = one_kernel(lambda state: lax.scan(step, state, length=length))

    def block(state: Any, output: Array | float) -> tuple[Any, Array]:
        following, (starts, ends, records) = run_steps(state)
        inside = (times >= state.time) & (times <= following.time) & (following.time > state.time)
        # A time on the edge between two steps belongs to the earlier.
        index = jnp.minimum(length - count_up_to(-ends[::-1], -times), length - 1)
        start, width = starts[index], (ends - starts)[index]
        fraction = jnp.where(inside, (times - start) / jnp.where(width > 0, width, 1), 0)
        values = read(jax.tree.map(lambda leaf: leaf[index], records), fraction)
        return following, jnp.where(inside, values, output)

    if blocks == 1:
        return one_kernel(lambda state: block(state, jnp.nan))(state)

    def block_if_running(carry: tuple[Any, Array], _: None) -> tuple[tuple[Any, Array], None]:
        def run(state: Any, output: Array) -> tuple[Any, Array]:
            # Add the block's values to the output outside the checkpoint. Inside it, a gradient
            # would store the whole output once for each block.
            following, values = jax.checkpoint(block, prevent_cse=False)(state, 0.0)
            reached = (times > state.time) | (state.time == 0)
            return following, output + jnp.where(reached, values, 0)

        return lax.cond(any_in_batch(carry[0].running), run, lambda *same: same, *carry), None

    at_times = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(times.shape + leaf.shape, leaf.dtype), record_shape
    )
    output = jnp.zeros(jax.eval_shape(read, at_times, times).shape, times.dtype)
    run_blocks = one_kernel(lambda carry: lax.scan(block_if_running, carry, length=blocks)[0])
    state, output = run_blocks((state, output))
    return state, jnp.where((times <= state.time) & (state.time > 0), output, jnp.nan)
