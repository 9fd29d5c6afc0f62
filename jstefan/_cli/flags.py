"""The flags that commands share, in groups. A released flag is never renamed."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer


def flag(names: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    """A Typer option with the help `text`, which --help lists under the heading `panel`.

    A switch has no `metavar`. Typer would show its type there, as if it took a value.
    """
    return typer.Option(
        names, metavar=metavar or "", help=text, rich_help_panel=panel, show_default=False
    )


_file = functools.partial(flag, panel="Reading the file")
_material = functools.partial(flag, panel="Material (none: the dimensionless problem)")
_fit = functools.partial(flag, panel="Inversion")

File = Annotated[
    str, typer.Argument(metavar="FILE", help="Text table, Excel or netCDF; - is standard input.")
]
Front = Annotated[
    str | None,
    _file("--front", "COLUMN", "The thickness, by name or number. Replicates: a,b,c or 2-5."),
]
MethodName = Annotated[
    str, _fit("--method", "NAME", "gauss-newton (default), tikhonov or gradient.")
]
FrontFlux = Annotated[
    str | None,
    flag(
        "--front-flux",
        "FLUX|COLUMN",
        "Heat at the front that opposes growth, such as ocean heat, in W/m².",
    ),
]
Out = Annotated[str, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[
    bool, flag("--overwrite", None, "Replace files in --out that are not jstefan's own.")
]
DEFAULT_OUT, DEFAULT_METHOD = "jstefan-out", "gauss-newton"
_LENGTH = "A bare number is in the file's unit. Default: estimated."


@dataclass(frozen=True)
class Reading:
    """The flags that parse a file and select its rows. Each is a keyword of `read`."""

    time: Annotated[
        str | None, _file("--time", "COLUMN", "The time column. Join several: year,doy.")
    ] = None
    unit: Annotated[
        str | None, _file("--unit", "UNIT", "The measured column's unit, such as cm.")
    ] = None
    time_unit: Annotated[
        str | None, _file("--time-unit", "UNIT", "Unit of numeric times: s, min, h, d, week or yr.")
    ] = None
    start: Annotated[str | None, _file("--from", "TIME", "The first time kept.")] = None
    until: Annotated[str | None, _file("--until", "TIME", "The last time kept.")] = None
    where: Annotated[
        list[str] | None, _file("--where", "COLUMN=VALUE", "Keep matching rows. Repeatable.")
    ] = None
    pool: Annotated[bool, _file("--pool", None, "Take several sites or seasons as one series.")] = (
        False
    )
    date_order: Annotated[
        str | None, _file("--date-order", "ORDER", "Order of day, month and year: dmy, mdy or ymd.")
    ] = None
    decimal: Annotated[
        str | None, _file("--decimal", "MARK", "The decimal mark: point or comma.")
    ] = None
    timezone: Annotated[
        str | None,
        _file("--timezone", "ZONE", "Zone of dates that state none, such as UTC or Europe/Oslo."),
    ] = None
    missing: Annotated[
        list[str] | None, _file("--missing", "VALUE", "A cell that marks a gap. Repeatable.")
    ] = None
    sheet: Annotated[str | None, _file("--sheet", "SHEET", "A sheet's name or number.")] = None
    separator: Annotated[
        str | None, _file("--separator", "CHAR", "Column separator: one character, tab or space.")
    ] = None
    encoding: Annotated[
        str | None, _file("--encoding", "NAME", "Text encoding, such as utf-8 or cp1252.")
    ] = None


@dataclass(frozen=True)
class Substance:
    """The flags of the material: a name or a file, and properties that change or replace it.

    A number may carry its standard deviation, as in 0.4+-0.1.
    """

    material: Annotated[
        str | None,
        _material("--material", "NAME|FILE.toml", "The growing layer. See `jstefan materials`."),
    ] = None
    ice_content: Annotated[
        str | None,
        _material("--ice-content", "FRACTION", "A soil's ice by volume: 0.4, or 0.4+-0.1."),
    ] = None
    salinity: Annotated[
        str | None,
        _material(
            "--salinity",
            "PERMILLE",
            "Salinity of sea-ice. Its properties then vary with temperature.",
        ),
    ] = None
    conductivity: Annotated[str | None, _material("--conductivity", "K", "In W/m/K.")] = None
    density: Annotated[str | None, _material("--density", "RHO", "In kg/m³.")] = None
    specific_heat: Annotated[str | None, _material("--specific-heat", "C", "In J/kg/K.")] = None
    latent_heat: Annotated[str | None, _material("--latent-heat", "L", "In J/kg.")] = None
    melting_temperature: Annotated[
        str | None, _material("--melting-temperature", "T", "In °C, or with its unit: 301K.")
    ] = None
    freezing: Annotated[
        bool | None,
        _material("--freezing/--melting", None, "How a layer of your own material grows."),
    ] = None
    melting_range: Annotated[
        str | None,
        _material("--melting-range", "LOW..HIGH", "In °C, for --scheme enthalpy: 27..29."),
    ] = None


@dataclass(frozen=True)
class Fitting:
    """The flags of an inversion: what is known besides the samples, and the method's settings."""

    noise: Annotated[
        str | None,
        _fit(
            "--noise",
            "LENGTH|COLUMN",
            "Standard deviation of the samples, such as 2cm, or a column of them. " + _LENGTH,
        ),
    ] = None
    initial_front: Annotated[
        str | None,
        _fit(
            "--initial-front",
            "LENGTH",
            "Thickness at the first sample, such as 0 or 5cm. " + _LENGTH,
        ),
    ] = None
    front_flux: FrontFlux = None
    jumps: Annotated[
        bool | None,
        _fit("--jumps/--no-jumps", None, "Whether the flux jumps. Default: the data decide."),
    ] = None
    resolution: Annotated[
        int | None, _fit("--resolution", "STEPS", "Time steps across the record, 16 to 512.")
    ] = None
    rounds: Annotated[int | None, _fit("--rounds", "COUNT", "Maximum number of iterations.")] = None
    keep_all: Annotated[
        bool, _fit("--keep-all", None, "Keep a dip at the start and a melt at the end.")
    ] = False


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command` for Typer, so that each field of a dataclass parameter becomes a flag."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[name] = kind
            parameters += inspect.signature(kind).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        for name, group in groups.items():
            fields = dataclasses.fields(group)
            values[name] = group(**{field.name: values.pop(field.name) for field in fields})
        command(**values)

    named = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    spread.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in named}
    return spread
