"""The `pytree` decorator, which makes the frozen dataclasses that all inputs and results are."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(default: Any = dataclasses.MISSING, *, hidden: bool = False) -> Any:
    """Mark a field of a `pytree` class as static: part of the tree's structure, and not a leaf.

    Use it for a field that is not a number to trace, such as a string, a flag or a count that sets
    an array's shape. Its value must be hashable, and each new value compiles anew.

    Args:
        default: The field's default value. By default it has none, and must be given.
        hidden: Whether to leave the field out of the class's `repr`. The default is False.

    Returns:
        A `dataclasses.field`, to assign to the field in the body of the class.

    Examples:
        >>> import jax
        >>> from jstefan import extend
        >>> @extend.pytree
        ... class Probe:
        ...     depth: float
        ...     label: str = extend.static("top")
        >>> jax.tree.leaves(Probe(0.1, "middle"))
        [0.1]
    """
    return dataclasses.field(default=default, repr=not hidden, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a JAX pytree. Use it as a decorator.

    Every wall, scheme, unknown, observation or method of your own needs it, to pass through `jit`,
    `vmap` and `grad`. Its one argument is the class, whose annotated fields become the tree's
    children, except those that are marked with `static`.

    JAX rebuilds trees around tracers and placeholders, so rebuilding bypasses `__init__`, and with
    it any validation in `__post_init__`.

    Returns:
        The same class, registered with JAX.

    Examples:
        >>> import jax
        >>> from jstefan import extend
        >>> @extend.pytree
        ... class Heater:
        ...     power: float
        ...     leak: float
        >>> jax.tree.map(lambda value: 2 * value, Heater(500.0, 10.0))
        Heater(power=1000.0, leak=20.0)
    """
    cls = dataclasses.dataclass(frozen=True, repr="__repr__" not in vars(cls))(cls)
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = tuple(field.name for field in fields if field.metadata.get("static"))
    traced = tuple(field.name for field in fields if field.name not in fixed)
    keys = tuple(jax.tree_util.GetAttrKey(name) for name in traced)

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        state = node.__dict__
        return [state[name] for name in traced], tuple([state[name] for name in fixed])

    def flatten_with_keys(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        children, structure = flatten(node)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Any) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(fixed + traced, (*structure, *children), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls
