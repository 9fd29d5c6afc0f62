"""Turning on the cache of compiled programs, and choosing its folder.

Compiling takes far longer than a solve or an inversion, so programs are kept between processes.
`internals/store.py` describes how the cache works.
"""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path

import jax

from .compiled import Compiled
from .entries import is_private
from .release import INTERNALS

_brief = ContextVar("brief", default=False)
_OFF = {"", "0", "off", "no", "false", "none"}
_lent_to_jax: set[str] = set()
"""The folders that `enable_cache` has given to JAX's own cache, as opposed to any that a user
set."""


def enable_cache(
    folder: str | os.PathLike[str] | None = None, *, meanwhile: Callable[[], object] | None = None
) -> Path | None:
    """Keep compiled programs on disk, so that the next process need not compile them again.

    Most of the time of a first `solve`, `invert` or `fit` goes into compiling. After this call, a
    process loads what an earlier process has compiled, as the `jstefan` command does. Call it once,
    before the work. It applies to all threads, and changes no result.

    A program is kept if it is called outside `jit`, `vmap`, `grad` and `batch`, and if its inputs
    are made of numbers, `Series` and jstefan's own classes. A program whose inputs contain a
    function or a class of yours is compiled in each process, since that code may have changed.

    A kept program is used only with the same source of jstefan, library versions, processor, JAX
    settings and shapes of the inputs. The folder holds the 48 programs that were used last. They
    are executable code, so a file that another user could have written is never loaded.

    On a release of JAX that jstefan has not been tested with, this turns on JAX's own persistent
    compilation cache instead. JAX's cache still traces each program, and sets no limit to the size
    of its folder.

    Args:
        folder: Where to keep the programs. It is made if need be, and is safe to delete. The
            default, None, is the environment variable `JSTEFAN_CACHE`, which may be `off`, or else
            `jstefan` in your cache folder (`~/.cache` on Linux).
        meanwhile: A function to call while other threads compile or load a program, for example to
            import what you will need next. It is called with no arguments, once for each program.
            With the default, None, the calling thread just waits.

    Returns:
        The folder, or None if nothing will be kept there. That is so if the cache is `off`, if the
        folder cannot be written to, or if you have set `jax_compilation_cache_dir`, in which case
        JAX's own cache does the job.

    Examples:
        A script that is run twice. The first run compiles, and the second loads the program:

        >>> import subprocess, sys
        >>> script = '''
        ... import jstefan
        ... jstefan.enable_cache("compiled")
        ... ice = jstefan.solve(jstefan.Temperature(-10.0), [0, 30 * 86400], material="ice")
        ... print(f"{ice.front[-1]:.2f}")
        ... '''
        >>> for run in range(2):
        ...     print(subprocess.check_output([sys.executable, "-c", script], text=True).strip())
        0.60
        0.60
    """
    in_use = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if in_use and in_use not in _lent_to_jax:
        Compiled.store = None
        return None
    usable = _writable(folder)
    if not INTERNALS:
        return _lend_to_jax(usable)
    from .internals.store import Store

    # A store is useful even with no folder, since it compiles the pieces of a program in parallel.
    Compiled.store = Store(usable, _brief.get, meanwhile)
    return usable


@contextlib.contextmanager
def brief_work(brief: bool) -> Iterator[None]:
    """Declare whether the programs that this thread runs inside the block will run only briefly.

    If so, and if `enable_cache` has been called, they are not optimised. They then compile twice as
    fast, and run a third as fast.
    """
    token = _brief.set(brief)
    try:
        yield
    finally:
        _brief.reset(token)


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


def _writable(chosen: str | os.PathLike[str] | None) -> Path | None:
    """Make the chosen or the default folder, and return it. None if it is off or not writable."""
    try:
        if (folder := cache_folder() if chosen is None else Path(chosen).expanduser()) is None:
            return None
        # The cache holds code that will be run, so only its owner may have access.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    return folder.absolute()


def _lend_to_jax(folder: Path | None) -> Path | None:
    """Point JAX's own cache at a subfolder of `folder`. Returns `folder`, or None if it is unfit.

    JAX runs whatever it finds there, so the folder is unfit if anyone else can write to it.
    """
    inner = folder and _writable(folder / "jax")
    if not (folder and inner and is_private(folder.stat()) and is_private(inner.stat())):
        return None
    _lent_to_jax.add(str(inner))
    jax.config.update("jax_compilation_cache_dir", str(inner))
    return folder
