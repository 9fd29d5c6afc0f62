"""The short names of unknowns, schemes and methods that summaries and the command use."""

import re
from typing import Any

from ..._direct.enthalpy.scheme import Enthalpy
from ..._direct.explicit_euler import ExplicitEuler
from ..._direct.floating.scheme import FloatingIce
from ..._direct.spectral.scheme import Spectral
from ..._fitting.gauss_newton import GaussNewton
from ..._fitting.gradient_fit import GradientFit
from ..._inverse.paper.tikhonov import Tikhonov
from ..._problem.material import Material
from ..._problem.pending import is_pending
from ..floating import is_afloat
from ..materials import is_layered

SCHEMES: dict[str, Any] = {
    "spectral": Spectral,
    "enthalpy": Enthalpy,
    "floating-ice": FloatingIce,
    "explicit-euler": ExplicitEuler,
}
METHODS: dict[str, Any] = {
    "gauss-newton": GaussNewton,
    "tikhonov": Tikhonov,
    "gradient": GradientFit,
}
_PROPERTIES = (
    "ice_content salinity conductivity density specific_heat latent_heat melting_temperature"
)
_OF_THE_SURFACE = (
    "emissivity albedo snow_albedo snow_share cloud transmission snow_density initial_snow"
)
UNKNOWNS = {
    "snow-conductivity": r"wall\.(snow_)?conductivity",
    "front-flux": "front_flux",
    "coefficient": r"wall\.coefficient",
    "flux": r"wall\.flux",
    "initial-front": r"initial\.front",
    **{name.replace("_", "-"): rf"material\.{name}" for name in _PROPERTIES.split()},
    "far-conductivity": r"(far\.material\.|material\.far_)conductivity",
    "far-temperature": r"far\.temperature",
    "end-flux": r"far\.boundary\.flux",
    **{name.replace("_", "-"): rf"wall\.{name}" for name in _OF_THE_SURFACE.split()},
    "water-depth": r"far\.depth",
    "strength": r"buoyancy\.strength",
}
"""Each short name of an unknown, with a regular expression for its path in a case."""


def short_name(path: str, one_layer: bool = False) -> str:
    """The short name of the unknown at `path`, or the path itself if it has none."""
    if path == "far.temperature.wet_share":
        return "first-liquid-share"
    plain = path
    if one_layer:
        plain = path.replace("material[0].material", "material")
        plain = plain.replace("material[0].other", "far.material")
    return next((name for name, paths in UNKNOWNS.items() if re.fullmatch(paths, plain)), path)


def short_names(statement: Any) -> dict[str, str]:
    """The short names of all of a statement's unknowns, by their paths."""
    return {path: short_name(path, len(statement.layers or ()) == 1) for path in statement.unknowns}


def usual_scheme(parts: dict[str, Any]) -> str:
    """The name of the default scheme of a case with these parts."""
    material = parts["material"]
    if is_layered(material):
        return "enthalpy"
    known = material if isinstance(material, Material) and not is_pending(material) else None
    return "floating-ice" if is_afloat(parts, known) else "spectral"


def name_of(value: Any) -> str:
    """The short name of a scheme or a method."""
    known = (name for name, kind in (SCHEMES | METHODS).items() if isinstance(value, kind))
    return next(known, type(value).__name__)
