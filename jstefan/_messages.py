"""Errors and notes that know which settings they are about.

A message names a setting by its path in backticks, as in "Give `far.length`." Python shows it as
it is. A front end with other names for the settings, such as the command with its flags, shows it
through `spelled`. So each message is written once, and no room needs to know who will read it.
"""

import re
from collections.abc import Callable
from typing import Any

# Quoted text comes from the user's file, and is matched only to be passed over.
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_SETTING = re.compile(rf"{_QUOTED}|`([^`]+)`")
_SENTENCE = re.compile(rf"(?:{_QUOTED}|`[^`]+`|.)+?(?:[.?](?: |$)|$)", re.DOTALL)


class InputError(ValueError):
    """Bad input, with its cause and its cure. It is a `ValueError`.

    Attributes:
        path: The setting at fault, such as "far.length". By default it is the first one that the
            message names, and None if it names none.
        status: The `Status` of the solve that refused its input, if one did.

    Example:
        >>> try:
        ...     jstefan.FarPhase("water", 4.0, length=-1.0)
        ... except jstefan.InputError as error:
        ...     print(error.path)
        far.length
    """

    def __init__(self, message: str, path: str | None = None, *, status: Any = None) -> None:
        super().__init__(message)
        self.path = path or next(iter(settings_in(message)), None)
        self.status = status


def settings_in(message: str) -> list[str]:
    """The paths of the settings that `message` names, in order."""
    return [match[1] for match in _SETTING.finditer(message) if match[1]]


def spelled(message: str, spell: Callable[[str], str | None]) -> str:
    """`message` with each setting as `spell` writes it, which gives None for one that it lacks.

    The first sentence is the cause, and always stays. A later one is dropped if it names a setting
    that the reader lacks, so advice that only some readers can follow needs its own sentence.
    """

    def name(match: re.Match[str]) -> str:
        return (spell(match[1]) or match[1]) if match[1] else match[0]

    cause, *cures = _SENTENCE.findall(message) or [""]
    kept = [cure for cure in cures if all(map(spell, settings_in(cure)))]
    return _SETTING.sub(name, "".join([cause, *kept])).rstrip()
