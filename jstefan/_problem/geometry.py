"""The shapes of a one-dimensional body: a slab, a cylinder or a sphere.

Depths x run from the wall, and areas are relative to the wall's.
"""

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
    """The base class of `Slab`, `Cylinder` and `Sphere`.

    At depth x the area is (1 + κx)^curved_axes, where κ is the `curvature`.
    """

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
        """1/radius for a layer that grows outwards, and −1/radius for one that grows inwards."""
        return (-1 if self.inward else 1) / self.radius

    def scaled(self, length: Any) -> "Geometry":
        """Return the same shape with its radius in units of `length`."""
        return dataclasses.replace(self, radius=self.radius / length)  # type: ignore[type-var]

    def area(self, x: Any) -> Any:
        """Return the area at depth `x`, relative to the wall's."""
        return (1 + self.curvature * x) ** self.curved_axes

    def volume(self, x: Any, start: Any = 0.0) -> Any:
        """Return the volume between the depths `start` and `x`, per unit of wall area."""
        first, last, count = 1 + self.curvature * start, 1 + self.curvature * x, self.curved_axes
        mean = sum(first**power * last ** (count - power) for power in range(count + 1))
        return (x - start) * mean / (count + 1)

    def depth(self, volume: Array) -> Array:
        """Return the depth that encloses this `volume` per unit of wall area."""
        count = self.curved_axes + 1
        if count == 1:
            return volume
        rest = jnp.maximum(count * self.curvature * volume, -1 + jnp.finfo(volume.dtype).eps)
        return jnp.expm1(jnp.log1p(rest) / count) / self.curvature

    def resistance(self, x: Any) -> Any:
        """Return ∫dx/area from the wall to `x`: the thermal resistance at unit conductivity."""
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
    r"""A cylindrical wall, such as a pipe, with the layer outside or inside it.

    Give it as `geometry`. At the distance $r$ from the axis,

    $$ρ c \frac{∂T}{∂t} = \frac{1}{r} \frac{∂}{∂r} \left( r k \frac{∂T}{∂r} \right)$$

    `front` and all depths are measured from the wall, so the front is at $r = R + s$, or inwards at
    $r = R - s$. A given flux, `front_flux` included, is per unit of wall area. With `material=None`
    all is dimensionless, with $ρ = c = k = 1$.

    Args:
        radius: $R$, the radius of the wall, in m.
        inward: Whether the layer grows towards the axis. With the default, False, it grows
            outwards.

    Examples:
        The ice on a pipe of 10 mm radius after an hour at −10 °C, in mm:

        >>> import jstefan
        >>> wall, pipe = jstefan.Temperature(-10.0), jstefan.Cylinder(0.01)
        >>> ice = jstefan.solve(wall, [0, 3600], material="ice", geometry=pipe)
        >>> print(f"{1000 * ice.front[-1]:.0f}")
        19
    """

    radius: Any
    inward: bool = static(False)

    curved_axes = 1

    def resistance(self, x: Any) -> Array:
        return jnp.log1p(self.curvature * x) / self.curvature


@pytree
class Sphere(Geometry):
    r"""A spherical wall: a capsule with the layer inside it, or a bead with the layer outside.

    Give it as `geometry`. At the distance $r$ from the centre,

    $$ρ c \frac{∂T}{∂t} = \frac{1}{r^2} \frac{∂}{∂r} \left( r^2 k \frac{∂T}{∂r} \right)$$

    `front` and all depths are measured from the wall, so the front is at $r = R + s$, or inwards at
    $r = R - s$. A given flux, `front_flux` included, is per unit of wall area. With `material=None`
    all is dimensionless, with $ρ = c = k = 1$.

    Args:
        radius: $R$, the radius of the wall, in m.
        inward: Whether the layer grows towards the centre, as in a capsule. With the default,
            False, it grows outwards.

    Examples:
        The share of a capsule of water that is still liquid after 10 minutes at −10 °C:

        >>> import jstefan
        >>> wall, capsule = jstefan.Temperature(-10.0), jstefan.Sphere(0.025, inward=True)
        >>> ice = jstefan.solve(wall, [0, 600], material="ice", geometry=capsule)
        >>> print(f"{ice.melt_fraction[-1]:.2f}")
        0.19
    """

    radius: Any
    inward: bool = static(False)

    curved_axes = 2

    def resistance(self, x: Any) -> Any:
        return x / (1 + self.curvature * x)
