"""What `FloatingIce` reports beside the front: the snow, the temperatures and the ice's dates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._compile.tracing import is_traced
from ..._problem.scales import Scales


class Cover(NamedTuple):
    """Results with a value for each time. The properties of `Floating` say what they are."""

    snow: Array
    snow_ice: Array
    grown: Array
    flooded: Array
    snow_melted: Array
    surface_temperature: Array
    water_temperature: Array
    ice_on: Array
    ice_off: Array
    """`ice_on` and `ice_off` are the smoothed dates of the winter that each time belongs to, for
    fits (see `Approach.blurred`)."""

    def in_units(self, scales: Scales) -> "Cover":
        return Cover(
            *(each * scales.length for each in self[:5]),
            *map(scales.degrees, self[5:7]),
            *(scales.start + scales.duration * each for each in self[7:]),
        )


class IceDates(NamedTuple):
    ice_on: Float[Array, " winter"]
    ice_off: Float[Array, " winter"]

    def in_units(self, scales: Scales) -> "IceDates":
        def on_clock(dates: Array) -> Array:
            # Keep NaN out of the product, where it would spoil every gradient.
            missing = jnp.isnan(dates)
            return jnp.where(
                missing, jnp.nan, scales.start + scales.duration * jnp.where(missing, 0, dates)
            )

        return IceDates(*map(on_clock, self))


def _of_cover(name: str, doc: str) -> Any:
    return property(lambda self: self._cover and getattr(self._cover, name), doc=doc)


class Floating:
    """The properties of a `Solution` that only `FloatingIce` gives. Otherwise each is None."""

    _cover: Cover | None
    _dates: IceDates | None

    snow = _of_cover("snow", "The depth of the snow on the ice, in m.")
    snow_ice = _of_cover("snow_ice", "The part of `front` that is flooded snow, in m.")
    grown = _of_cover("grown", "The net growth of the ice at its base since the start, in m.")
    flooded = _of_cover("flooded", "The depth of snow that has flooded since the start, in m.")
    snow_melted = _of_cover("snow_melted", "The depth of snow melted since the start, in m.")
    surface_temperature = _of_cover(
        "surface_temperature",
        "The temperature of the top of the snow, the ice or open water, in °C.",
    )
    water_temperature = _of_cover("water_temperature", "The temperature of the mixed layer, in °C.")

    @property
    def ice_on(self) -> Any:
        """When each winter's first ice forms, on the clock of `times`. NaN if it does not."""
        return self._dates and self._dates.ice_on[..., : self._winters]

    @property
    def ice_off(self) -> Any:
        """When each winter's last ice goes, on the clock of `times`. NaN if it does not."""
        return self._dates and self._dates.ice_off[..., : self._winters]

    @property
    def _winters(self) -> int | None:
        """The number of winters up to the last with a date. Under tracing or in a batch it is None,
        and the dates keep their one or two spare entries."""
        if is_traced(self._dates) or np.ndim(self._dates) != 2:  # type: ignore[arg-type]
            return None
        return (
            int(np.flatnonzero(np.isfinite(np.array(self._dates)).any(axis=0)).max(initial=0)) + 1
        )
