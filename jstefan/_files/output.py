"""Safe output: atomic writes, inputs that are never overwritten, and escaping of a file's text."""

import contextlib
import json
import math
import os
import re
import secrets
import stat
import unicodedata
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from jstefan._messages import InputError

FilePath = str | os.PathLike[str]

_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def safe_text(text: object) -> str:
    """`text` on one line, with control and direction characters spelled out as escapes."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNPRINTABLE else char
        for char in str(text)
    )


def quote(text: object) -> str:
    """File text as it appears in a message: safe, short and in quotes."""
    text = str(text)
    return f"'{safe_text(text if len(text) <= 60 else text[:57] + '...')}'"


def listing(texts: Iterable[object], most: int = 20) -> str:
    """The first few of `texts`, quoted."""
    items = list(texts)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quote, items[:most])) + more


def protect_inputs(outputs: Iterable[FilePath], inputs: Iterable[object]) -> None:
    """Refuse any output that is one of `inputs` (paths, "-" or open files), under any name."""
    held = [status for source in inputs if (status := _status(source))]
    for output in outputs:
        status = _status(Path(os.path.realpath(output)))
        if status and any(os.path.samestat(status, other) for other in held):
            raise InputError(
                f"Writing {safe_text(output)} would overwrite an input. "
                "Choose another place with `out`."
            )


def _status(source: Any) -> os.stat_result | None:
    try:
        if source == "-":
            return os.fstat(0)
        if isinstance(source, str | os.PathLike):
            return os.stat(os.path.expanduser(source))
        return os.fstat(source.fileno())
    except (OSError, ValueError, AttributeError):
        return None


def write_atomic(path: FilePath, content: str | bytes, *, inputs: Iterable[object] = ()) -> Path:
    """Replace `path` in one step, making its folder if need be. Text is written as UTF-8."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with replacing(path, inputs) as temporary:
        temporary.write_bytes(data)
    return Path(path)


@contextlib.contextmanager
def replacing(path: FilePath, inputs: Iterable[object]) -> Iterator[Path]:
    """Yield an empty temporary file, which replaces `path` if the block ends without error."""
    path = Path(path)
    protect_inputs([path], inputs)
    temporary = path.parent / f".jstefan-{secrets.token_hex(8)}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        old = _status(path)
        if old and not stat.S_ISREG(old.st_mode):
            raise OSError(0, "it is not a regular file")
        # Unlike tempfile's private files, this one gets the permissions of the user's umask.
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if old:
            temporary.chmod(stat.S_IMODE(old.st_mode))
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {safe_text(path)}: {error.strerror or error}. "
            "Choose another place with `out`."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def folder_names(labels: Iterable[str], *, reserved: Iterable[str] = ()) -> dict[str, str]:
    """A harmless folder name for each label, distinct even where letter case is ignored."""
    taken = {name.casefold() for name in reserved}
    names = {}
    for label in labels:
        stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", label))
        stem = stem[:50].strip("_-") or "group"
        if _WINDOWS_DEVICE.fullmatch(stem):
            stem += "_"
        name, count = stem, 1
        while name.casefold() in taken:
            count += 1
            name = f"{stem}-{count}"
        taken.add(name.casefold())
        names[label] = name
    return names


def json_text(document: dict[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(document), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, datetime):
        return value.isoformat()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
