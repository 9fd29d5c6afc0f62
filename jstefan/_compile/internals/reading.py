"""Reading a traced function into a `Program` and its numbers."""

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
"""A derivative rule calls further rules, often without end. They are spelled out to this order,
and beyond it known by their function and their place in the source."""

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "remat2": "jaxpr"}
_known: weakref.WeakKeyDictionary[Any, dict[int, Any]] = weakref.WeakKeyDictionary()


def separated(
    function: Callable[[Any], Any], shapes: Any, *, whole_calls: bool = False
) -> tuple[Callable[..., list[Any]], list[Any], Any]:
    """Trace `function` now, for an argument of these shapes.

    Returns a program, its numbers, and the structure of the result. `program(*numbers, *leaves)`
    gives the leaves of the result. Arrays among the numbers are the caller's own, not copies, and
    float literals come as NumPy scalars.

    With `whole_calls`, jitted functions stay as they are, known by their identity. That suits
    `solve`, which is far too long to spell out, and is traced only once for each shape.
    """
    # JAX would answer for a function that it has seen before, though its closure may have changed.
    closed, results = jax.make_jaxpr(lambda given: function(given), return_shape=True)(shapes)
    return *_read(closed, ORDERS, whole_calls=whole_calls), jax.tree.structure(results)


def _read(closed: Any, orders: int, *, whole_calls: bool = False) -> tuple[Program, list[Any]]:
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
    """What an equation does, and the numbers that go before its own inputs."""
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
    """Most of `jax.numpy` is such a call, with the same jaxpr each time, so it is read once."""
    if known := _known.get(jaxpr, {}).get(orders):
        return known
    program, numbers = _read(jaxpr, orders)
    if all(isinstance(value, np.generic) for value in numbers):
        _known.setdefault(jaxpr, {})[orders] = program, numbers
    return program, numbers


def _with_rule(eqn: Any, orders: int) -> Any:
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
    """A program with its numbers built in: a rule has no derivative by what it closes over."""
    program, numbers = _read(jaxpr, orders)
    if is_traced(numbers):
        raise ValueError("A traced value cannot be built into a program.")
    arguments = range(len(program.arguments))
    step = program, (*map(Fixed.of, numbers), *arguments)
    results = range(len(arguments), len(arguments) + len(program.results))
    return Program(0, program.arguments, (step,), tuple(results))
