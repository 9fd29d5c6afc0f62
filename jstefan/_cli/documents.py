"""A summary as the command writes it: in terms of its flags."""

from typing import Any

from .spelling import with_flags

_REMARKS = "notes", "warnings", "message"


def in_flags(value: Any, is_remark: bool = False) -> Any:
    """A summary with flags in place of the settings that its remarks name."""
    if isinstance(value, dict):
        return {key: in_flags(each, key in _REMARKS) for key, each in value.items()}
    if isinstance(value, list):
        return [in_flags(each, is_remark) for each in value]
    return with_flags(value) if is_remark and isinstance(value, str) else value
