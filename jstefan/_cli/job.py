"""What all commands share: the output folder, and the case.toml that repeats the run."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._case.casefile.saving import Writer
from . import terminal
from .folder import Folder

CASE = "case.toml"


@dataclasses.dataclass(frozen=True)
class Job:
    """Where the results of a case go, and which flags its summary records.

    Attributes:
        inputs: The files that were read, which are never replaced.
        settings: Flags as they were typed.
        is_saved: Whether the case came from a file, so that no case.toml is written.
    """

    out: str
    overwrite: bool
    inputs: list[str] = dataclasses.field(default_factory=list)
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    is_saved: bool = False

    def folder(self, command: str, names: Iterable[str], case: Any) -> Folder:
        """The output folder, checked now. The case file is written with the first results."""
        wanted = case is not None and not self.is_saved
        files = Writer(Path(self.out).expanduser(), CASE).files_of(case) if wanted else {}
        folder = Folder(self.out, command, [*names, *files], self.inputs, self.overwrite)
        folder.waiting = files
        return folder


def finish(folder: Folder, usable: bool) -> None:
    """Tidy the folder and say what was written. Exit with 1 unless the result is `usable`."""
    for line in folder.finish():
        terminal.say(line)
    if not usable:
        raise terminal.no_result()


def file_name(record: Any) -> str:
    """The name of the file that a record came from, for a title."""
    file = getattr(record, "file", "")
    return "standard input" if file == "-" else Path(file).name or "the case"
