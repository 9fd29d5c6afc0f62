"""A batch of the enthalpy scheme as lanes, and the array operations that it is made of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from jstefan._algebra.lanes import running_sum
from jstefan._algebra.tridiagonal import Diagonals, solve_linearly
from jstefan._direct.enthalpy import column, run

DAY = 86_400.0
TIMES = DAY * np.arange(61)


@pytest.mark.parametrize("count", [5, 70])
@pytest.mark.parametrize("reverse", [False, True])
def test_running_sums(count, reverse):
    rows, order = np.random.default_rng(0).normal(size=(count, 3)), -1 if reverse else 1
    found = jax.jit(running_sum, static_argnums=1)(rows, reverse)
    np.testing.assert_allclose(found, np.cumsum(rows[::order], axis=0)[::order], atol=1e-13)


def test_a_batch_of_systems_and_their_transposes_by_cyclic_reduction():
    lower, upper, side = np.random.default_rng(1).uniform(-1, 1, (3, 9, 22))
    lower[:, 0] = upper[:, -1] = 0

    def both(lower, upper, side):
        found, pull = jax.vjp(
            lambda b: solve_linearly(Diagonals(lower, jnp.full(22, 2.1), upper), b), side
        )
        return found, pull(side)[0]

    found, transposed = jax.jit(jax.vmap(both))(lower, upper, side)
    for index in range(9):
        matrix = 2.1 * np.eye(22) + np.diag(lower[index, 1:], -1) + np.diag(upper[index, :-1], 1)
        np.testing.assert_allclose(matrix @ found[index], side[index], atol=1e-13)
        np.testing.assert_allclose(matrix.T @ transposed[index], side[index], atol=1e-13)


def spring(ice_content, air, cells=128):
    return jstefan.solve(
        jstefan.Temperature(jstefan.Series(TIMES, air)),
        TIMES,
        material=jstefan.Material.named("thawing-soil", ice_content=ice_content),
        far=jstefan.FarPhase(None, -4.0, 3.0),
        scheme=jstefan.Enthalpy(cells, step=DAY, tolerance=0.2),
    )


def weather(count):
    random = np.random.default_rng(2)
    return random.uniform(0.2, 0.6, count), random.normal(np.linspace(-5, 8, 61), 3, (count, 61))


@pytest.mark.slow
def test_members_in_uneven_groups_get_what_they_get_alone_from_a_plain_guess(monkeypatch):
    def read(ice_content, air):
        found = spring(ice_content, air)
        return found.front, found.temperature(np.array([0.05, 0.4]), TIMES[:, None]), found.ok

    contents, airs = weather(27)
    fronts, degrees, ok = jax.jit(jax.vmap(read))(contents, airs)
    assert ok.all() and fronts[:, -1].min() > 0.1
    monkeypatch.setattr(column, "FEWEST_NODES", 1000)
    jax.clear_caches()
    for index in 0, 26:
        alone = spring(contents[index], airs[index])
        # Out of `jit`, a solution is rebuilt without its profiles, and marches again.
        again = jax.tree.map(lambda leaf: leaf, alone).temperature(0.4, TIMES)
        np.testing.assert_allclose(fronts[index], alone.front, atol=1e-8)
        np.testing.assert_allclose(degrees[index, :, 1], again, atol=1e-6)


def warmth(ice_content):
    return jnp.mean(spring(ice_content, weather(1)[1][0], 22).temperature(0.3, TIMES))


@pytest.mark.slow
def test_a_second_derivative_is_that_of_differences():
    slopes = jax.jit(lambda at: jax.jvp(jax.value_and_grad(warmth), (at,), (1.0,)))
    (_, slope), (_, curvature) = slopes(0.4)
    differences = np.subtract(slopes(0.4 + 1e-6)[0], slopes(0.4 - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose([slope, curvature], differences, rtol=2e-3)


@pytest.mark.slow
def test_two_derivatives_in_blocks_are_those_of_differences(monkeypatch):
    monkeypatch.setattr(run, "BLOCK", 40)
    jax.clear_caches()
    slopes = jax.jit(lambda at: jax.jvp(jax.value_and_grad(warmth), (at,), (1.0,)))
    (_, slope), (_, curvature) = slopes(0.4)
    differences = np.subtract(slopes(0.4 + 1e-6)[0], slopes(0.4 - 1e-6)[0]) / 2e-6
    assert slope == pytest.approx(differences[0], rel=1e-5)
    assert curvature == pytest.approx(differences[1], rel=2e-3)


@pytest.mark.slow
def test_profiles_that_are_not_read_take_no_memory():
    def last(ice_content, air):
        found = spring(ice_content, air, 400)
        return found.front[-1], found.ok

    program = jax.jit(jax.vmap(last)).lower(*weather(64)).compile()
    assert program.memory_analysis().temp_size_in_bytes < 64 * 401 * 93 * 8 / 2
