"""The elements of the general path, which move with the front, and their shape functions.

The elements of the growing layer keep fixed shares of its thickness. In the far phase, the elements
next to the front or the far end are opening elements: they start at zero width and widen as √t,
like the zone that heat has penetrated. So they resolve, from the first instant, an initial profile
that does not match its boundary conditions.

In a curved body the coordinate of an element is uniform in log r, in which steady conduction is
nearly linear.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ...._problem.arrays import table
from ...._problem.body import Body, Far
from ...radau import gauss

OPENING = (0.4, 2.4, 9.0)
"""The widths of the opening elements at the front, in √(αt). Past their sum, erfc is below
1e-15."""
OPENING_SHARES = (0.05, 0.2, 0.3)
"""The largest share of a far phase of finite length that each of those elements may take."""
PROFILE_SHARES = (0.004, 0.012, 0.03, 0.08, 0.2, 0.4)
"""With a given initial profile, shares of the far phase: the largest of the three opening elements,
and those of three more elements that have their full width from the start."""
SMOOTH_SHARES = (0.4,), (0.1, 0.35)
"""The shares for a smooth initial profile, which needs no opening elements: in a body with a far
end, and in a body without."""
PROFILE_REACH = 15.0
"""How far the elements follow an initial profile that has no far end, in units of √α."""
END_OPENING, END_SHARE = 8.0, 0.2
"""The width of the opening element at the far end, in √(αt), and its largest share."""


class Shapes(NamedTuple):
    """An element's shape functions, tabulated at Gauss points.

    The first two, 1 − ξ and ξ, belong to the element's ends. The inner ones are integrals of
    Legendre polynomials, and vanish at both ends.
    """

    points: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    to_legendre: np.ndarray


@table
def shapes(degree: int) -> Shapes:
    points, weights = gauss(degree + 3)
    series = legendre.legint(np.eye(degree), lbnd=-1, scl=0.5).T
    series = np.vstack([np.eye(1, degree + 1) - series[0], series])
    values = legendre.legval(2 * points - 1, series.T).T
    slopes = 2 * legendre.legval(2 * points - 1, legendre.legder(series.T)).T
    return Shapes(points, weights, values, slopes, series)


def degree_of(modes: int) -> int:
    """The polynomial degree of each element, for the setting `modes` of `Spectral`."""
    return modes // 3 + 1


def layer_shares(body: Body) -> np.ndarray:
    """Each element's share of the layer. The thinnest is at the least radius, or at the wall."""
    if body.ablates == "far":
        return np.ones(1)
    if body.ablates:
        # Heat reaches only a little way ahead of a wall that recedes.
        return np.array([0.01, 0.05, 0.2, *([0.67, 0.07] if body.geometry.inward else [0.74])])
    if not body.geometry.curved_axes:
        return np.array([0.3, 0.7])
    return np.array([0.5, 0.43, 0.07] if body.geometry.inward else [0.07, 0.33, 0.6])


def diffusion_length(body: Body, front: Any) -> Array:
    """√α of the far phase: the greater of its values at the melting point and at the start.

    Time runs from 0 to 1, so this is how far heat diffuses over the whole span.
    """
    assert body.far is not None
    start = body.far.temperature(front + jnp.zeros(()))
    return jnp.sqrt(jnp.max(body.far.phase.diffusivity(start * np.array([0.0, 1.0]))))


