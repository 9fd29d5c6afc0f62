"""Compiling a whole loop of small operations into one CPU kernel.

XLA's CPU runtime launches each fused operation separately. For arrays of a few dozen numbers, that
costs several times as much as the arithmetic. XLA does compile tiny loops as a whole, and flags the
calls of those with the attribute `xla_cpu_small_call`. This module puts the same attribute on the
calls of larger loops.

`one_kernel` passes a function's arguments and results through `_mark`, a primitive that does
nothing and survives `grad` and `vmap`. The decision comes last, when the mark is lowered to
StableHLO. The marked call becomes a kernel if it contains a loop, and no operation that needs a
library, since a kernel cannot call one. Off the CPU, and in a program that `jax.export` writes, the
mark has no effect.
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
"""For arrays with more elements than this, several threads are faster than one kernel."""

_CALLEE = "jstefan.callee"
"""An attribute that each marked call gets once it has been examined. It names the function that the
call had at first, so that a kernel can be undone if an enclosing call becomes a kernel too."""
_ATTRIBUTES = {"xla_cpu_small_call": "true", "inlineable": "false"}
_PLAIN = frozenset(
    """abs add and atan2 broadcast_in_dim call case ceil clamp compare concatenate constant convert
    cosine divide dot_general dynamic_slice dynamic_update_slice erf exp2 exponential
    exponential_minus_one floor gather if iota is_finite log log2 log_plus_one logistic maximum
    minimum multiply negate not or pad power reduce remainder reshape return reverse rsqrt select
    shift_right_logical sign sine slice sqrt square subtract tanh transpose while xor""".split()  # noqa: SIM905
)
"""The operations that a kernel may contain."""


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Jit `function`, and on a CPU compile it as one kernel if all its operations allow that."""
    jitted = jax.jit(function)

    @functools.wraps(function)
    def marked(*arguments: Any) -> Any:
        # The arguments are marked too, since in reverse mode they become the call's results.
        arguments = jax.tree.map(functools.partial(_mark.bind, result=False), arguments)
        return jax.tree.map(functools.partial(_mark.bind, result=True), jitted(*arguments))

    return marked


def _lower(context: Any, value: Any, *, result: bool) -> list[Any]:
    """Lower a mark. If `value` is the result of a suitable call, make that call a kernel."""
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
    """Whether the program that is being lowered may contain kernels at all."""
    axes = module.axis_context
    # If XLA itself partitions a program over devices, it may insert communication between them.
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
    """Turn `call` into a kernel: make it reach its callee through a call with XLA's attribute.

    XLA aborts on a kernel that has an unused argument. So the kernel returns each of its arguments,
    and an optimisation barrier keeps XLA from replacing an argument by a constant. An argument with
    no elements is not passed, but created inside the kernel.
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
    """The list of `operations` if they include a loop and none needs a library, and else []."""
    found, loops = [], False
    for operation in operations:
        name = operation.name.partition(".")[2]
        if name not in _PLAIN or _needs_library(name, operation):
            return []
        loops |= name == "while"
        found.append(operation)
    return found if loops else []


def _operations(operation: Any, functions: Any, seen: set[str]) -> Iterator[Any]:
    """Yield an operation, and recursively all operations that it contains or calls."""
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
    """Whether XLA would hand this operation to a library, or run it faster on several threads."""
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
