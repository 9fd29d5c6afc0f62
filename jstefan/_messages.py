"""`InputError`, and messages that name the settings that they are about.

A message names a setting by its path in backticks, as in "Give `far.length`." Python shows the
message as it is. A front end with other names for the settings, such as the command with its flags,
passes the message through `spelled`. So each message is written once, and no subpackage needs to
know who will read it.
"""

import re
from collections.abc import Callable
from typing import Any

# Text in single quotes comes from the user, so it is matched only to skip any backticks in it.
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"
_SETTING = re.compile(rf"{_QUOTED}|`([^`]+)`")
_SENTENCE = re.compile(rf"(?:{_QUOTED}|`[^`]+`|.)+?(?:[.?](?: |$)|$)", re.DOTALL)


class InputError(ValueError):
    """The error for bad input. Its message gives the cause and the cure.

    It is a `ValueError`. Under `jit`, `vmap` or `grad`, a value that is traced cannot be checked at
    once, so nothing is raised about it and the result's `ok` is false.

    Args:
        message: The cause and then the cure, with each setting that it names in backticks.
        path: The setting at fault. The default, None, takes the first that the message names.
        status: The `Status` behind the error. The default is None.

    Attributes:
        path: The setting at fault, such as "material", or None if the message names none.
        status: The `Status` of the solve that refused its input, or None if no solve did.

    Examples:
        >>> import jstefan
        >>> try:
        ...     jstefan.Material(2.2, -917.0, 2100.0, 334e3)
        ... except jstefan.InputError as error:
        ...     print(error.path)
        ...     print(error)
        density
        density is -917. It must be finite and positive, in kg/m³.
    """

    def __init__(self, message: str, path: str | None = None, *, status: Any = None) -> None:
        super().__init__(message)
        self.path = path or next(iter(settings_in(message)), None)
        self.status = status


def settings_in(message: str) -> list[str]:
    """Return the paths of the settings that `message` names, in order."""
    return [match[1] for match in _SETTING.finditer(message) if match[1]]


def spelled(message: str, spell: Callable[[str], str | None]) -> str:
    """Return `message` with each setting's path replaced by a front end's name for it.

    `spell` returns that name, or None if the front end has no such setting. The first sentence is
    the cause, and always stays. A later sentence is dropped if it names a setting that the front
    end lacks, so advice that only some readers can follow needs its own sentence.
    """

    def name(match: re.Match[str]) -> str:
        return (spell(match[1]) or match[1]) if match[1] else match[0]

    cause, *cures = _SENTENCE.findall(message) or [""]
    kept = [cure for cure in cures if all(map(spell, settings_in(cure)))]
    return _SETTING.sub(name, "".join([cause, *kept])).rstrip()
