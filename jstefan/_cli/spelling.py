"""Translating the library's messages for the command line: `far.length` becomes --far-length."""

import re
from collections.abc import Collection
from contextvars import ContextVar

from .._messages import spelled

own_flags: ContextVar[Collection[str] | None] = ContextVar("own_flags", default=None)
"""The flags of the command that is running."""

# A setting that is not listed becomes the flag of its own name. Of several spellings, the first
# is used whose flags the running command has.
_SPELLINGS = {
    "start": ["--from"],
    "times": ["the run (--duration or --until)", "the run (--until)"],
    "guess": ["guesses (--unknown NAME=GUESS)"],
    "sd": ["spread, as --unknown NAME=GUESS+-SD"],
    "Unknown": ["--unknown or --varying"],
    "front_flux=UnknownSeries()": ["--varying front-flux"],
    "initial.front": ["--initial-front"],
    "far.material": ["--far-material"],
    "far.temperature": ["--far-temperature"],
    "far.length": ["--far-length"],
    "far.boundary": ["--end-flux or --end-temperature"],
    "far.boundary.flux": ["--end-flux"],
    "far.boundary.temperature": ["--end-temperature"],
    "far.boundary.ambient": ["--end-temperature"],
    "far.material.conductivity": ["far-conductivity"],
    "wall.depth": ["--snow-depth"],
    "wall.conductivity": ["--snow-conductivity"],
    "cylinder.radius": ["--cylinder"],
    "sphere.radius": ["--sphere"],
    "far.depth": ["--water-depth"],
    "far=jstefan.Water(depth, temperature)": ["--water-depth"],
    "initial": ["--initial-front"],
    "ablation=True": ["--ablation"],
    "Weather": ["--air"],
    "Convection": ["--ambient"],
    **{f"wall.{name}": [f"--weather {name}"] for name in ("latitude", "shortwave", "snowfall")},
    "Enthalpy()": ["--scheme enthalpy"],
    "Spectral": ["--scheme spectral"],
    "Spectral()": ["--scheme spectral"],
    "ExplicitEuler": ["--scheme explicit-euler"],
    "GaussNewton()": ["--method gauss-newton"],
    "GradientFit()": ["--method gradient"],
}
_IN_ANY_FILE = re.compile(r"[a-z_.\[\]0-9]+|Unknown|Series|Spectral.*|Enthalpy.*")
_PYTHON_ALONE = "jax_enable_x64", "jax.numpy", "case.map", "case.solve"


def flags_in(text: str) -> set[str]:
    return set(re.findall(r"(?<![\w/-])--[a-z][a-z-]*", text))


def spelling_of(setting: str) -> str | None:
    """The flag for a setting, or None if the running command has no way to give the setting."""
    flags = own_flags.get()
    name = setting.removeprefix("scheme=").removeprefix("jstefan.").replace("FarPhase", "far")
    name = name.lower() if "." in name and "=" not in name else name
    plain = re.sub(r"^(wall|material)\.", "", name).replace("_", "-")
    for option in _SPELLINGS.get(name, [plain if plain[:2] == "--" else f"--{plain}"]):
        if re.fullmatch(r"--.*[^\w -].*", option) is None and (
            flags is None or flags_in(option) <= set(flags)
        ):
            return option
    # The settings of `jstefan run` are the keys of its file.
    is_key = flags is not None and "--material" not in flags and "--method" not in flags
    return name if is_key and _IN_ANY_FILE.fullmatch(name) and name not in _PYTHON_ALONE else None


def with_flags(message: str) -> str:
    """`message` in the command's terms, without advice that the command cannot follow."""
    return spelled(message, spelling_of)
