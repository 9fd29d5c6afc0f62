"""The flags of the wall, the body and the scheme."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from .flags import flag

_wall = partial(flag, panel="Wall (a constant; with FILE, its column)")
_WEATHER = (
    "With --air: latitude, snowfall, shortwave, longwave, wind, humidity, albedo or any other "
    "argument of Weather, as in latitude=61,snowfall=Snow:mm/day. A column's unit follows a colon."
)
_BUOYANCY = (
    "Natural convection in the melt. Give height, heated, viscosity, expansion or strength, as in "
    "height=12cm,heated=side."
)


@dataclass(frozen=True)
class Walling:
    """The flags of the wall, which `solve` and `fit` share."""

    flux: Annotated[
        str | None, _wall("--flux", "VALUE|COLUMN", "Heat flux that drives the front, in W/m².")
    ] = None
    temperature: Annotated[
        str | None, _wall("--temperature", "VALUE|COLUMN", "Wall temperature, in °C.")
    ] = None
    ambient: Annotated[
        str | None,
        _wall("--ambient", "VALUE|COLUMN", "Temperature around a convective wall, in °C."),
    ] = None
    coefficient: Annotated[
        str | None,
        _wall("--coefficient", "VALUE", "Heat transfer coefficient to --ambient, in W/m²/K."),
    ] = None
    snow_depth: Annotated[
        str | None,
        _wall("--snow-depth", "LENGTH|COLUMN", "Snow on the wall. --temperature is then its top."),
    ] = None
    snow_conductivity: Annotated[
        str | None,
        _wall("--snow-conductivity", "K", "The snow's conductivity, in W/m/K. Default: 0.3."),
    ] = None
    air: Annotated[
        str | None,
        _wall(
            "--air",
            "VALUE|COLUMN",
            "Air temperature over an outdoor surface, in °C. See --weather.",
        ),
    ] = None
    weather: Annotated[list[str] | None, _wall("--weather", "NAME=VALUE|COLUMN", _WEATHER)] = None
    water_depth: Annotated[
        str | None,
        _wall(
            "--water-depth",
            "LENGTH",
            "Depth of well-mixed water under the ice. It starts at --far-temperature.",
        ),
    ] = None
    surroundings: Annotated[
        str | None,
        _wall("--surroundings", "VALUE|COLUMN", "Temperature that the wall radiates to, in °C."),
    ] = None
    emissivity: Annotated[
        str | None, _wall("--emissivity", "SHARE", "Emissivity of the wall, for --surroundings.")
    ] = None
    ablation: Annotated[bool, _wall("--ablation", None, "What melts at the wall runs off.")] = False
    buoyancy: Annotated[list[str] | None, _wall("--buoyancy", "NAME=VALUE", _BUOYANCY)] = None
    clip: Annotated[
        bool,
        flag(
            "--clip",
            None,
            "Where the wall's record works against the front, use zero flux or the melting point.",
        ),
    ] = False

    @property
    def given(self) -> list[tuple[str, str]]:
        """The kind and the text of each wall condition."""
        kinds = "flux", "temperature", "air", "surroundings" if self.surroundings else "ambient"
        return [(kind, text) for kind in kinds if (text := getattr(self, kind)) is not None]


@dataclass(frozen=True)
class Driving(Walling):
    """The flags of the wall, and those that say how long `solve` runs and when it reports."""

    duration: Annotated[
        str | None,
        flag("--duration", "TIME", "Time to solve for, such as 36h or 90d. Default: all of FILE."),
    ] = None
    points: Annotated[
        int | None,
        flag("--points", "COUNT", "Evenly spaced times to report. Default: those of FILE, or 201."),
    ] = None
    until_front: Annotated[
        str | None, flag("--until-front", "LENGTH", "Stop at this thickness, and say when that is.")
    ] = None
    until_temperature: Annotated[
        str | None,
        flag(
            "--until-temperature",
            "T@DEPTH",
            "Stop when this depth reaches this temperature, as in 40@2cm.",
        ),
    ] = None


_body = partial(flag, panel="Body (none: one phase on a plane wall; a bare length is in m)")


@dataclass(frozen=True)
class Shaping:
    """The flags of the body: the wall's shape, the far phase and the far end."""

    cylinder: Annotated[str | None, _body("--cylinder", "RADIUS", "The wall is a pipe.")] = None
    sphere: Annotated[str | None, _body("--sphere", "RADIUS", "The wall is a sphere.")] = None
    inward: Annotated[bool, _body("--inward", None, "The layer grows towards the centre.")] = False
    far_temperature: Annotated[
        str | None,
        _body(
            "--far-temperature",
            "T|DEPTH:T,...",
            "Initial temperature beyond the front, in °C: 4, or a profile such as 0:-1,50cm:-4.",
        ),
    ] = None
    far_material: Annotated[
        str | None,
        _body(
            "--far-material",
            "NAME|FILE.toml",
            "The far phase. Default: the other phase of --material.",
        ),
    ] = None
    far_length: Annotated[
        str | None,
        _body(
            "--far-length",
            "LENGTH",
            "From the wall to the far end. Default: the layers' total, or no end.",
        ),
    ] = None
    end_temperature: Annotated[
        str | None,
        _body(
            "--end-temperature",
            "VALUE|COLUMN",
            "Temperature at the far end, in °C. Default: insulated.",
        ),
    ] = None
    end_coefficient: Annotated[
        str | None,
        _body(
            "--end-coefficient",
            "VALUE",
            "Heat transfer coefficient from the far end to --end-temperature, in W/m²/K.",
        ),
    ] = None
    end_flux: Annotated[
        str | None,
        _body(
            "--end-flux",
            "VALUE|COLUMN",
            "Heat flux at the far end, in W/m². A positive flux drives the front.",
        ),
    ] = None

    @property
    def typed(self) -> dict[str, object]:
        """For a summary: the flags as they were typed, if there are any."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return given if any(given.values()) else {}


_numerics = partial(flag, panel="Numerics")


@dataclass(frozen=True)
class Numerics:
    """The flags of the scheme that solves the direct problem."""

    scheme: Annotated[
        str | None,
        _numerics(
            "--scheme",
            "NAME",
            "spectral (default), enthalpy for many fronts, floating-ice or explicit-euler.",
        ),
    ] = None
    tolerance: Annotated[
        float | None, _numerics("--tolerance", "ERROR", "Relative error of the front.")
    ] = None
    modes: Annotated[
        int | None, _numerics("--modes", "COUNT", "Number of modes in space, for spectral.")
    ] = None
    cells: Annotated[
        int | None,
        _numerics("--cells", "COUNT", "Number of cells, for enthalpy and explicit-euler."),
    ] = None
    max_steps: Annotated[
        int | None, _numerics("--max-steps", "COUNT", "Maximum number of time steps.")
    ] = None
    step: Annotated[str | None, _numerics("--step", "TIME", "A fixed time step, such as 1d.")] = (
        None
    )
    spin_up: Annotated[
        str | None,
        _numerics("--spin-up", "TIME", "For enthalpy: repeat this first period until periodic."),
    ] = None
    cycles: Annotated[
        int | None, _numerics("--cycles", "COUNT", "How many times --spin-up repeats its period.")
    ] = None
    bridge_gaps: Annotated[
        bool, _numerics("--bridge-gaps", None, "For enthalpy: accept gaps in the forcing.")
    ] = False
