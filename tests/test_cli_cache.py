"""The command keeps compiled programs between processes."""

import os
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

from jstefan._compile import cache
from jstefan._compile.compiled import Compiled

posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")


def python(code, folder):
    """What `code` prints, and what JAX logs, in a new process with its cache in `folder`."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"JSTEFAN_CACHE": str(folder), "JAX_LOG_COMPILES": "1"}
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout, result.stderr


def test_a_stored_program_is_reused_and_a_damaged_one_replaced(tmp_path):
    code = (
        "import jstefan; from jstefan._compile.cache import enable_cache; enable_cache();"
        "print(jstefan.solve(jstefan.Flux(1), [0, 1]).front)"
    )

    def run():
        printed, log = python(code, tmp_path)
        return printed, "_integrate" in log

    front, traced = run()
    assert traced
    assert run() == (front, False)
    (entry,) = tmp_path.glob("*.program")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert run() == (front, True)


@pytest.mark.slow
def test_a_warm_inversion_compiles_nothing_and_gives_the_same(tmp_path):
    code = """
import jax, numpy as np, jstefan
from jstefan._compile import cache
jax.config.update("jax_enable_x64", True)
cache.enable_cache()
if WARM:
    del cache._compile
times = np.linspace(0, 1, 30)
front = 0.5 + times + np.random.default_rng(0).normal(0, 0.005, times.size)
estimate = jstefan.invert(times, front)
assert abs(estimate.flux[15] / np.exp(0.5 + times[15]) - 1) < 0.1
print(np.array([estimate.flux, estimate.lower, estimate.temperature(0.1, times)]).tolist())
"""
    cold, _ = python("WARM = False" + code, tmp_path)
    assert python("WARM = True" + code, tmp_path)[0] == cold


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Runs a small program through the cache as a new process would. Says if it compiled."""
    jax_cache = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    monkeypatch.setenv("JSTEFAN_CACHE", str(tmp_path))
    monkeypatch.setattr(Compiled, "store", None)
    cache.enable_cache()

    def run(size=2):
        traced = []

        def double(x):
            traced.append(True)
            return 2 * x

        monkeypatch.setattr(cache, "_loaded", {})
        cache._environment.cache_clear()
        assert Compiled(double)(np.ones(size)).tolist() == [2] * size
        return bool(traced)

    yield run
    cache._environment.cache_clear()
    jax.config.update("jax_compilation_cache_dir", jax_cache)


@posix
@pytest.mark.parametrize("mode", [0o664, 0o646])
def test_an_entry_that_others_may_write_is_not_unpickled(mode, compiles, tmp_path, monkeypatch):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = tmp_path.glob("*.program")
    entry.chmod(mode)
    unpickled = []
    with monkeypatch.context() as patch:
        spy = types.SimpleNamespace(loads=unpickled.append, dumps=cache.pickle.dumps)
        patch.setattr(cache, "pickle", spy)
        assert compiles()
    assert unpickled == []
    assert not compiles()


@posix
def test_entries_are_private_whatever_the_umask(compiles, tmp_path):
    umask = os.umask(0o002)
    try:
        compiles()
    finally:
        os.umask(umask)
    assert [entry.stat().st_mode & 0o777 for entry in tmp_path.iterdir()] == [0o600]


@posix
def test_a_link_or_a_renamed_entry_is_not_run(compiles, tmp_path):
    compiles()
    (entry,) = tmp_path.glob("*.program")
    entry.symlink_to(entry.rename(tmp_path / "elsewhere"))
    assert compiles()
    compiles(3)
    (other,) = set(tmp_path.glob("*.program")) - {entry}
    other.replace(entry)
    assert compiles()


def test_the_cache_works_without_numpys_private_names(compiles, monkeypatch):
    monkeypatch.delattr(np._core._multiarray_umath, "__cpu_features__")
    assert [compiles(), compiles()] == [True, False]


def test_the_command_runs_without_jaxs_experimental_module(tmp_path):
    code = (
        "import sys; sys.modules['jax.experimental.serialize_executable'] = None;"
        "from jstefan._cli import main; main(['materials'])"
    )
    assert "ice" in python(code, tmp_path)[0]
