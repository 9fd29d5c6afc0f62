"""The flags that only `jstefan fit` has."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from .flags import FrontFlux, flag

_measured = partial(flag, panel="Measurements (a bare length is in the unit of --front, or in m)")
_unknown = partial(flag, panel="Unknowns")


@dataclass(frozen=True)
class Measuring:
    """The flags that say what was measured."""

    front: Annotated[
        str | None,
        _measured("--front", "COLUMN", "The thickness. Detected if no other measurement is named."),
    ] = None
    sensor: Annotated[
        list[str] | None,
        _measured(
            "--sensor",
            "COLUMN@DEPTH",
            "A temperature at a depth, as in T1@5cm; a string of sensors with its first depth and "
            "spacing, as in T1..T9@5cm+2cm; or a netCDF variable with levels, as in T or "
            "T@0..40cm. Repeatable.",
        ),
    ] = None
    check: Annotated[
        list[str] | None,
        _measured("--check", "COLUMN@DEPTH", "Like --sensor, but held out: predicted, not fitted."),
    ] = None
    flux_sensor: Annotated[
        str | None, _measured("--flux-sensor", "COLUMN", "The measured flux through the wall.")
    ] = None
    ablated: Annotated[
        str | None,
        _measured("--ablated", "COLUMN", "The measured depth lost at the wall by ablation."),
    ] = None
    snow: Annotated[
        str | None, _measured("--snow", "COLUMN", "The measured depth of snow on floating ice.")
    ] = None
    ice_on: Annotated[str | None, _measured("--ice-on", "COLUMN", "Dates of freeze-up.")] = None
    ice_off: Annotated[str | None, _measured("--ice-off", "COLUMN", "Dates of break-up.")] = None
    noise: Annotated[
        str | None,
        _measured("--noise", "LENGTH|COLUMN", "Standard deviation of --front. Default: estimated."),
    ] = None
    sensor_noise: Annotated[
        float | None,
        _measured(
            "--sensor-noise", "KELVIN", "Standard deviation of each --sensor. Default: estimated."
        ),
    ] = None
    wall_offset: Annotated[
        str | None,
        _measured("--wall-offset", "LENGTH", "Move the wall into the layer: less ice, more snow."),
    ] = None
    forecast_after: Annotated[
        str | None,
        _measured("--forecast-after", "TIME", "Fit up to this time, and forecast the rest."),
    ] = None
    duration: Annotated[
        str | None,
        _measured("--duration", "TIME", "Time to run for. A constant wall may outlast FILE."),
    ] = None
    keep_all: Annotated[
        bool, _measured("--keep-all", None, "Keep spikes, and with --by season each season's melt.")
    ] = False
    borehole: Annotated[
        bool,
        _measured(
            "--borehole",
            None,
            "The file is a string of thermometers in the ground: its top and bottom drive the "
            "model, and the rest are fitted.",
        ),
    ] = False


@dataclass(frozen=True)
class Seeking:
    """The flags that say what is unknown, and how to search for it."""

    unknown: Annotated[
        list[str] | None,
        _unknown(
            "--unknown",
            "NAME[=GUESS[+-SD]]",
            "A number to find: "
            "snow-conductivity, front-flux (or ocean-heat), coefficient, flux, initial-front, "
            "ice-content, salinity, conductivity, density, specific-heat, latent-heat, "
            "melting-temperature, far-conductivity, far-temperature, end-flux, emissivity, "
            "strength, water-depth, albedo, snow-albedo, snow-share, cloud, transmission, "
            "snow-density or initial-snow. Repeat it, or use commas.",
        ),
    ] = None
    varying: Annotated[
        list[str] | None,
        _unknown(
            "--varying",
            "NAME[=GUESS[+-SD]]",
            "A function of time to find: front-flux, flux or end-flux.",
        ),
    ] = None
    initial_front: Annotated[
        str | None, _unknown("--initial-front", "LENGTH", "The first thickness. Default: unknown.")
    ] = None
    front_flux: FrontFlux = None
    resolution: Annotated[
        int | None,
        _unknown("--resolution", "STEPS", "Time steps of each --varying function, 16 to 512."),
    ] = None
    rounds: Annotated[
        int | None, _unknown("--rounds", "COUNT", "Maximum number of iterations.")
    ] = None
    apart: Annotated[
        list[str] | None,
        _unknown("--apart", "NAME", "With --by: an unknown to fit separately for each run."),
    ] = None
