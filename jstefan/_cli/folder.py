"""The --out folder.

A hidden ledger in it records the SHA-256 digest of each file that jstefan wrote, so that a later
run replaces or removes only those files, and never one that the user made or edited.
"""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from .._files import protect_inputs, write_atomic
from .._files.output import listing

LEDGER = ".jstefan.json"


class Folder:
    """The output folder of one run of `command`, which may write the files `names`.

    The constructor checks that those files can be written, but writes nothing.
    """

    def __init__(
        self, path: str, command: str, names: Iterable[str], inputs: Iterable[str], overwrite: bool
    ) -> None:
        if not path.strip():
            raise ValueError("--out is empty. Name a folder.")
        self.path, self.command = Path(os.path.expanduser(path)), command
        self.inputs = list(inputs)
        self.written: list[str] = []
        self.waiting: dict[str, str | bytes] = {}
        """Files that are written along with the first results."""
        self.ledger = self._read_ledger()
        targets = {name: self.path / name for name in names}
        protect_inputs(targets.values(), self.inputs)
        try:
            for parent in {target.parent for target in targets.values()}:
                _probe(parent)
            taken = [name for name, target in targets.items() if os.path.lexists(target)]
            blocked = [name for name in taken if targets[name].is_dir()]
            foreign = [name for name in taken if not self._is_ours(name)]
        except OSError as error:
            raise ValueError(
                f"Cannot write to {path}: {error.strerror}. Choose another place with --out."
            ) from None
        if blocked:
            raise ValueError(f"In {path}, {listing(blocked)} is a folder. Choose another --out.")
        if foreign and not overwrite:
            raise ValueError(
                f"{path} holds {listing(foreign, 5)}, which jstefan did not write or which "
                "changed since. Choose another place with --out, or add --overwrite."
            )

    def write(self, files: Mapping[str, str | bytes]) -> None:
        files, self.waiting = {**files, **self.waiting}, {}
        contents = {
            name: text.encode(errors="backslashreplace") if isinstance(text, str) else text
            for name, text in files.items()
        }
        # The ledger goes first and keeps the last digest, so an interrupted run can be repeated.
        for name, content in contents.items():
            digests = [hashlib.sha256(content).hexdigest()]
            if self._is_ours(name):
                digests.append(_digest(self.path / name))
            self.ledger[name] = [self.command, *digests]
        self._save_ledger()
        for name, content in contents.items():
            write_atomic(self.path / name, content, inputs=self.inputs)
            self.written.append(name)

    def write_with(self, name: str, write: Callable[[Path], object]) -> None:
        """Write a file too large for memory by calling `write(path)`, which must be atomic."""
        write(self.path / name)
        self.ledger[name] = [self.command, _digest(self.path / name)]
        self._save_ledger()
        self.written.append(name)

    def finish(self) -> list[str]:
        """Remove what earlier runs of this command left behind, and return the lines to print."""
        stale = [name for name, entry in self.ledger.items() if entry[0] == self.command]
        removed = [name for name in set(stale) - set(self.written) if self._remove(name)]
        if removed:
            self._save_ledger()
        current = {name.split("/")[0] for name in self.written}
        others = []
        with contextlib.suppress(OSError):
            others = [name for name in os.listdir(self.path) if name not in current | {LEDGER}]
        shown = sorted({name.partition("/")[0] + "/" * ("/" in name) for name in self.written})
        shown.sort(key=lambda name: name.endswith("/"))
        more = f" and {len(shown) - 5} more" if len(shown) > 5 else ""
        lines = [f"Wrote to {self.path}: {', '.join(shown[:5])}{more}"]
        if removed:
            lines.append(f"Removed {len(removed)} file(s) that an earlier run wrote there.")
        if others:
            lines.append(f"Also there, and not from this run: {listing(sorted(others), 4)}.")
        return lines

    def _remove(self, name: str) -> bool:
        target = self.path / name
        try:
            protect_inputs([target], self.inputs)
            if not self._is_ours(name):
                return False
            target.unlink()
        except (ValueError, OSError):
            return False
        del self.ledger[name]
        if target.parent != self.path:
            with contextlib.suppress(OSError):
                target.parent.rmdir()
        return True

    def _is_ours(self, name: str) -> bool:
        """Whether jstefan wrote the file, and it has not changed since."""
        target = self.path / name
        # Neither a link nor a doctored ledger may lead out of the folder.
        inside = Path(os.path.realpath(self.path), name) == Path(os.path.realpath(target))
        if not (name in self.ledger and inside and not os.path.isabs(name)):
            return False
        try:
            return target.is_file() and _digest(target) in self.ledger[name][1:]
        except OSError:
            return False

    def _read_ledger(self) -> dict[str, list[str]]:
        """For each file, the command that wrote it and the digests that it may have."""
        try:
            entries = json.loads((self.path / LEDGER).read_bytes())["files"]
            return {name: list(map(str, entry)) for name, entry in entries.items() if entry}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return {}

    def _save_ledger(self) -> None:
        write_atomic(self.path / LEDGER, json.dumps({"files": self.ledger}), inputs=self.inputs)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _probe(folder: Path) -> None:
    """Raise `OSError` unless `folder` can be made and written to."""
    for place in (folder, *folder.parents):
        if place.exists() or place.is_symlink():
            tempfile.TemporaryFile(dir=place).close()
            return
