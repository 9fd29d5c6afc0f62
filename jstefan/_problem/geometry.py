"""The shape of the body. Depths x run from the wall, and areas are relative to the wall's."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._messages import InputError
from .arrays import as_floats
from .pending import waits
from .pytree import pytree, static


class Geometry:
    """At depth x the area is (1 + κx)^curved_axes, with the curvature κ = ±1/radius."""

    curved_axes: ClassVar[int]
    radius: Any
    inward: bool

    def __post_init__(self) -> None:
        if waits(self):
            return
        name = f"{type(self).__name__}.radius"
        radius = self.__dict__["radius"] = as_floats(self.radius, name)
        if radius.ndim or (isinstance(radius, np.ndarray) and not 0 < radius < np.inf):
            raise InputError(
                f"`{name}` is {radius}. Give the wall's radius, one finite number above 0. For a "
                "line source, give that of the wire."
            )
        if not isinstance(self.inward, bool | np.bool_):
            raise InputError(f"inward is {self.inward!r}. Give True or False.")

    @property
    def curvature(self) -> Any:
        return (-1 if self.inward else 1) / self.radius

    def scaled(self, length: Any) -> "Geometry":
        return dataclasses.replace(self, radius=self.radius / length)  # type: ignore[type-var]

    def area(self, x: Any) -> Any:
        return (1 + self.curvature * x) ** self.curved_axes

    def volume(self, x: Any, start: Any = 0.0) -> Any:
        """Between the depths `start` and `x`, for each unit of wall area."""
        first, last, count = 1 + self.curvature * start, 1 + self.curvature * x, self.curved_axes
        mean = sum(first**power * last ** (count - power) for power in range(count + 1))
        return (x - start) * mean / (count + 1)

    def depth(self, volume: Array) -> Array:
        """Up to which the body has this volume."""
        count = self.curved_axes + 1
        if count == 1:
            return volume
        rest = jnp.maximum(count * self.curvature * volume, -1 + jnp.finfo(volume.dtype).eps)
        return jnp.expm1(jnp.log1p(rest) / count) / self.curvature

    def resistance(self, x: Any) -> Any:
        """∫dx/area from the wall to `x`."""
        raise NotImplementedError


@pytree
class Slab(Geometry):
    """A plane wall."""

    curved_axes = 0
    radius = np.inf
    inward = False

    def __post_init__(self) -> None:
        pass

    def scaled(self, length: Any) -> "Slab":
        return self

    def resistance(self, x: Any) -> Any:
        return x


@pytree
class Cylinder(Geometry):
    """A pipe: uₜ = (r·uᵣ)ᵣ/r.

    Args:
        radius: Of the wall.
        inward: Whether the layer grows towards the axis, and not away from it.
    """

    radius: Any
    inward: bool = static(False)

    curved_axes = 1

    def resistance(self, x: Any) -> Array:
        return jnp.log1p(self.curvature * x) / self.curvature


@pytree
class Sphere(Geometry):
    """A capsule or a bead: uₜ = (r²·uᵣ)ᵣ/r². The arguments are those of `Cylinder`."""

    radius: Any
    inward: bool = static(False)

    curved_axes = 2

    def resistance(self, x: Any) -> Any:
        return x / (1 + self.curvature * x)
