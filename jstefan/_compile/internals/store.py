"""Compiled programs that are kept on disk, and loaded without being traced.

JAX's own cache finds a program by its lowered text, so it must trace and lower it first, which
takes seconds. Here a program is found by its function, its arguments and all else that shapes it.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from ..entries import read_entry, write_entry
from ..memory import release_memory
from ..naming import Unnameable, name_of
from . import pieces
from .options import compiler_options
from .pieces import Piece

LONG_ARRAY = 2**18
"""A piece with an argument of this many numbers gets optimised code, even in brief work."""
Loaded = tuple[list[Piece], Any]
"""A program's pieces, and the structure of its results."""

# Any of JAX's settings may change what is traced, except those for its messages.
_SETTINGS = sorted(name for name in jax.config.values if not name.startswith("jax_log"))
_DEBUGGING = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


class Store:
    """Runs jitted functions on concrete arguments, from any thread."""

    def __init__(
        self,
        folder: Path | None,
        is_brief: Callable[[], bool],
        meanwhile: Callable[[], object] | None,
    ) -> None:
        self.folder, self.is_brief, self.meanwhile = folder, is_brief, meanwhile
        self._loaded: dict[str, Loaded] = {}
        self._lock = threading.RLock()

    def __call__(self, jitted: Any, arguments: tuple[Any, ...]) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if (name := self._name(jitted, structure, leaves)) is None:
            return jitted(*arguments)
        parts, results = self._loaded.get(name) or self._fetch(name, jitted, arguments)
        return results.unflatten(pieces.run(parts, leaves))

    def forget(self) -> None:
        """Free the programs in memory. Those on disk stay."""
        self._loaded = {}

    def _name(self, jitted: Any, structure: Any, leaves: list[Any]) -> str | None:
        """A digest of all that the program depends on, or None if it must not be stored."""
        settings = jax.config.values
        # A program that comes out of JAX's own cache cannot be stored again.
        unfit = settings["jax_compilation_cache_dir"] or any(settings[key] for key in _DEBUGGING)
        if unfit or not _on_first_device(leaves):
            return None
        try:
            static = name_of(structure)
        except Unnameable:
            return None
        types = [(each.shape, each.dtype.name, each.weak_type) for each in map(jax.typeof, leaves)]
        function = jitted.__module__, jitted.__qualname__
        key = function, static, types, [settings[key] for key in _SETTINGS], self.is_brief()
        return hashlib.sha256(f"{_environment()} {key}".encode()).hexdigest()[:32]

    def _fetch(self, name: str, jitted: Any, arguments: tuple[Any, ...]) -> Loaded:
        # Threads that want the same program wait for the first, which uses all the cores anyway.
        with self._lock, ThreadPoolExecutor(pieces.PIECES) as pool:
            path = self.folder and self.folder / f"{name}.program"
            found = self._loaded.get(name) or (path and self._load(path, pool))
            self._loaded[name] = found = found or self._compile(
                path, pool, jitted.trace(*arguments)
            )
        release_memory()
        return found

    def _load(self, path: Path, pool: Executor) -> Loaded | None:
        try:
            stored, skeleton = pickle.loads(read_entry(path))
            # Lowering any LAPACK call links the routines that the stored program expects to find.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
            parts = self._awaited([pool.submit(_piece, *each) for each in stored])
        except Exception:  # Whatever is wrong with an entry, it only costs a compilation.
            return None
        return parts, jax.tree.structure(skeleton)

    def _compile(self, path: Path | None, pool: Executor, traced: Any) -> Loaded:
        found, jobs = pieces.cut(traced.jaxpr), {}
        # The largest piece takes longest, so it goes first.
        for index in sorted(range(len(found)), key=lambda index: -found[index][2]):
            piece, shapes, _ = found[index]
            brief = self.is_brief() and all(shape.size < LONG_ARRAY for shape in shapes)
            options = compiler_options(jax.default_backend(), brief=brief)
            jobs[index] = pool.submit(jax.jit(piece.program).lower(*shapes).compile, options)
        codes = self._awaited([jobs[index] for index in range(len(found))])
        parts = [Piece(piece.inputs, code) for (piece, *_), code in zip(found, codes, strict=True)]
        results = jax.tree.structure(traced.out_info)
        if path is not None:
            with contextlib.suppress(Exception):  # A program that cannot be stored still runs.
                write_entry(path, _pickled(parts, results))
        return parts, results

    def _awaited(self, jobs: list[Future[Any]]) -> list[Any]:
        if self.meanwhile is not None:
            self.meanwhile()
        return [job.result() for job in jobs]


def _on_first_device(leaves: list[Any]) -> bool:
    """Stored programs are made for that device alone."""
    first = jax.devices()[0]
    chosen = jax.config.jax_default_device in (None, first)  # type: ignore[attr-defined]
    alone = jax.process_count() == 1 and jax.sharding.get_abstract_mesh().empty
    placed = (leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed)
    return chosen and alone and all(s == jax.sharding.SingleDeviceSharding(first) for s in placed)


def _pickled(parts: list[Piece], results: Any) -> bytes:
    stored = []
    for inputs, program in parts:
        code, _, own = serialize_executable.serialize(program)
        stored.append((inputs, code, own.num_leaves))
    return pickle.dumps((stored, results.unflatten([0] * results.num_leaves)))


def _piece(inputs: list[int], code: bytes, count: int) -> Piece:
    trees = jax.tree.structure(((0,) * len(inputs), {})), jax.tree.structure([0] * count)
    load = serialize_executable.deserialize_and_load
    return Piece(inputs, load(code, *trees, execution_devices=jax.devices()[:1]))


@functools.cache
def _environment() -> str:
    """The source, the libraries, the hardware and the flags that a program was compiled with."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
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
