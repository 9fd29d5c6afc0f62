"""The Typer application: the list of commands, the set-up of the process, and the exit status."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from .. import __version__
from .commands import compare, demo, fit, invert, materials, run, solve
from .flags import with_flag_groups
from .spelling import own_flags, with_flags

BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in invert, fit, compare, solve, run, demo, materials:
    app.command()(with_flag_groups(command))


def flags_of(name: str, group: Any) -> set[str]:
    """The flags of the command `name`. `group` is the Click group that Typer builds from `app`."""
    parameters = group.commands[name].params
    return {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jstefan {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """From a measured melting or freezing front to the heat flux, and back. Try `jstefan demo`."""
    name = str(context.invoked_subcommand)
    # A demo ends with the command that repeats it, and its notes are about that command.
    names = (name, "invert", "fit") if name == "demo" else (name,)
    own_flags.set({flag for each in names for flag in flags_of(each, context.command)})


def _set_up_the_process() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that compile.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and tracing make millions of long-lived objects, so collecting garbage wastes time.
    gc.set_threshold(300_000, 10, 10)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with 0 for a result, 1 for no usable one or 2 for bad input."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        _set_up_the_process()
    try:
        app(arguments, prog_name="jstefan")
    except ValueError as error:
        from . import terminal

        terminal.error(with_flags(str(error)))
        sys.exit(BAD_INPUT)
    finally:
        own_flags.set(None)
