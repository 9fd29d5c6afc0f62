"""Reading and writing the files of the cache, each of which is one entry.

An entry is a SHA-256 checksum followed by its content. It holds code that will be run, so it is
read only if it belongs to this user and no one else can write to it.
"""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

MOST_ENTRIES = 48


def read_entry(path: Path) -> bytes:
    """Return the content of an entry, and mark the entry as recently used.

    Raises `OSError` if it is missing or damaged, or if another user could have written it.
    """
    stored = _read_private(path)
    checksum, content = stored[:32], stored[32:]
    if checksum != _checksum(path, content):
        raise OSError(f"{path} is damaged.")
    os.utime(path)
    return content


def write_entry(path: Path, content: bytes) -> None:
    """Write one entry, and delete the least recently used entries beyond `MOST_ENTRIES`."""
    _write_private(path, _checksum(path, content) + content)
    entries = sorted(path.parent.glob(f"*{path.suffix}"), key=lambda entry: entry.lstat().st_mtime)
    for stale in entries[:-MOST_ENTRIES]:
        stale.unlink()


def is_private(status: os.stat_result) -> bool:
    """Whether a file or folder belongs to this user, and no one else can write to it.

    On Windows this is always true, and the folder's access control list must keep others out.
    """
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    """The checksum of an entry. It covers the file's name, so a renamed entry is rejected."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read_private(path: Path) -> bytes:
    if not hasattr(os, "geteuid"):  # Windows lacks the flags below.
        return path.read_bytes()
    # Check the open file and not its path, since in a shared folder the path can be replaced at any
    # time.
    with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        status = os.fstat(file.fileno())
        if not is_private(status) or not stat.S_ISREG(status.st_mode):
            raise PermissionError(f"Others can write to {path}.")
        return file.read()


def _write_private(path: Path, content: bytes) -> None:
    """Write a file atomically and for its owner alone, whatever the umask or the old mode."""
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
