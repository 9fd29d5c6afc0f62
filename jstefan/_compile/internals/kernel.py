"""Compiling a whole loop of small operations into one CPU kernel.

XLA's CPU runtime starts each fused operation on its own, which for arrays of a few dozen numbers
costs several times the arithmetic. It compiles tiny loops whole, and marks those calls with an
attribute. Here the same attribute goes on larger ones.

Such a kernel cannot call a library, so whether a call may have the mark is decided last, from the
program that `grad` and `vmap` have left. Anywhere but on a CPU, and in a program that is exported,
the mark does nothing.
"""

import functools
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.interpreters import ad, batching, mlir

from ..release import LARGEST_REDUCTION, turned_off

LARGEST_ARRAY = 2**16
"""Beyond this, several threads are faster than one kernel."""

_CALLEE = "jstefan.callee"
"""An attribute that we put on each marked call once we have decided whether it becomes a kernel.
It names the function that the call had before, so that the decision can be undone."""
_ATTRIBUTES = {"xla_cpu_small_call": "true", "inlineable": "false"}
_PLAIN = frozenset(
    """abs add and atan2 broadcast_in_dim call case ceil clamp compare concatenate constant convert
    cosine divide dot_general dynamic_slice dynamic_update_slice erf exp2 exponential
    exponential_minus_one floor gather if iota is_finite log log2 log_plus_one logistic maximum
    minimum multiply negate not or pad power reduce remainder reshape return reverse rsqrt select
    shift_right_logical sign sine slice sqrt square subtract tanh transpose while xor""".split()  # noqa: SIM905
)


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, jitted, and on a CPU compiled as one kernel if all that it does allows."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def marked(*arguments: Any) -> Any:
        # The arguments are marked too, since in reverse mode they become the call's results.
        arguments = jax.tree.map(functools.partial(_mark.bind, result=False), arguments)
        return jax.tree.map(functools.partial(_mark.bind, result=True), jitted(*arguments))

    return marked


def _lower(context: Any, value: Any, *, result: bool) -> list[Any]:
    call: Any = getattr(value.owner, "operation", None)
    module = context.module_context
    is_call = result and call is not None and call.name == "func.call"
    if is_call and _CALLEE not in call.attributes and _is_supported(module):
        call.attributes[_CALLEE] = call.attributes["callee"]
        inside = _plain_loop(_operations(call, ir.SymbolTable(module.module.operation), set()))
        # A kernel within a kernel would only keep XLA from folding constants.
        for inner in (each for each in inside if _CALLEE in each.attributes):
            inner.attributes["callee"] = inner.attributes[_CALLEE]
        if inside:
            _redirect(call, module)
    return [value]


def _is_supported(module: Any) -> bool:
    axes = module.axis_context
    # Where XLA spreads a program over devices, it may add messages between them.
    alone = getattr(axes, "num_devices", 0) == 1 or (
        hasattr(axes, "manual_axes") and set(axes.manual_axes) == set(axes.mesh.axis_names)
    )
    libraries = re.search("ynn|xnn|onednn", os.environ.get("XLA_FLAGS", ""))
    # An exported program may be run by any release of XLA.
    exported = module.lowering_parameters.for_export
    return (
        list(module.platforms) == ["cpu"] and alone and not (libraries or exported or turned_off())
    )


def _redirect(call: Any, module: Any) -> None:
    """Put the kernel between a call and its callee.

    XLA aborts on a kernel that has an unused argument. So each is returned, a barrier keeps XLA
    from putting a constant in its place, and one that is empty is made inside.
    """
    given, made = ([each.type for each in values] for values in (call.operands, call.results))
    filled = [math.prod(each.shape) > 0 for each in given]
    passed = list(itertools.compress(given, filled))

    def define(types: tuple[list[Any], list[Any]], body: Callable[[list[Any]], Any]) -> Any:
        create: Any = func.FuncOp  # Its stub describes the class that it extends.
        function = create("kernel", types, visibility="private", ip=module.ip)
        module.symbol_table.insert(function)
        with ir.InsertionPoint(function.add_entry_block()):
            func.ReturnOp(body(list(function.arguments)))
        return ir.FlatSymbolRefAttr.get(function.name.value)

    def kernel(arguments: list[Any]) -> list[Any]:
        rest = iter(arguments)
        whole = [
            next(rest) if full else _empty(each) for each, full in zip(given, filled, strict=True)
        ]
        return [*func.CallOp(made, call.attributes["callee"], whole).results, *arguments]

    def caller(arguments: list[Any]) -> list[Any]:
        hidden = stablehlo.OptimizationBarrierOp(list(itertools.compress(arguments, filled)))
        inner = func.CallOp(made + passed, name, list(hidden.results))
        inner.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get(
            {key: ir.StringAttr.get(text) for key, text in _ATTRIBUTES.items()}
        )
        return list(inner.results)[: len(made)]

    if passed:
        name = define((passed, made + passed), kernel)
        call.attributes["callee"] = define((given, made), caller)


def _empty(kind: Any) -> Any:
    return stablehlo.convert(kind, mlir.ir_constant(np.zeros(kind.shape, np.float32)))


def _plain_loop(operations: Iterator[Any]) -> list[Any]:
    """All of `operations`, if they hold a loop and none needs a library. Otherwise, none."""
    found, loops = [], False
    for operation in operations:
        name = operation.name.partition(".")[2]
        if name not in _PLAIN or _needs_library(name, operation):
            return []
        loops |= name == "while"
        found.append(operation)
    return found if loops else []


def _operations(operation: Any, functions: Any, seen: set[str]) -> Iterator[Any]:
    """An operation, and all that it holds or calls."""
    yield operation
    if operation.name == "func.call":
        key = _CALLEE if _CALLEE in operation.attributes else "callee"
        callee = ir.FlatSymbolRefAttr(operation.attributes[key]).value
        if callee in seen:
            return
        seen.add(callee)
        operation = functions[callee].operation
    for region in operation.regions:
        for block in region.blocks:
            for inner in block.operations:
                yield from _operations(inner.operation, functions, seen)


def _needs_library(name: str, operation: Any) -> bool:
    if name == "reduce":
        given = operation.operands[0].type
        whole = isinstance(given.element_type, ir.IntegerType)
        return math.prod(given.shape) > (LARGEST_ARRAY if whole else LARGEST_REDUCTION)
    if name == "dot_general":
        types = [each.type for each in operation.operands]
        vector, other = sorted((each.shape for each in types), key=len)
        # With a result of one number, a product may become a reduction.
        limit = LARGEST_ARRAY if math.prod(other) > math.prod(vector) else LARGEST_REDUCTION
        unusual = {str(each.element_type) for each in types} not in ({"f32"}, {"f64"})
        return len(vector) > 1 or math.prod(other) > limit or unusual
    return name == "broadcast_in_dim" and math.prod(operation.results[0].type.shape) > LARGEST_ARRAY


_mark = Primitive("one_kernel")
_mark.def_impl(lambda value, result: value)
_mark.def_abstract_eval(lambda value, result: value)
ad.deflinear2(_mark, lambda cotangent, _, result: (_mark.bind(cotangent, result=not result),))
batching.defvectorized(_mark)
# JAX lowers a cacheable rule inside a function of its own, where it cannot see the marked call.
mlir.register_lowering(_mark, _lower, cacheable=False)
