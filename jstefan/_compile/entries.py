"""The cache's files. They hold code that will be run, so no one else may write to them."""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

MOST_ENTRIES = 48


def read_entry(path: Path) -> bytes:
    """Raises `OSError` for an entry that is missing or damaged, or that others may have written."""
    stored = _read_private(path)
    checksum, content = stored[:32], stored[32:]
    if checksum != _checksum(path, content):
        raise OSError(f"{path} is damaged.")
    os.utime(path)
    return content


def write_entry(path: Path, content: bytes) -> None:
    """Write one entry, and delete those that have gone unused for longest."""
    _write_private(path, _checksum(path, content) + content)
    entries = sorted(path.parent.glob(f"*{path.suffix}"), key=lambda entry: entry.lstat().st_mtime)
    for stale in entries[:-MOST_ENTRIES]:
        stale.unlink()


def is_private(status: os.stat_result) -> bool:
    """On Windows this is always true, and the folder's access list must see to it."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name, so that one entry cannot be passed off as another."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read_private(path: Path) -> bytes:
    if not hasattr(os, "geteuid"):  # Windows lacks the flags below.
        return path.read_bytes()
    # The open file is checked, since in a shared folder a name can change hands at any time.
    with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        status = os.fstat(file.fileno())
        if not is_private(status) or not stat.S_ISREG(status.st_mode):
            raise PermissionError(f"Others can write to {path}.")
        return file.read()


def _write_private(path: Path, content: bytes) -> None:
    """In one step, and for the user alone whatever the umask or the mode of the old entry."""
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
