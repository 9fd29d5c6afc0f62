"""Adding ablation and buoyancy to a `Setup`, with the checks that they and nonlinear walls need."""

import dataclasses
from typing import Any

from .._compile.tracing import is_traced
from .._messages import InputError
from .arrays import require_instance
from .buoyancy import Buoyancy, Stirring
from .far import FarPhase
from .functions import Constant
from .initial import Initial
from .melting import Dry
from .problem import Setup


def with_extras(setup: Setup, ablation: Any, buoyancy: Buoyancy | None) -> Setup:
    """Return `setup` with `ablation` or `buoyancy`. Raise if they or its walls do not suit it."""
    for wall in filter(None, (setup.wall, getattr(setup.far, "boundary", None))):
        if wall.needs_units and setup.material is None:
            raise InputError(
                f"`{type(wall).__name__}` is in °C and W/m², but without a material the problem "
                "is dimensionless. Give `material`, or use `Heating`."
            )
    if ablation not in (True, False):
        raise InputError(f"`ablation` is {ablation!r}. Give True or False.", "ablation")
    if ablation and buoyancy is not None:
        raise InputError(
            "With `ablation` the melt runs off, so none is left for `buoyancy`. Leave one out."
        )
    if ablation:
        return _ablating(dataclasses.replace(setup, ablation=True))
    if buoyancy is not None:
        return dataclasses.replace(setup, buoyancy=_stirring(setup, buoyancy))
    return setup


def _ablating(setup: Setup) -> Setup:
    """Check a setup for ablation. If the material is the melt, make the solid the far phase."""
    if setup.wall.fixes_temperature:
        raise InputError(
            "`ablation` needs the heat that arrives at the wall, and a given temperature does not "
            "say how much that is. Give the wall as `Flux`, `Convection`, `Radiation` or `Heating`."
        )
    if setup.layers and setup.layers[0].melting is not None:
        raise InputError(
            "`ablation` needs a sharp melting point at the wall, but the first layer is inert or "
            "has a melting curve. Leave that out, or leave out `ablation`."
        )
    if setup.ablates == "layer":
        return setup
    front, drain = setup.initial.front, setup.front_flux
    drains = not is_traced(drain) and not (isinstance(drain, Constant) and drain.value == 0)
    if drains or (front is not None and not is_traced(front) and front > 0):
        raise InputError(
            "The material is a melt, and with `ablation` all melt runs off, so there is no layer "
            "for `initial.front` or `front_flux`. Give the solid as `far`. Or name the solid as "
            "the material, such as 'ice', with its thickness as `initial.front`."
        )
    start = setup.initial.temperature
    if start is not None and (setup.far is not None or setup.layers):
        raise InputError(
            "With `ablation` no melt stays for `initial.temperature`. Leave it out, and give the "
            "solid's temperature as `far.temperature`.",
            "initial.temperature",
        )
    if setup.far is None and not setup.layers:
        melting = setup.material.melting_temperature if setup.material else 0.0
        solid = FarPhase(None, melting if start is None else start)
        setup = dataclasses.replace(setup, far=solid.beyond(setup.material, ablation=True))
    return dataclasses.replace(setup, initial=Initial(front))


def _stirring(setup: Setup, buoyancy: Buoyancy) -> Stirring:
    """Find which phase of the body is the melt, and return the correlation for it."""
    require_instance(buoyancy, Buoyancy, "buoyancy", "jstefan.Buoyancy(height)")
    phases = [setup.material, getattr(setup.far, "material", None)]
    for layer in setup.layers or ():
        if not isinstance(layer.melting, Dry):
            phases = [layer.material, layer.other]
            break
    freezing = setup.material is not None and setup.material.freezing
    melt = phases[0]
    if melt is not None and melt.freezing:
        melt = phases[1] or melt.other_phase()
    return buoyancy.settled(melt, setup.geometry, -1 if freezing else 1)
