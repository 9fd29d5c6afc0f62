"""The default inversion. Fronts come from exact solutions or the independent solver."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import jstefan
from experiments.inverse import cases
from jstefan import Initial, examples, invert

SINE = cases.standard("Sine")
TIMES = SINE.times


def run(case, front, **options):
    return jax.device_get(invert(case.times, front, **({"initial": case.initial} | options)))


def covered(estimate, truth):
    return np.mean((estimate.lower <= truth) & (truth <= estimate.upper))


def normal(seed, count=1001):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("Example 1", (0.56, 1.24)),
        ("Example 2", (0.68, 1.02)),
        ("Example 3", (1.10, 1.24)),
        ("Sine", (2.2, 5.0)),
        ("Pulse", (3.2, 8.5)),
        ("Step", (7, 12)),
    ],
)
@pytest.mark.slow
def test_accuracy(name, limits):
    case = cases.standard(name)
    for level, limit in zip((0.01, 0.05), limits, strict=True):
        errors = [case.error(run(case, case.measure(level, seed)).flux) for seed in range(20)]
        assert np.median(errors) < limit
    if name != "Step":
        assert case.error(run(case, case.front).flux) < 0.2


def test_wall_temperature_energy_and_field():
    exact, case = examples.example_3(), cases.standard("Example 3")
    estimate = run(case, case.measure(0.01, 0))
    energy = np.exp(0.25) * (case.front - 0.5)
    np.testing.assert_allclose(estimate.energy, energy, atol=0.01)
    assert estimate.energy_lower[-1] < energy[-1] < estimate.energy_upper[-1]
    np.testing.assert_allclose(estimate.wall_temperature, exact.wall_temperature(TIMES), rtol=0.02)
    assert estimate.wall_temperature_lower[-1] < 0.5923 < estimate.wall_temperature_upper[-1]
    np.testing.assert_allclose(estimate.front, case.front, rtol=3e-3)
    assert estimate.temperature(0.4, 0.5) == pytest.approx(
        float(exact.temperature(0.4, 0.5)), rel=0.02
    )
    assert estimate.noise == pytest.approx(0.01 * np.sqrt(0.75), rel=0.1)
    assert estimate.sample_noise[-1] > 1.5 * estimate.sample_noise[0]
    assert "mean flux" in repr(estimate)


@pytest.mark.slow
def test_the_band_widens_in_the_blind_stretch():
    estimate = run(SINE, SINE.measure(0.01, 0))
    assert 0.7 < estimate.resolved_until < 0.9
    width = estimate.upper - estimate.lower
    assert width[-1] > 3 * np.median(width[estimate.resolved_until > TIMES])
    assert run(SINE, SINE.measure(0.05, 0)).resolved_until < estimate.resolved_until


@pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")
@pytest.mark.slow
def test_band_covers_random_problems():
    shares = []
    for seed in range(60):
        case, front, _ = cases.random_problem(seed)
        shares.append(covered(run(case, front), case.flux))
    # No upper limit: the band must also hold rougher fluxes than these, which fit the data as well.
    assert np.mean(shares) > 0.92


def test_correlated_noise_widens_the_band():
    white = run(SINE, SINE.front + 0.005 * normal(0))
    red = run(SINE, SINE.front + 0.005 * np.sqrt(1 - 0.9**2) * lfilter([1], [1, -0.9], normal(0)))
    assert white.correlation_time == 0
    assert red.correlation_time == pytest.approx(-1e-3 / np.log(0.9), rel=0.6)
    widths = [np.median(each.energy_upper - each.energy_lower) for each in (white, red)]
    assert widths[1] > 1.5 * widths[0]
    assert np.median(red.upper - red.lower) > 1.15 * np.median(white.upper - white.lower)
    assert covered(red, SINE.flux) > 0.9


def test_rounding_is_noise_and_not_a_pulsing_flux():
    estimate = run(SINE, np.round(SINE.front / 0.02) * 0.02)
    assert estimate.noise == pytest.approx(0.02 / np.sqrt(12), rel=0.2)
    assert SINE.error(estimate.flux) < 4


def test_outliers_are_left_out():
    front, wrong = SINE.front + 0.005 * normal(1), [0, 100, 500, 501, 1000]
    front[wrong] += [0.1, 0.2, -0.1, 999, -0.2]
    estimate = run(SINE, front)
    assert np.flatnonzero(estimate.outliers).tolist() == wrong
    assert SINE.error(estimate.flux) < 3


def test_replicates_count():
    case = cases.simulated("", cases.SHAPES["Sine"], np.repeat(np.linspace(0, 1, 21), 40))
    estimate = run(case, case.front + 0.01 * normal(2, 840))
    assert estimate.noise == pytest.approx(0.01, rel=0.1)
    assert case.error(estimate.flux) < 6


def test_copies_of_a_row_are_not_replicates():
    case = cases.standard("Example 3", 8)
    front, copies = case.measure(0.02, 0), np.array([0, 0, 1, 2, 2, 2, 3, 4, 5, 6, 7, 7])
    once, copied = run(case, front), invert(case.times[copies], front[copies], initial=case.initial)
    np.testing.assert_allclose(copied.upper, once.upper[copies], rtol=1e-9)
    assert copied.noise == pytest.approx(once.noise)
    assert not copied.outliers.any()


@pytest.mark.parametrize("count", [4, 8, 30])
def test_few_samples(count):
    case = cases.standard("Example 3", count)
    estimate = run(case, case.measure(0.01, 0))
    assert case.error(estimate.flux) < 5
    assert covered(estimate, case.flux) == 1


@pytest.mark.parametrize("level", [0.001, 0.02])
def test_a_heater_switched_on_and_off(level):
    case = cases.simulated(
        "",
        lambda t: np.where((t > 0.2305) & (t < 0.5705), 2.0, 0.0),
        TIMES,
        breaks=[0.2305, 0.5705],
    )
    estimate = run(case, case.measure(level, 0))
    np.testing.assert_allclose(estimate.jump_times, [0.2305, 0.5705], atol=0.5 * level)
    assert np.all(estimate.flux > 0)
    assert covered(estimate, case.flux) > 0.95


@pytest.mark.parametrize("levels", [[2, 0, 2, 0, 2, 0], [0.5, 0.9, 1.3, 1.7]])
def test_a_row_of_jumps(levels):
    moments = np.arange(1, len(levels)) / len(levels) + 3e-4
    case = cases.simulated(
        "", lambda t: np.take(levels, np.searchsorted(moments, t)), TIMES, breaks=moments
    )
    np.testing.assert_allclose(run(case, case.front).jump_times, moments, atol=5e-4)
    np.testing.assert_allclose(run(case, case.measure(0.001, 0)).jump_times, moments, atol=0.025)


def test_the_band_reaches_zero_where_a_smooth_flux_stops():
    def sun(t):
        return 2 * np.maximum(np.sin(6 * np.pi * t), 0)

    case = cases.simulated("", sun, TIMES, breaks=np.arange(1, 6) / 6)
    night = (TIMES > 0.2) & (TIMES < 0.3)
    assert np.all(run(case, case.measure(0.01, 0)).lower[night] == 0)


def test_fast_cycles_converge_with_a_band_that_holds():
    case = cases.simulated("", lambda t: 0.3 + 0.2 * np.sin(28 * np.pi * t), TIMES, front=0.02)
    estimate = run(case, case.front + 5e-4 * normal(0))
    assert case.error(estimate.flux) < 15
    assert covered(estimate, case.flux) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_growth_that_sets_in_late(seed):
    times = np.linspace(0, 1, 61)
    front = 0.3 * np.sqrt(np.maximum(times - 0.175, 0))
    estimate = invert(times, front + 0.001 * normal(seed, 61))
    assert not estimate.outliers.any()
    assert np.all(estimate.lower[:9] < 0.01)
    assert estimate.flux[40] == pytest.approx(0.15 / np.sqrt(times[40] - 0.175), rel=0.1)


def test_a_bad_first_sample_is_an_outlier():
    times = np.linspace(0, 1, 61)
    estimate = invert(times, 0.1 + 0.3 * times + 0.001 * normal(0, 61) + 0.03 * (times == 0))
    assert np.flatnonzero(estimate.outliers).tolist() == [0]


def test_a_smooth_flux_gets_no_jump():
    assert run(SINE, SINE.measure(0.01, 0)).jump_times.size == 0


@pytest.mark.parametrize("first_flux", [0.0, 0.5, 3.0])
def test_the_tie_to_the_profile_gives_way(first_flux):
    case = cases.simulated("", np.ones_like, TIMES, first_flux=first_flux)
    assert run(case, case.measure(0.01, 0)).flux[0] == pytest.approx(1, abs=0.1)


def test_an_unknown_start_is_estimated_and_widens_the_band():
    front = SINE.measure(0.01, 0)
    known, unknown = run(SINE, front), run(SINE, front, initial=None)
    assert unknown.front[0] == pytest.approx(0.3, abs=0.005)
    assert SINE.error(unknown.flux) < 6
    assert (unknown.upper - unknown.lower)[0] > 1.15 * (known.upper - known.lower)[0]
    widths = [(e.wall_temperature_upper - e.wall_temperature_lower)[0] for e in (known, unknown)]
    assert widths[1] > 10 * widths[0]


def test_a_start_from_nothing_under_a_fixed_temperature():
    case = cases.exact(examples.neumann(1.0), 1001)
    estimate = run(case, case.front + 0.003 * normal(3), initial=None)
    np.testing.assert_allclose(estimate.flux[50:800], case.flux[50:800], rtol=0.05)
    assert np.all(np.isfinite(estimate.upper))


@pytest.mark.slow
def test_a_retreat_under_a_front_flux():
    case = cases.exact(examples.travelling_wave(-0.3, 0.8, 0.8), 1001)
    assert case.error(run(case, case.measure(0.001, 0), front_flux=0.8).flux) < 1


@pytest.mark.slow
def test_units_and_given_noise():
    ice, days = jstefan.Material.named("ice"), 30 * 86400
    exact = examples.neumann(0.1, age=0.2 * ice.diffusivity * days)
    diffused = ice.diffusivity * days * TIMES
    front = exact.front(diffused) + 0.002 * normal(4)
    estimate = invert(1.7e9 + days * TIMES, front, material="ice", noise=0.002)
    watts = ice.density * ice.latent_heat * ice.diffusivity * exact.flux(diffused)
    np.testing.assert_allclose(estimate.flux[50:], watts[50:], rtol=0.03)
    degrees = -0.1 * ice.latent_heat / ice.specific_heat
    assert estimate.wall_temperature[500] == pytest.approx(degrees, rel=0.02)
    assert np.all(estimate.wall_temperature_lower < estimate.wall_temperature_upper)
    assert estimate.noise == pytest.approx(0.002)
    with pytest.warns(jstefan.AccuracyWarning):
        overconfident = invert(days * TIMES, front, material="ice", noise=0.0002)
    assert "far above the noise" in " ".join(overconfident.messages)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("times", "front", "cause"),
    [
        (TIMES, 0.3 + np.sin(2.5 * TIMES), "retreats"),
        (TIMES, 0.3 + 0.1 * TIMES + 0.3 * (TIMES > 0.5), "far above the noise"),
        (TIMES, 0.1 + 0.5 * TIMES + 0.002 * np.sin(60 * np.pi * TIMES), "residuals oscillate"),
        (0.01 * TIMES, 3 + 0.01 * TIMES, "almost nothing"),
    ],
)
def test_diagnostics(times, front, cause):
    with pytest.warns(jstefan.AccuracyWarning) as caught:
        estimate = invert(times, front + 0.003 * normal(5))
    assert not estimate.ok
    assert any(cause in str(warning.message) for warning in caught)
    assert any(cause in message for message in estimate.messages)


def test_a_negative_thickness_is_refused():
    with pytest.raises(ValueError, match="negative thickness"):
        invert(TIMES, np.where(TIMES == 0.5, -0.1, SINE.front))


def test_other_lengths_and_values_do_not_recompile(compilations):
    run(SINE, SINE.front)
    compilations.clear()
    shorter = invert(TIMES[:700], SINE.front[:700], initial=Initial(0.3, lambda x: 1.0 * (0.3 - x)))
    assert compilations == []
    assert shorter.flux.shape == (700,)


def test_a_flux_that_changes_sign():
    def flux(t):
        return 1 + 1.3 * np.sin(4 * np.pi * t)

    case = cases.simulated("Signed", flux, np.linspace(0, 1, 501), 0.5)
    found = invert(case.times, case.measure(0.003, 1))
    assert found.ok and found.flux.min() < -0.2 and case.error(found.flux) < 4
    assert np.mean((found.lower <= case.flux) & (case.flux <= found.upper)) >= 0.9
