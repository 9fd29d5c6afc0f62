"""The short names of unknowns, schemes and methods, as summaries and the command have them."""

import re
from typing import Any

from ..._direct.enthalpy.scheme import Enthalpy
from ..._direct.explicit_euler import ExplicitEuler
from ..._direct.spectral.scheme import Spectral
from ..._fitting.gauss_newton import GaussNewton
from ..._fitting.gradient_fit import GradientFit
from ..._inverse.paper.tikhonov import Tikhonov

SCHEMES: dict[str, Any] = {
    "spectral": Spectral,
    "enthalpy": Enthalpy,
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
UNKNOWNS = {
    "snow-conductivity": r"wall\.conductivity",
    "front-flux": "front_flux",
    "coefficient": r"wall\.coefficient",
    "flux": r"wall\.flux",
    "initial-front": r"initial\.front",
    **{name.replace("_", "-"): rf"material\.{name}" for name in _PROPERTIES.split()},
    "far-conductivity": r"(far\.material\.|material\.far_)conductivity",
    "far-temperature": r"far\.temperature",
    "end-flux": r"far\.boundary\.flux",
}
"""Each with a pattern for its path in a case."""


def short_name(path: str, one_layer: bool = False) -> str:
    """Of the unknown at `path`, or else the path itself."""
    if path == "far.temperature.wet_share":
        return "first-liquid-share"
    plain = path
    if one_layer:
        plain = path.replace("material[0].material", "material")
        plain = plain.replace("material[0].other", "far.material")
    return next((name for name, paths in UNKNOWNS.items() if re.fullmatch(paths, plain)), path)


def short_names(statement: Any) -> dict[str, str]:
    """Of all of a statement's unknowns, by their paths."""
    return {path: short_name(path, len(statement.layers or ()) == 1) for path in statement.unknowns}


def name_of(value: Any) -> str:
    """Of a scheme or a method."""
    known = (name for name, kind in (SCHEMES | METHODS).items() if isinstance(value, kind))
    return next(known, type(value).__name__)
