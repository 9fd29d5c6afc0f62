"""Tracing a function to a jaxpr, JAX's intermediate form, in order to inspect, prune or run it."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import subjaxprs
from jax.interpreters.partial_eval import dce_jaxpr

from ..tracing import is_traced


def live_part(closed: Any) -> Any:
    """The jaxpr of a traced program, without the equations that its results do not need."""
    return dce_jaxpr(closed.jaxpr, [True] * len(closed.jaxpr.outvars), instantiate=True)[0]


def pruned(function: Callable[[Any], Any], point: Any) -> Any:
    """`function(point)`, with dead code eliminated first.

    Inside a loop, JAX would otherwise differentiate and lower the unused parts too.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(point)
    results = jax.core.eval_jaxpr(live_part(closed), closed.consts, point)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def hoisted(
    function: Callable[..., Any], shapes: list[Any]
) -> tuple[Callable[[list[Any], list[Any]], list[Any]], list[Any], Any]:
    """Trace `function` now, for arrays of these shapes, and make its closure an argument.

    Returns three things: a function `run(shared, inputs)` that gives the leaves of the result, the
    values `shared` that `function` closes over, and the pytree structure of the result.
    """
    closed, results = jax.make_jaxpr(function, return_shape=True)(*shapes)

    def run(shared: list[Any], inputs: list[Any]) -> list[Any]:
        return jax.core.eval_jaxpr(closed.jaxpr, shared, *inputs)

    return run, closed.consts, jax.tree.structure(results)


def closes_over_traced(function: Callable[[Any], Any], argument: Any) -> bool:
    """Whether `function` uses a value that a caller's `grad` or `vmap` is tracing."""
    return is_traced(jax.make_jaxpr(function)(argument).consts)


def is_sharded(function: Callable[..., Any], *arguments: Any) -> bool:
    """Whether `function` calls `shard_map`, at any depth."""
    return _holds_shard_map(jax.make_jaxpr(function)(*arguments).jaxpr, set())


def _holds_shard_map(jaxpr: Any, seen: set[Any]) -> bool:
    seen.add(jaxpr)
    return any(eqn.primitive.name == "shard_map" for eqn in jaxpr.eqns) or any(
        _holds_shard_map(inner, seen) for inner in subjaxprs(jaxpr) if inner not in seen
    )
