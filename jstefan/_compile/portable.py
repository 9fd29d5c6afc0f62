"""Versions of the functions in `internals` that use only JAX's public interfaces.

Each gives the same results as the function of the same name there, whose docstring says what it
does. These versions compile more often, and give slower programs.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .tracing import is_traced


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function)


def compiler_options(platform: str, *, brief: bool = False) -> dict[str, Any]:
    return {}


def pruned(function: Callable[[Any], Any], point: Any) -> Any:
    return function(point)


@dataclasses.dataclass(frozen=True, eq=False)
class Pullback:
    """The program that `separated` returns. It takes the closed-over numbers, then the arguments.

    It compares by identity, so two callables never share compiled code.
    """

    structure: Any
    carrier: np.dtype
    results: list[Any]

    def __call__(self, *inputs: Any) -> list[Any]:
        count = self.structure.num_leaves
        pullback = self.structure.unflatten(inputs[:count])
        (carried,) = pullback([jnp.asarray(each, self.carrier) for each in inputs[count:]])
        return _cast(carried, self.results)


def separated(
    function: Callable[[Any], Any], shapes: Any, *, whole_calls: bool = False
) -> tuple[Callable[..., list[Any]], list[Any], Any]:
    """Split `function` into a program and its numbers, by posing it as a custom derivative rule.

    The rule belongs to a dummy function. `jax.custom_gradient` traces the rule at once, and
    `jax.vjp` returns it as a pytree whose leaves are all the values that it closes over.
    (`jax.closure_convert` would leave out NumPy arrays, and values that `vmap` maps over.) A rule
    takes and returns only floats, so other types are cast to floats and back.
    """
    inputs = jax.tree.leaves(shapes)
    # The new lambda defeats JAX's cache of traces, which would miss a change in the closure.
    results, structure = jax.tree.flatten(jax.eval_shape(lambda given: function(given), shapes))
    carrier = jnp.result_type(float)

    def rule(carried: list[Any]) -> tuple[list[Any]]:
        made = function(jax.tree.unflatten(jax.tree.structure(shapes), _cast(carried, inputs)))
        return ([jnp.asarray(leaf, carrier) for leaf in jax.tree.leaves(made)],)

    def zeros(leaves: list[Any]) -> list[Any]:
        return [np.zeros(leaf.shape, carrier) for leaf in leaves]

    _, pullback = jax.vjp(jax.custom_gradient(lambda _: (zeros(inputs), rule)), zeros(results))
    numbers, holder = jax.tree.flatten(pullback)
    return Pullback(holder, carrier, results), numbers, structure


def _cast(values: list[Any], shapes: list[Any]) -> list[Any]:
    return [jnp.asarray(value, shape.dtype) for value, shape in zip(values, shapes, strict=True)]


def hoisted(
    function: Callable[..., Any], shapes: list[Any]
) -> tuple[Callable[[list[Any], list[Any]], list[Any]], list[Any], Any]:
    # The `jit` keeps closed-over arrays inside itself, so it does not matter on which mesh of
    # devices they lie.
    converted, shared = jax.closure_convert(jax.jit(function), *shapes)

    def run(shared: list[Any], inputs: list[Any]) -> list[Any]:
        return jax.tree.leaves(converted(*inputs, *shared))

    return run, shared, jax.tree.structure(jax.eval_shape(converted, *shapes, *shared))


def closes_over_traced(function: Callable[[Any], Any], argument: Any) -> bool:
    def numeric(_: Any) -> list[Any]:
        leaves = jax.tree.leaves(function(argument))
        return [jnp.real(leaf) for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.number)]

    return is_traced(separated(numeric, jax.ShapeDtypeStruct((), jnp.float32))[1])


def is_sharded(function: Callable[..., Any], *arguments: Any) -> bool:
    return "shard_map[" in str(jax.make_jaxpr(function)(*arguments))
