"""`Weather`, `Water` and `FloatingIce`, against exact solutions and independent solvers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from test_export import assert_fit_for_a_gpu

import jstefan
from experiments.direct.floating_ice import TIMES, WEATHER, imbalances, lake, plain_lake, slopes
from jstefan import Series, Status, Water, Weather
from jstefan._case.statement import Statement
from jstefan._direct.floating.sampling import sample
from jstefan._direct.solve import prepared
from jstefan._problem.problem import input_status
from jstefan._problem.sky import top_of_atmosphere

DAY = 86_400.0
ICE = jstefan.Material.named("ice")
LATENT, WATER_HEAT = ICE.density * ICE.latent_heat, 999.8 * 4219.0


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.slow
def test_ten_years_agree_with_plain_explicit_steps_within_the_stated_error():
    solution = lake({"specific_heat": 1e-3})
    ice, snow, water = plain_lake(48)
    assert solution.ok and ice.max() > 0.5 and solution.flooded[-1] > 0.5
    assert rms(solution.front - ice) / rms(ice) < 1.5 * solution.error < 0.02
    assert rms(solution.snow - snow) < 0.002
    assert rms(solution.water_temperature - water) < 0.05
    winters = ice[:3650].reshape(10, 365) > 0
    first = 365 * np.arange(10) + np.argmax(winters, axis=1)
    last = 365 * np.arange(1, 11) - np.argmax(winters[:, ::-1], axis=1)
    np.testing.assert_allclose(solution.ice_on / DAY, first - 0.5, atol=0.8)
    np.testing.assert_allclose(solution.ice_off / DAY, last - 0.5, atol=0.8)


def test_energy_and_mass_balance_over_ten_years():
    solution = lake({"share": 0.8})
    assert max(imbalances(0.8).values()) < 1e-10
    stored, supplied = solution.stored_energy, solution.supplied_energy
    # In summer all of it is in the water, whose temperature is reported apart.
    summer = np.asarray(solution.front == 0)
    lost = WATER_HEAT * 6.0 * (18.0 - solution.water_temperature)
    np.testing.assert_allclose(supplied[summer], lost[summer], atol=1e-10 * np.ptp(stored))
    assert np.all(300 * solution.snow <= 83 * solution.front + 0.05)
    assert np.all((solution.snow_ice >= 0) & (solution.snow_ice <= solution.front))


@pytest.mark.slow
def test_gradients_match_finite_differences_across_the_winters():
    found = slopes()
    np.testing.assert_allclose(found["gradient"], found["differences"], rtol=1e-4, atol=1e-5)
    # They hold over a whole degree too, in which every date crosses many steps.
    np.testing.assert_allclose(found["gradient"][:, -1], found["over one degree"], rtol=0.35)


def test_a_steady_loss_of_heat_freezes_the_water_when_its_warmth_is_spent():
    times = DAY * np.linspace(0, 40, 81)
    solution = jstefan.solve(jstefan.Flux(100.0), times, material="ice", far=Water(5.0, 4.0))
    frozen = WATER_HEAT * 5 * 4 / 100
    assert solution.ice_on == pytest.approx([frozen], rel=1e-4)
    assert np.isnan(solution.ice_off).all()
    np.testing.assert_allclose(solution.supplied_energy, 100 * times, rtol=1e-10)
    cooling = np.maximum(4 * (1 - times / frozen), 0)
    np.testing.assert_allclose(solution.water_temperature, cooling, atol=1e-4)
    later = jstefan.solve(jstefan.Flux(100.0), [frozen, times[-1]], material="ice")
    assert solution.front[-1] == pytest.approx(float(later.front[-1]), rel=1e-3)


@pytest.mark.slow
def test_a_cold_wall_over_water_at_its_melting_point_gives_neumanns_solution():
    times, stefan = DAY * np.linspace(0, 30, 16), 30 * ICE.specific_heat / ICE.latent_heat
    root = brentq(lambda x: x * np.exp(x**2) * erf(x) - stefan / np.sqrt(np.pi), 0, 1)
    solution = jstefan.solve(jstefan.Temperature(-30.0), times, material="ice", far=Water(3.0))
    reach = 2 * np.sqrt(ICE.diffusivity * times)
    np.testing.assert_allclose(solution.front, root * reach, rtol=2e-3)
    x = np.array([0.0, 0.2, 0.5, 2.0])
    exact = np.minimum(30 * (erf(x / reach[-1]) / erf(root) - 1), 0)
    np.testing.assert_allclose(solution.temperature(x, times[-1]), exact, atol=0.1)
    with pytest.raises(ValueError, match="give it to `Weather` or `Convection`"):
        warm = jstefan.Temperature(Series([0, 30 * DAY], [-10.0, 5.0]))
        jstefan.solve(warm, times, material="ice", far=Water(3.0))


@pytest.mark.slow
def test_sea_ice_with_brine_agrees_with_the_spectral_scheme():
    times = DAY * np.arange(121.0)
    wall = jstefan.Convection(8.0, Series(times, -22 + 9 * np.sin(times / DAY / 4)))
    setting = {
        "material": jstefan.Material.named("sea-ice", salinity=5.0),
        "initial": jstefan.Initial(1.0, Series([0, 1], [-5.0, -1.8])),
        "front_flux": 6.0,
    }
    exact = jstefan.solve(wall, times, **setting, scheme=jstefan.Spectral(12, 1e-4))
    found = jstefan.solve(wall, times, **setting, scheme=jstefan.FloatingIce())
    np.testing.assert_allclose(found.front, exact.front, atol=0.003)
    assert rms((found.wall_temperature - exact.wall_temperature)[2:]) < 0.1


def floe(air, **changes):
    wall = Weather(air, shortwave=200.0, longwave=315.66, humidity=100.0, albedo=0.5, **changes)
    return jstefan.solve(wall, DAY * np.arange(11.0), material="ice", initial=jstefan.Initial(2.0))


@pytest.mark.slow
def test_the_sun_melts_the_snow_first_and_sensors_stay_in_place():
    # Air, sky and vapour are in balance with a surface at 0 °C, so only the sun counts.
    bare = floe(0.0, transmission=0.0, initial_snow=0.0, snow_albedo=0.5)
    np.testing.assert_allclose(bare.ablated, 100 * bare.times / LATENT, rtol=1e-3)
    np.testing.assert_allclose(bare.front, 2 - bare.ablated, atol=1e-6)
    snowy = floe(0.0, transmission=0.0, initial_snow=0.4, snow_albedo=0.5)
    assert snowy.ablated[4] == 0 and snowy.snow[5] == 0
    assert bare.ablated[-1] - snowy.ablated[-1] == pytest.approx(0.4 * 300 / ICE.density)
    thaw = Series(DAY * np.array([0, 6, 6, 10]), [10.0, 10.0, -25.0, -25.0])
    refrozen = floe(thaw, transmission=0.0, initial_snow=0.0, snow_albedo=0.5)
    top, end = float(refrozen.ablated[-1]), refrozen.times[-1]
    above, at, below = refrozen.temperature(np.array([top / 2, top, top + 0.3]), end)
    assert top > 0.3 and above == pytest.approx(at) == refrozen.wall_temperature[-1]
    assert at + 2 < below < 0


@pytest.mark.slow
def test_a_correction_adds_its_heat():
    plain = floe(0.0, transmission=0.0, initial_snow=0.0, snow_albedo=0.5)
    more = jstefan.Heating(lambda t, temperature: 50 - 3 * temperature)
    corrected = floe(0.0, transmission=0.0, correction=more)
    np.testing.assert_allclose(corrected.ablated, 1.5 * plain.ablated, rtol=1e-3)


def test_the_sun_has_its_seasons_in_both_hemispheres_and_at_the_poles():
    season, latitude = (np.arange(365) + 0.5) / 365, np.linspace(-90, 90, 181)[:, None]
    sun = np.asarray(top_of_atmosphere(latitude, season))
    mean = np.average(sun.mean(axis=1), weights=np.cos(np.radians(latitude[:, 0])))
    assert mean == pytest.approx(1361 / 4, rel=1e-3)
    assert sun[170, 355] == 0 == sun[10, 172]
    assert np.argmax(sun[180]) in (170, 171, 172) and np.argmax(sun[0]) in (354, 355, 356)
    slope = jax.grad(lambda north: top_of_atmosphere(north, season).sum())
    assert all(np.isfinite(slope(north)) for north in (0.0, 66.56, 80.0, 90.0))


def test_the_mean_of_a_series_over_each_step_is_exact():
    random = np.random.default_rng(0)
    points = np.sort([-0.3, 1.2, 0.25, 0.25, 0.61, 0.61, *random.uniform(0, 0.5, 30)])
    series, edges = Series(points, random.normal(size=points.size)), jnp.linspace(0, 1, 13)
    exact = 12 * np.diff(series.integral(0.0, edges))
    np.testing.assert_allclose(sample(series, 12, edges).means, exact, atol=1e-12)


def pond(numbers):
    depth, albedo = numbers
    air = Series(TIMES[:366], WEATHER["air"][:366])
    wall = Weather(air, latitude=50.0, snowfall=5e-9, albedo=albedo, day_of_year=182)
    return jstefan.solve(wall, TIMES[:366], material="ice", far=Water(depth, 18.0))


@pytest.mark.slow
def test_a_batch_in_single_precision_marks_its_impossible_members():
    exact = pond((4.0, 0.4))
    with jax.enable_x64(False):
        members = jnp.array([[4.0, 0.4], [4.0, 1.2], [-1.0, 0.4]])
        found = jax.jit(jax.vmap(pond))(members)
    assert found.status.tolist() == [Status.OK, Status.BAD_SURFACE, Status.BAD_WATER]
    np.testing.assert_allclose(found.front[0], exact.front, atol=1e-3)
    assert found.ice_off[0, 0] == pytest.approx(exact.ice_off[0], abs=0.05 * DAY)


@pytest.mark.slow
def test_the_gradient_lowers_for_a_gpu():
    assert_fit_for_a_gpu(jax.grad(lambda x: pond(x).front.sum()), np.array([4.0, 0.4]))


@pytest.mark.slow
def test_the_dates_of_a_fit_have_a_gradient_in_a_winter_with_no_ice():
    seen = jstefan.IceOn([150 * DAY]), jstefan.IceOff([290 * DAY])

    def late(depth):
        solution = pond((depth, 0.4))
        days = [each.predict(solution.read(each.times)) - each.values for each in seen]
        return jnp.concatenate(days), solution.front.max()

    shallow = pond((4.0, 0.4))
    exact = np.array([shallow.ice_on[0], shallow.ice_off[0]]) / DAY - [150, 290]
    np.testing.assert_allclose(late(4.0)[0], exact, atol=1.0)
    (near, _), (far, thickest) = late(150.0), late(151.0)
    assert thickest == 0 and far[0] > near[0] > 0 > near[1] > far[1]


YEAR = TIMES[:366]


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"albedo": 1.2}, "share from 0 to 1"),
        ({"snowfall": -1e-8}, "m of water per second"),
        ({"snowfall": Series(YEAR, np.full(366, 2e-5))}, "kg/m²/s by 1000"),
        ({"shortwave": 8e6}, "divide J/m²"),
        ({"shortwave": Series(YEAR, WEATHER["shortwave"][:366] / 11.57)}, "MJ/m²/day"),
        ({"longwave": -60.0}, "not the net"),
        ({"humidity": 0.003}, "not in kg/kg"),
        ({"air": 263.0}, "kelvins"),
        ({"latitude": 120.0}, "degrees"),
        ({"initial_snow": -0.1}, "depth of the snow"),
    ],
)
def test_impossible_weather_is_refused_with_its_cure(given, cure):
    with pytest.raises(ValueError, match=cure):
        Weather(**{"air": -5.0} | given)


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"material": "solid-steel"}, "snow gathers only on floating ice"),
        ({"scheme": jstefan.Enthalpy()}, "snow gathers only on floating ice"),
        ({"far": Water(2.0), "scheme": jstefan.Spectral()}, "no well-mixed `Water`"),
        ({"far": Water(2.0, 277.0)}, "Give it in °C"),
        ({"far": Water(2.0), "material": "water"}, "grows by melting"),
        ({"far": Water(2.0), "geometry": jstefan.Sphere(1.0)}, "one level sheet"),
    ],
)
def test_what_would_be_ignored_is_refused(given, cure):
    with pytest.raises(ValueError, match=cure):
        jstefan.solve(Weather(-5.0, snowfall=1e-8), YEAR, **{"material": "ice"} | given)


def test_ice_that_melts_away_asks_for_water():
    with pytest.raises(ValueError, match=r"Give `far=jstefan\.Water"):
        floe(40.0, transmission=0.0, initial_snow=0.0, snow_albedo=0.5)


@pytest.mark.parametrize("density", [1800.0, 917.0])
def test_a_traced_material_is_never_mistaken_for_ice_or_for_ground(density):
    own = jstefan.Material(2.0, density, 2000.0, 3e5, freezing=True)
    wall, ground = Weather(-5.0), {"far": jstefan.FarPhase(own, 2.0)}

    def judged(keywords):
        setup = prepared(times=YEAR, **keywords)[1]
        return setup.ablation, input_status(setup, setup.scaled()[0]) == Status.OK

    icy = density < 1000
    assert jax.jit(judged)({"wall": wall, "material": own}) == (True, icy)
    assert jax.jit(judged)({"wall": wall, "material": own} | ground) == (False, not icy)
    # A case traces the material in a fit or a map, and knows beforehand what it is.
    case = jstefan.Case(wall, times=YEAR, material=own, **ground)
    assert jax.jit(judged)(Statement(case, "solve").at_guesses()) == (icy, True)


def test_a_scheme_that_is_used_again_has_room_for_every_winter():
    weather, far = Weather(-5.0), Water(2.0)
    short = prepared(weather, YEAR, material="ice", far=far)[0]
    assert prepared(weather, TIMES, material="ice", far=far, scheme=short)[0]._winters > 10


@pytest.mark.slow
def test_on_ground_it_is_the_bare_surfaces_balance():
    def heat(t, temperature):
        emitted = 5.670374419e-8 * (temperature + 273.15) ** 4
        return 0.8 * 150 + 0.97 * (300 - emitted) + (2 + 1.5 * 4) * (8 - temperature)

    soil = jstefan.Material.named("thawing-soil", ice_content=0.3)
    setting = {
        "material": soil,
        "far": jstefan.FarPhase(None, -4.0),
        "scheme": jstefan.Enthalpy(64),
    }
    outdoors = Weather(8.0, shortwave=150.0, longwave=300.0, wind=4.0)
    found, written = (
        jstefan.solve(w, TIMES[:31], **setting) for w in (outdoors, jstefan.Heating(heat))
    )
    np.testing.assert_allclose(found.front, written.front, rtol=1e-6, atol=1e-9)
    assert found.ablated is None and "bare surface" in found.notes[0]
