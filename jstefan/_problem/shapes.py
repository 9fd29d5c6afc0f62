"""The shapes of the regions in a `Box`."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import as_floats, require_finite
from .pending import waits
from .pytree import pytree

SLACK = 1e-5
"""Edges that are closer than this share of the box's size count as one edge."""


def as_pair(value: Any, name: str) -> tuple[Any, Any]:
    """Return two finite numbers, not one array, so one stays concrete if the other is traced."""
    entries = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
    if len(entries) != 2 or any(np.ndim(each) for each in entries):
        raise InputError(
            f"`{name}` must be two numbers, (x, y)."
            + " Three dimensions are not modelled: give a section." * (len(entries) == 3)
            + " Give x from the wall, and y along it."
        )
    x, y = (as_floats(each, name) for each in entries)
    for each in x, y:
        require_finite(each, name)
    return x, y


class Shape:
    """The base of `Rectangle`, `Disc` and `Fractions`."""

    def edges(self, axis: int) -> tuple[Any, ...]:
        """Return where the shape begins and ends along x (`axis` 0) or y, if it has an outline."""
        return ()

    def lies_in(self, size: tuple[Any, Any]) -> Any:
        """Return whether the shape is valid in a box of this size."""
        raise NotImplementedError


@pytree
class Rectangle(Shape):
    """A rectangle with its sides along the axes, as the shape of a `Region`.

    It holds the points with $x_0 ≤ x ≤ x_1$ and $y_0 ≤ y ≤ y_1$, where $x$ runs from the wall and
    $y$ along it. The grid follows its edges, so a fin may be as thin as a foil, down to 1/50,000 of
    the box. Gradients reach its corners.

    Args:
        lower: The corner $(x_0, y_0)$ that is nearest to the origin, in m.
        upper: The opposite corner $(x_1, y_1)$, in m. Both lie in the box or on its sides.

    Examples:
        A fin that stands 15 mm out from the wall, and is 0.5 mm thick:

        >>> import jstefan
        >>> outline = jstefan.Rectangle((0.0, 0.0), (0.015, 0.0005))
        >>> fin = jstefan.Region(outline, jstefan.Inert(200.0, 2700.0, 890.0))
        >>> print(outline.encloses(0.01, 0.0002), outline.encloses(0.01, 0.001))
        True False
    """

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        if waits(self):
            return
        lower, upper = (as_pair(getattr(self, n), f"Rectangle.{n}") for n in ("lower", "upper"))
        self.__dict__.update(lower=lower, upper=upper)
        for axis, low, high in zip("xy", lower, upper, strict=True):
            if not is_traced(low, high) and not low < high:
                raise InputError(
                    f"A Rectangle runs from {low:g} to {high:g} in {axis}. Give two opposite "
                    "corners, the one nearest to the origin first, and not a corner and a size."
                )

    def edges(self, axis: int) -> tuple[Any, ...]:
        return self.lower[axis], self.upper[axis]

    def encloses(self, x: Any, y: Any) -> Any:
        """Return whether the point (x, y) is strictly inside the rectangle."""
        return (self.lower[0] < x) & (x < self.upper[0]) & (self.lower[1] < y) & (y < self.upper[1])

    def lies_in(self, size: tuple[Any, Any]) -> Any:
        inside = True
        for low, high, end in zip(self.lower, self.upper, size, strict=True):
            inside &= (low >= -SLACK * end) & (high <= (1 + SLACK) * end)
            inside &= high - low > 2 * SLACK * end
        return inside


@pytree
class Disc(Shape):
    """A disc, as the shape of a `Region`: the section of a rod or a pipe.

    It holds the points with $(x - x_0)^2 + (y - y_0)^2 ≤ R^2$, where $x$ runs from the wall and $y$
    along it. A side of the box may cut it, so an insulated side through its centre is a plane of
    symmetry. Gradients reach its centre and its radius.

    Args:
        centre: $(x_0, y_0)$, in m.
        radius: $R$, in m.

    Examples:
        Half of a freeze pipe, on the bottom side of a box:

        >>> import jstefan
        >>> outline = jstefan.Disc((0.5, 0.0), 0.05)
        >>> box = jstefan.Box((1.0, 0.5), [jstefan.Region(outline, jstefan.Temperature(-25.0))])
        >>> print(outline.encloses(0.52, 0.02), outline.encloses(0.6, 0.0))
        True False
    """

    centre: Any
    radius: Any

    def __post_init__(self) -> None:
        if waits(self):
            return
        radius = as_floats(self.radius, "Disc.radius")
        if radius.ndim or not (is_traced(radius) or 0 < radius < np.inf):
            raise InputError(f"`Disc.radius` is {radius}. Give one finite number above 0.")
        self.__dict__.update(centre=as_pair(self.centre, "Disc.centre"), radius=radius)

    def edges(self, axis: int) -> tuple[Any, ...]:
        return self.centre[axis] - self.radius, self.centre[axis] + self.radius

    def encloses(self, x: Any, y: Any) -> Any:
        """Return whether the point (x, y) is strictly inside the disc."""
        return (x - self.centre[0]) ** 2 + (y - self.centre[1]) ** 2 < self.radius**2 * (1 - SLACK)

    def lies_in(self, size: tuple[Any, Any]) -> Any:
        """Return whether the disc reaches into a box of this size, and does not fill it."""
        nearest = furthest = 0.0
        for centre, end in zip(self.centre, size, strict=True):
            beyond = abs(centre - end / 2) - end / 2
            nearest, furthest = nearest + beyond**2 * (beyond > 0), furthest + (beyond + end) ** 2
        return (self.radius > 0) & (nearest < self.radius**2) & (self.radius**2 < furthest)


@pytree
class Fractions(Shape):
    """The volume fraction of a material in each tile of an even grid that covers the box."""

    values: Any

    def __post_init__(self) -> None:
        values = self.__dict__["values"] = as_floats(self.values, "Region.shape")
        if values.ndim != 2 or not values.size:
            raise InputError(
                f"`Region.shape` is an array of shape {values.shape}. Give a jstefan.Rectangle, a "
                "jstefan.Disc, or fractions with a row for each step in x and a column for each "
                "in y."
            )
        if not is_traced(values) and not self.lies_in((1, 1)):
            raise InputError(
                f"The fractions of a region run from {values.min():g} to {values.max():g}. Give "
                "shares from 0 to 1."
            )

    def lies_in(self, size: tuple[Any, Any]) -> Any:
        # The slack lets finite differences be taken at 0 and 1.
        valid = abs(self.values - 0.5) <= 0.5 + 1e-4
        return jnp.all(valid) if is_traced(valid) else np.all(valid)
