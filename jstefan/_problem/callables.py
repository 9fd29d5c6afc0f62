"""Python callables as pytrees.

A callable is traced once into a formula and the numbers that it uses. Two lambdas that differ only
in their numbers then share one compiled solver, and values they close over can be differentiated.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compile.program import Program, separate
from .arrays import as_floats, require_finite, working_dtype
from .functions import Constant, Function
from .pytree import pytree, static

FunctionLike = Function | Callable[[Any], Any] | ArrayLike


@dataclasses.dataclass(frozen=True, repr=False)
class Formula:
    """A program, and for each of its numbers whether it is one of the packed `literals`."""

    program: Program
    packed: tuple[bool, ...]
    dtype: np.dtype
    source: Callable[[Any], Any] = dataclasses.field(compare=False)


@pytree
class Traced(Function):
    captured: list[Any]
    literals: Float[ArrayLike, " literal"]
    formula: Formula = static()

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        points = jnp.asarray(points, self.formula.dtype)
        captured, literals = iter(self.captured), iter(jnp.asarray(self.literals))
        numbers = [next(literals if packed else captured) for packed in self.formula.packed]

        def at(point: Array) -> Array:
            return self.formula.program(*numbers, point)[0]

        return jax.vmap(at)(points.reshape(-1, 1)).reshape(points.shape)

    @property
    def opaque(self) -> bool:
        return True

    def at_working_precision(self) -> Function:
        if self.formula.dtype == working_dtype():
            return self
        return as_function(self.formula.source, "The function")

    def __repr__(self) -> str:
        return f"<function {getattr(self.formula.source, '__name__', 'object')}>"


def as_function(value: FunctionLike, name: str) -> Function:
    """A number, a callable or a `Series`, as a `Function`."""
    if isinstance(value, Function):
        return value
    if callable(value):
        return _trace(value, name)
    number = as_floats(value, name)
    if number.ndim:
        raise ValueError(
            f"{name} is an array of shape {number.shape}, which does not say where its values "
            "belong. Give jstefan.Series(points, values), a function or one number."
        )
    require_finite(number, name)
    return Constant(number)


def _trace(function: Callable[[Any], Any], name: str) -> Traced:
    dtype = working_dtype()

    def elementwise(points: Array) -> Array:
        values = function(points)
        if jnp.size(values) != 1:
            raise ValueError(f"it returned shape {jnp.shape(values)} for one point")
        return jnp.asarray(values, dtype).reshape(1)

    # On a GPU a network's products would be noisy in the fourth digit, which no step can follow.
    precision = jax.config.jax_default_matmul_precision or "highest"  # type: ignore[attr-defined]
    try:
        with jax.default_matmul_precision(precision):
            closed = jax.make_jaxpr(elementwise)(jax.ShapeDtypeStruct((1,), dtype))
            program, numbers = separate(closed)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"{name} cannot be traced by JAX ({str(error).splitlines()[0]}). Write it elementwise "
            "with jax.numpy (jnp.where in place of `if`), or sample it into a jstefan.Series."
        ) from error
    packed = tuple(isinstance(each, np.generic) and each.dtype == dtype for each in numbers)
    captured = [each for each, flag in zip(numbers, packed, strict=True) if not flag]
    literals = np.array(list(itertools.compress(numbers, packed)), dtype)
    return Traced(captured, literals, Formula(program, packed, dtype, function))
