from functools import partial

import jax
import numpy as np
import pytest

from experiments.inverse.baselines import (
    extreme_learning,
    fundamental_solutions,
    heat_polynomials,
    neural_network,
    optax_loop,
    quasi_steady,
)
from experiments.inverse.baselines.smoothing import smooth_front
from experiments.inverse.cases import EXACT, STANDARD, standard
from experiments.paper import paper_system

LINEAR = [fundamental_solutions.estimate, heat_polynomials.estimate]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def error(estimate, name, level=0.0, seed=0):
    case = standard(name)
    start = float(case.initial.front), case.initial.temperature
    return case.error(estimate(case.times, case.measure(level, seed), *start))


@pytest.mark.parametrize("estimate", LINEAR)
def test_accurate_without_noise(estimate):
    assert error(estimate, "Example 1") < 0.05


@pytest.mark.parametrize("name", STANDARD)
@pytest.mark.parametrize("estimate", LINEAR)
def test_better_than_the_quasi_steady_balance_with_noise(estimate, name):
    median = np.median([error(estimate, name, 0.03, seed) for seed in range(3)])
    assert median < min(25, error(quasi_steady.estimate, name, 0.03))


@pytest.mark.parametrize("estimate", LINEAR)
def test_uneven_and_repeated_times_on_a_shifted_clock(estimate):
    example, times = EXACT["Example 1"](), np.repeat(np.linspace(0, 1, 20) ** 2, 2)
    front = np.asarray(example.front(times))
    flux = estimate(7 + times, front, front[0], example.initial.temperature)
    np.testing.assert_allclose(flux, example.flux(times), rtol=5e-3)


def test_quasi_steady_balance_recovers_the_speed():
    case = standard("Example 1")
    speed = quasi_steady.estimate(case.times, case.measure(0.01, 0), case.front[0], None)
    np.testing.assert_allclose(speed, 0.5**0.5, rtol=0.02)


@pytest.mark.slow
def test_network_learns_example_1():
    assert error(partial(neural_network.estimate, iterations=600), "Example 1") < 3


def test_extreme_learning_is_accurate_without_noise_on_any_clock():
    example, times = EXACT["Example 1"](), np.linspace(0, 1, 101)
    front = np.asarray(example.front(times))
    record = 7 + times, front, front[0], example.initial.temperature
    flux = extreme_learning.estimate(*record, width=200, reach=1.0, equation=1.0, ridge=0.0)
    np.testing.assert_allclose(flux, example.flux(times), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("estimate", [extreme_learning.estimate, optax_loop.estimate])
def test_rivals_with_searched_settings_find_a_noisy_sine(estimate):
    assert error(estimate, "Sine", 0.01) < 5


def test_the_optax_loop_descends_and_its_penalty_smooths():
    case = standard("Sine")
    record = case.times, case.measure(0.05, 0), 0.3, case.initial.temperature
    first, rough, smooth = (
        optax_loop.estimate(*record, steps=steps, penalty=penalty)
        for steps, penalty in ((1, 0.0), (300, 0.0), (300, 1000.0))
    )
    assert case.error(rough) < case.error(first) / 2
    assert np.sum(np.diff(smooth) ** 2) < np.sum(np.diff(rough) ** 2) / 2


@pytest.mark.parametrize("front", [[1, 2, 3], [1, 2, np.nan, 4]])
def test_bad_records_are_refused(front):
    with pytest.raises(ValueError, match="Give"):
        smooth_front(np.arange(4), front, 1)


@pytest.mark.parametrize(
    ("name", "strength", "with_true_prior", "with_zero_prior"),
    [
        ("Example 1", 1e-3, 1.4, 51),
        ("Example 2", 1e-2, 0.68, 80),
        ("Example 3", 1e-3, 2.8, 31),
    ],
)
def test_paper_system_needs_the_true_flux(name, strength, with_true_prior, with_zero_prior):
    case, example = standard(name), EXACT[name]()
    data = case.times, case.front, case.front[0], case.initial.temperature

    def errors(rule):
        system = paper_system.assemble(*data, speed=example.speed, rule=rule)
        flux = np.asarray(example.flux(system.times))
        found = [paper_system.tikhonov(system, strength, prior) for prior in (flux, 0)]
        return 100 * np.linalg.norm(found - flux, axis=1) / np.linalg.norm(flux)

    midpoint = errors("midpoint")
    np.testing.assert_allclose(midpoint, [with_true_prior, with_zero_prior], rtol=0.02)
    assert errors("gauss")[0] < midpoint[0] / 2
