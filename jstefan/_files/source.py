"""Loading the bytes of a path, a stream or standard input, and decoding them to text."""

import codecs
import contextlib
import os
import re
import sys
from typing import IO, Any

import charset_normalizer

from jstefan._files import limits
from jstefan._files.output import quote, safe_text
from jstefan._messages import InputError

Source = str | os.PathLike[str] | IO[Any]

# UTF-32 comes first, because its byte-order mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_OTHER_FORMATS = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): "compressed",
    (b"%PDF",): "a PDF",
    (b"\x0e\x03\x13\x01", b"CDF\x05"): "HDF4 or CDF-5",
    (b"\x89PNG", b"\xff\xd8\xff"): "an image",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "HTML or XML",
    (b"version https://git-lfs",): "a Git LFS pointer",
    (b'{"', b"[{", b"{\n", b"[\n"): "JSON",
}
_CURE = "Save the table as CSV or .xlsx."


def load(source: Source) -> bytes | str:
    """The whole content of `source`. More than `limits.MAX_BYTES` is an error."""
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input. Pipe a table or name a file.")
            data = getattr(sys.stdin, "buffer", sys.stdin).read(limits.MAX_BYTES + 1)
        elif isinstance(source, str | os.PathLike):
            with open(os.path.expanduser(source), "rb") as file:
                limits.check(os.fstat(file.fileno()).st_size, limits.MAX_BYTES, "bytes")
                data = file.read(limits.MAX_BYTES + 1)
        elif hasattr(source, "read"):
            data = source.read(limits.MAX_BYTES + 1)
        else:
            raise InputError(f"Cannot read a {type(source).__name__}. Give a path or an open file.")
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot read {safe_text(source)}: {cause}. Check the path.") from None
    except UnicodeError:
        raise InputError("The file was opened with the wrong encoding. Open it as 'rb'.") from None
    limits.check(len(data), limits.MAX_BYTES, "bytes")
    return data


def peek(path: str) -> bytes:
    """The first bytes of a regular file. A pipe gives none, as it can be read only once."""
    if os.path.isfile(path):
        with contextlib.suppress(OSError), open(path, "rb") as file:  # `load` says what is wrong.
            return file.read(8)
    return b""


def decode(data: bytes | str, encoding: str | None, notes: list[str]) -> str:
    """The text, with Unix line ends and no byte-order marks."""
    if isinstance(data, bytes):
        for starts, kind in _OTHER_FORMATS.items():
            if data.startswith(starts):
                raise InputError(f"The file is {kind}. {_CURE}")
        encoding = encoding or _encoding(data, notes)
        try:
            data = data.decode(encoding)
        except LookupError:
            raise InputError(
                f"Unknown `encoding` {quote(encoding)}. Use a name such as utf-8 or cp1252."
            ) from None
        except UnicodeError:
            raise InputError(
                f"The file is not {encoding} text. Name its encoding with `encoding`."
            ) from None
    text = data.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"The file is binary or damaged: it has zero bytes. {_CURE}")
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    return text


def _encoding(data: bytes, notes: list[str]) -> str:
    """Guess the encoding from a byte-order mark, from zero bytes or from the letters used."""
    for marks, name in _MARKS.items():
        if data.startswith(marks):
            return name
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    with_text = b"\n".join(re.findall(rb"(?m)^[^\n\x80-\xff]*+[\x80-\xff].*", data[:500_000]))
    try:
        data.decode()
    except UnicodeDecodeError:
        # A few accents are too few for statistical detection, and are nearly always Western.
        guess = None
        if re.search(rb"[\x80-\xff]{3}", with_text):
            guess = charset_normalizer.from_bytes(with_text).best()
        western = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
        name = guess.encoding if guess and not guess.encoding.startswith("utf") else western
        notes.append(f"The file is not UTF-8 and was read as {name} (`encoding` changes that).")
        return name
    return "utf-8"
