"""The steps of a `Program`. Each compares by value, and maps a flat list of inputs to results.

The inputs of a branch or loop begin with the numbers of the programs inside it.
"""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Var

if TYPE_CHECKING:
    from .program import Program


@dataclasses.dataclass(frozen=True)
class Fixed:
    """An array that is part of a program."""

    content: tuple[Any, ...]
    value: np.ndarray = dataclasses.field(compare=False)

    @classmethod
    def of(cls, value: Any) -> "Fixed":
        array = np.array(value)
        return cls((array.dtype, array.shape, array.tobytes()), array)


@dataclasses.dataclass(frozen=True)
class Primitive:
    """An equation as it stands. A setting that compares by identity only costs a compilation."""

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
    branches: tuple["Program", ...]

    def __call__(self, *inputs: Any) -> list[Any]:
        *numbers, (index, *operands) = _split(inputs, *(each.count for each in self.branches))
        pairs = zip(self.branches, numbers, strict=True)
        return lax.switch(index, [functools.partial(each, *own) for each, own in pairs], *operands)


@dataclasses.dataclass(frozen=True)
class While:
    test: "Program"
    body: "Program"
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
    body: "Program"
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

    function: "Program"
    derivative: "Program"

    def __call__(self, *inputs: Any) -> list[Any]:
        def rule(inputs: Any, tangents: Any) -> Any:
            return tuple(_split(self.derivative(*inputs, *tangents), len(self.function.results)))

        function = jax.custom_jvp(lambda *inputs: self.function(*inputs))
        function.defjvp(rule)
        return function(*inputs)


@dataclasses.dataclass(frozen=True)
class ReverseRule:
    """`derivative` maps inputs and the results' cotangents to results and the inputs'."""

    function: "Program"
    derivative: "Program"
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
