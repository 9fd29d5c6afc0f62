"""Turning flags into a scheme, or into a method of inversion."""

from typing import Any

from .._case.quantities import quantity_of
from .._case.summaries.names import METHODS, SCHEMES
from .._files.output import quote
from .._messages import InputError
from .model_flags import Numerics


def scheme_of(numerics: Numerics, usual: str, physical: bool, **defaults: Any) -> Any:
    """The scheme that the flags ask for, or else `usual`. `defaults` are for enthalpy alone."""
    name = (numerics.scheme or usual).lower()
    given = {key: value for key, value in vars(numerics).items() if value is not None}
    given.pop("scheme", None)
    del given["bridge_gaps"]
    if name not in SCHEMES:
        raise InputError(f"Unknown --scheme {quote(name)}. Use {', '.join(SCHEMES)}.")
    for key, value in given.items():
        if not hasattr(SCHEMES[name], key):
            raise InputError(f"--scheme {name} has no `{key}`. Leave it out.")
        if isinstance(value, str):
            given[key] = quantity_of(value, key, "time", physical)
    return SCHEMES[name](**(defaults if name == "enthalpy" else {}) | given)


def method_of(name: str, **settings: Any) -> Any:
    if name.lower() not in METHODS:
        raise InputError(f"Unknown --method {quote(name)}. Use {', '.join(METHODS)}.")
    return METHODS[name.lower()](**{k: value for k, value in settings.items() if value is not None})
