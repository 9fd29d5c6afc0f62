"""Ground that starts at its melting point, where a thermometer cannot tell ice from water.

In such a zone, as during a zero curtain, the readings leave the latent heat open. So a fit takes
the zone's liquid share as an unknown.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._problem.functions import Function, Series
from .._problem.material import Material, typical
from .._problem.pytree import pytree

NEAR = 0.25
"""In K. Readings this close to the melting point are within a thermistor's usual offset."""
HAIR = 0.05
"""In K. The initial temperature changes by this much across the zone, which is next to no heat."""
SEASON, YEAR = 45 * 86_400.0, 365.25 * 86_400.0


class Zone(NamedTuple):
    """The depths between which a profile is at the melting point, and which side is liquid."""

    top: float
    bottom: float
    wet_from_top: bool


@pytree
class WetStart(Function):
    """A measured profile in which the share `wet_share` of one zone is just above the melting
    point.

    The zone's `ends` are the depths of its wet side and of its frozen side. With p (`place`)
    running from 0 to 1 between them, the temperature in the zone is

        T = melting_temperature + HAIR · (wet_share − p)

    This straight line makes the stored heat a smooth function of the share.
    """

    readings: Series
    ends: Any
    melting_temperature: Any
    wet_share: Any

    def __call__(self, points: Float[ArrayLike, "*shape"]) -> Float[Array, "*shape"]:
        place = (points - self.ends[0]) / (self.ends[1] - self.ends[0])
        near = self.melting_temperature + HAIR * (self.wet_share - place)
        return jnp.where((place > -1e-6) & (place < 1 + 1e-6), near, self.readings(points))


def doubtful_zone(profile: Series, melting: float) -> Zone | None:
    """The thickest zone in which the profile is within `NEAR` of the melting point, or None.

    A zone needs two readings. One is enough if the zone is thick, and the profile does not merely
    cross the melting point there.
    """
    points, values = np.asarray(profile.points), np.asarray(profile.values) - melting
    x = np.union1d(np.linspace(points[0], points[-1], 2001), points)
    u = np.interp(x, points, values)
    edges = np.flatnonzero(np.diff(np.pad(np.abs(u) <= NEAR, 1).astype(int))).reshape(-1, 2)
    zones = []
    for first, end in edges:
        readings = np.sum((points >= x[first]) & (points <= x[end - 1]))
        crosses = first > 0 and end < x.size and u[first - 1] * u[end] < 0
        thick = x[end - 1] - x[first] > 0.05 * x[-1] and not crosses
        if readings >= 2 or (readings and thick):
            # If the ground below the zone is thawed, the wet part is at the bottom, next to it.
            zones.append(Zone(x[first], x[end - 1], not (end < x.size and u[end] > 0)))
    return max(zones, key=lambda zone: zone.bottom - zone.top, default=None)


def likely_share(zone: Zone, wall: Series | None, thawed: Material) -> float:
    """A first guess of the zone's liquid share, from the wall's temperature.

    Before a winter, the ground has thawed as deep as Stefan's law gives for a summer of this
    record: √(2 k I / ρL), where I is the thawing index `degree_seconds`. Before a summer, little
    has thawed.
    """
    if wall is None or not zone.wet_from_top:
        return 0.5
    layer, (start, end) = typical(thawed), np.asarray(wall.points)[[0, -1]]
    times = np.linspace(start, end, 2001)
    warmth = np.interp(times, wall.points, wall.values) - layer.melting_temperature
    first = np.argmax((np.abs(warmth) > 2 * NEAR) & (times > start))
    if np.mean(warmth[first:][times[first:] <= times[first] + SEASON]) > 0:
        return 0.1
    degree_seconds = np.mean(warmth.clip(0)) * min(end - start, YEAR)
    depth = np.sqrt(2 * layer.conductivity * degree_seconds / (layer.density * layer.latent_heat))
    return float(np.clip((depth - zone.top) / (zone.bottom - zone.top), 0.3, 0.8))
