"""Compiling a whole loop of small operations into one CPU kernel.

XLA's CPU runtime starts each fused operation on its own, which for arrays of a few dozen numbers
costs several times the arithmetic. It compiles tiny loops whole, and marks those calls with an
attribute. Here the same attribute goes on larger ones.

Such a kernel cannot call a library, so whether a call may have the mark is decided last, from the
program that `grad` and `vmap` have left. Anywhere but on a CPU, the mark is the identity.
"""

import functools
import math
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib.version
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

LARGEST_REDUCTION = 4095
"""XLA hands a reduction of more floats to a library, as it does most products of matrices."""
LARGEST_ARRAY = 2**16
"""Beyond this, several threads are faster than one kernel."""
TESTED_BELOW = 0, 13
"""The attribute is XLA's own, so a release that may treat it otherwise goes without."""

_JUDGED = "jstefan.judged"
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
        # Reverse mode turns the arguments into the results of its own call.
        arguments = jax.tree.map(functools.partial(_mark.bind, result=False), arguments)
        return jax.tree.map(functools.partial(_mark.bind, result=True), jitted(*arguments))

    return marked


def in_parts(reduce: Callable[[Array], Array], values: Array) -> Array:
    """A sum or an extreme of a long vector, in a form that a kernel can hold."""
    if not LARGEST_REDUCTION < values.size <= 4 * LARGEST_REDUCTION:
        return reduce(values)
    parts = jnp.array_split(values, -(-values.size // LARGEST_REDUCTION))
    return reduce(jnp.stack(list(map(reduce, parts))))


def _lower_on_cpu(context: Any, value: Any, *, result: bool) -> list[Any]:
    call, module = getattr(value.owner, "operation", None), context.module_context
    if result and call is not None and call.name == "func.call" and _JUDGED not in call.attributes:
        call.attributes[_JUDGED] = ir.UnitAttr.get()
        functions = ir.SymbolTable(module.module.operation)
        if _is_supported(module) and _is_plain_loop(_operations(call, functions, set())):
            _redirect(call, module)
    return [value]


def _is_supported(module: Any) -> bool:
    axes = module.axis_context
    # Where XLA spreads a program over devices, it may add messages between them.
    alone = getattr(axes, "num_devices", 0) == 1 or (
        hasattr(axes, "manual_axes") and set(axes.manual_axes) == set(axes.mesh.axis_names)
    )
    libraries = re.search("ynn|xnn|onednn", os.environ.get("XLA_FLAGS", ""))
    return alone and not libraries and jaxlib.version.__version_info__[:2] < TESTED_BELOW


def _redirect(call: Any, module: Any) -> None:
    """Put the kernel between a call and its callee.

    XLA aborts on a kernel with an argument that it has found to be unused, so each is returned.
    """
    given, made = ([each.type for each in values] for values in (call.operands, call.results))

    def define(results: list[Any], body: Callable[[list[Any]], Any]) -> Any:
        create: Any = func.FuncOp  # Its stub describes the class that it extends.
        function = create("kernel", (given, results), visibility="private", ip=module.ip)
        module.symbol_table.insert(function)
        with ir.InsertionPoint(function.add_entry_block()):
            func.ReturnOp(list(body(list(function.arguments))))
        return ir.FlatSymbolRefAttr.get(function.name.value)

    def kernel(arguments: list[Any]) -> list[Any]:
        return [*func.CallOp(made, call.attributes["callee"], arguments).results, *arguments]

    def caller(arguments: list[Any]) -> list[Any]:
        inner = func.CallOp(made + given, name, arguments)
        inner.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get(
            {key: ir.StringAttr.get(text) for key, text in _ATTRIBUTES.items()}
        )
        return list(inner.results)[: len(made)]

    name = define(made + given, kernel)
    call.attributes["callee"] = define(made, caller)


def _is_plain_loop(names: Iterator[str]) -> bool:
    loops = False
    for name in names:
        if name not in _PLAIN:
            return False
        loops |= name == "while"
    return loops


def _operations(operation: Any, functions: Any, seen: set[str]) -> Iterator[str]:
    """The name of an operation and of all that it holds or calls."""
    name = operation.name.partition(".")[2]
    yield "library" if _needs_library(name, operation) else name
    if name == "call":
        callee = ir.FlatSymbolRefAttr(operation.attributes["callee"]).value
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
mlir.register_lowering(_mark, lambda _, value, result: [value])
# A cached rule would be given a function's argument, and not the call that made the value.
mlir.register_lowering(_mark, _lower_on_cpu, platform="cpu", cacheable=False)