def widths(
    body: Body, spread: Any, front: Array, age: Array, lost: Array | None = None
) -> Float[Array, "*shape element"]:
    """The widths of all elements, from the wall outwards.

    `spread` is the `diffusion_length`, `age` is √t, and `lost` is the depth ablated.
    """
    layer = (front if lost is None else front - lost)[..., None] * layer_shares(body)
    front, age, far = front[..., None], age[..., None], body.far
    if far is None:
        return layer
    near = spread * age * np.array(OPENING)
    if body.reach is None and far.uniform:
        return jnp.concatenate([layer, near], axis=-1)
    room = PROFILE_REACH * spread + 0 * front if body.reach is None else body.reach - front
    if _is_smooth(far):
        near = _lesser(room, PROFILE_REACH * spread) * np.array(SMOOTH_SHARES[body.reach is None])
        return jnp.concatenate([layer, near, room - jnp.sum(near, -1, keepdims=True)], axis=-1)
    if far.uniform:
        parts = [_lesser(near, room * np.array(OPENING_SHARES))]
    else:
        most = _lesser(room, PROFILE_REACH * spread) * np.array(PROFILE_SHARES)
        parts = [_lesser(near, most[..., : len(OPENING)]), most[..., len(OPENING) :]]
    end = [_lesser(END_OPENING * spread * age, END_SHARE * room)] if far.boundary else []
    middle = room - jnp.sum(jnp.concatenate([*parts, *end], axis=-1), axis=-1, keepdims=True)
    return jnp.concatenate([layer, *parts, middle, *end], axis=-1)


def _is_smooth(far: Far) -> bool:
    return far.smooth and not far.uniform


def _lesser(first: Array, second: Array) -> Array:
    """A smooth minimum of two widths."""
    both = first + second
    return first * second / jnp.where(both > 0, both, 1)


class Elements(NamedTuple):
    """The positions of the elements. Each maps its coordinate ξ, from 0 to 1, to the depth

        x = left + width·(exp(bend·ξ) − 1)/(exp(bend) − 1).

    In a slab `bend` is None, and x = left + width·ξ.
    """

    left: Array
    width: Array
    bend: Array | None

    @classmethod
    def of(cls, body: Body, width: Array, lost: Array | None = None) -> "Elements":
        count, geometry = width.shape[-1], body.geometry
        left = jnp.sum(width[..., None, :] * np.tri(count, k=-1), axis=-1)
        left = left if lost is None else left + lost[..., None]
        if not geometry.curved_axes:
            return cls(left, width, None)
        # An inward far phase may reach the centre, where log r is unbounded, so it is not bent.
        bent = np.arange(count) < (len(layer_shares(body)) if geometry.inward else count)
        if width.dtype == np.float32 and body.far is not None and body.reach is not None:
            # The element that fills the rest of the body may span hundreds of radii. Bent, its
            # volume would lie nearly all at one end, and its matrix be singular in float32.
            bent[-2 if body.far.boundary and not _is_smooth(body.far) else -1] = False
        slope = geometry.curvature * bent
        return cls(left, width, jnp.log1p(slope * width / (1 + slope * left)))

    @property
    def depth(self) -> Array:
        """The depth at which the last element ends."""
        return self.left[..., -1] + self.width[..., -1]

    def place(self, xi: Any) -> tuple[Array, Any]:
        """The depth x at `xi` in each element, and (dx/dξ)/width, with a new last axis for `xi`."""
        left, width = self.left[..., None], self.width[..., None]
        if self.bend is None:
            return left + width * xi, 1.0
        bend = self.bend[..., None]
        whole = _relative_growth(bend)
        return left + width * xi * _relative_growth(bend * xi) / whole, jnp.exp(bend * xi) / whole

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Whether each element contains `x`, and the ξ of `x` there, along a new last axis."""
        x = x[..., None]
        begun = (x > self.left) | (np.arange(self.left.shape[-1]) == 0)
        inside = begun & ~jnp.concatenate([begun[..., 1:], jnp.zeros_like(begun[..., :1])], axis=-1)
        share = (x - self.left) / jnp.where(self.width > 0, self.width, 1)
        share = jnp.where(inside & (share < 1), share, 1)
        if self.bend is None:
            return inside, share
        straight = jnp.abs(self.bend) < 1e-12
        bend = jnp.where(straight, 1, self.bend)
        return inside, jnp.where(straight, share, jnp.log1p(share * jnp.expm1(bend)) / bend)


def _relative_growth(exponent: Array) -> Array:
    """(eˣ − 1)/x."""
    small = jnp.abs(exponent) < jnp.finfo(exponent.dtype).eps ** 0.25
    safe = jnp.where(small, 1, exponent)
    series = 1 + exponent * (1 / 2 + exponent * (1 / 6 + exponent / 24))
    return jnp.where(small, series, jnp.expm1(safe) / safe)
