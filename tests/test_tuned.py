"""`Solution.tuned`, judged by exact solutions and the independent solver."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from experiments.references.reference import reference
from jstefan import Enthalpy, Flux, Initial, Spectral, Temperature, examples, solve
from jstefan._direct.tuning.spectral import even_period, ladder

TIMES, START = np.linspace(0, 1, 7), Initial(0.3)


def swing(t, pace, xp=jnp):
    return 1 + 0.6 * xp.sin(pace * t) ** 2


def swinging(pace, scheme=None):
    return solve(Flux(lambda t: swing(t, pace)), TIMES, initial=START, scheme=scheme)


def error(front, pace):
    truth = reference(lambda t: swing(t, pace, np), TIMES, 0.3).front
    return np.max(np.abs(front / truth - 1))


@functools.cache
def solved():
    return swinging(jnp.asarray(4.0))


@pytest.mark.slow
def test_fixed_steps_reach_the_tolerance_and_refuse_what_they_cannot_solve():
    scheme = solved().tuned(1e-5)
    assert scheme.steps <= 20 and scheme.modes <= 12 and scheme.tolerance <= 1e-5
    paces = [4.0, 3.6, 4.4, 7.0, 12.0, 60.0]
    found = [jax.jit(swinging, static_argnums=1)(jnp.asarray(pace), scheme) for pace in paces]
    errors = np.array([error(each.front, pace) for each, pace in zip(found, paces, strict=True)])
    ok = np.array([each.ok for each in found])
    assert ok[:3].all() and errors[:3].max() < 1e-5
    assert not ok[-1] and errors[-1] > 1e-4 and errors[ok].max() < 1e-4


@pytest.mark.slow
def test_a_tolerance_may_be_tighter_than_that_of_the_solve():
    coarse = swinging(jnp.asarray(4.0), Spectral(8, 1e-3, 3, stages=3))
    assert coarse.ok and error(coarse.front, 4.0) > 1e-5
    found = swinging(jnp.asarray(4.0), coarse.tuned(1e-7))
    assert found.ok and error(found.front, 4.0) < 1e-7


@pytest.mark.slow
def test_a_batch_is_tuned_for_its_hardest_member():
    paces = np.array([[2.0, 4.0], [20.0, np.nan]])
    batch = jax.tree.map(
        lambda *leaves: np.reshape(leaves, (2, 2, *np.shape(leaves[0]))),
        *(jax.jit(swinging)(pace) for pace in paces.flat),
    )
    found = swinging(jnp.asarray(20.0), batch.tuned(1e-5))
    assert found.ok and error(found.front, 20.0) < 1e-5


@pytest.mark.slow
def test_a_jump_gets_adaptive_steps():
    def heater(moment, xp):
        return lambda t: xp.where(t < moment, 1.5, 0.2)

    scheme = solve(Flux(heater(jnp.asarray(0.3719), jnp)), TIMES, initial=START).tuned(1e-5)
    assert scheme.steps is None and scheme.modes < 20
    found = solve(Flux(heater(jnp.asarray(0.41), jnp)), TIMES, initial=START, scheme=scheme)
    truth = reference(heater(0.41, np), TIMES, 0.3, breaks=[0.41]).front
    assert found.ok and np.max(np.abs(found.front / truth - 1)) < 3e-5


@pytest.mark.slow
def test_two_phases_in_float32():
    exact = examples.two_phase_neumann(0.5, 0.5, 1.0, 1.0)
    truth = np.asarray(exact.front(TIMES))
    with jax.enable_x64(False):
        problem = functools.partial(
            solve, Temperature(0.5), TIMES, far=jstefan.FarPhase(None, -0.5)
        )
        found = problem(scheme=problem().tuned(1e-3))
    assert found.ok and found.scheme.modes < 20
    np.testing.assert_allclose(found.front, truth, rtol=1e-3)


@pytest.mark.slow
def test_a_grid_reaches_the_tolerance_and_refuses_what_it_cannot_solve():
    exact, times = examples.neumann(0.3), np.linspace(0, 1, 11)

    def problem(swing, scheme):
        wall = Temperature(lambda t: 0.3 + jnp.asarray(swing) * jnp.sin(150 * t))
        return solve(wall, times, scheme=scheme)

    scheme = problem(0.0, Enthalpy()).tuned(1e-2)
    found = problem(0.0, scheme)
    assert found.ok and scheme.cells * scheme.steps < 256 * 512 / 20
    np.testing.assert_allclose(found.front, exact.front(times), atol=1e-2 * exact.front(1.0))
    with pytest.warns(jstefan.AccuracyWarning):
        assert not problem(0.3, scheme).ok
    with pytest.raises(jstefan.InputError, match=r"cannot be reached.*cells"):
        problem(0.0, Enthalpy()).tuned(1e-11)


def test_a_scheme_with_no_tuner_is_kept_if_it_is_accurate_enough():
    scheme = jstefan.ExplicitEuler(8)
    solution = dataclasses.replace(solved(), scheme=scheme, error=1e-3)
    assert solution.tuned(1e-2) is scheme
    with pytest.raises(jstefan.InputError, match="cannot choose its own settings"):
        solution.tuned(1e-4)


@pytest.mark.parametrize("tolerance", [0, -1e-3, 1, np.nan, "1e-3", None, [1e-3], 1e-15])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(jstefan.InputError, match="`tolerance` is"):
        solved().tuned(tolerance)


def test_a_traced_or_failed_solution_is_refused():
    with pytest.raises(jstefan.InputError, match="Call `tuned` outside"):
        jax.eval_shape(lambda solution: solution.tuned(1e-4), solved())
    failed = dataclasses.replace(solved(), ok=False, status=jstefan.Status.STALLED)
    with pytest.raises(jstefan.InputError, match=r"not ok.*did not converge"):
        failed.tuned(1e-4)


def test_steps_end_at_the_points_of_an_even_series():
    days = np.delete(np.arange(1, 365), [10, 11, 200]) / 365
    assert even_period(days) == 365 and even_period(np.array([0.25, 0.6])) == 20
    assert even_period(np.sort(np.random.default_rng(0).uniform(size=40))) == 1
    assert [count for count in ladder(1095, 365) if count >= 365] == [365, 730, 1095]
