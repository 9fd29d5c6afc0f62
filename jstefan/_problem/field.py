"""Functions of two variables, for the walls and the first temperature of a `Box`."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._algebra.knots import count_up_to
from .._messages import InputError
from .arrays import Values, as_axis, as_floats, require_finite
from .callables import as_function_of_two
from .functions import Function, Series
from .pending import Pending, is_dated, waits
from .pytree import pytree

T = TypeVar("T")


@pytree
class Field(Function):
    """A function of two variables, for a wall condition or a first temperature in a `Box`.

    In a wall condition it is $f(t, s)$, where $t$ is the time in s and $s$ is the position along
    that side in m. So $s$ is $y$ on the wall and the far side, and $x$ on the bottom and the top.
    As a first temperature it is $f(x, y)$.

    Args:
        values: A function of the two variables, written elementwise with `jax.numpy`. Or a table
            with a row for each of `points` and a column for each of `positions`, which is
            interpolated bilinearly. The unit is that of the input that the field stands for.
        points: For a table: the sorted times in s, or for a first temperature the distances $x$ in
            m. They must cover the interval in use. In a `Case` they may be dates. The default,
            None, is for a function.
        positions: For a table: the sorted positions $s$ or $y$, in m. Beyond the first and the
            last, the field keeps its value there. The default, None, is for a function.

    Examples:
        A spot of heat that moves along the wall at 0.1 mm/s, and a table of two times and two
        positions:

        >>> import jax.numpy as jnp
        >>> import jstefan
        >>> spot = jstefan.Field(lambda t, y: 5e3 * jnp.exp(-(((y - 1e-4 * t) / 0.002) ** 2)))
        >>> wall = jstefan.Flux(spot)
        >>> ramp = jstefan.Field([[0.0, 0.0], [900.0, 100.0]], [0.0, 60.0], [0.0, 0.01])
        >>> print(f"{spot(30.0, 0.003):.0f} {ramp(30.0, 0.005):.0f}")
        5000 250
    """

    values: Any
    points: Values = None
    positions: Values = None

    def __post_init__(self) -> None:
        if self.points is None and self.positions is None:
            form = "Field(lambda t, y: ...)` or `Field(table, times, positions)"
            self.__dict__["values"] = as_function_of_two(self.values, "Field.values", form)
            return
        if is_dated(self.points) or isinstance(self.values, Pending):
            waits(self, lambda _: True)
            return
        points = as_axis(self.points, "Field.points")
        positions = as_axis(self.positions, "Field.positions")
        values = as_floats(self.values, "Field.values")
        if values.shape != (points.size, positions.size):
            raise InputError(
                f"A Field has {points.size} points and {positions.size} positions, but values of "
                f"shape {values.shape}. Give a row for each point and a column for each position."
            )
        require_finite(values, "Field.values")
        self.__dict__.update(values=values, points=points, positions=positions)

    def __call__(self, points: Any, positions: Any = None) -> Array:
        if positions is None:
            raise InputError(
                "A function of two arguments, or a `Field`, stands where one of a single argument "
                "belongs. Only walls and first temperatures can vary in two directions, and only "
                "with `geometry=jstefan.Box(...)`.",
                "geometry",
            )
        if self.points is None:
            return self.values(points, positions)
        (row, down), (column, across) = (
            bracket(*pair) for pair in ((self.points, points), (self.positions, positions))
        )
        table = jnp.asarray(self.values)
        first, second = (
            table[at, column] + across * (table[at, column + 1] - table[at, column])
            for at in (row, row + 1)
        )
        return first + down * (second - first)

    def along(self, position: Any) -> Function:
        """Return the field at one position, as a function of its first variable."""
        if self.points is None:
            return FieldLine(self, position)
        column, across = bracket(self.positions, position)
        table = jnp.asarray(self.values)
        values = table[:, column] + across * (table[:, column + 1] - table[:, column])
        return jax.tree.unflatten(_SERIES, [self.points, values])

    @property
    def breaks(self) -> Float[Array, " knot"] | None:
        return self.points

    @property
    def opaque(self) -> bool:
        return self.points is None

    def at_working_precision(self) -> "Field":
        return Field(self.values.at_working_precision()) if self.opaque else self

    def __repr__(self) -> str:
        if self.points is None:
            return f"Field({self.values!r})"
        return f"Field({len(self.points)} points, {len(self.positions)} positions)"


_SERIES = jax.tree.structure(Series([0.0, 1.0], [0.0, 0.0]))
"""The tree structure of a `Series`, to build one without its checks from a table that passed."""


@pytree
class FieldLine(Function):
    """A `Field` that is a callable, at one position, as a function of its first variable."""

    field: Field
    position: Any

    def __call__(self, points: Any) -> Array:
        return self.field(points, self.position)

    @property
    def opaque(self) -> bool:
        return True


def bracket(knots: Any, values: Any) -> tuple[Array, Array]:
    """Return each value's interval among the sorted `knots`, and how far into it, from 0 to 1."""
    knots = jnp.asarray(knots)
    before = jnp.clip(count_up_to(knots, values) - 1, 0, knots.size - 2)
    width = knots[before + 1] - knots[before]
    share = (values - knots[before]) / jnp.where(width > 0, width, 1)
    return before, jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))


def _is_field(node: Any) -> bool:
    return isinstance(node, Field)


def fields_in(tree: Any) -> list[Field]:
    return list(filter(_is_field, jax.tree.leaves(tree, is_leaf=_is_field)))


def at_position(tree: T, position: Any) -> T:
    """Return `tree` with each `Field` replaced by its function of time at one position."""
    return jax.tree.map(
        lambda node: node.along(position) if _is_field(node) else node, tree, is_leaf=_is_field
    )
