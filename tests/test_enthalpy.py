"""The enthalpy scheme: exact solutions, an independent solver, cycles, layers and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.direct.cycles import LUNARDINI, explicit_swing, lunardini, swing
from jstefan import (
    AccuracyWarning,
    Convection,
    Cylinder,
    Enthalpy,
    FarPhase,
    Flux,
    Initial,
    Layer,
    Material,
    Melting,
    Series,
    Snow,
    Spectral,
    Sphere,
    Temperature,
    examples,
    solve,
)

TIMES, DAY, YEAR = np.linspace(0, 1, 11), 86400.0, 365.25 * 86400.0
UNIT = Material(1.0, 1.0, 1.0, 1.0)


def neumann_error(stefan, far_stefan, ratio, scheme):
    exact = examples.two_phase_neumann(stefan, far_stefan, ratio)
    found = solve(Temperature(stefan), TIMES, **exact.setting, scheme=scheme)
    return np.max(np.abs(found.front - exact.front(TIMES))) / exact.front(1.0)


@pytest.mark.parametrize("ratio", [0.1, 10])
@pytest.mark.parametrize("far_stefan", [0.01, 1, 10])
@pytest.mark.parametrize("stefan", [0.01, 1, 10])
def test_two_phase_neumann(stefan, far_stefan, ratio):
    assert neumann_error(stefan, far_stefan, ratio, Enthalpy()) < 2e-3


def test_the_error_is_of_second_order():
    coarse = neumann_error(0.1, 0.1, 1, Enthalpy(cells=64, steps=128))
    assert coarse / neumann_error(0.1, 0.1, 1, Enthalpy()) > 4**1.8


@pytest.mark.parametrize("solidus", LUNARDINI)
@pytest.mark.slow
def test_lunardinis_mushy_zone(solidus):
    found = lunardini(solidus)
    both = [found.fronts(DAY, each)[0] for each in (solidus, 0.0)]
    np.testing.assert_allclose(both, LUNARDINI[solidus], rtol=5e-3)
    middle = np.mean(both)
    share = 1 - found.temperature(middle, DAY) / solidus
    assert found.liquid_fraction(middle, DAY) == pytest.approx(float(share), abs=1e-9)


@pytest.mark.parametrize("shape", [Cylinder(0.2), Sphere(1.5, inward=True)], ids=repr)
@pytest.mark.slow
def test_curved_bodies_agree_with_spectral(shape):
    given = {"far": FarPhase(None, -0.3), "geometry": shape}
    ours, theirs = (
        solve(Temperature(0.4), TIMES, **given, scheme=s) for s in (Enthalpy(), Spectral())
    )
    np.testing.assert_allclose(ours.front, theirs.front, rtol=5e-3, atol=1e-12)


@pytest.mark.slow
def test_a_narrow_range_melts_like_a_sharp_point_and_a_capsule_to_its_centre():
    wax, capsule = Layer(UNIT, melting=Melting.between(-0.002, 0.002)), Sphere(1.0, inward=True)
    found = solve(Temperature(1.0), 0.5 * TIMES, material=wax, geometry=capsule)
    sharp = solve(Temperature(1.0), 0.5 * TIMES, geometry=capsule)
    np.testing.assert_allclose(found.front, sharp.front, atol=0.01)
    assert found.front[-1] == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
def test_time_to_finds_a_brief_visit_that_the_times_show():
    wall = Temperature(Series([0, 0.1, 0.1003, 0.1006, 0.8, 0.9, 1], [-1, -1, 3, -1, -1, 1, 1]))
    scheme, times = Enthalpy(64, steps=20000, tolerance=0.1), np.linspace(0, 1, 10001)
    found = solve(wall, times, far=FarPhase(None, -1.0), scheme=scheme)
    assert 0.1 < found.time_to(0.005) < 0.1006


@pytest.mark.slow
def test_a_swing_through_the_melting_point_against_an_explicit_solver():
    times, x, truth = explicit_swing(200)
    found = swing(times)
    assert np.sqrt(np.mean((found.temperature(x, times[:, None]) - truth) ** 2)) < 5e-3 * 0.5
    fronts = np.asarray(found.fronts())
    counts = np.sum(~np.isnan(fronts), axis=1)
    assert {0, 1, 2} <= set(counts)
    # With two fronts, the growing phase is what lies between them.
    two = counts == 2
    np.testing.assert_allclose((fronts[:, 1] - fronts[:, 0])[two], found.front[two], atol=3e-3)
    assert found.deepest()[0] == pytest.approx(np.nanmax(fronts), rel=0.01)


@pytest.mark.slow
def test_energy_balances_over_a_hundred_cycles():
    far = FarPhase(None, -0.1, 1.0, Convection(0.3, -0.1))
    wall = Temperature(lambda t: 0.6 * jnp.sin(2 * np.pi * t))
    times = np.linspace(0, 100, 1001)
    found = solve(wall, times, far=far, scheme=Enthalpy(cells=48, steps=8000, tolerance=0.05))
    stored = np.asarray(found.stored_energy)
    assert np.ptp(stored[-11:]) > 0.3
    assert np.max(np.abs(stored - found.supplied_energy)) < 1e-9 * np.ptp(stored)


def test_a_flux_is_stored_whole():
    flux = Series([0, 0.3137, 0.3137, 1], [2, 1, -1.5, -0.5])
    found = solve(Flux(flux), TIMES, scheme=Enthalpy())
    assert found.stored_energy[-1] == pytest.approx(1.5 * 0.3137 - 0.6863, rel=1e-10)


def cycle(numbers):
    amplitude, conductivity, cold = numbers
    wall = Temperature(lambda t: amplitude * jnp.sin(2 * np.pi * t))
    far = FarPhase(Material(conductivity, 1.0, 1.0, 1.0), cold)
    found = solve(wall, TIMES, material=UNIT, far=far, scheme=Enthalpy(cells=96))
    return jnp.stack([found.front[5], found.temperature(0.3, 0.4), found.temperature(0.5, 1.0)])


@pytest.mark.slow
def test_gradients_through_a_cycle_match_differences_and_have_no_stairs():
    numbers, evaluate = np.array([0.5, 1.5, -0.2]), jax.jit(cycle)
    differences = [(evaluate(numbers + d) - evaluate(numbers - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
    derivative = jax.jit(jax.jacrev(cycle))
    np.testing.assert_allclose(derivative(numbers), np.transpose(differences), rtol=1e-3, atol=1e-7)
    # Over this range the front passes several cells.
    amplitudes = np.linspace(0.5, 0.7, 21)
    slopes = np.array([derivative(np.array([each, 1.5, -0.2]))[:2, 0] for each in amplitudes])
    for slope in slopes.T:
        trend = np.polyval(np.polyfit(amplitudes, slope, 2), amplitudes)
        assert np.max(np.abs(slope / trend - 1)) < 0.05


@pytest.mark.slow
def test_daily_steps_converge_under_rough_weather_and_a_spin_up_makes_the_years_alike():
    days = np.arange(3 * 365 + 1)
    rough = np.random.default_rng(0).normal(0, 4, 365)[days % 365]
    air = Series(days * DAY, -5 - 15 * np.cos(2 * np.pi * days / 365) + rough)
    depth = Series(days * DAY, np.maximum(0.2 * np.cos(2 * np.pi * days / 365), 0))
    soil = Material.named("thawing-soil", ice_content=0.4)
    scheme = Enthalpy(cells=64, step=DAY, spin_up=365 * DAY, tolerance=0.03)
    found = solve(
        Snow(depth, air), days * DAY, material=soil, far=FarPhase(None, -9.0, 20.0), scheme=scheme
    )
    deepest = found.deepest(365 * DAY * np.arange(4))
    assert 0.8 < deepest[0] < 2 and np.ptp(deepest) < 5e-3 * deepest[0]
    np.testing.assert_allclose(found.stored_energy, found.supplied_energy, atol=0.3)
    # The first guess was far too cold for ground under snow.
    assert found.temperature(20.0, 0.0) > -6


@pytest.mark.slow
def test_layers_conduct_in_series_and_each_curve_holds_its_heat(tmp_path):
    (tmp_path / "wall.toml").write_text("""
