"""Converting a function's jaxpr into a `Program` and its numbers. See `program.py` for why."""

import dataclasses
import weakref
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from ..tracing import is_traced
from .program import (
    Fixed,
    ForwardRule,
    Number,
    Primitive,
    Program,
    ReverseRule,
    Scan,
    Source,
    Switch,
    While,
)

ORDERS = 2
"""The order of derivative up to which custom rules become programs. A rule calls further rules,
often without end, so higher ones are identified by their function and their place in the source."""

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "remat2": "jaxpr"}
_known: weakref.WeakKeyDictionary[Any, dict[int, Any]] = weakref.WeakKeyDictionary()


def separated(
    function: Callable[[Any], Any], shapes: Any, *, whole_calls: bool = False
) -> tuple[Callable[..., list[Any]], list[Any], Any]:
    """Trace `function` now, for an argument of these shapes, and split off its numbers.

    Returns a program, its numbers, and the pytree structure of the result.
    `program(*numbers, *leaves)` gives the leaves of the result. Arrays among the numbers are the
    caller's own, not copies, and float literals come as NumPy scalars.

    With `whole_calls`, calls of jitted functions are not converted, and compare by identity. That
    suits a function that calls `solve`, whose jaxpr is far too long to convert, and is traced only
    once for each shape.
    """
    # The new lambda defeats JAX's cache of traces, which would miss a change in the closure.
    closed, results = jax.make_jaxpr(lambda given: function(given), return_shape=True)(shapes)
    return *_read(closed, ORDERS, whole_calls=whole_calls), jax.tree.structure(results)


def _read(closed: Any, orders: int, *, whole_calls: bool = False) -> tuple[Program, list[Any]]:
    """Convert a jaxpr to a program and its numbers, with derivative rules up to `orders`."""
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers = list(getattr(closed, "consts", ()))
    sources: dict[Any, Source] = {var: Number(i) for i, var in enumerate(jaxpr.constvars)}
    made = list(jaxpr.invars)
    sources.update({var: index for index, var in enumerate(made)})

    def number(value: Any) -> Number:
        numbers.append(value)
        return Number(len(numbers) - 1)

    def source(atom: Any) -> Source:
        if not isinstance(atom, Literal):
            return sources[atom]
        aval: Any = atom.aval
        if aval.shape:
            return number(atom.val)
        value = np.array(atom.val, aval.dtype)
        return number(value[()]) if value.dtype.kind == "f" else Fixed.of(value)

    steps = []
    for eqn in jaxpr.eqns:
        whole = whole_calls and eqn.primitive.name == "jit"
        operation, inner = (Primitive.of(eqn), []) if whole else _operation(eqn, orders)
        steps.append((operation, (*map(number, inner), *map(source, eqn.invars))))
        sources.update({var: len(made) + index for index, var in enumerate(eqn.outvars)})
        made += eqn.outvars
    results = tuple(map(source, jaxpr.outvars))
    arguments = tuple(var.aval for var in jaxpr.invars)
    return Program(len(numbers), arguments, tuple(steps), results), numbers


def _operation(eqn: Any, orders: int) -> tuple[Any, list[Any]]:
    """The step that performs an equation, and the numbers to pass before the equation's inputs."""
    try:
        return _spelled_out(eqn, orders)
    except Exception:
        # A rule may refuse to be traced or close over a traced value, and JAX may rename a
        # parameter. The equation then runs as it stands, and costs a compilation at each call.
        return Primitive.of(eqn), []


def _spelled_out(eqn: Any, orders: int) -> tuple[Any, list[Any]]:
    name, params = eqn.primitive.name, eqn.params
    if name in _CALLS:
        return _called(params[_CALLS[name]], orders)
    if name == "cond" and params.keys() == {"branches"}:
        branches, numbers = zip(*(_read(b, orders) for b in params["branches"]), strict=True)
        return Switch(branches), [value for some in numbers for value in some]
    if name == "while":
        test, first = _read(params["cond_jaxpr"], orders)
        body, second = _read(params["body_jaxpr"], orders)
        return While(test, body, params["cond_nconsts"], params["body_nconsts"]), first + second
    if name == "scan":
        body, numbers = _read(params["jaxpr"], orders)
        settings = params["length"], params["reverse"], params["unroll"]
        return Scan(body, *_scan_inputs(params), *settings), numbers
    if name in ("custom_jvp_call", "custom_vjp_call"):
        return _with_rule(eqn, orders), []
    return Primitive.of(eqn), []


def _scan_inputs(params: dict[str, Any]) -> tuple[int, int]:
    """How many inputs of a scan are constant, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constant, carried, _ = params["ft_in"].unpack()  # As JAX 0.12 has it.
    return len(constant), len(carried)


def _called(jaxpr: Any, orders: int) -> tuple[Program, list[Any]]:
    """Convert the jaxpr of a nested call, such as a `jit`, and cache the result.

    Most functions of `jax.numpy` are such calls, with the same jaxpr each time.
    """
    if known := _known.get(jaxpr, {}).get(orders):
        return known
    program, numbers = _read(jaxpr, orders)
    if all(isinstance(value, np.generic) for value in numbers):
        _known.setdefault(jaxpr, {})[orders] = program, numbers
    return program, numbers


def _with_rule(eqn: Any, orders: int) -> Any:
    """The step for a call of a `custom_jvp` or `custom_vjp` function, with its rule traced now."""
    function = _with_numbers(eqn.params["call_jaxpr"], orders)
    original, forward = Primitive.of(eqn), eqn.primitive.name == "custom_jvp_call"
    if not orders:
        rule = eqn.params["jvp_jaxpr_fun" if forward else "bwd"]
        return dataclasses.replace(original, settings=(function, rule.debug_info.func_src_info))

    def push(inputs: list[Any], tangents: list[Any]) -> Any:
        return jax.jvp(original, inputs, tangents)

    def pull(inputs: list[Any], cotangents: list[Any]) -> Any:
        results, pullback = jax.vjp(original, *inputs)
        return results, pullback(cotangents)

    inputs = [atom.aval for atom in eqn.invars]
    directions = [a.aval.to_tangent_aval() for a in (eqn.invars if forward else eqn.outvars)]
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), (inputs, directions))
    derivative = _with_numbers(jax.make_jaxpr(push if forward else pull)(*shapes), orders - 1)
    if forward:
        return ForwardRule(function, derivative)
    return ReverseRule(function, derivative, tuple(directions))


def _with_numbers(jaxpr: Any, orders: int) -> Program:
    """Convert a jaxpr to a program whose numbers are built in.

    A custom rule gives no derivative by the values that it closes over, so they cannot be inputs.
    """
    program, numbers = _read(jaxpr, orders)
    if is_traced(numbers):
        raise ValueError("A traced value cannot be built into a program.")
    arguments = range(len(program.arguments))
    step = program, (*map(Fixed.of, numbers), *arguments)
    results = range(len(arguments), len(arguments) + len(program.results))
    return Program(0, program.arguments, (step,), tuple(results))
