"""What a traced callable computes, apart from its numbers, in a form that compares by value.

A jaxpr will not do as the key to compiled code. Its branches, loops and derivative rules are new
objects at each tracing, and its rules are Python that runs later, when what they close over may
have changed. A `Program` spells all of them out, and it is itself what runs: so two callables
that share compiled code do compute the same.

Each step compares by value, and maps a flat list of inputs to results. The inputs of a branch or
loop begin with the numbers of the programs inside it.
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
    """An array that is part of a program."""

    content: tuple[Any, ...]
    value: np.ndarray = dataclasses.field(compare=False)

    @classmethod
    def of(cls, value: Any) -> "Fixed":
        array = np.array(value)
        return cls((array.dtype, array.shape, array.tobytes()), array)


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
    branches: tuple[Program, ...]

    def __call__(self, *inputs: Any) -> list[Any]:
        *numbers, (index, *operands) = _split(inputs, *(each.count for each in self.branches))
        pairs = zip(self.branches, numbers, strict=True)
        return lax.switch(index, [functools.partial(each, *own) for each, own in pairs], *operands)


@dataclasses.dataclass(frozen=True)
class While:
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
    """`derivative` maps inputs and their tangents to results and theirs."""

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
    """`derivative` maps inputs and the results' cotangents to results and the inputs'."""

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
    """Lists of the given lengths, and the rest."""
    edges = [0, *itertools.accumulate(counts), len(values)]
    return [list(values[start:end]) for start, end in itertools.pairwise(edges)]