[[layer]]
thickness = 0.2
conductivity = 1
density = 1
specific_heat = 1
latent_heat = 2
melting_range = [-0.1, 0.1]
[[layer]]
thickness = 0.3
conductivity = 0.5
density = 2
specific_heat = 1
latent_heat = 1
other = {specific_heat = 0.5}
[[layer]]
thickness = 0.1
conductivity = 2
density = 1
specific_heat = 1
latent_heat = 1
enthalpy = [[-0.5, 0], [0, 0.5], [0.25, 4], [0.5, 4.25]]
[[layer]]
thickness = 0.4
conductivity = 4
density = 1
specific_heat = 1
latent_heat = 3
unfrozen_water = [0.1, -0.5, 0.4]
""")
    layers = Layer.from_toml(tmp_path / "wall.toml")
    far = FarPhase(None, -1.0, 1.0, Temperature(1.0))
    found = solve(Temperature(2.0), 30 * TIMES, material=layers, far=far)
    resistances, edges = np.cumsum([0, 0.2, 0.6, 0.05, 0.1]), np.array([0, 0.2, 0.5, 0.6, 1])
    steady = 2 - resistances / 0.95
    np.testing.assert_allclose(found.temperature(edges, 30.0), steady, atol=1e-4)
    means = (steady[1:] + steady[:-1]) / 2
    heats = [means[0] + 3, 2 * (means[1] + 1.5), means[2] + 4.25, means[3] + 1 + 3 * 0.75]
    assert found.stored_energy[-1] == pytest.approx(np.diff(edges) @ heats, rel=1e-3)


def test_a_coarse_grid_and_steps_that_skip_the_forcing_are_reported():
    wall = Temperature(lambda t: 0.2 + jnp.sin(300 * t))
    with pytest.warns(AccuracyWarning, match="varies within the time steps"):
        assert not solve(wall, TIMES, scheme=Enthalpy(cells=16, steps=20)).ok
    slow = Temperature(lambda t: 0.2 + jnp.sin(6 * t))
    with pytest.warns(AccuracyWarning, match="Raise `cells`"):
        assert not solve(slow, TIMES, scheme=Enthalpy(cells=16, steps=20)).ok


WALL, TWO = Temperature(1.0), [Layer(UNIT, 0.2), Layer(UNIT, 0.3)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(WALL, TIMES, material=TWO, far=FarPhase(None, -1, 1.0)), "do not fill"),
        (lambda: solve(WALL, TIMES, material=Layer(UNIT, melting=Melting.none())), "at the start"),
        (lambda: solve(WALL, TIMES, material=[Layer(UNIT), *TWO]), "not the last"),
        (lambda: solve(WALL, TIMES, material=TWO, scheme=Spectral()), "Enthalpy"),
        (lambda: solve(WALL, TIMES, front_flux=1.0, scheme=Enthalpy()), "at the far end"),
        (lambda: solve(WALL, TIMES, initial=Initial(None, 1), scheme=Enthalpy()), "far.temp"),
        (lambda: solve(WALL, TIMES, scheme=Enthalpy(spin_up=2)), "longer than"),
        (lambda: solve(WALL, TIMES).fronts(), "Enthalpy"),
        (lambda: Melting.table([0, 1, 2], [0, 5, 4]), "not monotone after 1"),
        (lambda: Melting.between(1, 0), "Swap"),
        (lambda: Melting.unfrozen_water(0.1, 0.5, 0.4), "negative exponent"),
        (lambda: Temperature(Series([0, 1, 2], [1, np.nan, 1])), "Remove or replace"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
def test_a_batch_in_float32():
    exact = examples.two_phase_neumann(1.0, 1.0)
    with jax.enable_x64(False):
        found = jax.vmap(
            lambda g: solve(Temperature(g), TIMES, **exact.setting, scheme=Enthalpy())
        )(jnp.array([1.0, 2.0]))
    assert found.front.dtype == np.float32 and np.all(found.ok)
    np.testing.assert_allclose(np.asarray(found.front)[0], exact.front(TIMES), atol=2e-3)
