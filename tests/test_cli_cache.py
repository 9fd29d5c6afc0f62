"""The command, and Python after `enable_cache`, keep compiled programs between processes."""

import dataclasses
import os
import pickle
import subprocess
import sys
import unittest.mock
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import optax
import pytest

import jstefan
from jstefan._compile.cache import brief_work, enable_cache
from jstefan._compile.compiled import Compiled
from jstefan._compile.release import INTERNALS

pytestmark = pytest.mark.skipif(not INTERNALS, reason="JAX's own cache stands in")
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


@pytest.mark.slow
def test_a_stored_program_is_reused_and_a_damaged_one_replaced(tmp_path):
    code = (
        "import jstefan; jstefan.enable_cache();print(jstefan.solve(jstefan.Flux(1), [0, 1]).front)"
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
from jstefan._compile.cache import enable_cache
jax.config.update("jax_enable_x64", True)
enable_cache()
if WARM:
    del type(jstefan._compile.compiled.Compiled.store)._compile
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
    from jstefan._compile.internals import store

    jax_cache = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    monkeypatch.setattr(Compiled, "store", None)

    def run(size=2, other=None):
        traced = []

        def double(x, other):
            traced.append(True)
            return 2 * x

        assert enable_cache(tmp_path) == tmp_path
        store._environment.cache_clear()
        assert Compiled(double)(np.ones(size), other).tolist() == [2] * size
        return bool(traced)

    yield run
    store._environment.cache_clear()
    jax.config.update("jax_compilation_cache_dir", jax_cache)


@jstefan.extend.pytree
class OwnWall(jstefan.Flux):
    pass


class OwnTuple(NamedTuple):
    value: float


@dataclasses.dataclass(frozen=True)
class OwnSetting:
    pass


@pytest.mark.parametrize(
    "make",
    [
        lambda: OwnWall(1.0),
        lambda: OwnTuple(1.0),
        lambda: jstefan.Flux(lambda t: 2 * t),
        lambda: jax.tree_util.Partial(python),
        lambda: jstefan.Material(1, 1, 1, 1, name=OwnSetting()),
        lambda: jstefan.GradientFit(optax.adam(0.1)),
    ],
    ids=["subclass", "named tuple", "callable", "partial", "static field", "optimiser"],
)
def test_a_program_with_a_users_code_is_not_stored(make, compiles, tmp_path):
    assert [compiles(other=make()), compiles(other=make())] == [True, True]
    assert list(tmp_path.iterdir()) == []


def test_arguments_that_differ_only_in_their_structure_are_stored_apart(compiles):
    schemes = [
        jstefan.Spectral(),
        jstefan.Spectral(8),
        jstefan.Spectral().refined(jstefan.Status.TOO_FEW_MODES),
    ]
    others = [
        *schemes,
        jstefan.Flux(1),
        jstefan.Temperature(1),
        {"a": 1.0},
        {"b": 1.0},
        1.0,
        np.float64(1),
    ]
    assert [compiles(other=other) for other in others] == [True] * len(others)
    assert [compiles(other=other) for other in others] == [False] * len(others)


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.enable_x64(False),
        lambda: jax.default_matmul_precision("bfloat16"),
        lambda: jax.threefry_partitionable(False),
        lambda: brief_work(True),
    ],
    ids=["x64", "products", "random numbers", "brief"],
)
def test_programs_under_other_settings_are_stored_apart(setting, compiles):
    assert compiles()
    with setting():
        assert [compiles(), compiles()] == [True, False]
    assert not compiles()


def test_threads_compile_a_program_once_and_each_get_their_own_result(compiles, tmp_path):
    traced, waits = [], []
    double = Compiled(lambda x: traced.append(True) or 2 * x)
    enable_cache(tmp_path, meanwhile=lambda: waits.append(True))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(double, np.arange(16.0))) == list(range(0, 32, 2))
    assert (len(traced), len(waits), len(list(tmp_path.iterdir()))) == (1, 1, 1)


def test_a_folder_that_cannot_be_made_costs_only_the_cache(compiles, tmp_path):
    (tmp_path / "file").touch()
    assert enable_cache(tmp_path / "file" / "cache") is None
    assert Compiled(lambda x: 2 * x)(1.0) == 2


@posix
@pytest.mark.parametrize("mode", [0o664, 0o646])
def test_an_entry_that_others_may_write_is_not_unpickled(mode, compiles, tmp_path, monkeypatch):
    assert [compiles(), compiles()] == [True, False]
    (entry,) = tmp_path.glob("*.program")
    entry.chmod(mode)
    unpickled = []
    with monkeypatch.context() as patch:
        patch.setattr(pickle, "loads", unpickled.append)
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


def test_blas_is_held_to_one_thread_only_for_a_program_that_calls_lapack(compiles, monkeypatch):
    limit = unittest.mock.MagicMock()
    monkeypatch.setattr("jstefan._compile.internals.store.one_blas_thread", limit)
    compiles()
    assert limit.__enter__.call_count == 0
    for _ in "compiled", "loaded":
        enable_cache(Compiled.store.folder)
        np.testing.assert_allclose(Compiled(jax.numpy.linalg.inv)(2 * np.eye(3)), np.eye(3) / 2)
    assert limit.__enter__.call_count == 2
