"""The cache of compiled programs, which are kept on disk and loaded without being traced.

JAX's own cache finds a program by its lowered text, so it must first trace and lower the program,
which takes seconds. This cache finds a program by a hash of all that determines it:

- the name of the function, and the static part of its arguments (`../naming.py`);
- the shapes and types of the arrays among its arguments;
- JAX's settings, and whether the work is brief (`brief_work`);
- jstefan's source, the versions of the libraries, the hardware and the flags (`_environment`).

A call looks in memory, and then on disk (`../entries.py`). If the program is in neither, it is
traced, cut into pieces that compile in parallel (`pieces.py`), and written to disk. A call that
cannot be cached, such as one whose arguments contain a user's code, goes to the plain `jax.jit`.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import operator
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from ..cores import one_blas_thread
from ..entries import read_entry, write_entry
from ..memory import release_memory
from ..naming import Unnameable, name_of
from . import pieces
from .options import compiler_options
from .pieces import Piece

LONG_ARRAY = 2**18
"""A piece with an argument of at least this many numbers is optimised, even in brief work."""

# Any of JAX's settings may change what is traced, except those for logging.
_chosen = operator.itemgetter(*sorted(n for n in jax.config.values if not n.startswith("jax_log")))
_DEBUGGING = "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


class Loaded(NamedTuple):
    """A compiled program in memory, as its pieces."""

    parts: list[Piece]
    results: Any
    """The pytree structure of the results."""
    calls_lapack: bool

    def run(self, leaves: list[Any]) -> Any:
        # The matrices are too small to gain from BLAS's threads, which on a busy machine can spin
        # for seconds.
        with one_blas_thread if self.calls_lapack else contextlib.nullcontext():
            return self.results.unflatten(pieces.run(self.parts, leaves))


class Store:
    """Runs jitted functions on concrete arguments through the cache, from any thread.

    With `folder` None, programs are kept only in memory.
    """

    def __init__(
        self,
        folder: Path | None,
        is_brief: Callable[[], bool],
        meanwhile: Callable[[], object] | None,
    ) -> None:
        self.folder, self.is_brief, self.meanwhile = folder, is_brief, meanwhile
        self._loaded: dict[Any, Loaded] = {}
        self._lock = threading.RLock()

    def __call__(self, jitted: Any, arguments: tuple[Any, ...]) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        settings = jax.config.values
        # A program that comes out of JAX's own cache cannot be stored again.
        unfit = settings["jax_compilation_cache_dir"] or any(settings[key] for key in _DEBUGGING)
        if unfit or not _on_first_device(leaves):
            return jitted(*arguments)
        types = tuple((each.shape, each.dtype, each.weak_type) for each in map(jax.typeof, leaves))
        key = jitted, structure, types, repr(_chosen(settings)), self.is_brief()
        program = self._loaded.get(key) or self._fetch(key, arguments)
        return jitted(*arguments) if program is None else program.run(leaves)

    def forget(self) -> None:
        """Free the programs in memory. Those on disk stay."""
        self._loaded = {}

    def _fetch(self, key: tuple[Any, ...], arguments: tuple[Any, ...]) -> Loaded | None:
        """Load or compile a program. None if it holds a user's code, and must not be stored."""
        jitted, structure, *details = key
        try:
            text = repr([jitted.__module__, jitted.__qualname__, name_of(structure), details])
        except Unnameable:
            return None
        name = hashlib.sha256((_environment() + text).encode()).hexdigest()[:32]
        path = self.folder and self.folder / f"{name}.program"
        # Threads that want the same program wait for the first, which uses all the cores anyway.
        with self._lock, ThreadPoolExecutor(pieces.PIECES) as pool:
            found = self._loaded.get(key) or (path and self._load(path, pool))
            self._loaded[key] = found = found or self._compile(path, pool, jitted.trace(*arguments))
        release_memory()
        return found

    def _load(self, path: Path, pool: Executor) -> Loaded | None:
        try:
            stored, skeleton, calls_lapack = pickle.loads(read_entry(path))
            jobs = [pool.submit(_piece, *each) for each in stored]
            # Lowering any LAPACK call links the routines that the program will call when it runs.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
            parts = self._awaited(jobs)
        except Exception:  # Whatever is wrong with an entry, it only costs a compilation.
            return None
        return Loaded(parts, jax.tree.structure(skeleton), calls_lapack)

    def _compile(self, path: Path | None, pool: Executor, traced: Any) -> Loaded:
        found, jobs, calls_lapack = pieces.cut(traced.jaxpr), {}, False
        # The largest piece takes longest, so it goes first.
        for index in sorted(range(len(found)), key=lambda index: -found[index][2]):
            piece, shapes, _ = found[index]
            brief = self.is_brief() and all(shape.size < LONG_ARRAY for shape in shapes)
            options = compiler_options(jax.default_backend(), brief=brief)
            lowered = jax.jit(piece.program).lower(*shapes)
            calls_lapack = calls_lapack or "@lapack_" in lowered.as_text()
            jobs[index] = pool.submit(lowered.compile, options)
        codes = self._awaited([jobs[index] for index in range(len(found))])
        parts = [Piece(piece.inputs, code) for (piece, *_), code in zip(found, codes, strict=True)]
        program = Loaded(parts, jax.tree.structure(traced.out_info), calls_lapack)
        if path is not None:
            with contextlib.suppress(Exception):  # A program that cannot be stored still runs.
                write_entry(path, _pickled(program))
        return program

    def _awaited(self, jobs: list[Future[Any]]) -> list[Any]:
        """Call `meanwhile`, and then wait for the results of `jobs`."""
        if self.meanwhile is not None:
            self.meanwhile()
        return [job.result() for job in jobs]


def _on_first_device(leaves: list[Any]) -> bool:
    """Whether a call runs on the first device alone, as every stored program does."""
    first = jax.devices()[0]
    chosen = jax.config.jax_default_device in (None, first)  # type: ignore[attr-defined]
    alone = jax.process_count() == 1 and jax.sharding.get_abstract_mesh().empty
    placed = (leaf.sharding for leaf in leaves if isinstance(leaf, jax.Array) and leaf.committed)
    return chosen and alone and all(s == jax.sharding.SingleDeviceSharding(first) for s in placed)


def _pickled(program: Loaded) -> bytes:
    stored = []
    for inputs, compiled in program.parts:
        code, _, own = serialize_executable.serialize(compiled)
        stored.append((inputs, code, own.num_leaves))
    skeleton = program.results.unflatten([0] * program.results.num_leaves)
    return pickle.dumps((stored, skeleton, program.calls_lapack))


def _piece(inputs: list[int], code: bytes, count: int) -> Piece:
    """Load a piece from its serialised `code`. It has `count` results."""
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
    """The processor's features, since machines with different ones may share a home folder."""
    try:
        return repr(np._core._multiarray_umath.__cpu_features__)  # type: ignore[attr-defined]
    except AttributeError:  # That name is private to NumPy. Each machine then keeps its own.
        return f"{platform.node()} {platform.processor()}"
