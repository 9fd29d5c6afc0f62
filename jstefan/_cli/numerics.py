"""From flags to a scheme."""

from typing import Any

import numpy as np

from .._direct.enthalpy.scheme import Enthalpy
from .._direct.explicit_euler import ExplicitEuler
from .._direct.scheme import Scheme
from .._direct.spectral.scheme import Spectral
from .._files import Record
from .._files.output import quote
from .model_flags import Numerics
from .quantities import quantity_of
from .wording import gap_notes, gaps

SCHEMES: dict[str, Any] = {
    "spectral": Spectral,
    "enthalpy": Enthalpy,
    "explicit-euler": ExplicitEuler,
}


def scheme_name(numerics: Numerics, layered: bool) -> str:
    return (numerics.scheme or ("enthalpy" if layered else "spectral")).lower()


def scheme_of(numerics: Numerics, layered: bool, physical: bool) -> Scheme:
    name = scheme_name(numerics, layered)
    given = {key: value for key, value in vars(numerics).items() if value is not None}
    given.pop("scheme", None)
    del given["bridge_gaps"]
    if name not in SCHEMES:
        raise ValueError(f"Unknown --scheme {quote(name)}. Use {', '.join(SCHEMES)}.")
    for key, value in given.items():
        spelled = "--" + key.replace("_", "-")
        if not hasattr(SCHEMES[name], key):
            raise ValueError(f"--scheme {name} has no {spelled}. Leave it out.")
        if isinstance(value, str):
            given[key] = quantity_of(value, spelled, "time", physical)
    return SCHEMES[name](**given)


def checked_gaps(
    numerics: Numerics, scheme: Scheme, column: str, times: np.ndarray, clock: Record
) -> list[str]:
    """A note on gaps in the forcing. Over the seasons a straight line may skip a whole thaw."""
    if (
        isinstance(scheme, Enthalpy)
        and not numerics.bridge_gaps
        and (found := gaps(column, times, clock))
    ):
        raise ValueError(
            f"{found} Fill them, choose a period with --from and --until, or give --bridge-gaps "
            "to join them by straight lines."
        )
    return gap_notes(column, times, clock)
