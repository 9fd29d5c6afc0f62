"""Turning the material flags into a case's material, and the command `jstefan materials`."""

from collections.abc import Mapping
from typing import Any

from .. import Layer, Material, Melting, Unknown
from .._case.materials import as_named, changed, describes_layers, named, other_phase
from .._case.quantities import quantity_of, with_spread
from .._messages import InputError
from . import terminal
from .flags import Substance

_REQUIRED = "conductivity", "density", "specific_heat", "latent_heat"
_MAKEUP = {"ice_content": "thawing-soil or freezing-soil", "salinity": "sea-ice"}
_LISTED_ICE_CONTENT = 0.4


def materials() -> None:
    rows = []
    for name in Material.catalogue():
        material = Material.named(name, ice_content=_LISTED_ICE_CONTENT if "soil" in name else None)
        numbers = [f"{getattr(material, field):.4g}" for field in _REQUIRED[:3]]
        numbers += [f"{material.latent_heat:.0f}", f"{material.melting_temperature:g}"]
        rows.append([name, "freezing" if material.freezing else "melting", *numbers])
    terminal.table(
        ["Name", "Grows by", "k, W/m/K", "ρ, kg/m³", "c, J/kg/K", "L, J/kg", "Melts at, °C"], rows
    )
    terminal.say()
    terminal.facts("The material is the layer that grows:", list(Material.catalogue().items()))
    terminal.say(f"Soils need --ice-content, and are listed at {_LISTED_ICE_CONTENT}.")
    terminal.say("With --far-temperature, the material's other phase lies beyond the front.")
    terminal.say("For your own, give --material FILE.toml or the properties' flags.")


def material_files(*names: str | None) -> list[str]:
    """Those of `names` that are TOML files, rather than names in the catalogue."""
    return [name for name in names if name and name.lower().endswith(".toml")]


def numbers_of(substance: Substance) -> dict[str, tuple[float, float | None]]:
    """The properties that flags give, each with its standard deviation if it has one."""
    return {
        name: with_spread(text, name, "temperature" if name == "melting_temperature" else None)
        for name, text in vars(substance).items()
        if text is not None and name not in ("material", "freezing", "melting_range")
    }


def material_of(substance: Substance, unknowns: Mapping[str, Unknown] | None = None) -> Any:
    """The `material` of a case: a material, a list of layers, or None if dimensionless.

    `unknowns` take the place of the properties that they name. Their `far_conductivity` is used
    here only for layers, and otherwise by `far_material_of`.
    """
    numbers: dict[str, Any] = {name: value for name, (value, _) in numbers_of(substance).items()}
    file, unknowns = material_files(substance.material), dict(unknowns or {})
    for name, soils in _MAKEUP.items():
        if name in numbers | unknowns and (substance.material is None or file):
            raise InputError(
                f"`{name}` needs --material {soils}. In a material file, write it as a key."
            )
    if file and describes_layers(file[0]):
        if numbers or substance.melting_range or substance.freezing is not None:
            raise InputError("The material file describes layers. Change their properties there.")
        if fixed := unknowns.keys() & {"density", "melting_temperature"}:
            raise InputError(
                f"Each layer has its own `{min(fixed)}`. To fit one, write it as an unknown in a "
                "case file, and use the command run."
            )
        layers = Layer.from_toml(file[0])
        return Layer.in_proportion(layers, **unknowns) if unknowns else layers
    far_conductivity = unknowns.pop("far_conductivity", None)
    material = _one_material(substance, numbers | unknowns)
    if substance.melting_range is None:
        return material
    ends = substance.melting_range.split("..")
    if material is None or len(ends) != 2:
        raise InputError("Give --melting-range as two temperatures, as 27..29, and a --material.")
    low, high = (quantity_of(end, "melting_range", "temperature", True) for end in ends)
    other = None
    if far_conductivity is not None:
        other = far_material_of(None, material, far_conductivity) or changed(
            material, {"conductivity": far_conductivity}
        )
    return [Layer(material, other=other, melting=Melting.between(low, high))]


def _one_material(substance: Substance, numbers: dict[str, Any]) -> Any:
    name, freezing = substance.material, substance.freezing
    if name is None:
        given = numbers | ({} if freezing is None else {"freezing": freezing})
        known = any(
            not isinstance(each, Unknown) or each.guess is not None for each in given.values()
        )
        if given and not known:
            raise InputError(
                f"The unknown {min(given).replace('_', '-')} needs a material. Give --material."
            )
        return _own_material(given) if given else None
    if material_files(name):
        base = Material.from_toml(name)
        material: Any = changed(base, numbers)
    else:
        material = named(name, **numbers)
        base = Material.named(
            name, ice_content=_LISTED_ICE_CONTENT if "soil" in name.lower() else None
        )
    if freezing not in (None, base.freezing):
        raise InputError(
            f"{base.name} grows by {'freezing' if base.freezing else 'melting'}. Name the layer "
            "that grows (ice when water freezes, water when ice melts), and leave out "
            "--freezing and --melting."
        )
    return material


def far_material_of(name: str | None, material: Any, conductivity: Unknown | None) -> Any:
    """The material of the far phase, or None to leave it to the case's default.

    `name` is the text of --far-material. If there is none and `conductivity` is an unknown, the
    result is the other phase of `material` with that conductivity.
    """
    changes = {} if conductivity is None else {"conductivity": conductivity}
    own = as_named(material)
    content = {k: value for k, value in (own.makeup if own else {}).items() if k == "ice_content"}
    if material_files(name):
        return changed(Material.from_toml(str(name)), changes)
    if name is not None:
        return named(name, **(content if "soil" in name else {}), **changes)
    if changes and material is None:
        return changed(Material(1.0, 1.0, 1.0, 1.0), changes)
    return other_phase(own.name, **content, **changes) if changes and own else None


def _own_material(given: dict[str, Any]) -> Material:
    missing = [f"--{name.replace('_', '-')}" for name in _REQUIRED if name not in given]
    if "freezing" not in given:
        missing.append("--freezing or --melting")
    if missing:
        raise InputError(
            f"Your own material also needs {', '.join(missing)}. Or start from a named one "
            "with --material."
        )
    return Material(**given)


def is_physical(substance: Substance) -> bool:
    """Whether any material flag is given. With none, the problem is dimensionless."""
    return any(value is not None for value in vars(substance).values())
