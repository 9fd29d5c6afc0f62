"""Showing progress on standard error: a spinner or a bar in a terminal, and lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from .._files import safe_text
from . import terminal

FIRST_LINE, NEXT_LINES = 3.0, 15.0
"""Seconds before the first line of a log, and between later lines. Quick work prints none."""

_HINT = "(a first run also compiles)"

Describe = Callable[[str], None]


@contextlib.contextmanager
def progress(text: str) -> Iterator[Describe]:
    """Show `text` while the block runs. Yields a function that changes the text."""
    with (_spinner if sys.stderr.isatty() else _log)(text) as describe:
        yield describe


@contextlib.contextmanager
def bar(text: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show how much of `total` is done. Yields a function that adds to that, from any thread."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(
            console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as display:
            task = display.add_task(text, total=total)
            yield lambda count: display.advance(task, count)
        return
    done: list[int] = []
    with _log(f"{text}, 0 of {total}") as describe:

        def advance(count: int) -> None:
            done.append(count)
            describe(f"{text}, {sum(done)} of {total}")

        yield advance


@contextlib.contextmanager
def _spinner(text: str) -> Iterator[Describe]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    words = TextColumn("{task.description} " + _HINT, markup=False)
    columns = SpinnerColumn("line"), TimeElapsedColumn(), words
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task(safe_text(text))
        yield lambda text: display.update(task, description=safe_text(text))


@contextlib.contextmanager
def _log(text: str) -> Iterator[Describe]:
    texts, done, start = [text], threading.Event(), time.monotonic()

    def report() -> None:
        pause, hint = FIRST_LINE, f" {_HINT}"
        while not done.wait(pause):
            terminal.say(f"{texts[-1]}: {time.monotonic() - start:.0f} s{hint}", stderr=True)
            pause, hint = NEXT_LINES, ""

    thread = threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield texts.append
    finally:
        done.set()
        thread.join()
