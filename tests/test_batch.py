"""Chunks, devices and hosts give the results of one device."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jstefan
from jstefan import _batch

TIMES = np.linspace(0, 1, 5)
PROGRAM = [sys.executable, str(Path(__file__).with_name("devices_program.py"))]


def member(flux):
    scheme = jstefan.Spectral(8, 1e-4, steps=6, stages=3)
    return jstefan.solve(jstefan.Flux(flux), TIMES, scheme=scheme)


def test_chunks_equal_a_loop_and_do_not_recompile(compilations):
    fluxes = np.linspace(0.5, 1.5, 7)
    solutions = jstefan.batch(member, chunk=3)(fluxes)
    np.testing.assert_allclose(solutions.front, [member(flux).front for flux in fluxes], rtol=1e-9)
    compilations.clear()
    assert np.asarray(jstefan.batch(member, chunk=3)(-fluxes).ok).tolist() == [False] * 7
    assert compilations == []


@pytest.mark.slow
def test_gradient_and_its_memory():
    def total(fluxes):
        return jnp.sum(jstefan.batch(lambda flux: member(flux).front[-1], chunk=4)(fluxes))

    few, many = (jax.jit(jax.grad(total)).lower(np.ones(n)).compile() for n in (8, 400))
    slope = (member(1 + 1e-6).front[-1] - member(1 - 1e-6).front[-1]) / 2e-6
    np.testing.assert_allclose(few(np.ones(8)), slope, rtol=1e-6)
    assert many.memory_analysis().temp_size_in_bytes < 2 * few.memory_analysis().temp_size_in_bytes


@pytest.mark.parametrize("arguments", [(), (1.0,), (np.ones(0),), (np.ones(2), np.ones(3))])
def test_a_ragged_batch_is_refused(arguments):
    with pytest.raises(ValueError, match="same leading axis"):
        jstefan.batch(member)(*arguments)


@pytest.mark.parametrize("devices", [[], 2, "cpu", [0], "twice"])
def test_bad_devices_are_refused(devices):
    with pytest.raises(ValueError, match="distinct devices"):
        jstefan.batch(member, devices=jax.devices()[:1] * 2 if devices == "twice" else devices)


def test_a_batch_inside_a_batch_is_refused():
    with pytest.raises(ValueError, match="already spread"):
        jstefan.batch(jstefan.batch(jnp.sin))(np.ones((3, 2)))


def test_a_network_maps_over_a_table_column():
    network = eqx.nn.MLP("scalar", "scalar", 4, 1, key=jax.random.key(0))
    np.testing.assert_allclose(jstefan.batch(network)(pd.Series(TIMES)), jax.vmap(network)(TIMES))


def test_gradient_by_what_the_members_share():
    def total(weight):
        return jnp.sum(jstefan.batch(lambda x: jnp.sin(weight * x), chunk=2)(TIMES))

    for gradient in jax.grad(total), jax.jit(jax.grad(total)), jax.jacfwd(total):
        np.testing.assert_allclose(gradient(0.7), TIMES @ np.cos(0.7 * TIMES))
    np.testing.assert_allclose(jax.vmap(total)(TIMES), np.sin(np.outer(TIMES, TIMES)).sum(axis=1))


def test_a_setting_in_a_with_block_reaches_every_member():
    def draw(key):
        return jax.random.normal(key, (3,))

    keys = jax.random.split(jax.random.key(0), 5)
    for partitionable in True, False:
        with jax.threefry_partitionable(partitionable):
            np.testing.assert_allclose(jstefan.batch(draw)(keys), jax.vmap(draw)(keys), rtol=1e-12)


@pytest.mark.slow
def test_solutions_keep_a_wall_that_is_a_callable():
    solutions = jstefan.batch(lambda level: member(lambda t: level + t))(np.array([0.5, 1.0]))
    np.testing.assert_allclose(solutions.temperature(0.0, TIMES), solutions.wall_temperature, 1e-3)


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set from threads that end at once, since threadpoolctl obeys one living thread alone."""

    def limit(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    if not (before := blas_threads()):
        pytest.skip("threadpoolctl finds no BLAS")
    limit(2)
    yield
    limit(max(before))


def test_overlapping_batches_hold_blas_until_the_last_ends(monkeypatch, two_blas_threads):
    """The first batch to begin is the first to end."""
    monkeypatch.setattr("jstefan._batch.core_count", lambda: 2)
    joined, second_began, first_began = _batch._joined, threading.Event(), threading.Event()
    first_ended = threading.Event()

    def join_in_turn(parts, count):
        began, awaited = (first_began, second_began) if count == 4 else (second_began, first_ended)
        began.set()
        assert awaited.wait(60)
        return joined(parts, count)

    monkeypatch.setattr(_batch, "_joined", join_in_turn)
    with ThreadPoolExecutor(2) as pool:
        double = jstefan.batch(lambda x: 2 * x)
        first = pool.submit(double, np.arange(4.0))
        assert first_began.wait(60)
        second = pool.submit(double, np.arange(6.0))
        assert first.result().tolist() == [0, 2, 4, 6]
        meanwhile = blas_threads()
        first_ended.set()
        assert second.result().tolist() == [0, 2, 4, 6, 8, 10]
        assert (meanwhile, blas_threads()) == ({1}, {2})


def test_batches_on_dasks_threads_equal_one_batch():
    fluxes, fronts = np.linspace(0.5, 1.5, 28), jstefan.batch(member, chunk=3)
    blocks = dask.array.from_array(fluxes, 7).map_blocks(
        lambda block: np.asarray(fronts(block).front[:, -1]), meta=fluxes[:0]
    )
    expected = np.concatenate([fronts(block).front[:, -1] for block in np.split(fluxes, 4)])
    np.testing.assert_array_equal(blocks.compute(scheduler="threads", num_workers=4), expected)


PLACED = """
import jax, numpy as np, jstefan
from jax.sharding import NamedSharding, PartitionSpec

jax.config.update("jax_num_cpu_devices", 3)
values, double = np.arange(6.0), jstefan.batch(lambda x: 2 * x)
spread = NamedSharding(jax.make_mesh((3,), ("other",)), PartitionSpec("other"))
for place in jax.devices()[1], spread:
    np.testing.assert_array_equal(double(jax.device_put(values, place)), 2 * values)
earlier = double(values)
np.testing.assert_array_equal(double(earlier), 4 * values)
np.testing.assert_array_equal(jstefan.batch(lambda x: x + earlier.sum())(values), values + 30)
"""


@pytest.mark.slow
@pytest.mark.parametrize("kernels", ["on", "off"])
def test_arguments_may_lie_on_any_device(kernels, monkeypatch):
    monkeypatch.setenv("JSTEFAN_KERNELS", kernels)
    command = [sys.executable, "-c", PLACED]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_several_devices():
    result = subprocess.run(PROGRAM, capture_output=True, text=True, timeout=300)
    assert "2 devices agree" in result.stdout, result.stderr


@pytest.mark.slow
def test_two_processes_on_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*PROGRAM, port, index], **pipes) for index in "01"]
    try:
        for out, err in [process.communicate(timeout=120) for process in processes]:
            assert "4 devices agree" in out, err
    finally:
        for process in processes:
            process.kill()
