"""Orders of convergence, and what the theory says of every solution."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jstefan
from jstefan import ExplicitEuler, Flux, Initial, Series, Spectral, examples, solve

EXACT = examples.example_3()
ENDS = np.array([0.0, 1.0])


def final_error(scheme, wall=None):
    solution = solve(wall or Flux(EXACT.flux), ENDS, initial=EXACT.initial, scheme=scheme)
    return abs(solution.front[-1] / EXACT.front(1.0) - 1)


@pytest.mark.parametrize(
    "wall",
    [
        Flux(EXACT.flux),
        jstefan.Temperature(EXACT.wall_temperature(0.0)),
        jstefan.Convection(2.0, lambda t: EXACT.wall_temperature(t) + EXACT.flux(t) / 2),
    ],
)
def test_explicit_euler_is_second_order(wall):
    coarse, fine = (final_error(ExplicitEuler(cells), wall) for cells in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


@pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")
@pytest.mark.parametrize(("stages", "steps"), [(2, 32), (3, 24)])
def test_spectral_order_in_time(stages, steps):
    coarse, fine = (
        final_error(Spectral(10, 1e-13, count, stages=stages)) for count in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(2 * stages - 1, abs=0.6)


@pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")
def test_spectral_converges_exponentially_in_space():
    coarse, fine = (final_error(Spectral(modes, 1e-12)) for modes in (3, 6))
    assert fine < min(1e-8, 1e-3 * coarse)


def test_explicit_euler_refuses_what_it_cannot_do():
    bound = 0.5**2 / (2 * 10**2)
    assert final_error(ExplicitEuler(10, step=0.99 * bound)) < 2e-3
    with pytest.raises(ValueError, match="stability bound"):
        final_error(ExplicitEuler(10, step=1.1 * bound))
    with pytest.raises(ValueError, match="zero thickness"):
        solve(Flux(1), ENDS, scheme=ExplicitEuler(10))


def test_too_few_fixed_steps_warn():
    with pytest.warns(jstefan.AccuracyWarning, match="more `steps`"):
        assert final_error(Spectral(8, steps=2, stages=2)) > 1e-5


problems = given(
    fluxes=st.lists(st.floats(0.01, 5), min_size=5, max_size=5),
    front=st.floats(0.05, 1.5),
    slope=st.floats(0, 5),
    duration=st.floats(0.05, 10),
)
seeded = settings(max_examples=20, deadline=None, derandomize=True, database=None)


def random_solution(fluxes, front, slope, duration):
    times = np.linspace(0, duration, 5)
    initial = Initial(front, lambda x: slope * (front - x) * jnp.cos(x) ** 2)
    return solve(Flux(Series(times, fluxes)), times, initial=initial), initial


@pytest.mark.slow
@seeded
@problems
def test_energy_identity(fluxes, front, slope, duration):
    solution, initial = random_solution(fluxes, front, slope, duration)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    xi, weights = (nodes + 1) / 2, weights / 2
    field = solution.temperature(solution.front[:, None] * xi, solution.times[:, None])
    held = solution.front[-1] * (1 + field[-1] @ weights)
    given_heat = front * (1 + initial.temperature(front * xi) @ weights)
    assert held == pytest.approx(float(given_heat) + np.trapezoid(fluxes, solution.times), rel=1e-8)


@seeded
@problems
def test_bounds_of_theorem_2_1(fluxes, front, slope, duration):
    solution, _ = random_solution(fluxes, front, slope, duration)
    bound, slack = max(*fluxes, slope), 1e-4
    x = solution.front[:, None] * np.linspace(0, 1, 40)
    field = solution.temperature(x, solution.times[:, None])
    assert np.all(field >= -slack)
    assert np.all(field <= bound * (solution.front[:, None] - x) + slack)
    assert np.all((solution.speed >= -slack) & (solution.speed <= bound + slack))
