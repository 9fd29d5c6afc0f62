"""Turning the flags of the wall and the body into the keywords of a `Case`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import Convection, Cylinder, FarPhase, Flux, Snow, Sphere, Temperature, Water
from .._case.quantities import SI, number_of, quantity_of
from .._files.output import quote
from .._files.units import Unit
from .._messages import InputError
from .flags import Substance
from .inputs import Files
from .materials import far_material_of, material_of
from .model_flags import Shaping, Walling
from .surface import balance_of

Numbers = Mapping[str, Any]
"""Each `Unknown`, or number that is already parsed, under the name that --unknown takes."""
OF_THE_MATERIAL = (
    *("ice-content", "salinity", "conductivity", "density", "specific-heat", "latent-heat"),
    *("melting-temperature", "far-conductivity"),
)


def wall_of(
    walling: Walling, files: Files, numbers: Numbers, bare: Unit = SI, bare_drive: Unit = SI
) -> Any:
    """The wall condition that the flags describe.

    `bare` is the unit of a snow depth that states none, and `bare_drive` is that of the wall's flux
    or temperature.
    """
    kind, text = walling.given[0] if walling.given else ("flux", None)
    if kind in ("air", "surroundings"):
        drive = files.value(str(text), "temperature", f"--{kind}", bare_drive)
        return balance_of(walling, drive, files, numbers)
    coefficient, conductivity = (
        numbers.get(name, given and number_of(given, f"--{name}"))
        for name, given in (
            ("coefficient", walling.coefficient),
            ("snow-conductivity", walling.snow_conductivity),
        )
    )
    if (walling.ambient is None) != (coefficient is None):
        raise InputError(
            "--ambient and --coefficient go together. Give both for a convective wall. The "
            "coefficient may be --unknown: then give `--unknown` coefficient."
        )
    if walling.snow_depth is None and conductivity is not None:
        raise InputError("The snow has a conductivity but no depth. Give --snow-depth.")
    if walling.snow_depth is not None and kind == "flux":
        raise InputError(
            "Snow does not change a flux. Give the top of the snow as --temperature, or leave "
            "out --snow-depth."
        )
    quantity = "flux" if kind == "flux" else "temperature"
    drive = (
        numbers["flux"] if text is None else files.value(text, quantity, f"--{kind}", bare_drive)
    )
    if walling.snow_depth is None:
        if coefficient is not None:
            return Convection(coefficient, drive)
        return Flux(drive) if kind == "flux" else Temperature(drive)
    missing = conductivity is None and not files.physical
    if missing or (isinstance(conductivity, float) and not 0 < conductivity < np.inf):
        raise InputError("The snow needs a conductivity above 0. Give --snow-conductivity.")
    depth = files.value(walling.snow_depth, "front", "--snow-depth", bare)
    given = {} if conductivity is None else {"conductivity": conductivity}
    return Snow(depth, drive, **given, coefficient=coefficient)


def body_of(
    substance: Substance, shaping: Shaping, files: Files, numbers: Numbers, water: str | None = None
) -> dict[str, Any]:
    """The keywords `material`, `geometry` and `far`. `water` is the text of --water-depth."""
    unknowns = {
        name.replace("-", "_"): numbers[name] for name in OF_THE_MATERIAL if name in numbers
    }
    material, physical = material_of(substance, unknowns), files.physical

    def length(text: str, name: str) -> float:
        return quantity_of(text, name, "front", physical)

    radii = {Cylinder: shaping.cylinder, Sphere: shaping.sphere}
    shapes = [
        kind(length(text, kind.__name__.lower()), shaping.inward)
        for kind, text in radii.items()
        if text is not None
    ]
    if len(shapes) > 1 or (shaping.inward and not shapes):
        raise InputError(
            "Give one of --cylinder RADIUS and --sphere RADIUS, and --inward only with it."
        )
    body = {"material": material, "geometry": next(iter(shapes), None)}
    layers = (
        material if isinstance(material, list) else getattr(material, "arguments", {}).get("layers")
    )
    depth = np.inf if shaping.far_length is None else length(shaping.far_length, "far_length")
    if layers and depth == np.inf:
        depth = sum(float(each.thickness) for each in layers)
    start: Any = shaping.far_temperature
    ends = [n for n, value in vars(shaping).items() if n[:4] in ("far_", "end_") and value]
    ends += [name for name in numbers if name[:4] in ("far-", "end-")]
    if water or "water-depth" in numbers:
        if unused := [name for name in ends if name[:3] != "far" or "temperature" not in name]:
            raise InputError(f"`{unused[0]}` does not go with --water-depth. Leave one out.")
        if "far-temperature" not in numbers:
            start = start and quantity_of(start, "far_temperature", "temperature", physical)
        mixed = numbers.get("water-depth") or length(str(water), "water_depth")
        return body | {"far": Water(mixed, numbers.get("far-temperature", start))}
    if start is None:
        if ends or depth < np.inf:
            cause = f"`{ends[0]}`" if ends else "A body that ends"
            raise InputError(f"{cause} needs the temperature at the start. Give --far-temperature.")
        return body
    if "far-temperature" in numbers:
        start = numbers["far-temperature"]
    elif ":" in start:
        start = _profile(start, physical)
    elif start != "sensors":
        start = quantity_of(start, "far_temperature", "temperature", physical)
    conductivity = None if layers else unknowns.get("far_conductivity")
    other = far_material_of(shaping.far_material, material, conductivity)
    return body | {"far": FarPhase(other, start, depth, _boundary(shaping, files, numbers))}


def _profile(text: str, physical: bool) -> pd.Series:
    """The temperatures by depth in a text such as "0:-1,50cm:-4"."""
    pairs = [pair.split(":") for pair in text.split(",")]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"Cannot read --far-temperature {quote(text)}. Give two or more pairs of a depth and a "
            "temperature, as 0:-1,50cm:-4."
        )
    depths, degrees = (
        [quantity_of(pair[index], "far_temperature", quantity, physical) for pair in pairs]
        for index, quantity in enumerate(("front", "temperature"))
    )
    if depths != sorted(depths):
        raise InputError(
            "The depths of --far-temperature are not in order. Give them from the wall on."
        )
    return pd.Series(degrees, depths)


def _boundary(shaping: Shaping, files: Files, numbers: Numbers) -> Any:
    """The condition at the far end, from the --end flags. With none, it is insulated."""
    temperature, coefficient = shaping.end_temperature, shaping.end_coefficient
    flux = numbers.get("end-flux", shaping.end_flux)
    if (flux is not None and (temperature or coefficient)) or (coefficient and not temperature):
        raise InputError(
            "Give the far end one condition: --end-flux, or --end-temperature with or without "
            "--end-coefficient."
        )
    if temperature is None:
        return Flux(
            files.value(flux, "flux", "--end-flux") if isinstance(flux, str) else flux or 0.0
        )
    outside = files.value(temperature, "temperature", "--end-temperature")
    if coefficient is None:
        return Temperature(outside)
    return Convection(number_of(coefficient, "end_coefficient"), outside)
