"""The dimensionless body: its geometry, its phases and its layers.

A `Body` has all that sets a problem apart from the one-phase slab with constant properties. u is
the dimensionless temperature of `Scales`, which is 0 at the melting point and positive in the
layer.
"""

import dataclasses
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .arrays import working_dtype
from .buoyancy import Stirring
from .callables import as_function
from .far import FarPhase
from .functions import Constant, Function, Rescaled
from .geometry import Geometry, Slab
from .layers import Layer
from .material import Material, typical
from .melting import Melting
from .pytree import pytree, static
from .scales import Scales
from .walls import Wall

UNIT = Material(1.0, 1.0, 1.0, 1.0)
"""The material of the dimensionless problem."""


def core() -> float:
    """Return the share of the radius within which an inward front counts as at the centre."""
    return 1e-4 if working_dtype() == np.float64 else 4e-3


@pytree
class Phase:
    """One phase's conductivity and heat capacity per volume, as functions of u.

    Both are relative to the layer's typical values. `side` is 1 for the layer, where u ≥ 0, and −1
    for the far phase. A property need not be defined beyond the melting point, so there it keeps
    its value at that point.
    """

    conductivity: Function
    capacity: Function
    side: Any

    @classmethod
    def of(cls, material: Material, layer: Material, scales: Scales, side: float) -> "Phase":
        def relative(value: Any, unit: Any) -> Function:
            if not isinstance(value, Function):
                return as_function(value / unit, "A material property")
            return Rescaled(value, scales.melting_temperature, scales.temperature, 0.0, unit)

        unit = typical(layer)
        capacity = unit.specific_heat * unit.density / material.density
        return cls(
            relative(material.conductivity, unit.conductivity),
            relative(material.specific_heat, capacity),
            side,
        )

    @property
    def varies(self) -> bool:
        return not (isinstance(self.conductivity, Constant) and isinstance(self.capacity, Constant))

    def own(self, u: Array) -> Array:
        """Return `u` where it is on this phase's side of the melting point, and else 0."""
        return jnp.where(self.side * u >= 0, u, 0)

    def conducts(self, u: Array) -> Array:
        """Return the conductivity at `u`."""
        return self.conductivity(self.own(u))

    def heat(self, u: Array) -> Array:
        """Return the sensible heat per volume, counted from the melting point."""
        if isinstance(self.capacity, Constant):
            return self.capacity.value * u
        own, zero = self.own(u), jnp.zeros((), u.dtype)
        return self.capacity.integral(zero, own) + self.capacity(zero) * (u - own)

    def diffusivity(self, u: Array) -> Array:
        return self.conducts(u) / self.capacity(self.own(u))


@pytree
class Far:
    """A `FarPhase` in dimensionless form.

    `length` and `boundary` are None if the body has no end, or ends at its centre.
    """

    phase: Phase
    temperature: Function
    length: Any
    boundary: Wall | None
    smooth: bool = static(False)
    """Whether a scheme may assume that the first profile matches the front and the far end.

    No thin boundary layer then forms at the start, so the mesh need not resolve one.
    """

    @property
    def uniform(self) -> bool:
        """Whether the first temperature is the same at all depths."""
        return isinstance(self.temperature, Constant)


