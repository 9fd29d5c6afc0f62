"""Natural convection in a melt, as an effective conductivity.

A Nusselt correlation gives the heat that convection carries, over the heat that conduction alone
would. As the melt grows, the factor on its conductivity passes from 1 to that ratio.
`Stirring.factor` has the equations, and docs/surfaces.md their sources.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import as_floats
from .catalogue import CATALOGUE, Liquid, Properties
from .geometry import Geometry, Slab
from .material import Material, typical
from .pending import waits
from .pytree import pytree, static
from .scales import Scales

GRAVITY = 9.81
HEATED = "side", "below", "around"
RANGES = {"side": (1e4, 1e10), "below": (3e5, 7e9), "tube": (0.0, 1e7), "capsule": (0.0, 1e4)}
"""The range in which each correlation holds, in its own Rayleigh number."""
PRANDTL_RANGES = {
    "side": (5e-3, 1e4),
    "below": (0.02, 9e3),
    "tube": (0.7, 6e3),
    "capsule": (0.7, 4e3),
}
_UNITS = {"height": "m", "viscosity": "Pa s", "expansion": "1/K", "strength": "no unit"}


@pytree
class Buoyancy:
    r"""Natural convection in the melt, modelled as an effective conductivity.

    Give it as `buoyancy`. No flow is solved for: the melt's conductivity is raised by a Nusselt
    correlation. That gives the amount that has melted, and not the shape of the front, which is
    taken as flat. It needs a `material`, and one dimension. With the Rayleigh number
    $Ra = g β ΔT ℓ^3 / (ν α)$ and the Prandtl number $Pr = ν / α$, the correlations are:

    - From the side, $Nu = 0.27 \, Ra^{1/4}$, where $ℓ$ is the height. It is less for liquid metals,
      and fades once half of the body is molten.
    - From below, $Nu = 0.069 \, Ra^{1/3} Pr^{0.074}$, where $ℓ$ is the melt's thickness.
    - Around a level tube or in a sphere, Raithby and Hollands's effective conductivity between two
      cylinders or spheres.

    A solution's `notes` say when a case is outside the range of its correlation.

    Args:
        height: The height of the heated wall, in m. Only a melt that is heated from the side needs
            it. The default is None.
        viscosity: The melt's dynamic viscosity, in Pa s. The default, None, is that of the named
            material.
        expansion: $β$, the melt's volume expansion, in 1/K. The default, None, is that of the named
            material. For water it is the true density curve, which peaks at 4 °C.
        heated: "side", the default, for an upright wall or tube, "below" for a floor, or "around"
            for a tube that lies level. A `Sphere` is always heated around.
        strength: A factor on the correlation, to be fitted to a measurement. The default is 1.

    Examples:
        The melt fraction of lauric acid after an hour, in a cell 50 mm wide and 120 mm high:

        >>> import jstefan
        >>> cell = jstefan.solve(
        ...     jstefan.Temperature(70.0),
        ...     [0, 3600],
        ...     material="lauric-acid",
        ...     far=jstefan.FarPhase(None, 25.0, length=0.05),
        ...     buoyancy=jstefan.Buoyancy(height=0.12),
        ... )
        >>> print(f"{cell.melt_fraction[-1]:.2f}")
        0.40
    """

    height: Any = None
    viscosity: Any = None
    expansion: Any = None
    heated: str = static("side")
    strength: Any = 1.0

    def __post_init__(self) -> None:
        if self.heated not in HEATED:
            stable = " A melt heated from above only conducts, and needs no buoyancy."
            raise InputError(
                f"`Buoyancy.heated` is {self.heated!r}. Choose from {', '.join(HEATED)}."
                + stable * (self.heated in ("above", "top")),
                "heated",
            )
        if waits(self):
            return
        for name, unit in _UNITS.items():
            if getattr(self, name) is None and name != "strength":
                continue
            value = self.__dict__[name] = as_floats(getattr(self, name), f"Buoyancy.{name}")
            if value.ndim or not (is_traced(value) or _is_possible(name, value)):
                rule = {"expansion": "below 0.01, such as 8e-4", "strength": "of 0 or more"}
                raise InputError(
                    f"`Buoyancy.{name}` is {value}. Give one number {rule.get(name, 'above 0')}, "
                    f"in {unit}.",
                    name,
                )

    def settled(self, melt: Material | None, geometry: Geometry | None, side: int) -> "Stirring":
        """Return the correlation and its numbers for this `melt` and `geometry`.

        `side` is 1 if the melt is the growing phase, and −1 if it is the other phase.
        """
        if melt is None:
            raise InputError("`buoyancy` needs the units of a real melt. Give `material`.")
        known = liquid_of(melt)
        if known is None and (self.viscosity is None or self.expansion is None):
            raise InputError(
                f"The viscosity and the expansion of {melt.name!r} are not known. Give "
                "`buoyancy.viscosity` in Pa s and `buoyancy.expansion` in 1/K.",
                "buoyancy",
            )
        viscosity = known.viscosity if known and self.viscosity is None else self.viscosity
        liquid = known if self.expansion is None else Liquid.expanding(viscosity, self.expansion)
        assert liquid is not None
        kind, own = self._kind(geometry or Slab()), typical(melt)
        kinematic = viscosity / own.density
        return Stirring(
            1.0 if self.height is None else self.height,
            self.strength,
            GRAVITY / (kinematic * melt.diffusivity),
            kinematic / melt.diffusivity,
            np.array(liquid.warming, float),
            as_floats(liquid.density, "Buoyancy.expansion"),
            kind,
            side,
        )

    def _kind(self, geometry: Geometry) -> str:
        axes = geometry.curved_axes
        if (self.heated == "below" and axes) or (self.heated == "around" and not axes):
            raise InputError(
                f"There is no correlation for a {type(geometry).__name__.lower()} that is heated "
                f"{'from ' * (self.heated == 'below')}{self.heated}. `buoyancy.heated` may be side "
                "or below for a slab, side or around for a cylinder, and around for a sphere.",
                "buoyancy.heated",
            )
        kind = "capsule" if axes == 2 else "tube" if self.heated == "around" else self.heated
        if kind == "side" and self.height is None:
            raise InputError(
                "A melt that is heated from the side needs the wall's height. Give "
                "`buoyancy.height` in m." + ' For a level tube, give heated="around".' * axes,
                "buoyancy.height",
            )
        return kind


def _is_possible(name: str, value: Any) -> bool:
    if name == "expansion":
        return bool(abs(value) < 0.01)
    return bool(0 < value < np.inf or (name == "strength" and value == 0))


def liquid_of(material: Material) -> Liquid | None:
    """Return the catalogue's viscosity and density curve for a melt, or None if it has none.

    The melt is matched by its name, or by its density and specific heat: a material from a file has
    its own name, but keeps the numbers of its `base`.
    """
    numbers = material.density, material.specific_heat
    for name, entry in CATALOGUE.items():
        if entry.liquid and isinstance(own := entry.properties, Properties):
            same = not is_traced(numbers) and (own.density, own.specific_heat) == numbers
            if not material.freezing and (same or material.name.partition(" (")[0] == name):
                return entry.liquid
    return None


@pytree
class Stirring:
    """A `Buoyancy` for one melt, as the schemes take it, in any units of length and temperature."""

    height: Any
    strength: Any
    lift: Any
    """g/(να), so that the Rayleigh number is lift·(Δρ/ρ)·ℓ³."""
    prandtl: Any
    warming: Any
    density: Any
    """With `warming`, the density table of a `Liquid`."""
    kind: str = static()
    """The correlation: "side", "below", "tube" or "capsule"."""
    side: int = static()
    """The sign of u in the melt."""

    def scaled(self, scales: Scales) -> "Stirring":
        return dataclasses.replace(
            self,
            height=self.height / scales.length,
            lift=self.lift * scales.length**3,
            warming=self.warming / jnp.abs(scales.temperature),
        )

    @property
    def valid(self) -> Array:
        numbers = jnp.array([self.height, self.lift, self.strength + 1e-30])
        return jnp.all((numbers > 0) & jnp.isfinite(numbers)) & jnp.isfinite(self.density[-1])

    def contrast(self, warming: Array) -> Array:
        """Return the Δρ/ρ that drives the flow, with the wall `warming` above the melting point."""
        densest = jnp.asarray(self.warming)[jnp.argmax(self.density)]
        wall, peak = (
            jnp.interp(each, self.warming, self.density)
            for each in (warming, jnp.minimum(warming, densest))
        )
        # Water below 4 °C lies stably on a warm floor, but overturns beside a warm wall.
        return peak - (wall if self.kind == "below" else jnp.minimum(wall, 1))

    def rayleigh(self, geometry: Geometry, start: Any, front: Array, warming: Array) -> Array:
        """Return the correlation's Rayleigh number, for a melt from depth `start` to `front`.

            Ra = lift·(Δρ/ρ)·ℓ³
            side       ℓ = the height
            below      ℓ = front − start
            tube       ℓ³ = (2rᵢ)³·ln⁴(rᵢ/rₒ) / (1 + (rᵢ/rₒ)^0.6)⁵
            capsule    ℓ³ = rᵢ³·(1 − rᵢ/rₒ)⁴ / (2·(1 + (rᵢ/rₒ)^1.4)⁵)

        rᵢ and rₒ are the melt's `inner` and `outer` radius.
        """
        cubed: Any = (self.height if self.kind == "side" else front - start) ** 3
        if self.kind in ("tube", "capsule"):
            radii = (geometry.radius * (1 + geometry.curvature * x) for x in (start, front))
            inner, outer = list(radii)[:: -1 if geometry.inward else 1]
            ratio = jnp.maximum(inner / outer, 1e-6)
            if self.kind == "tube":
                cubed = (2 * inner) ** 3 * jnp.log(ratio) ** 4 / (1 + ratio**0.6) ** 5
            else:
                cubed = inner**3 * (1 - ratio) ** 4 / (2 * (1 + ratio**1.4) ** 5)
        return self.lift * self.contrast(warming) * cubed

    def factor(
        self, geometry: Geometry, start: Any, front: Array, molten: Any, warming: Array
    ) -> Array:
        """Return k_eff/k, the factor on the melt's conductivity.

        With the `strength` m, each correlation N is blended with conduction, which gives 1:

            below      (1 + N⁶)^⅙,    N = 0.069·m·Ra^⅓·Pr^0.074
            around     (1 + N⁸)^⅛,    N = c·m·(Ra·Pr/(0.861 + Pr))^¼
            side       1 + max(N − 1, 0)·z/√(1 + z²),    N = m·Nu·taper·width/height
                       Nu = min(0.27·Ra^¼, 0.29·Ra^0.27·Pr^0.18)

        c is 0.386 for a tube and 0.74 for a capsule, N from the side is `ratio`, and z is `onset`.
        `molten` is the molten share of the body, or 0 if the body has no end.
        """
        rayleigh, prandtl = self.rayleigh(geometry, start, front, warming), self.prandtl
        if self.kind == "below":
            cubed = (0.069 * self.strength * prandtl**0.074) ** 3 * rayleigh
            return (1 + cubed**2) ** (1 / 6)
        if self.kind != "side":
            constant = self.strength * (0.386 if self.kind == "tube" else 0.74)
            return (1 + (constant**4 * prandtl / (0.861 + prandtl) * rayleigh) ** 2) ** (1 / 8)
        width = (geometry.resistance(front) - geometry.resistance(start)) * geometry.area(start)
        # Once half is molten, the solid is a wedge that keeps its shape. Its height goes as the
        # square root of the solid that is left, and the heat that it takes up as height^¾.
        taper = jnp.clip(2 * (1 - molten), 1e-12, 1) ** (3 / 8)
        rayleigh = jnp.maximum(rayleigh, 1)
        nusselt = jnp.minimum(0.27 * rayleigh**0.25, 0.29 * rayleigh**0.27 * prandtl**0.18)
        ratio = self.strength * nusselt * taper * width / self.height
        # Jany and Bejan's transition from conduction, with the melt's width for their time.
        onset = 0.0275 / 8**0.5 * (ratio / 0.27) ** 3
        return 1 + jnp.maximum(ratio - 1, 0) * onset / jnp.sqrt(1 + onset**2)
