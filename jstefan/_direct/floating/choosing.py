"""Which problems `FloatingIce` solves by default, and what `Weather` means on other bodies."""

import dataclasses
from typing import Any

import jax
import numpy as np

from ..._compile.tracing import is_traced
from ..._messages import InputError
from ..._problem.catalogue import CATALOGUE
from ..._problem.material import Material
from ..._problem.problem import Setup
from ..._problem.weather import Weather, like_ice
from ..scheme import Scheme
from .scheme import FloatingIce


def is_named(material: Material) -> bool:
    """Whether the material has the name of one in the catalogue, modified or not."""
    return material.name.removesuffix(" (modified)") in CATALOGUE


def is_ice(material: Material | None) -> bool:
    """Whether the material is ice: by its name, or else by its concrete properties."""
    if material is None or not material.freezing:
        return False
    if is_named(material):
        return material.name.removesuffix(" (modified)") in ("ice", "sea-ice")
    with jax.ensure_compile_time_eval():
        return all(is_traced(each) or bool(np.all(each)) for each in like_ice(material).values())


def afloat(wall: Any, body: dict[str, Any]) -> bool:
    """Whether `FloatingIce` is the default scheme. `body` is what `checked_body` returns."""
    bare = all(body[name] is None for name in ("far", "geometry", "layers"))
    return "water" in body or (isinstance(wall, Weather) and bare and is_ice(body["material"]))


def outdoors(scheme: Scheme, setup: Setup) -> Setup:
    """`setup`, with what `Weather` implies on this body, such as ablation on ice. An input that
    `scheme` would ignore raises `InputError`."""
    wall, material, floating = setup.wall, setup.material, isinstance(scheme, FloatingIce)
    if setup.water is not None and not floating:
        raise InputError(
            f"`{type(scheme).__name__}` has no well-mixed `Water`. Leave out `scheme`, or give "
            "`jstefan.FloatingIce()`.",
            "scheme",
        )
    _refuse_snow(setup.far and setup.far.boundary, "far.boundary")
    if not isinstance(wall, Weather):
        return setup
    if material is None or (floating and not is_ice(material)):
        raise InputError(
            "`Weather` is in W/m² and °C, and over `Water` it is for the ice of lakes and seas. "
            "Give a `material`, such as 'ice' or 'sea-ice'.",
            "material",
        )
    if not floating:
        _refuse_snow(wall, "wall")
    icy = is_ice(material) if wall._icy is None else wall._icy
    if icy and wall._icy is None and not is_named(material) and is_traced(like_ice(material)):
        # The properties are traced, so guess whether this is ice. The solve checks the guess.
        icy = floating or setup.ablation or not is_traced(material.density)
        setup = dataclasses.replace(setup, guessed_ice=icy)
    if not icy:
        return setup
    wall = wall.on_ice(material.melting_temperature)
    sharp = not (setup.layers and setup.layers[0].melting)
    return dataclasses.replace(setup, wall=wall, ablation=sharp and setup.buoyancy is None)


def _refuse_snow(wall: Any, path: str) -> None:
    if not isinstance(wall, Weather):
        return
    for name in "snowfall", "initial_snow":
        given = getattr(wall, name)
        amounts = jax.tree.leaves(getattr(given, "values", given))
        if is_traced(amounts) or getattr(given, "opaque", False) or any(map(np.any, amounts)):
            raise InputError(
                f"`Weather.{name}` is given, but snow gathers only on floating ice: a `material` "
                "of ice, with the default scheme and no `FarPhase`. Leave it out for a bare "
                "surface, or give a measured depth of snow as `jstefan.Snow`.",
                f"{path}.{name}",
            )
