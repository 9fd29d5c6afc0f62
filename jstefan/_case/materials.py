"""Relates a case's material to the catalogue: its name there, and which properties were changed."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._compile.tracing import is_traced
from .._fitting.unknowns import Unknown
from .._problem.brine import BrineCapacity, BrineConductivity
from .._problem.catalogue import CATALOGUE, Entry, Properties, canonical_name, pair_of
from .._problem.layers import describes_layers
from .._problem.material import Material, typical
from .._problem.pending import Recipe, is_pending

__all__ = ["describes_layers"]
MAKEUP = {"ice_content": (0.4, 0.2), "salinity": (5.0, 3.0)}
"""The composition of a named material: each parameter's default guess and standard deviation."""
GROUND_SEASON = 30 * 86_400.0


class Named(NamedTuple):
    """A material of the catalogue, with its composition (`makeup`) and its changed properties."""

    name: str
    makeup: dict[str, Any]
    changes: dict[str, Any]

    @property
    def entry(self) -> Entry:
        return CATALOGUE[self.name]


def named(name: str, **arguments: Any) -> Recipe:
    """A deferred call of `Material.named`, so that a case keeps which properties were given."""
    return Recipe("Material.named", {"name": canonical_name(name), **arguments})


def other_phase(name: str, **arguments: Any) -> Recipe:
    return named(pair_of(canonical_name(name)), **arguments)


def as_named(material: Any) -> Named | None:
    """The catalogue's name, composition and changes behind a material, or None if it has none."""
    if isinstance(material, str):
        return Named(canonical_name(material), {}, {})
    if isinstance(material, Recipe) and material.make == "Material.named":
        given = dict(material.arguments)
        name = canonical_name(given.pop("name"))
        return Named(name, {key: given.pop(key) for key in MAKEUP if key in given}, given)
    if not isinstance(material, Material) or is_pending(material) or is_traced(material):
        return None
    if (name := material.name.removesuffix(" (modified)")) not in CATALOGUE:
        return None
    makeup = {}
    if CATALOGUE[name].needs_ice_content:
        ice = Material.named("ice")
        share = material.density * material.latent_heat / (ice.density * ice.latent_heat)
        makeup["ice_content"] = min(float(f"{share:.13g}"), 1.0)
    for value in material.conductivity, material.specific_heat:
        if isinstance(value, BrineConductivity | BrineCapacity):
            makeup["salinity"] = float(value.salinity)
    base = Material.named(name, **makeup)
    if base.freezing != material.freezing:
        return None
    changes = {
        field: value
        for field in Properties._fields
        if not _same(value := getattr(material, field), getattr(base, field))
    }
    return Named(name, makeup, changes)


def _same(value: Any, usual: Any) -> bool:
    if callable(value) or callable(usual):
        return type(value) is type(usual)
    return bool(np.allclose(value, usual, rtol=1e-12, atol=0))


def is_layered(material: Any) -> bool:
    return isinstance(material, list) or "layers" in getattr(material, "arguments", ())


def melting_point(material: Any) -> float:
    """The melting point in °C of a case's material in any form. An unknown gives its guess."""
    if isinstance(material, Recipe) and "layers" in material.arguments:
        material = material.arguments["layers"]
    material = material[0].material if isinstance(material, list | tuple) else material
    value = getattr(material, "melting_temperature", 0.0)
    if own := as_named(material):
        usual = getattr(own.entry.properties, "melting_temperature", 0.0)
        value = own.changes.get("melting_temperature", usual)
        return float(
            usual if getattr(value, "guess", 0) is None else getattr(value, "guess", value)
        )
    return float(getattr(value, "guess", value) or 0.0)


def properties(material: Material) -> dict[str, Any]:
    """The properties for a summary. Those that depend on the temperature give a typical value."""
    labels = {"freezing": material.freezing, "name": material.name}
    return typical(material)._asdict() | labels | ({"varies": True} if material.varies else {})


def is_ground(material: Material | None, span: float) -> bool:
    """Whether the words thaw and frost suit the material.

    They suit a soil, and any material with pore water that is followed for over a month (`span`, in
    s).
    """
    if material is None:
        return False
    watery = abs(material.melting_temperature) < 3 and material.latent_heat < 2.9e5
    return "soil" in material.name or bool(watery and span > GROUND_SEASON)


def deepest_words(material: Material | None, span: float) -> str:
    """The label of the greatest depth of the growing phase, in words that suit the material."""
    freezing = material is not None and material.freezing
    if is_ground(material, span):
        return "Deepest frost" if freezing else "Deepest thaw"
    return "Greatest solid depth" if freezing else "Greatest melt depth"


def changed(base: Material, changes: dict[str, Any]) -> Material:
    """Return `base` with other properties. An unknown with no guess starts from the old value."""
    given = {}
    for name, each in changes.items():
        if isinstance(each, Unknown) and each.guess is None:
            usual = getattr(base, name)
            usual = usual.guess if isinstance(usual, Unknown) else usual
            each = Unknown(float(properties(base)[name] if callable(usual) else usual))
        if isinstance(each, Unknown) or each != getattr(base, name):
            given[name] = each
    return dataclasses.replace(base, **given, name=f"{base.name} (modified)") if given else base
