"""Keeping compiled code between runs, since compiling takes far longer than inverting."""

import contextlib
import functools
import hashlib
import importlib
import importlib.metadata
import os
import pickle
import platform
import stat
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from . import pieces
from .compiled import Compiled, compiler_options, platform_in_use
from .memory import release_memory
from .pieces import Piece

MOST_ENTRIES = 48
LONG_ARRAY = 2**18
"""A piece that is given one is never brief."""
Program = tuple[list[Piece], Any]
"""The pieces, and the structure of the results."""

_loaded: dict[str, Program] = {}
_brief = ContextVar("brief", default=False)
_OFF = {"", "0", "off", "no", "false", "none"}


def cache_folder() -> Path | None:
    """`JSTEFAN_CACHE`, or the user's cache folder. None if caching is turned off."""
    chosen = os.environ.get("JSTEFAN_CACHE")
    if chosen is not None:
        return None if chosen.strip().lower() in _OFF else Path(chosen).expanduser()
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
    elif sys.platform == "darwin":
        base = Path.home() / "Library" / "Caches"
    else:
        base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base) / "jstefan"


def enable_cache() -> Path | None:
    """Keep compiled programs on disk. Returns their folder, or None if there is none."""
    Compiled.store = None
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        # The user has JAX's own cache, and programs that come out of that cannot be stored again.
        return None
    try:
        _serializer()
        if (folder := cache_folder()) is not None:
            # The cache holds code that will be run, so it is the user's alone.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except (ImportError, OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        folder = None
    Compiled.store = functools.partial(_run, folder)
    return folder


@contextlib.contextmanager
def brief_work(brief: bool) -> Iterator[None]:
    """Say whether the programs that this thread runs inside the block will run only briefly.

    If so, and the cache is on, they get code that compiles twice as fast and runs a third as fast.
    """
    token = _brief.set(brief)
    try:
        yield
    finally:
        _brief.reset(token)


def _serializer() -> Any:
    """An experimental part of JAX. Should it move, the command runs without a cache."""
    return importlib.import_module("jax.experimental.serialize_executable")


def _run(folder: Path | None, jitted: Any, arguments: tuple[Any, ...]) -> Any:
    """Run a stored program. JAX's own cache would trace it again first, which takes seconds."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.typeof(leaf).str_short() for leaf in leaves]
    signature = f"{jitted.__name__} {structure} {shapes} {jax.config.jax_enable_x64} {_brief.get()}"  # type: ignore[attr-defined]
    if " at 0x" in signature:  # A user's function, which no other process can name.
        return jitted(*arguments)
    name = hashlib.sha256((_environment() + signature).encode()).hexdigest()[:32]
    if name not in _loaded:
        path = folder and folder / f"{name}.program"
        with ThreadPoolExecutor(pieces.PIECES) as pool:
            found = path and _load(path, pool)
            _loaded[name] = found or _compile(
                path, pool, jitted.trace(*arguments), platform_in_use(arguments)
            )
        release_memory()
    parts, results = _loaded[name]
    return results.unflatten(pieces.run(parts, leaves))


@functools.cache
def _environment() -> str:
    """All that a compiled program depends on, besides its arguments."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    device = jax.devices()[0]
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__]
    versions.append(importlib.metadata.version("optax"))
    hardware = [platform.machine(), _processor(), device.device_kind]
    hardware.append(getattr(device.client, "platform_version", ""))
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "JSTEFAN_KERNELS")]
    return repr([digest.hexdigest(), versions, hardware, flags])


def _processor() -> str:
    """A home folder may be shared by machines with different instruction sets."""
    try:
        return repr(np._core._multiarray_umath.__cpu_features__)  # type: ignore[attr-defined]
    except AttributeError:  # That name is private to NumPy. Each machine then keeps its own.
        return f"{platform.node()} {platform.processor()}"


def _load(path: Path, pool: Executor) -> Program | None:
    def load(inputs: list[int], code: bytes, count: int) -> Piece:
        trees = jax.tree.structure(((0,) * len(inputs), {})), jax.tree.structure([0] * count)
        devices = jax.devices()[:1]
        return Piece(
            inputs, _serializer().deserialize_and_load(code, *trees, execution_devices=devices)
        )

    try:
        content = _read_private(path)
        checksum, content = content[:32], content[32:]
        if checksum != _checksum(path, content):
            return None
        stored, skeleton = pickle.loads(content)
        # Lowering any LAPACK call links the routines that the stored program expects to find.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        parts = _awaited([pool.submit(load, *each) for each in stored])
        os.utime(path)
    except Exception:  # Whatever is wrong with an entry, it only costs a compilation.
        return None
    return parts, jax.tree.structure(skeleton)


def _compile(path: Path | None, pool: Executor, traced: Any, platform: str) -> Program:
    found, jobs = pieces.cut(traced.jaxpr), {}
    # The largest piece takes longest, so it goes first.
    for index in sorted(range(len(found)), key=lambda index: -found[index][2]):
        piece, shapes, _ = found[index]
        lowered = jax.jit(piece.program).lower(*shapes)
        brief = _brief.get() and all(shape.size < LONG_ARRAY for shape in shapes)
        jobs[index] = pool.submit(lowered.compile, compiler_options(platform, brief=brief))
    compiled = _awaited([jobs[index] for index in range(len(found))])
    parts = [Piece(piece.inputs, code) for (piece, *_), code in zip(found, compiled, strict=True)]
    results = jax.tree.structure(traced.out_info)
    if path is not None:
        with contextlib.suppress(Exception):  # A program that cannot be stored still runs.
            _store(path, parts, results)
    return parts, results


def _store(path: Path, parts: list[Piece], results: Any) -> None:
    stored = []
    for inputs, program in parts:
        code, _, own = _serializer().serialize(program)
        stored.append((inputs, code, own.num_leaves))
    content = pickle.dumps((stored, results.unflatten([0] * results.num_leaves)))
    _write_private(path, _checksum(path, content) + content)
    entries = sorted(path.parent.glob("*.program"), key=lambda entry: entry.lstat().st_mtime)
    for stale in entries[:-MOST_ENTRIES]:
        stale.unlink()


def _awaited(jobs: list[Future[Any]]) -> list[Any]:
    # Every command that compiles goes on to draw, and this thread would only wait.
    importlib.import_module("jstefan._plots")
    return [job.result() for job in jobs]


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name, so that one entry cannot be passed off as another."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read_private(path: Path) -> bytes:
    """An entry is code that will be run, so no one but the user may have been able to write it."""
    if not hasattr(os, "geteuid"):  # Windows, where the folder's access list must see to that.
        return path.read_bytes()
    # The open file is checked, since in a shared folder a name can change hands at any time.
    with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        status = os.fstat(file.fileno())
        shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if shared or status.st_uid != os.geteuid() or not stat.S_ISREG(status.st_mode):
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
