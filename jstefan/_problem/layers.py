"""`Layer`: a body of several materials, one behind the other, and the file that describes it."""

import copy
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import as_floats, require_instance
from .catalogue import CATALOGUE
from .inert import Inert
from .material import Material, typical
from .material_file import checked_keys, load_toml, naming_the_file
from .melting import Melting
from .pending import deferrable, waits
from .pytree import pytree, static
from .scales import as_material

MOST_LAYERS = 200
"""The limit on a body's layers, since each adds its own code to compile."""
_CURVES = {
    "melting_range": (Melting.between, "[solidus, liquidus], and a conductivity if it has its own"),
    "unfrozen_water": (Melting.unfrozen_water, "[a, b, water content]"),
    "enthalpy": (lambda *rows: Melting.table(*zip(*rows, strict=True)), "[°C, J/kg] pairs"),
}


@pytree
class Layer:
    r"""One stratum of a body of several materials, or a material with a melting curve.

    Give a list of layers, in order from the wall, as the `material` of `solve` or of a `Case`. The
    scheme is then `Enthalpy` by default. In each layer the enthalpy per volume, $H(T)$, which
    includes the latent heat, obeys

    $$\frac{∂H}{∂t} = \frac{∂}{∂x} \left( k \frac{∂T}{∂x} \right)$$

    and the temperature and the heat flux are continuous between layers. The first layer that is not
    inert says whether the body freezes or melts, and `front` is the total thickness of that growing
    phase. Give the body's first temperature and its depth as `FarPhase(None, temperature, length)`.

    Args:
        material: Either phase of the layer, as a `Material` or its name, or an `Inert`.
        thickness: In m. The thicknesses add up to the body's depth. With the default, infinity, the
            layer fills the rest of the body, which only the last one may.
        other: The layer's other phase, as a `Material` or its name. The default, None, is the
            catalogue's other phase of a named material, and else the same properties.
        melting: A `Melting` curve. With the default, None, the layer melts sharply at its melting
            temperature.

    Examples:
        The depth of thaw, in m, after a month at 9 °C, where 20 cm of peat lies on mineral soil:

        >>> import numpy as np
        >>> import jstefan
        >>> peat = jstefan.Material.named("thawing-soil", ice_content=0.7, conductivity=0.5)
        >>> soil = jstefan.Material.named("thawing-soil", ice_content=0.3)
        >>> ground = jstefan.solve(
        ...     jstefan.Temperature(9.0),
        ...     np.linspace(0, 30 * 86400, 31),
        ...     material=[jstefan.Layer(peat, 0.2), jstefan.Layer(soil)],
        ...     far=jstefan.FarPhase(None, -2.0, length=5.0),
        ... )
        >>> print(f"{ground.front[-1]:.2f}")
        0.46
    """

    material: Any
    thickness: Any = np.inf
    other: Any = None
    melting: Melting | None = None
    _fills: bool = static(False, hidden=True)
    _inert: bool = static(False, hidden=True)

    def __post_init__(self) -> None:
        if waits(self):
            return
        thickness = as_floats(self.thickness, "Layer.thickness")
        if thickness.ndim or not (is_traced(thickness) or thickness > 0):
            raise ValueError(f"Layer.thickness is {thickness}. Give one number above 0.")
        fills = not is_traced(thickness) and bool(thickness == np.inf)
        self.__dict__.update(thickness=thickness, _fills=fills)
        if isinstance(self.material, Inert):
            if self.other is not None or self.melting is not None:
                raise InputError("An inert layer never melts. Leave out `other` and `melting`.")
            return
        material = as_material(self.material)
        require_instance(material, Material, "Layer.material", "jstefan.Material(...) or 'ice'")
        assert material is not None
        if self.melting is not None:
            require_instance(self.melting, Melting, "Layer.melting", "Melting.between(27, 29)")
        named = material.name.removesuffix(" (modified)") in CATALOGUE
        other = as_material(self.other) or (material.other_phase() if named else material)
        self.__dict__.update(material=material, other=other)

    @staticmethod
    @deferrable
    def in_proportion(
        layers: Sequence["Layer"],
        *,
        conductivity: Any = None,
        specific_heat: Any = None,
        latent_heat: Any = None,
        far_conductivity: Any = None,
    ) -> list["Layer"]:
        """Give the first layer new properties, and scale those of the others by the same factors.

        In a `Case`, one `Unknown` then scales a whole profile. Inert layers, and properties that
        vary with the temperature, stay as they are.

        Args:
            layers: The layers, from the wall on. "The first" is the first that is not inert.
            conductivity: The new conductivity of the first layer's `material`, in W/m/K. The
                default, None, changes nothing.
            specific_heat: Its new specific heat, in J/kg/K. The default changes nothing.
            latent_heat: Its new latent heat, in J/kg. The default changes nothing.
            far_conductivity: The new conductivity of the first layer's `other` phase, in W/m/K. The
                default changes nothing.

        Returns:
            A new list of layers. If an argument is an `Unknown`, the result is a placeholder that
            only a `Case` takes.

        Examples:
            >>> import jstefan
            >>> peat = jstefan.Material.named("thawing-soil", ice_content=0.7, conductivity=0.5)
            >>> soil = jstefan.Material.named("thawing-soil", ice_content=0.3, conductivity=2.0)
            >>> ground = [jstefan.Layer(peat, 0.2), jstefan.Layer(soil)]
            >>> ground = jstefan.Layer.in_proportion(ground, conductivity=0.75)
            >>> print([layer.material.conductivity for layer in ground])
            [0.75, 3.0]
        """

        def scaled(own: Material, first: Material, **values: Any) -> Material:
            changes = {
                name: getattr(own, name) * value / getattr(typical(first), name)
                for name, value in values.items()
                if value is not None and not callable(getattr(own, name))
            }
            return dataclasses.replace(own, **changes)

        heats = {"specific_heat": specific_heat, "latent_heat": latent_heat}
        changed, first = [copy.copy(layer) for layer in layers], _melting_layers(layers)[0]
        for layer in _melting_layers(changed):
            # Making a layer anew would lose whether a traced thickness fills the body.
            layer.__dict__.update(
                material=scaled(layer.material, first.material, conductivity=conductivity, **heats),
                other=scaled(layer.other, first.other, conductivity=far_conductivity),
            )
        return changed

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> list["Layer"]:
        """Read a body of layers from a TOML file.

        Each layer is a `[[layer]]` table, in order from the wall. A file with no such table
        describes one layer. A layer has the keys of `Material.from_toml`, and any of these:

        - `thickness`, in m. The last layer may leave it out.
        - `other`, the name of its other phase, or a table of the properties that differ there.
        - One melting curve: `melting_range = [solidus, liquidus]`,
          `unfrozen_water = [a, b, water_content]`, `enthalpy` as pairs of °C and J/kg, or
          `dry = true`.
        - `inert = true`, with only `thickness`, `conductivity`, `density` and `specific_heat`.

        Args:
            path: The file.

        Returns:
            A list of layers, to give as `material`.

        Raises:
            InputError: If the file cannot be read, or a key is missing, unknown or out of range.

        Examples:
            >>> from pathlib import Path
            >>> import jstefan
            >>> _ = Path("ground.toml").write_text('''
            ... [[layer]]
            ... thickness = 0.2
            ... base = "thawing-soil"
            ... ice_content = 0.6
            ...
            ... [[layer]]
            ... base = "thawing-soil"
            ... ice_content = 0.35
            ... unfrozen_water = [0.06, -0.32, 0.35]
            ... ''')
            >>> print([float(layer.thickness) for layer in jstefan.Layer.from_toml("ground.toml")])
            [0.2, inf]
        """
        with naming_the_file(path):
            table = load_toml(Path(path))
            if "layer" not in table:
                return [_layer_of(table, Path(path).stem)]
            name, parts = table.pop("name", Path(path).stem), table.pop("layer")
            if table or not isinstance(parts, list) or not parts:
                raise InputError(
                    "write each layer under its own line [[layer]], with all its keys."
                )
            _require_few(len(parts))
            layers = []
            for number, part in enumerate(parts, 1):
                try:
                    layers.append(_layer_of(part, name))
                except ValueError as error:
                    raise InputError(f"layer {number}: {error}") from None
            return layers


