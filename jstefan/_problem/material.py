"""`Material`: the thermal properties of one phase, from numbers, the catalogue or a file."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jstefan._compile.tracing import is_traced, snapshot
from jstefan._messages import InputError
from jstefan._problem.brine import MOST_SALINITY, saline_ice
from jstefan._problem.callables import as_function
from jstefan._problem.catalogue import CATALOGUE, Properties, canonical_name, pair_of
from jstefan._problem.functions import Function
from jstefan._problem.material_file import MAY_VARY, checked_keys, load_toml, naming_the_file
from jstefan._problem.pending import deferrable, waits
from jstefan._problem.pytree import pytree, static

POSITIVE = {
    "conductivity": "W/m/K",
    "density": "kg/m³",
    "specific_heat": "J/kg/K",
    "latent_heat": "J/kg",
}


@pytree
class Material:
    r"""The thermal properties of the layer, which is the phase that grows from the wall.

    So the material is ice when water freezes, and water when ice melts. Wherever a material is
    wanted, a name such as `"ice"` will do: see `Material.named`. In the layer, and at its front
    $x = s(t)$ where $T = T_m$,

    $$ρ c \frac{∂T}{∂t} = \frac{∂}{∂x} \left( k \frac{∂T}{∂x} \right)$$

    $$ρ L \frac{ds}{dt} = ∓k \frac{∂T}{∂x}$$

    with the upper sign for melting and the lower for freezing. The change of volume at the front is
    ignored. With a material, a problem is in m, s, W/m² and °C. With `material=None` it is
    dimensionless: a melt with $k = ρ = c = L = 1$ and $T_m = 0$.

    Gradients reach every number, and in a `Case` each may be an `Unknown`.

    Args:
        conductivity: $k$, in W/m/K. A number, or a function or `Series` of the temperature in °C,
            which must cover all from the melting point to what the body reaches.
        density: $ρ$, in kg/m³.
        specific_heat: $c$, in J/kg/K, in the same forms as `conductivity`.
        latent_heat: $L$, in J/kg.
        melting_temperature: $T_m$, in °C. The default is 0.
        freezing: Whether the layer grows by freezing, from a wall below the melting point. The
            default, False, is a layer that grows by melting.
        name: A label for reports. The default is "custom".

    Raises:
        InputError: If a property is out of its range, or the latent heat looks like kJ/kg.

    Examples:
        A wax that melts at 42 °C, and its thermal diffusivity in m²/s:

        >>> import jstefan
        >>> wax = jstefan.Material(0.2, 780.0, 2100.0, 190e3, melting_temperature=42.0)
        >>> print(f"{wax.diffusivity:.2e}")
        1.22e-07
    """

    conductivity: Any
    density: Any
    specific_heat: Any
    latent_heat: Any
    melting_temperature: Any = 0.0
    freezing: bool = static(default=False)
    name: str = static(default="custom")

    def __post_init__(self) -> None:
        if waits(self):
            return
        for field, unit in POSITIVE.items():
            value = getattr(self, field)
            if field in MAY_VARY and callable(value):
                value = as_function(value, field)
            else:
                value = checked_property(field, value, 0, np.inf, f"positive, in {unit}")
            object.__setattr__(self, field, value)
        melting = checked_property(
            "melting_temperature", self.melting_temperature, -273.15, np.inf, "above −273.15, in °C"
        )
        object.__setattr__(self, "melting_temperature", melting)
        heats = self.latent_heat, self.specific_heat
        known = not (is_traced(heats) or callable(self.specific_heat))
        if known and np.any((heats[1] > 100) & (heats[0] < heats[1])):
            raise InputError(
                f"latent_heat is {self.latent_heat}, less than the heat of one degree of warming. "
                "Give it in J/kg, not kJ/kg: ice has 333427."
            )
        if not isinstance(self.freezing, bool | np.bool_):
            raise InputError(f"freezing is {self.freezing!r}. Give True or False.")

    @property
    def diffusivity(self) -> Any:
        """The thermal diffusivity α = k / (ρc), in m²/s.

        Properties that vary are taken at the melting point, or for saline sea ice at −10 °C.
        """
        values = typical(self)
        return values.conductivity / (values.density * values.specific_heat)

    @property
    def varies(self) -> bool:
        """Whether a property depends on the temperature."""
        return any(callable(getattr(self, field)) for field in MAY_VARY)

    def other_phase(self) -> "Material":
        """Return the other phase of a named material: water for ice, and ice for water.

        The result has the catalogue's properties, whatever was changed in this phase. A soil keeps
        its ice content, which is worked out from its latent heat.

        Returns:
            The `Material` that lies beyond the front.

        Raises:
            InputError: If the material's name is not in the catalogue.

        Examples:
            >>> import jstefan
            >>> melt = jstefan.Material.named("ice").other_phase()
            >>> print(melt.name, melt.conductivity)
            water 0.562
        """
        name = self.name.removesuffix(" (modified)")
        if name not in CATALOGUE:
            raise InputError(
                f"The material {self.name!r} has no known other phase. Give `FarPhase.material`."
            )
        content = None
        if CATALOGUE[name].needs_ice_content:
            ice = Material.named("ice")
            content = self.density * self.latent_heat / (ice.density * ice.latent_heat)
        return Material.named(pair_of(name), ice_content=content)

    @staticmethod
    def catalogue() -> dict[str, str]:
        """List the named materials.

        Returns:
            A dict from each name that `Material.named` takes to a one-line description.

        Examples:
            >>> import jstefan
            >>> print(jstefan.Material.catalogue()["ice"])
            Pure ice at 0 °C, growing into fresh water
        """
        return {name: entry.description for name, entry in CATALOGUE.items()}

    @classmethod
    @deferrable
    def named(
        cls,
        name: str,
        *,
        ice_content: Any = None,
        salinity: Any = None,
        **changes: Any,
    ) -> "Material":
        """Look up a material in the catalogue, and change any of its properties.

        The name is that of the phase that grows. In a `Case`, each number may be an `Unknown`.

        Args:
            name: For freezing: "ice", "sea-ice", "freezing-soil", "solid-octadecane",
                "solid-lauric-acid", "solid-gallium", "solid-aluminium" or "solid-steel". For
                melting: "water", "sea-water", "thawing-soil", "octadecane", "lauric-acid",
                "gallium", "aluminium" or "steel".
            ice_content: The volume of ice per volume of frozen ground, above 0 and at most 1. The
                two soils need it, and it sets all their properties but the melting point. The
                default, None, is for the other materials.
            salinity: The bulk salinity of "sea-ice", from 0 to 20 ‰. The conductivity and the
                specific heat then depend on the temperature, as in Bitz and Lipscomb (1999). With
                the default, None, they are constant.
            **changes: New values for any of `conductivity` (W/m/K), `density` (kg/m³),
                `specific_heat` (J/kg/K), `latent_heat` (J/kg) and `melting_temperature` (°C).

        Returns:
            The `Material`. If a property was changed, its name ends in "(modified)". If an argument
            is an `Unknown`, the result is a placeholder that only a `Case` takes.

        Raises:
            InputError: If the name is not in the catalogue, or an argument does not suit it.

        Examples:
            A soil with its own conductivity, and its latent heat in MJ/m³:

            >>> import jstefan
            >>> soil = jstefan.Material.named("thawing-soil", ice_content=0.4, conductivity=1.2)
            >>> print(f"{soil.density * soil.latent_heat / 1e6:.0f}")
            122
        """
        if strange := changes.keys() - set(Properties._fields):
            raise InputError(
                f"A material has no property {min(strange)!r}. Choose from "
                f"{', '.join(Properties._fields)}."
            )
        name = canonical_name(name)
        entry = CATALOGUE[name]
        properties = entry.properties
        if callable(properties):
            if ice_content is None:
                raise InputError(
                    f"{name} needs its ice content, which sets the latent heat. Give `ice_content` "
                    "as the volume fraction of ice in the frozen ground, 0 to 1."
                )
            rule = "a volume fraction above 0 and at most 1 (0.4 for 40 %)"
            properties = properties(checked_property("ice_content", ice_content, 0, 1, rule))
        elif ice_content is not None:
            raise InputError(
                f"{name} has no ice content. Leave out `ice_content`, "
                "or choose thawing-soil or freezing-soil."
            )
        if salinity is not None:
            if name != "sea-ice":
                raise InputError(
                    f"{name} has no salinity. Leave out `salinity`, or choose sea-ice."
                )
            rule = f"from 0 to {MOST_SALINITY:g} ‰: that of the ice, not of the water under it"
            properties = saline_ice(
                checked_property("salinity", salinity, -1e-300, MOST_SALINITY, rule)
            )
        material = cls(*properties, freezing=entry.freezing, name=name)
        if all(np.isscalar(new) and new == getattr(material, k) for k, new in changes.items()):
            return material
        return dataclasses.replace(material, **changes, name=f"{name} (modified)")

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Material":
        r"""Read a material from a TOML file.

        The keys are the arguments of `Material`, in the same units. The first four are needed,
        unless `base = "NAME"` starts from a named material, which may then have `ice_content` or
        `salinity`. A property that varies is a list of pairs of °C and value, as in
        `conductivity = [[-40, 2.6], [0, 2.14]]`. For a file of layers, use `Layer.from_toml`.

        Args:
            path: The file.

        Returns:
            The `Material`. Unless the file gives a `name`, it is named after the file.

        Raises:
            InputError: If the file cannot be read, or a key is missing, unknown or out of range.

        Examples:
            >>> from pathlib import Path
            >>> import jstefan
            >>> _ = Path("bubbly.toml").write_text('base = "ice"\ndensity = 880\n')
            >>> ice = jstefan.Material.from_toml("bubbly.toml")
            >>> print(ice.name, ice.density, ice.conductivity)
            bubbly 880.0 2.14
        """
        with naming_the_file(path):
            return cls.from_table({"name": Path(path).stem} | load_toml(Path(path)))

    @classmethod
    def from_table(cls, table: dict[str, Any]) -> "Material":
        """Make a material from a dict that has the keys of a material file."""
        table = checked_keys(table)
        makeup = {key: table.pop(key) for key in ("ice_content", "salinity") if key in table}
        if (base := table.pop("base", None)) is not None:
            return dataclasses.replace(cls.named(base, **makeup), **table)
        if "ice_content" in makeup:
            raise InputError('ice_content needs base = "thawing-soil" or "freezing-soil".')
        if makeup:
            raise InputError('salinity needs base = "sea-ice".')
        if missing := [f"{key} ({unit})" for key, unit in POSITIVE.items() if key not in table]:
            raise InputError(
                f"missing {', '.join(missing)}. Add each, or start from a named material "
                'with a line such as base = "ice".'
            )
        return cls(**table)


def typical(material: Material) -> Properties:
    """Return the properties as numbers, taken at the melting point or at their `typical_at`."""

    def number(value: Any) -> Any:
        if not isinstance(value, Function):
            return value
        return value(material.melting_temperature if value.typical_at is None else value.typical_at)

    return Properties(*(number(getattr(material, field)) for field in Properties._fields))


def checked_property(field: str, value: Any, above: float, at_most: float, rule: str) -> Any:
    """Return `value` as a float or an array, checked against its range unless it is traced."""
    if is_traced(value):
        return jnp.asarray(snapshot(value))
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{field} is {value!r}. Give a number: {rule}.")
    bad = ~(np.isfinite(array) & (array > above) & (array <= at_most))
    if bad.any():
        raise InputError(f"{field} is {array[bad][0]:g}. It must be finite and {rule}.", field)
    if isinstance(value, jax.Array):
        return snapshot(value)
    return array.astype(float) if array.ndim else float(array)
