"""The `jstefan` command. It turns flags into a `Case`, runs it, and reports the result.

`commands` declares each command, with the groups of flags in `flags`, `model_flags` and
`fit_flags`. The module named after a command does its work. No physics is done here.
"""

from .app import main

__all__ = ["main"]
