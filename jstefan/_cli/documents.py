"""Rewriting the notes and warnings of a JSON summary to name flags instead of keywords."""

from typing import Any

from .spelling import with_flags

_REMARKS = "notes", "warnings", "message"


def in_flags(value: Any, is_remark: bool = False) -> Any:
    """A copy of the summary `value` whose notes, warnings and messages name flags."""
    if isinstance(value, dict):
        return {key: in_flags(each, key in _REMARKS) for key, each in value.items()}
    if isinstance(value, list):
        return [in_flags(each, is_remark) for each in value]
    return with_flags(value) if is_remark and isinstance(value, str) else value
