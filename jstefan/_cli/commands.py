"""The signature and the help of each command.

Nothing here imports JAX or pandas, so `--help` and a mistyped flag are answered at once.
"""

import importlib
import warnings
from typing import Annotated, Any

import typer

from .fit_flags import Measuring, Seeking
from .flags import (
    DEFAULT_METHOD,
    DEFAULT_OUT,
    File,
    Fitting,
    Front,
    FrontFlux,
    MethodName,
    Out,
    Overwrite,
    Reading,
    Substance,
    flag,
)
from .model_flags import Driving, Numerics, Shaping, Walling

By = Annotated[
    str | None,
    flag("--by", "COLUMN", "One result for each value of a column, or each season, year or sheet."),
]

With = Annotated[
    list[str] | None, flag("--with", "FILE", "Another file to find columns in. Repeatable.")
]


Depth = Annotated[
    list[str] | None,
    flag(
        "--depth", "LENGTH", "Also report the temperature at this depth. Repeat it, or use commas."
    ),
]


def _run(name: str, arguments: dict[str, Any]) -> None:
    """Set JAX up, then import the module `name` and call its function of the same name."""
    import jax

    from .. import AccuracyWarning, enable_cache

    jax.config.update("jax_enable_x64", True)
    # Recording the source line of every operation takes a fifth of the time to lower a program.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Every command that compiles goes on to draw, so import Matplotlib in the meantime.
    enable_cache(meanwhile=lambda: importlib.import_module("jstefan._plots"))
    # Each command reports these itself, in terms of its flags.
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        getattr(importlib.import_module(f".{name}", __package__), name)(**arguments)


def invert(
    file: File,
    *,
    front: Front = None,
    reading: Reading,
    substance: Substance,
    shaping: Shaping,
    method: MethodName = DEFAULT_METHOD,
    fitting: Fitting,
    by: By = None,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
) -> None:
    """Recover the wall's heat flux from a measured front."""
    _run("invert", locals())


def fit(
    file: File,
    *,
    others: With = None,
    walling: Walling,
    measuring: Measuring,
    seeking: Seeking,
    substance: Substance,
    shaping: Shaping,
    reading: Reading,
    numerics: Numerics,
    by: Annotated[
        str | None,
        flag(
            "--by",
            "COLUMN",
            "Fit several runs together: one for each value of a column, season, year or sheet.",
        ),
    ] = None,
    depth: Depth = None,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
) -> None:
    """Fit a model's unknowns to a measured front and temperatures, and forecast."""
    _run("fit", locals())


def compare(
    file: File,
    *,
    front: Front = None,
    reading: Reading,
    substance: Substance,
    fitting: Fitting,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
) -> None:
    """Invert one record by all three methods, and overlay the results."""
    _run("compare", locals())


def solve(
    file: Annotated[
        str | None,
        typer.Argument(metavar="FILE", help="A record of the wall. Leave it out for a constant."),
    ] = None,
    *,
    driving: Driving,
    initial_front: Annotated[
        str,
        flag(
            "--initial-front",
            "LENGTH",
            "Initial thickness, such as 5cm. A bare number is in m. Default: 0.",
        ),
    ] = "0",
    front_flux: FrontFlux = None,
    depth: Depth = None,
    substance: Substance,
    shaping: Shaping,
    reading: Reading,
    numerics: Numerics,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
) -> None:
    """Find the front that a wall's flux, temperature or convection drives."""
    _run("solve", locals())


def run(
    file: Annotated[
        str,
        typer.Argument(
            metavar="CASE.toml", help="A case file, from Case.save or an earlier command."
        ),
    ],
    *,
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
) -> None:
    """Run a case file: solve, invert, fit, or map a grid."""
    _run("run", locals())


def demo(
    *,
    method: MethodName = DEFAULT_METHOD,
    fit: Annotated[
        bool,
        flag("--fit", None, "Show `fit` instead: find the snow's conductivity and the front flux."),
    ] = False,
    seed: Annotated[
        int, typer.Option("--seed", min=0, help="Random seed of the record's noise.")
    ] = 0,
    out: Out = "jstefan-demo",
    overwrite: Overwrite = False,
) -> None:
    """Invert a synthetic record of lake ice, and compare with its true flux."""
    _run("demo", locals())


def materials() -> None:
    """List the named materials."""
    _run("materials", {})
