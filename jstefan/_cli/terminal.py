"""Printing. All text passes through `_plain`, so none is taken for markup or a control code."""

from collections.abc import Iterable, Sequence

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .._files import safe_text
from .spelling import with_flags

NO_RESULT = 1
Rows = Sequence[tuple[str, str]]


def _plain(text: str, style: str = "") -> Text:
    return Text(safe_text(text), style)


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        # A log or a pipe has no width to wrap to.
        console.width = 10_000
    return console


def say(text: str = "", style: str = "", *, stderr: bool = False) -> None:
    _console(stderr=stderr).print(_plain(text, style), soft_wrap=True)


def warn(text: str) -> None:
    say(f"Warning: {text}", "bold yellow", stderr=True)


def error(text: str) -> None:
    say(f"Error: {text}", "bold red", stderr=True)


def no_result() -> typer.Exit:
    """Print that there is no usable result, and return the exit for the caller to raise."""
    error("There is no usable result: the computation broke down, as the warning explains.")
    return typer.Exit(NO_RESULT)


def facts(title: str, rows: Rows) -> None:
    """Print a title, and under it rows of a label and a text."""
    say(title, "bold")
    console = _console()
    width = max(len(label) for label, _ in rows) + 4
    for label, text in rows:
        for line in _plain(with_flags(text)).wrap(console, max(console.width - width, 30)):
            line.rstrip()
            console.print(_plain(f"  {label}".ljust(width), "cyan") + line, soft_wrap=True)
            label = ""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(box=None, pad_edge=False)
    for name in header:
        grid.add_column(_plain(name), overflow="fold")
    for row in rows:
        grid.add_row(*map(_plain, row))
    _console().print(grid)
