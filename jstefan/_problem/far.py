"""`FarPhase`: the conducting phase beyond the front, which makes a two-phase Stefan problem."""

import copy
import dataclasses
from typing import Any

import numpy as np

from .._messages import InputError
from .arrays import as_floats, require_instance
from .callables import FunctionLike, as_function
from .catalogue import CATALOGUE
from .geometry import Geometry
from .inert import Inert
from .material import Material
from .pending import is_labelled, waits
from .pytree import pytree, static
from .walls import Flux, Wall

FROM_SENSORS = "sensors"


@pytree
class FarPhase:
    r"""The phase beyond the front, which conducts heat too: the two-phase Stefan problem.

    Give it as `far` for a body that does not start at its melting point, or that has an end.
    Without it, all beyond the front stays at the melting point. Both phases obey the heat equation,
    and the Stefan condition at the front $x = s(t)$ is

    $$ρ L \frac{ds}{dt} = ∓ \left( k_1 \frac{∂T_1}{∂x} - k_2 \frac{∂T_2}{∂x} \right)$$

    where 1 is the layer and 2 the far phase, with the upper sign for melting. The latent heat $ρL$
    and the melting point are the layer's. With no `material` in `solve`, all is dimensionless, and
    the far phase is at 0 or below.

    Args:
        material: The far phase's `Material`, or its name. None is the other phase of a named layer.
            In the dimensionless problem, or where an unnamed melt ablates, None is the layer's own
            properties. With `Layer`s it must be None, since each has both its phases.
        temperature: The temperature at the start, in °C. A number, or a function or `Series` of the
            distance from the wall in m, and in a `Box` a function of $x$ and $y$. In a `Case`,
            "sensors" takes it from the sensors' first readings.
        length: The distance from the wall to the far end, in m. With the default, infinity, the
            body has no end, or ends at the centre of an inward `Cylinder` or `Sphere`.
        boundary: Any wall condition, for the far end. It needs a `length`. The default is
            insulated. As at the wall, a positive `Flux` drives the front, so geothermal heat under
            a frozen layer is negative.

    Examples:
        Still water at 4 °C slows the growth of ice. After a month at −10 °C it is, in m:

        >>> import numpy as np
        >>> import jstefan
        >>> times = np.linspace(0, 30 * 86400, 31)
        >>> water = jstefan.FarPhase("water", 4.0)
        >>> ice = jstefan.solve(jstefan.Temperature(-10.0), times, material="ice", far=water)
        >>> print(f"{ice.front[-1]:.2f}")
        0.57
    """

    material: Any
    temperature: Any
    length: Any = np.inf
    boundary: Wall = dataclasses.field(default_factory=lambda: Flux(0.0))
    _bounded: bool = static(False, hidden=True)

    def __post_init__(self) -> None:
        named = isinstance(self.temperature, str) and self.temperature == FROM_SENSORS
        if waits(self, lambda value: named or is_labelled(value)):
            return
        require_instance(self.boundary, Wall, "FarPhase.boundary", "jstefan.Temperature(-5.0)")
        if isinstance(self.material, str):
            self.__dict__["material"] = Material.named(self.material)
        elif isinstance(self.material, Inert):
            raise InputError(
                "`FarPhase.material` is the phase that the front moves into, and an `Inert` never "
                "melts. Give it as a layer: `material=[Layer(..., thickness), Layer(inert)]`.",
                "material",
            )
        elif self.material is not None:
            require_instance(self.material, Material, "FarPhase.material", "Material(...) or 'ice'")
        length = as_floats(self.length, "FarPhase.length")
        concrete = isinstance(length, np.ndarray)
        if length.ndim or (concrete and not length > 0):
            raise InputError(
                f"`FarPhase.length` is {length}. Give the distance from the wall to the far end, "
                "one "
                "number above 0, or leave it out for a body with no end."
            )
        bounded = not concrete or bool(length < np.inf)
        if not bounded and not _insulates(self.boundary):
            raise InputError(
                "The far phase has a boundary but no end to apply it at. Give `FarPhase.length`."
            )
        temperature = as_function(self.temperature, "FarPhase.temperature")
        self.__dict__.update(temperature=temperature, length=length, _bounded=bounded)

    def beyond(self, layer: Material | None, *, ablation: bool = False) -> "FarPhase":
        """Return this far phase with a `material` of None replaced by the other phase of `layer`.

        With `ablation`, an unnamed melt runs off, so its properties are taken as the solid's.
        """
        if layer is None or self.material is not None:
            return self
        named = layer.name.removesuffix(" (modified)") in CATALOGUE
        if ablation and not (named or layer.freezing):
            return self.changed(material=layer)
        return self.changed(material=layer.other_phase())

    def changed(
        self, material: Material | None, temperature: FunctionLike | None = None
    ) -> "FarPhase":
        """Return a copy with another material, and another temperature if one is given.

        Unlike `dataclasses.replace`, this remembers that a traced length is infinite.
        """
        start = self.temperature if temperature is None else temperature
        changed = copy.copy(self)
        changed.__dict__.update(material=material, temperature=as_function(start, "temperature"))
        return changed


def extent_of(far: FarPhase | None, geometry: Geometry | None) -> Any:
    """Return the distance from the wall to the far end or the centre, or infinity."""
    if far is not None and far._bounded:
        return far.length
    return geometry.radius if geometry is not None and geometry.inward else np.inf


def _insulates(wall: Wall) -> bool:
    """Return whether a wall is known to be `Flux(0)`. A traced flux is not."""
    value = getattr(wall.signals[0], "value", None) if wall.fixes_flux else None
    return isinstance(value, np.ndarray) and value == 0
