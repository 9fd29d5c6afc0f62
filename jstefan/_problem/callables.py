"""Python callables as pytrees.

A callable is traced once into a `Formula`, which is static, and the numbers that it uses, which are
leaves. Two lambdas that differ only in their numbers then share one compiled solver, and the values
that they close over can be differentiated.
"""

import contextlib
import dataclasses
import inspect
import itertools
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compile.closures import separated
from .._compile.tracing import is_traced, snapshot
from .._messages import InputError
from .arrays import as_floats, require_finite, working_dtype
from .functions import Constant, Function
from .pending import Labelled, Pending
from .pytree import pytree, static

FunctionLike = Function | Callable[[Any], Any] | ArrayLike | Pending | Labelled


@dataclasses.dataclass(frozen=True, repr=False)
class Formula:
    """What a callable computes, without its numbers.

    `program` takes those numbers and then one point, which is an array of `arity` entries. `packed`
    says for each number whether a `Traced` keeps it in `literals`, or else in `captured`.
    """

    program: Callable[..., list[Any]]
    packed: tuple[bool, ...]
    dtype: np.dtype
    arity: int
    source: Callable[..., Any] = dataclasses.field(compare=False)
    """A callable that gave this program, kept to trace it again at another precision.

    Never take its numbers for those of a `Traced`: `jit` keeps the first of all equal formulas, and
    a closure can change after it is wrapped.
    """


@pytree
class Traced(Function):
    """A callable as a `Function`: its formula and its numbers.

    Scalar constants are packed into the one array `literals`. All other values that the callable
    closes over are in `captured`.
    """

    captured: list[Any]
    literals: Float[ArrayLike, " literal"]
    formula: Formula = static()

    def __call__(self, points: Float[ArrayLike, "*shape"], *more: Any) -> Float[Array, "*shape"]:
        """Evaluate elementwise. `more` is any second argument, which broadcasts with the first."""
        current = self.at_working_precision()
        given = [jnp.asarray(each, current.formula.dtype) for each in (points, *more)]
        stacked = jnp.stack(jnp.broadcast_arrays(*given), axis=-1) if more else given[0]
        shape = jnp.broadcast_shapes(*(each.shape for each in given))
        numbers = _unpacked(current.formula, current.captured, jnp.asarray(current.literals))

        def at(point: Array) -> Array:
            return current.formula.program(*numbers, point)[0]

        if more and not shape:
            # With no `vmap`, a network's products stay matrix–vector products, which can be
            # compiled into the solver's single kernel.
            return at(stacked).reshape(())
        return jax.vmap(at)(stacked.reshape(-1, len(given))).reshape(shape)

    @property
    def opaque(self) -> bool:
        return True

    def at_working_precision(self) -> "Traced":
        """Return the function with the same numbers, traced anew if `jax_enable_x64` changed."""
        if self.formula.dtype == working_dtype():
            return self
        own = _unpacked(self.formula, self.captured, self.literals)
        try:
            formula, new = _trace(self.formula.source, self.formula.arity)
            with jax.enable_x64(self.formula.dtype == np.float64):
                old = _retraced_numbers(self.formula, own)
            numbers = _converted(own, old, new)
        except Exception as error:
            raise InputError(
                "A function was wrapped before jax_enable_x64 changed, and cannot be traced to the "
                "same formula now. Set jax_enable_x64 first, or wrap the function again."
            ) from error
        return _packed(formula, numbers)

    def __repr__(self) -> str:
        return f"<function {getattr(self.formula.source, '__name__', 'object')}>"


def as_function(value: FunctionLike, name: str) -> Function:
    """Return a number, a callable or a `Series` as a `Function`. `name` is for error messages.

    A callable of two arguments becomes a `Field`.
    """
    if isinstance(value, Function):
        return value
    if callable(value) and _takes_two(value):
        from .field import Field

        return Field(as_function_of_two(value, name, "lambda t, y: ..."))
    if callable(value):
        try:
            return _packed(*_trace(value))
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"{name} cannot be traced by JAX ({str(error).splitlines()[0]}). Write it "
                "elementwise with jax.numpy (jnp.where in place of an if), or sample it into a "
                "jstefan.Series."
            ) from error
    number = as_floats(value, name)
    if number.ndim:
        raise InputError(
            f"{name} is an array of shape {number.shape}, which does not say where its values "
            "belong. Give jstefan.Series(points, values), a function or one number."
        )
    require_finite(number, name)
    return Constant(number)


def _takes_two(function: Any) -> bool:
    """Return whether `function` is a plain Python function with two required arguments."""
    if not inspect.isfunction(function):
        return False
    parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def as_function_of_two(value: Any, name: str, form: str) -> Traced:
    """Return a callable of two numbers as a pytree. Error messages show `form` as an example."""
    if isinstance(value, Traced) and value.formula.arity == 2:
        return value
    if not callable(value) or isinstance(value, Function):
        raise InputError(f"{name} is a {type(value).__name__}. Give a function, as in `{form}`.")
    try:
        return _packed(*_trace(value, 2))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} cannot be traced by JAX ({str(error).splitlines()[0]}). Write it as "
            f"`{form}`, elementwise with jax.numpy (jnp.where in place of an if)."
        ) from error


