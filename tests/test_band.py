"""The band on fluxes that set none of its constants, and the checks of real records."""

import jax
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import jstefan
from experiments.inverse import cases, trials
from jstefan import Finding, Initial, Series, invert

DAY = 86400.0
LATENT = 333.4e3 * 916.7 / DAY
"""W/m² for a metre of ice a day."""
doubtful = pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")


def run(case, front):
    return jax.device_get(invert(case.times, front, initial=cases.sampled(case.initial)))


@doubtful
@pytest.mark.parametrize(
    ("name", "count", "widest"),
    [
        ("Late change", 30, 0.2),
        ("Trend with a wiggle", 10, 0.2),
        ("Heater cycled 8 times", 6, None),
    ],
)
@pytest.mark.slow
def test_coverage_before_and_after_resolved_until(name, count, widest):
    scores = []
    for seed in range(count):
        case, front = trials.trial(name, seed)
        estimate = run(case, front)
        inside = (estimate.lower <= case.flux) & (case.flux <= estimate.upper)
        seen = case.times <= estimate.resolved_until
        width = np.median((estimate.upper - estimate.lower)[seen] / 2) / np.median(case.flux[seen])
        scores.append((inside[seen].mean(), inside[~seen].mean(), width))
    assert np.all(np.mean(scores, axis=0)[:2] >= 0.9)
    assert widest is None or np.median(scores, axis=0)[2] <= widest


@pytest.mark.slow
def test_a_flux_that_halves_unseen_is_inside_the_band():
    case = cases.simulated("", lambda t: np.where(t < 0.9, 1.0, 0.5), trials.TIMES, 0.4, [0.9])
    estimate = run(case, case.measure(0.01, 0))
    assert estimate.lower[-1] < 0.5
    assert estimate.energy_lower[-1] < 0.95 < estimate.energy_upper[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.EXACT)
def test_the_examples_with_a_coarsely_sampled_profile(name):
    case = cases.standard(name)
    for level, limit in (0.01, 1), (0.03, 2), (0.05, 2.5):
        errors = [case.error(run(case, case.measure(level, seed)).flux) for seed in range(7)]
        assert np.median(errors) < limit


def test_a_noisy_profile_ties_the_start_loosely():
    case, x = cases.standard("Example 3"), np.linspace(0, 0.5, 41)
    values = case.initial.temperature(x) + 0.02 * np.random.default_rng(0).standard_normal(41)
    initial = Initial(0.5, Series(x, np.abs(values)))
    assert case.error(invert(case.times, case.measure(0.01, 0), initial=initial).flux) < 3


@pytest.mark.slow
@doubtful
@pytest.mark.parametrize("spurt", [0.012, 0.03])
def test_a_late_spurt_is_doubtful_and_left_out_of_the_headline(spurt):
    days = np.arange(140.0)
    front = 0.8 + 0.006 * days + spurt * np.maximum(days - 134, 0)
    front += 0.002 * np.random.default_rng(1).standard_normal(days.size)
    estimate = invert(days * DAY, front, material="ice")
    assert Finding.IMPLAUSIBLE in Finding(int(estimate.findings))
    assert 120 < estimate.plausible_until / DAY < 135
    mean = float(repr(estimate).split("mean flux")[1].split()[0])
    assert mean == pytest.approx(1.06 * 0.006 * LATENT, rel=0.05)


@doubtful
def test_a_wall_below_absolute_zero_is_doubtful():
    days = np.arange(60.0)
    front = 0.5 + 0.05 * days + 0.002 * np.random.default_rng(1).standard_normal(days.size)
    estimate = invert(days * DAY, front, material="ice")
    assert Finding.IMPLAUSIBLE in Finding(int(estimate.findings))
    plausible = days * DAY < estimate.plausible_until
    assert np.all(estimate.wall_temperature[plausible] > -273.15)


@pytest.mark.slow
def test_a_smoothed_record_asks_for_the_noise():
    days = np.arange(-40, 140, 0.25)
    front = np.sqrt(0.5 + 0.008 * days)
    noisy = front + 0.01 * np.random.default_rng(2).standard_normal(days.size)
    kept = (days >= 0) & (days < 100)
    times, smoothed = days[kept] * DAY, gaussian_filter1d(noisy, 8)[kept]
    with pytest.warns(jstefan.AccuracyWarning, match="looks smoothed.*`noise`"):
        invert(times, smoothed, material="ice")
    assert invert(times, smoothed, material="ice", noise=0.01).ok
    assert invert(times, front[kept], material="ice").ok
    assert invert(times, noisy[kept], material="ice").plausible_until == times[-1]


@pytest.mark.parametrize("days", [[0, 60], [0, 25, 60]])
def test_two_or_three_dates_give_the_mean_flux(days):
    ice, times = jstefan.Material.named("ice"), np.array(days) * DAY
    exact = jstefan.examples.neumann(0.1, age=0.2 * ice.diffusivity * times[-1])
    front, fine = exact.front(ice.diffusivity * times), np.linspace(0, times[-1], 2001)
    flux = ice.density * ice.latent_heat * ice.diffusivity * exact.flux(ice.diffusivity * fine)
    energy = np.trapezoid(flux, fine)
    estimate = invert(times, front, material="ice")
    assert estimate.noise_assumed
    assert estimate.noise == pytest.approx(0.03 * front[-1])
    assert "assumed" in repr(estimate)
    assert estimate.energy[-1] == pytest.approx(energy, rel=0.05)
    assert 0.75 * energy < estimate.energy_lower[-1] < energy < estimate.energy_upper[-1]
    given = invert(times, front, material="ice", noise=0.005)
    assert not given.noise_assumed
    assert given.energy_lower[-1] > estimate.energy_lower[-1]
