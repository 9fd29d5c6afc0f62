"""What makes programs small and quick leaves their results as they are."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jstefan
from jstefan import _batch
from jstefan._algebra.knots import count_up_to
from jstefan._algebra.linalg import solve_grams
from jstefan._compile import kernel
from jstefan._compile.release import INTERNALS

MATRIX = np.random.default_rng(0).normal(size=(32, 32)) / 9
BODIES = {
    "plain": (lambda x: jnp.sin(x) + jnp.max(x), True),
    "a vector's product": (lambda x: MATRIX @ x, True),
    "the longest sum": (lambda x: x * jnp.sum(jnp.cos(x[0] * np.arange(4095.0))), True),
    "a long sum": (lambda x: x * jnp.sum(jnp.cos(x[0] * np.arange(4096.0))), False),
    "a matrix's product": (lambda x: jnp.sin(jnp.outer(x, x) @ MATRIX)[:, 0] + x, False),
    "sorting": (lambda x: jnp.sort(x) + 1, False),
    "scattering": (lambda x: x.at[np.array([1, 1, 5])].add(x[:3]), False),
    "LAPACK": (lambda x: jnp.linalg.solve(MATRIX + np.eye(32), x), False),
    "a callback": (lambda x: jax.pure_callback(np.sin, jax.typeof(x), x), False),
}
supported = pytest.mark.skipif(not INTERNALS, reason="kernels are off")


def is_one_kernel(function, *arguments):
    return "xla_cpu_small_call" in jax.jit(function).lower(*arguments).as_text()


@supported
@pytest.mark.parametrize("name", BODIES)
def test_a_loop_is_one_kernel_only_if_it_needs_no_library(name):
    body, expected = BODIES[name]

    def loop(x):
        return lax.fori_loop(0, 3, lambda _, x: body(x), x)

    x = np.linspace(1, 0.1, 32)
    assert is_one_kernel(kernel.one_kernel(loop), x) == expected
    np.testing.assert_allclose(jax.jit(kernel.one_kernel(loop))(x), loop(x), rtol=1e-9)


def test_a_kernel_with_an_unused_argument_is_batched_and_differentiated():
    def loop(x, unused):
        return lax.fori_loop(0, 3, lambda _, x: (jnp.sin(x[0]), x[1] + 1), (x, unused))[0].sum()

    x = np.linspace(0, 1, 6000).reshape(-1, 20)
    for change in lambda f: f, jax.grad, lambda f: jax.vmap(jax.grad(f)), jax.hessian:
        given = x[0, :3] if change is jax.hessian else x
        found = jax.jit(change(kernel.one_kernel(loop)))(given, given)
        np.testing.assert_allclose(found, change(loop)(given, given), atol=1e-12)


def test_a_kernel_takes_constant_and_empty_arguments():
    @kernel.one_kernel
    def loop(x, constant, empty):
        return lax.fori_loop(0, 3, lambda _, x: jnp.sin(constant * x) + jnp.sum(empty), x)

    found = jax.jit(lambda x, empty: loop(x, jnp.ones(4) + 1, empty))(np.ones(4), np.ones((0, 2)))
    np.testing.assert_allclose(found, np.sin(2 * np.sin(2 * np.sin(2))))


@supported
def test_the_default_solver_is_a_kernel_on_a_cpu_alone(monkeypatch):
    def front(level):
        return jstefan.solve(jstefan.Flux(lambda t: level + t), [0, 1]).front

    assert is_one_kernel(front, 1.0)
    for_cuda = jax.jit(front).trace(1.0).lower(lowering_platforms=("cuda",))
    assert "xla_cpu_small_call" not in for_cuda.as_text()
    monkeypatch.setenv("JSTEFAN_KERNELS", "off")
    assert not is_one_kernel(lambda level: front(level), 1.0)


@pytest.mark.parametrize("count", [1, 15, 16, 17, 256, 5000])
def test_knots_are_counted_as_numpy_does(count):
    knots = np.sort(np.random.default_rng(count).integers(0, count + 3, count)).astype(float)
    values = np.arange(-2, count + 5, 0.5)
    found = jax.jit(count_up_to)(knots, values)
    np.testing.assert_array_equal(found, np.searchsorted(knots, values, "right"))


@pytest.mark.parametrize(("systems", "rank"), [(20, 12), (3, 12), (20, 17)])
def test_a_stack_of_grams_is_solved(systems, rank):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(systems, 30, rank)) * np.geomspace(1e-3, 1e4, rank)
    grams, sides = columns.mT @ columns, rng.normal(size=(systems, rank, 2))
    solved, volumes = solve_grams(jnp.asarray(grams), jnp.asarray(sides))
    np.testing.assert_allclose(solved, np.linalg.solve(grams + np.eye(rank), sides), rtol=1e-7)
    np.testing.assert_allclose(2 * volumes, np.linalg.slogdet(grams + np.eye(rank))[1])


@supported
def test_a_program_in_pieces_gives_what_it_gives_whole(monkeypatch):
    from jstefan._compile.internals import pieces

    def program(x, passed, unused):
        early = value = jnp.cos(x)
        for _ in range(12):
            value = jnp.sin(MATRIX @ value) + early
        return [value, early, passed, value, 2.0, MATRIX[0]]

    monkeypatch.setattr(pieces, "SMALLEST", 4)
    arguments = [np.linspace(0, 1, 32), np.arange(3), 1.0]
    found = [piece for piece, _, _ in pieces.cut(jax.make_jaxpr(program)(*arguments))]
    assert len(found) > 2
    for got, wanted in zip(pieces.run(found, arguments), program(*arguments), strict=True):
        np.testing.assert_allclose(got, wanted)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_batch_on_several_cores_keeps_its_order_and_its_precision(count, monkeypatch):
    threads = []

    def member(x):
        threads.append(threading.current_thread())
        return {"twice": 2 * x, "third": jnp.ones(2) / 3}

    monkeypatch.setattr(_batch, "core_count", lambda: 3)
    with jax.enable_x64(False):
        result = jstefan.batch(member, chunk=4)(np.arange(float(count)))
    assert result["twice"].tolist() == list(range(0, 2 * count, 2))
    assert (result["third"].dtype, result["third"].shape) == (np.float32, (count, 2))
    assert threads == [threading.current_thread()]