def _trace(function: Callable[..., Any], arity: int = 1) -> tuple[Formula, list[Any]]:
    """Trace `function` at one point, and return its formula and the numbers that it uses."""
    dtype = working_dtype()

    def elementwise(points: Array) -> Array:
        values = function(points) if arity == 1 else _of_two(function, points)
        if jnp.size(values) != 1:
            raise ValueError(f"it returned shape {jnp.shape(values)} for one point")
        return jnp.asarray(values, dtype).reshape(1)

    # At a GPU's default precision, a network's matrix products are noisy in the fourth digit, and
    # no time step could meet its tolerance.
    precision = jax.config.jax_default_matmul_precision or "highest"  # type: ignore[attr-defined]
    with jax.default_matmul_precision(precision):
        program, numbers, _ = separated(elementwise, jax.ShapeDtypeStruct((arity,), dtype))
    packed = tuple(isinstance(each, np.generic) and each.dtype == dtype for each in numbers)
    return Formula(program, packed, dtype, arity, function), numbers


def _of_two(function: Callable[..., Any], points: Array) -> Any:
    """Call a function of two arguments with scalars or, if that fails, with arrays of length 1.

    Scalars are tried first: a network on `jnp.array([t, T])` would take two arrays as a column, and
    might broadcast that against its biases unnoticed. A function written for batches needs the
    arrays.
    """
    with contextlib.suppress(TypeError, ValueError, IndexError, AssertionError):
        if jnp.size(values := function(points[0], points[1])) == 1:
            return values
    return function(points[:1], points[1:])


def _packed(formula: Formula, numbers: list[Any]) -> Traced:
    captured = [each for each, flag in zip(numbers, formula.packed, strict=True) if not flag]
    literals = list(itertools.compress(numbers, formula.packed))
    array = jnp.array if is_traced(literals) else np.array
    return Traced(snapshot(captured), array(literals, formula.dtype), formula)


def _unpacked(formula: Formula, captured: list[Any], literals: Any) -> list[Any]:
    arrays, scalars = iter(captured), iter(literals)
    return [next(scalars if packed else arrays) for packed in formula.packed]


def _retraced_numbers(formula: Formula, own: list[Any]) -> list[Any]:
    """Return the numbers that the formula's source has now, or raise if its formula changed."""
    again, numbers = _trace(formula.source, formula.arity)
    if again == formula:
        return numbers
    # Some programs compare by identity, so that even two new tracings differ. Compare their text.
    if again != _trace(formula.source, formula.arity)[0] and _text(again, numbers) == _text(
        formula, own
    ):
        return numbers
    raise ValueError("The function has changed.")


def _text(formula: Formula, numbers: list[Any]) -> str:
    """Return the program as JAX prints it, without the addresses of the Python objects in it."""
    shapes = [jax.ShapeDtypeStruct(np.shape(each), _dtype(each, formula)) for each in numbers]
    point = jax.ShapeDtypeStruct((formula.arity,), formula.dtype)
    printed = str(jax.make_jaxpr(lambda *inputs: formula.program(*inputs))(*shapes, point))
    return re.sub("0x[0-9a-fA-F]+", "", printed)


def _dtype(number: Any, formula: Formula) -> Any:
    dtype = jax.typeof(number).dtype
    return formula.dtype if jnp.issubdtype(dtype, jnp.floating) else dtype


def _converted(own: list[Any], old: list[Any], new: list[Any]) -> list[Any]:
    """Convert the numbers of a `Traced`, `own`, for the formula at the new precision.

    `old` and `new` are the numbers that the source callable gives now, traced at the old and the
    new precision. They may differ from `own`, which may since have been traced or updated.
    """
    if list(map(np.shape, old)) == list(map(np.shape, new)):
        return list(map(_converted_number, own, old, new))
    if is_traced(own, old) or not all(map(np.array_equal, own, old)):
        raise ValueError("The numbers of the two precisions cannot be paired.")
    return new


def _converted_number(own: Any, old: Any, new: Any) -> Any:
    dtype, xp = jax.typeof(new).dtype, jnp if is_traced(own) else np
    if jax.dtypes.issubdtype(dtype, jax.dtypes.extended):
        return own
    with np.errstate(over="ignore", invalid="ignore"):
        own = xp.asarray(own).astype(dtype)
        if is_traced(old, new) or not jnp.issubdtype(dtype, jnp.floating):
            return own
        old, new = np.asarray(old).astype(dtype), np.asarray(new).astype(dtype)
        # A function may choose a constant by the precision, so that `old` and `new` differ. If
        # `own` has changed such a constant, it cannot be converted, and becomes NaN.
        paired = np.isclose(old, new, rtol=1e-5, atol=1e-6, equal_nan=True)
        # Where `own` still equals the source's number, `new` has the digits that float32 dropped.
        # `own - old` is zero there, and is added to carry the derivative.
        restored = new + xp.where(paired & np.isfinite(old), own - old, 0)
        return xp.where(own == old, restored, xp.where(paired, own, np.nan))