@pytree
class Stratum:
    """A `Layer` in dimensionless form.

    `growing` is its phase that grows from the wall, and `latent` its latent heat per volume. Its
    own melting point is at u = `offset`, and its two phases count their u from there.
    """

    thickness: Any
    growing: Phase
    other: Phase
    latent: Any
    offset: Any
    melting: Melting | None
    # `melting` is in the user's units, and the next four convert it: this layer's melting point in
    # °C, the kelvins in one unit of u, the dimensionless heat per volume of 1 J/kg, and the W/m/K
    # in one unit of conductivity.
    melting_temperature: Any
    unit: Any
    heat_of_a_joule: Any
    conductivity: Any
    inert: bool = static(False)

    @classmethod
    def of(cls, layer: Layer, first: Material, scales: Scales) -> "Stratum":
        material, unit = layer.material, typical(first)
        own = dataclasses.replace(scales, melting_temperature=material.melting_temperature)
        phases = [material, layer.other][:: 1 if material.freezing == first.freezing else -1]
        per_joule = material.density / (unit.density * unit.latent_heat)
        return cls(
            0.0 if layer._fills else layer.thickness / scales.length,
            Phase.of(phases[0], first, own, 1.0),
            Phase.of(phases[1], first, own, -1.0),
            jnp.asarray(per_joule * material.latent_heat),
            (material.melting_temperature - scales.melting_temperature) / scales.temperature,
            layer.melting,
            material.melting_temperature,
            scales.temperature,
            per_joule,
            unit.conductivity,
            layer._inert,
        )

    @property
    def varies(self) -> bool:
        return self.growing.varies or self.other.varies


@pytree
class Body:
    """The dimensionless geometry, the growing phase (`layer`) and what lies beyond the front."""

    geometry: Geometry
    layer: Phase
    far: Far | None
    layers: tuple[Stratum, ...] = ()
    """The strata, for `Enthalpy`. If there are any, they replace the two phases above."""
    stirring: Stirring | None = None
    ablates: str = static("")
    """Which phase ablates at the wall: "layer", "far", or "" for neither."""

    @classmethod
    def of(
        cls,
        geometry: Geometry,
        material: Material | None,
        far: FarPhase | None,
        layers: tuple[Layer, ...] | None,
        scales: Scales,
    ) -> "Body":
        layer, beyond = material or UNIT, None
        if far is not None:
            temperature = scales.profile(as_function(far.temperature, "FarPhase.temperature"))
            beyond = Far(
                Phase.of(far.material or UNIT, layer, scales, -1.0),
                Constant(temperature(0.0))
                if isinstance(far.temperature, Constant)
                else temperature,
                far.length / scales.length if far._bounded else None,
                far.boundary.scaled(scales) if far._bounded else None,
            )
        strata = tuple(Stratum.of(each, layer, scales) for each in layers or ())
        return cls(
            geometry.scaled(scales.length), Phase.of(layer, layer, scales, 1.0), beyond, strata
        )

    @classmethod
    def plain(cls) -> "Body":
        """Return the one-phase slab with constant properties, for code that needs a `Body`."""
        one = Constant(jnp.ones(()))
        return cls(Slab(), Phase(one, one, 1.0), None)

    @property
    def shell_layers(self) -> int:
        """How many inert layers lie at the wall."""
        return next((index for index, each in enumerate(self.layers) if not each.inert), 0)

    @property
    def shell(self) -> Any:
        """The total thickness of the inert layers at the wall."""
        return sum((each.thickness for each in self.layers[: self.shell_layers]), 0.0)

    @property
    def fullest(self) -> Any:
        """The value of the front once all that can change phase has, or None if it has no bound."""
        if not any(each.inert for each in self.layers):
            return self.extent
        if self.extent is None and not self.layers[-1].inert:
            return None
        tops = [
            0.0,
            *itertools.accumulate(each.thickness for each in self.layers[:-1]),
            self.extent,
        ]
        spans = zip(self.layers, tops[1:], tops, strict=False)
        volume = sum(self.geometry.volume(*span) for each, *span in spans if not each.inert)
        return self.geometry.depth(volume + self.geometry.volume(self.shell)) - self.shell

    @property
    def extent(self) -> Any:
        """The depth from the wall to the far end or the centre, or None if there is neither."""
        if self.far is not None and self.far.length is not None:
            return self.far.length
        return self.geometry.radius if self.geometry.inward else None

    @property
    def reach(self) -> Any:
        """The greatest depth of a front: `extent`, less a small `core` around a centre.

        A front's speed has no bound at the centre of a cylinder or a sphere.
        """
        if not self.geometry.inward:
            return self.extent
        most = self.geometry.radius * (1 - core())
        return jnp.where(self.extent < most, self.extent, most)