def describes_layers(path: str | os.PathLike[str]) -> bool:
    """Return whether a material file has keys that need a `Layer`, and not just a `Material`."""
    with naming_the_file(path):
        return bool(load_toml(Path(path)).keys() & {"layer", "other", "dry", "inert", *_CURVES})


def _layer_of(table: dict[str, Any], name: str) -> Layer:
    thickness, other = table.pop("thickness", np.inf), table.pop("other", None)
    if table.pop("inert", False) is True:
        return Layer(_inert_of(table), thickness, other)
    curves = [Melting.none()] if table.pop("dry", False) is True else []
    for key, (make, form) in _CURVES.items():
        if key in table:
            try:
                curves.append(make(*table.pop(key)))  # type: ignore[operator]
            except TypeError:
                raise InputError(f"cannot read {key}. Give {form}.") from None
    if len(curves) > 1:
        raise InputError(f"it has two melting curves. Give one of dry, {', '.join(_CURVES)}.")
    material = Material.from_table({"name": name} | table)
    if "base" in table and other is None:
        other = dataclasses.replace(material, name=table["base"]).other_phase()
    elif isinstance(other, dict):
        own = "base" in other
        other = (
            Material.from_table(other)
            if own
            else dataclasses.replace(material, **checked_keys(other))
        )
    return Layer(material, thickness, other, next(iter(curves), None))


