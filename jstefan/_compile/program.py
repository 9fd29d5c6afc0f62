"""What a traced callable computes, apart from its numbers, in a form that compares by value.

A jaxpr will not do as the key to compiled code. Its branches, loops and derivative rules are new
objects at each tracing, and its rules are Python that runs later, when what they close over may
have changed. A `Program` spells all of them out, and it is itself what runs: so two callables
that share compiled code do compute the same.
"""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from .operations import Fixed, ForwardRule, Primitive, ReverseRule, Scan, Switch, While
from .tracing import is_traced, snapshot

ORDERS = 2
"""A derivative rule calls further rules, often without end. They are spelled out to this order,
and beyond it known by their function and their place in the source."""

_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "remat2": "jaxpr"}
_known: weakref.WeakKeyDictionary[Any, dict[int, Any]] = weakref.WeakKeyDictionary()


class Number(NamedTuple):
    position: int


Source = int | Number | Fixed
"""Where a value comes from: the arguments and results so far, the numbers, or the program."""


@dataclasses.dataclass(frozen=True)
class Program:
    """A function of its `count` numbers, followed by its arguments."""

    count: int
    arguments: tuple[Any, ...]
    steps: tuple[tuple[Callable[..., Sequence[Any]], tuple[Source, ...]], ...]
    results: tuple[Source, ...]

    def __call__(self, *inputs: Any) -> list[Any]:
        values = list(inputs[self.count :])

        def read(source: Source) -> Any:
            if isinstance(source, Fixed):
                return source.value
            return inputs[source.position] if isinstance(source, Number) else values[source]

        for operation, sources in self.steps:
            values += operation(*map(read, sources))
        return list(map(read, self.results))

    @functools.cached_property
    def _digest(self) -> int:
        return hash((self.arguments, self.steps, self.results))

    def __hash__(self) -> int:
        return self._digest


def separate(
    closed: Any, orders: int = ORDERS, *, whole_calls: bool = False
) -> tuple[Program, list[Any]]:
    """A jaxpr as a program and copies of its numbers. Float literals come as NumPy scalars.

    With `whole_calls`, jitted functions stay as they are, known by their identity. That suits
    `solve`, which is far too long to spell out, and is traced only once for each shape.
    """
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers = list(map(snapshot, getattr(closed, "consts", ())))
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
            return number(snapshot(atom.val))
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
        branches, numbers = zip(*(separate(b, orders) for b in params["branches"]), strict=True)
        return Switch(branches), [value for some in numbers for value in some]
    if name == "while":
        test, first = separate(params["cond_jaxpr"], orders)
        body, second = separate(params["body_jaxpr"], orders)
        return While(test, body, params["cond_nconsts"], params["body_nconsts"]), first + second
    if name == "scan":
        body, numbers = separate(params["jaxpr"], orders)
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
    program, numbers = separate(jaxpr, orders)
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
    program, numbers = separate(jaxpr, orders)
    if is_traced(numbers):
        raise ValueError("A traced value cannot be built into a program.")
    arguments = range(len(program.arguments))
    step = program, (*map(Fixed.of, numbers), *arguments)
    results = range(len(arguments), len(arguments) + len(program.results))
    return Program(0, program.arguments, (step,), tuple(results))
