"""Turns a user's model into a pytree, so that a change of its numbers does not compile anew."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._compile.closures import separated
from .._compile.tracing import snapshot
from .._messages import InputError
from .._problem.pytree import pytree, static


@pytree
class TracedModel:
    """A traced model: its `program`, the `numbers` it closed over, and its `result`'s structure."""

    numbers: list[Any]
    program: Callable[..., list[Any]] = static()
    result: Any = static()

    def __call__(self, **arguments: Any) -> Any:
        return self.result.unflatten(self.program(*self.numbers, *jax.tree.leaves(arguments)))

    def __repr__(self) -> str:
        return "<model>"


def is_pytree_of_arrays(function: Any) -> bool:
    """Whether a callable is already a pytree of arrays, which `jit` can take as an argument."""
    leaves = jax.tree.leaves(function)
    is_node = not (len(leaves) == 1 and leaves[0] is function)
    return is_node and all(isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in leaves)


def as_model(model: Callable[..., Any], arguments: dict[str, Any]) -> Callable[..., Any]:
    """`model` as a pytree. `arguments` holds the shape of each keyword that it will be given."""
    if not callable(model):
        raise InputError(f"`model` is a {type(model).__name__}. Give a function that calls solve.")
    if is_pytree_of_arrays(model):
        return model
    try:
        inspect.signature(model).bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"The `unknowns` {', '.join(arguments)} do not match the model's keywords ({error}). "
            "Give an unknown for each keyword that has no default, by the same name."
        ) from None
    try:
        program, numbers, result = separated(
            lambda given: model(**given), arguments, whole_calls=True
        )
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"The `model` cannot be traced by JAX ({str(error).splitlines()[0]}). Work on the "
            "unknowns with jax.numpy, and with jnp.where in place of an if."
        ) from error
    return TracedModel(snapshot(numbers), program, result)