def _inert_of(table: dict[str, Any]) -> Inert:
    keys = [field.name for field in dataclasses.fields(Inert)]
    if table.keys() - {"name"} != set(keys):
        raise InputError(f"an inert layer has {', '.join(keys)} and a thickness. Give just these.")
    return Inert(**checked_keys({key: table[key] for key in keys}))


def _melting_layers(layers: Sequence[Layer]) -> list[Layer]:
    found = [each for each in layers if not (each._inert or isinstance(each.material, Inert))]
    if not found:
        raise InputError(
            "All of the body is inert, so it has no front. Put a `Layer` that melts behind the "
            "inert ones.",
            "material",
        )
    return found


def growing_material(layers: Sequence[Layer]) -> Material:
    """Return the growing phase of a body: the material of its first layer that is not inert."""
    return _melting_layers(layers)[0].material


def _as_dry(layer: Layer, growing: Material) -> Layer:
    """Return an inert layer as the schemes take it: a `Material` with no latent heat."""
    if not isinstance(layer.material, Inert):
        return layer
    dry, material = copy.copy(layer), layer.material.beside(growing)
    dry.__dict__.update(material=material, other=material, melting=Melting.none(), _inert=True)
    return dry


def as_layers(material: Any) -> tuple[Layer, ...] | None:
    """Return the `material` of `solve` as checked layers, or None if it is not made of layers."""
    if isinstance(material, Layer | Inert):
        material = [material if isinstance(material, Layer) else Layer(material)]
    if isinstance(material, str) or not isinstance(material, Sequence):
        return None
    _require_few(len(material))
    if not material or not all(isinstance(each, Layer) for each in material):
        raise InputError("`material` is a list, but not one of layers. Give jstefan.Layer objects.")
    if any(layer._fills for layer in material[:-1]):
        raise InputError("A layer with no thickness is not the last. Give each of the others one.")
    growing = growing_material(material)
    return tuple(_as_dry(layer, growing) for layer in material)


def _require_few(count: int) -> None:
    if count > MOST_LAYERS:
        raise InputError(
            f"{count:,} layers are too many: a body has at most {MOST_LAYERS}. Merge neighbours "
            "that are alike.",
            "material",
        )


def require_filling(layers: tuple[Layer, ...], extent: Any) -> None:
    """Raise unless the layers fill `extent`, the depth from the wall to the far end or centre."""
    depth = sum(layer.thickness for layer in layers if not layer._fills)
    if is_traced(depth, extent):
        return
    if depth >= extent if layers[-1]._fills else not np.isclose(depth, extent, rtol=1e-6, atol=0):
        body = "has no end" if extent == np.inf else f"is {extent:g} deep"
        raise InputError(
            f"The layers do not fill the body: their thicknesses add up to {depth:g}, and it "
            f"{body}. Make them add up to `far.length`, or leave out that of the last."
        )
