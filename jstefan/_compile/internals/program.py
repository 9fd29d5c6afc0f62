"""`Program`: what a traced callable computes, apart from its numbers, comparable by value.

Two callables that differ only in their numbers, such as `lambda t: 2.0 * t` and
`lambda t: 3.0 * t`, have equal programs, and so share compiled code. The numbers, which are the
float literals and the closed-over arrays, are passed to the program as inputs.

A jaxpr cannot serve as that key. Its branches, loops and derivative rules are new objects at each
tracing. Its rules are also Python functions that run later, when the values that they close over
may have changed. A `Program` holds all of these explicitly, and is itself what runs. So two
callables that share compiled code are sure to compute the same.

Each step of a program compares by value, and maps a flat list of inputs to a list of results. The
inputs of a branch or a loop begin with the numbers of the programs inside it.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Var


@dataclasses.dataclass(frozen=True)
class Fixed:
    """An array that is built into a program. A different value makes a different program."""

    content: tuple[Any, ...]
    value: np.ndarray = dataclasses.field(compare=False)

    @classmethod
    def of(cls, value: Any) -> "Fixed":
        array = np.array(value)
        return cls((array.dtype, array.shape, array.tobytes()), array)


class Number(NamedTuple):
    """A reference to one of the numbers that are passed to a program."""

    position: int


Source = int | Number | Fixed
"""Where a step's input comes from. An `int` indexes the arguments and the results so far."""


@dataclasses.dataclass(frozen=True)
class Program:
    """A traced function. It is called with its `count` numbers, followed by its arguments."""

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


@dataclasses.dataclass(frozen=True)
class Primitive:
    """One equation of a jaxpr, run as it is.

    If one of its settings compares by identity, each tracing gives a new program. That costs a
    compilation, and never a wrong result.
    """

    primitive: Any
    settings: tuple[Any, ...]
    equation: Any = dataclasses.field(compare=False)

    @classmethod
    def of(cls, equation: Any) -> "Primitive":
        return cls(equation.primitive, tuple(equation.params.items()), equation)

    def __call__(self, *inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(self._jaxpr(), (), *inputs)

    def _jaxpr(self) -> Jaxpr:
        inputs = [Var(atom.aval) for atom in self.equation.invars]
        results = [Var(var.aval) for var in self.equation.outvars]
        equation = self.equation.replace(invars=inputs, outvars=results)
        return Jaxpr((), inputs, results, [equation], equation.effects, _unnamed())


@functools.cache
def _unnamed() -> Any:
    return jax.make_jaxpr(lambda: None)().jaxpr.debug_info.with_unknown_names()


@dataclasses.dataclass(frozen=True)
class Switch:
    """A `lax.switch` or `lax.cond`, whose branches are programs."""

    branches: tuple[Program, ...]

    def __call__(self, *inputs: Any) -> list[Any]:
        *numbers, (index, *operands) = _split(inputs, *(each.count for each in self.branches))
        pairs = zip(self.branches, numbers, strict=True)
        return lax.switch(index, [functools.partial(each, *own) for each, own in pairs], *operands)


@dataclasses.dataclass(frozen=True)
class While:
    """A `lax.while_loop`, whose test and body are programs."""

    test: Program
    body: Program
    test_constants: int
    body_constants: int

    def __call__(self, *inputs: Any) -> list[Any]:
        counts = self.test.count, self.body.count, self.test_constants, self.body_constants
        test_numbers, body_numbers, test_constants, body_constants, start = _split(inputs, *counts)
        return lax.while_loop(
            lambda carry: self.test(*test_numbers, *test_constants, *carry)[0],
            lambda carry: self.body(*body_numbers, *body_constants, *carry),
            start,
        )


@dataclasses.dataclass(frozen=True)
class Scan:
    """A `lax.scan`, whose body is a program."""

    body: Program
    constants: int
    carried: int
    length: int
    reverse: bool
    unroll: int

    def __call__(self, *inputs: Any) -> list[Any]:
        shared, start, rows = _split(inputs, self.body.count + self.constants, self.carried)

        def step(carry: list[Any], row: list[Any]) -> Any:
            return tuple(_split(self.body(*shared, *carry, *row), self.carried))

        last, stacked = lax.scan(step, start, rows, self.length, self.reverse, self.unroll)
        return [*last, *stacked]


@dataclasses.dataclass(frozen=True)
class ForwardRule:
    """A `custom_jvp` function and its rule.

    `derivative` maps the inputs and their tangents to the results and their tangents.
    """

    function: Program
    derivative: Program

    def __call__(self, *inputs: Any) -> list[Any]:
        def rule(inputs: Any, tangents: Any) -> Any:
            return tuple(_split(self.derivative(*inputs, *tangents), len(self.function.results)))

        function = jax.custom_jvp(lambda *inputs: self.function(*inputs))
        function.defjvp(rule)
        return function(*inputs)


@dataclasses.dataclass(frozen=True)
class ReverseRule:
    """A `custom_vjp` function and its rule.

    `derivative` maps the inputs and the results' cotangents to the results and the inputs'
    cotangents.
    """

    function: Program
    derivative: Program
    cotangents: tuple[Any, ...]

    def __call__(self, *inputs: Any) -> list[Any]:
        count = len(self.cotangents)

        def forward(*inputs: Any) -> Any:
            zeros = (np.zeros(each.shape, each.dtype) for each in self.cotangents)
            return self.derivative(*inputs, *zeros)[:count], inputs

        def backward(inputs: Any, cotangents: Any) -> Any:
            return tuple(self.derivative(*inputs, *cotangents)[count:])

        function = jax.custom_vjp(lambda *inputs: self.function(*inputs))
        function.defvjp(forward, backward)
        return function(*inputs)


def _split(values: Sequence[Any], *counts: int) -> list[list[Any]]:
    """Split `values` into lists of the lengths `counts`, and a last list of the rest."""
    edges = [0, *itertools.accumulate(counts), len(values)]
    return [list(values[start:end]) for start, end in itertools.pairwise(edges)]
