"""`Inert`: a material that never melts."""

from typing import Any

import numpy as np

from .callables import as_function
from .material import POSITIVE, Material, checked_property
from .material_file import MAY_VARY
from .pending import waits
from .pytree import pytree


@pytree
class Inert:
    r"""A material that conducts and stores heat, and never melts: a mould, a shell or a fin.

    $$ρ c \frac{∂T}{∂t} = ∇ · (k ∇T)$$

    Give it as the material of a `Layer`, or of a `Region` in a `Box`. It never counts in `front` or
    `melt_fraction`. Behind inert layers at the wall, `front` is the thickness of the growing phase
    alone, while depths, as of sensors, still count from the wall.

    Args:
        conductivity: $k$, in W/m/K. A number, or a function or `Series` of the temperature in °C.
        density: $ρ$, in kg/m³.
        specific_heat: $c$, in J/kg/K, in the same forms as `conductivity`.

    Examples:
        Wax behind 3 mm of plastic. After an hour with the wall at 45 °C, this much is molten, in
        mm:

        >>> import jstefan
        >>> shell = jstefan.Layer(jstefan.Inert(0.4, 950.0, 1900.0), 0.003)
        >>> wax = jstefan.Layer("octadecane", 0.02, melting=jstefan.Melting.between(27, 29))
        >>> body = dict(material=[shell, wax], far=jstefan.FarPhase(None, 22.0, length=0.023))
        >>> store = jstefan.solve(jstefan.Temperature(45.0), [0, 3600], **body)
        >>> print(f"{1000 * store.front[-1]:.1f}")
        8.1
    """

    conductivity: Any
    density: Any
    specific_heat: Any

    def __post_init__(self) -> None:
        if waits(self):
            return
        for field, value in list(self.__dict__.items()):
            if field in MAY_VARY and callable(value):
                self.__dict__[field] = as_function(value, field)
            else:
                rule = f"positive, in {POSITIVE[field]}"
                self.__dict__[field] = checked_property(field, value, 0, np.inf, rule)

    def beside(self, material: Material) -> Material:
        """Return this as a `Material` with no latent heat and the melting point of `material`."""
        # The constructor is bypassed, since it refuses a material with no latent heat.
        made = object.__new__(Material)
        made.__dict__.update(vars(material) | vars(self), latent_heat=0.0, name="")
        return made
