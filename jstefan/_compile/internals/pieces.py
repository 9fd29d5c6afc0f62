"""Cutting a traced program into a few consecutive pieces, which compile and load in parallel.

XLA compiles one program mostly on one core, and releases Python's global interpreter lock while it
does. So threads can compile several pieces at once. The pieces then run one after another.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax.extend.core import Jaxpr, Literal, jaxprs_in_params

from .jaxprs import live_part

PIECES, SMALLEST = 4, 800
"""About how many pieces a program is cut into, and the fewest operations worth a piece."""


class Piece(NamedTuple):
    """One piece of a program, and the numbers of the values that it takes as `inputs`.

    The program's arguments are numbered first, and then the results of each piece in turn.
    """

    inputs: list[int]
    program: Any


def cut(closed: Any) -> list[tuple[Piece, list[Any], int]]:
    """Cut a closed jaxpr into pieces, of which the last gives the program's results.

    Returns for each the `Piece`, the shapes of its inputs, and its number of operations.
    """
    jaxpr = live_part(closed)
    constants = dict(zip(jaxpr.constvars, closed.consts, strict=True))
    numbers = {var: index for index, var in enumerate(jaxpr.invars)}
    runs, pieces = list(_runs(jaxpr.eqns)), []
    for index, (equations, size) in enumerate(runs):
        own, later = (_read(part) for part in ([equations], [run for run, _ in runs[index + 1 :]]))
        later |= dict.fromkeys(var for var in jaxpr.outvars if not isinstance(var, Literal))
        if index == len(runs) - 1:
            own, results = own | later, jaxpr.outvars
        else:
            results = [var for equation in equations for var in equation.outvars if var in later]
        fixed, inputs = ([var for var in own if var in known] for known in (constants, numbers))
        info = jaxpr.debug_info.with_unknown_names()
        part = Jaxpr((), fixed + inputs, results, equations, jaxpr.effects, info)
        function = _function(part, [constants[var] for var in fixed])
        shapes = [jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype) for var in inputs]
        pieces.append((Piece([numbers[var] for var in inputs], function), shapes, size))
        if index < len(runs) - 1:
            numbers |= zip(results, itertools.count(len(numbers)))
    return pieces


def run(pieces: Sequence[Piece], arguments: list[Any]) -> list[Any]:
    """Run the pieces in order on the program's arguments, and return the results of the last."""
    values, count, results = dict(enumerate(arguments)), len(arguments), []
    for index, (inputs, program) in enumerate(pieces):
        results = jax.block_until_ready(program(*(values[number] for number in inputs)))
        values |= enumerate(results, count)
        # Free each value that no later piece needs, since for a long record they are large.
        values = {
            number: values[number]
            for later in pieces[index + 1 :]
            for number in later.inputs
            if number in values
        }
        count += len(results)
    return results


def _function(jaxpr: Jaxpr, constants: list[Any]) -> Any:
    def piece(*inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(jaxpr, (), *constants, *inputs)

    return piece


def _read(runs: list[list[Any]]) -> dict[Any, None]:
    """The variables that the equations of `runs` read, as an ordered set."""
    atoms = (atom for equations in runs for equation in equations for atom in equation.invars)
    return dict.fromkeys(atom for atom in atoms if not isinstance(atom, Literal))


def _runs(equations: Sequence[Any]) -> Iterator[tuple[list[Any], int]]:
    """Split `equations` into runs of about equal size, and yield each with its size.

    A large loop, which is a single equation, makes a run of its own.
    """
    sizes = list(map(_size, equations))
    share, start, total = max(sum(sizes) / PIECES, SMALLEST), 0, 0
    for index, size in enumerate(sizes):
        if total > share or (size > share and total > SMALLEST / 2):
            yield list(equations[start:index]), total
            start, total = index, 0
        total += size
    yield list(equations[start:]), total


def _size(equation: Any) -> int:
    return 1 + sum(
        _size(each) for inner in jaxprs_in_params(equation.params) for each in inner.eqns
    )
