"""Walls whose flux depends on their temperature, and walls that melt away."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from test_export import assert_fit_for_a_gpu

import jstefan
from experiments.direct import surfaces
from jstefan import (
    Convection,
    Enthalpy,
    FarPhase,
    Flux,
    Heating,
    Initial,
    InputError,
    Radiation,
    Spectral,
    Status,
    solve,
)

TIMES, DAY = np.linspace(0, 1, 5), 86_400.0
both = pytest.mark.parametrize(
    ("scheme", "slack"), [(Spectral(), 1e-6), (Enthalpy(), 1e-3)], ids=["spectral", "enthalpy"]
)


@pytest.mark.parametrize(("scheme", "slack"), [("Spectral", 1e-6), ("Enthalpy", 3e-3)])
def test_a_radiating_wall_agrees_with_an_independent_solver(scheme, slack):
    found = surfaces.radiating("a steel shell", scheme)
    assert found["front"] < slack and found["wall"] < 10 * slack


def travelling_wave(gain, scheme):
    """u = exp(t − x) − 1 behind s = t, for any gain of a controller that saturates."""
    wall = Heating(lambda t, u: jnp.exp(t) + 5 * jnp.tanh(gain * (jnp.expm1(t) - u)))
    return solve(wall, TIMES, scheme=scheme)


@pytest.mark.slow
@both
@pytest.mark.parametrize("gain", [0.5, 300.0])
def test_a_controller_holds_the_exact_wave(scheme, slack, gain):
    found = travelling_wave(gain, scheme)
    np.testing.assert_allclose(found.front, TIMES, atol=slack)
    np.testing.assert_allclose(found.wall_temperature, np.expm1(TIMES), atol=3 * slack)


W, B = np.arange(6.0).reshape(3, 2) / 9, np.array([0.1, -0.2, 0.3])


@pytest.mark.parametrize(
    "network",
    [
        lambda t, T: jnp.sum(jnp.tanh(W @ jnp.array([t, T]) + B)),
        lambda t, T: jnp.tanh(jnp.stack([t, T]) @ W.T + B) @ np.ones(3),
        lambda t, T: jnp.tanh(jnp.stack([t, T], axis=-1) @ W.T + B).sum(axis=-1),
        lambda t, T: jnp.tanh(jnp.stack([t, T], axis=1) @ W.T + B).sum(axis=1),
        lambda t, T: jnp.tanh(W @ jnp.concatenate([t, T]) + B).sum(),
    ],
)
def test_a_network_may_be_written_for_numbers_or_for_batches(network):
    due = np.tanh(W @ [0.5, 2.0] + B).sum()
    assert Heating(network).function(0.5, 2.0) == pytest.approx(due)


@pytest.mark.slow
def test_the_enthalpy_scheme_keeps_its_order():
    schemes = (Enthalpy(cells, steps=cells, tolerance=0.1) for cells in (32, 128))
    coarse, fine = (abs(travelling_wave(0.5, each).front[-1] - 1) for each in schemes)
    assert coarse > 9 * fine


@pytest.mark.slow
@both
def test_heat_is_counted_into_the_body_at_both_ends_and_in_freezing(scheme, slack):
    def ice(wall, end):
        far, start = FarPhase(None, 2.0, 0.3, end), Initial(0.05)
        return solve(wall, 5 * DAY * TIMES, material="ice", initial=start, far=far, scheme=scheme)

    found = ice(Heating(lambda t, T: 20 * (-12 - T)), Heating(lambda t, T: 30 * (3 - T)))
    linear = ice(Convection(20.0, -12.0), Convection(30.0, 3.0))
    np.testing.assert_allclose(found.front, linear.front, rtol=slack)
    np.testing.assert_allclose(found.wall_flux[1:], linear.wall_flux[1:], rtol=10 * slack)


@pytest.mark.slow
@both
def test_a_short_pulse_in_a_heating_gives_all_its_heat(scheme, slack):
    """Afterwards the body rests at its melting point, where the sweeps see only rounding."""
    wall = Heating(lambda t, u: jnp.where((t > 0.1003) & (t < 0.1203), 1.0, 0.0) + 0 * u)
    assert solve(wall, TIMES, scheme=scheme).front[-1] == pytest.approx(0.02, rel=20 * slack)


@pytest.mark.slow
@both
def test_a_heating_that_runs_away_is_refused(scheme, slack):
    with pytest.raises(InputError, match="No temperature of the wall balances"):
        solve(Heating(lambda t, u: 3 * jnp.exp(4 * u)), TIMES, scheme=scheme)


@pytest.mark.slow
@pytest.mark.parametrize("named", surfaces.PHASES)
@pytest.mark.parametrize("scheme", surfaces.SCHEMES)
def test_ablation_follows_landau_whichever_phase_is_named(named, scheme):
    found = surfaces.landau(named, scheme)
    assert found["depth"] < 2e-3 and found["warming"] < 1e-2


@pytest.mark.slow
def test_a_melt_of_ones_own_ablates_as_its_solid_and_is_timed_by_the_depth_lost():
    """Landau's depth tends to Vt − kΔT/q, with V = q/(L + CΔT)."""
    setting = {"times": 80 * TIMES, "material": jstefan.Material(1, 1, 1, 1), "ablation": True}
    for solid in {"far": FarPhase(None, -1.0)}, {"initial": Initial(temperature=-1.0)}:
        found = solve(Flux(1.0), **setting, **solid)
        assert found.ablated[-1] == pytest.approx(39, rel=1e-4)
    time, slope = jax.jvp(found.time_to, (30.0,), (1.0,))
    assert (time, slope) == pytest.approx((62, 2), rel=1e-3)
    case = jstefan.Case(Flux(1.0), far=FarPhase(None, -1.0), until_front=30.0, **setting)
    assert "Far phase" in str(case) and case.solve().times[-1] == pytest.approx(62, rel=1e-3)
    assert found.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(39, rel=1e-4)
    with pytest.raises(InputError, match=r"far\.temperature"):
        solve(Flux(1.0), far=FarPhase(None, -1.0), **setting, **solid)


def summer(scheme, warmth=8.0, **more):
    """Ice that grows, loses its top in a warm spell, and grows again."""
    wall = Convection(15.0, lambda t: -3 - warmth * jnp.cos(2 * np.pi * t / (80 * DAY)))
    keywords = {"material": "ice", "initial": Initial(0.8), "ablation": True, "scheme": scheme}
    return solve(wall, 100 * DAY * TIMES, **keywords, **more)


@pytest.mark.slow
def test_the_picture_of_ablation_keeps_the_ice_in_its_place():
    found = summer(Spectral())
    base, top = (each.get_ydata()[-1] for each in found.plot().axes[3].lines)
    assert top / base == pytest.approx(found.ablated[-1] / (found.ablated + found.front)[-1])
    assert top > 0


@pytest.mark.slow
def test_the_schemes_agree_on_a_summer_and_sensors_stay_in_the_ice():
    exact, grid = summer(Spectral()), summer(Enthalpy())
    assert exact.ablated[1] < 0.01 and exact.ablated[-1] == pytest.approx(float(exact.ablated[-2]))
    assert exact.ablated[-1] > 0.4 and not exact.held.any()
    np.testing.assert_allclose(grid.ablated, exact.ablated, atol=2e-4)
    np.testing.assert_allclose(grid.front, exact.front, atol=2e-4)
    np.testing.assert_allclose(grid.stored_energy, grid.supplied_energy, rtol=0, atol=1e-7 * 3e8)
    bottom = float(exact.ablated[-1] + exact.front[-1])
    depths = np.array([0.1, 0.7, bottom - 0.01, bottom + 0.01])
    uncovered, middle, inside, below = exact.temperature(depths, 100 * DAY)
    assert uncovered == pytest.approx(float(exact.wall_temperature[-1]), abs=1e-4)
    assert uncovered < middle < inside < 0 and abs(below) < 1e-12
    np.testing.assert_allclose(
        grid.temperature(depths, 100 * DAY), [uncovered, middle, inside, below], atol=5e-3
    )
    assert grid.fronts()[-1, 0] == pytest.approx(bottom, abs=1e-3)


@pytest.mark.slow
@both
def test_a_body_that_ablates_away_is_refused(scheme, slack):
    with pytest.raises(InputError, match="ablates away"):
        summer(scheme, 30.0)


@pytest.mark.slow
@both
def test_a_sphere_ablates_by_the_flux_on_what_is_left_of_it(scheme, slack):
    shape = jstefan.Sphere(1.0, inward=True)
    found = solve(Flux(0.7), TIMES, geometry=shape, ablation=True, scheme=scheme)
    np.testing.assert_allclose(found.ablated, 0.7 * TIMES, atol=slack)
    np.testing.assert_allclose(found.melt_fraction, 1 - (1 - 0.7 * TIMES) ** 3, atol=3 * slack)
    np.testing.assert_array_equal(found.front, 0)


def test_a_layer_that_fills_its_body_is_not_held_while_it_is_still_warm():
    wall = Flux(jstefan.Series([0, 0.9, 0.9, 1], [3, 3, -1, -1]))
    found = solve(wall, TIMES, far=FarPhase(None, 0.0, 0.5))
    assert found.time_held == 0 and found.wall_flux[-1] == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [Spectral(16), Enthalpy(48, steps=64, tolerance=0.1)])
def test_a_batch_of_gradients_through_radiation_and_ablation(scheme):
    def lost(emissivity):
        wall, solid = Radiation(emissivity, 1500.0), FarPhase(None, 500.0, 0.15)
        found = solve(
            wall, 300 * TIMES, material="aluminium", far=solid, ablation=True, scheme=scheme
        )
        return found.ablated[-1], found.status

    slopes = jax.vmap(jax.value_and_grad(lost, has_aux=True))
    points = np.array([0.8 - 1e-4, 0.8, 0.8 + 1e-4, 1.2])
    (depths, status), gradients = jax.jit(slopes)(points)
    assert status.tolist() == [0, 0, 0, Status.BAD_SURFACE] and depths[1] > 0.005
    assert gradients[1] == pytest.approx(float(depths[2] - depths[0]) / 2e-4, rel=1e-4)
    assert_fit_for_a_gpu(slopes, points)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Radiation(90, 20.0), "share from 0 to 1"),
        (lambda: Radiation(0.9, jstefan.Series([0, 1], [20, -300])), "absolute zero"),
        (lambda: Radiation(0.9, 20.0, -1.0), "0 or more"),
        (lambda: FarPhase(jstefan.Inert(1.0, 1.0, 1.0), 0.0), "Give it as a layer"),
        (lambda: Heating(5.0), "Give a function"),
        (lambda: Heating(lambda t: t), "lambda t, temperature"),
        (lambda: Heating(lambda t, T: 1 if T > 0 else 0), "jnp.where"),
        (lambda: solve(Radiation(0.9, 20.0), TIMES), "Give `material`"),
        (lambda: solve(jstefan.Temperature(1.0), TIMES, ablation=True), "does not say how much"),
        (lambda: solve(Flux(1.0), TIMES, ablation="yes"), "True or False"),
        (
            lambda: solve(Flux(1.0), TIMES, material="water", initial=Initial(0.1), ablation=True),
            "name the solid",
        ),
        (
            lambda: solve(Flux(1.0), TIMES, ablation=True, scheme=Enthalpy(spin_up=0.5)),
            "never repeats",
        ),
        (
            lambda: solve(Heating(lambda t, T: 1.0), TIMES, scheme=jstefan.ExplicitEuler()),
            "nonlinear wall",
        ),
    ],
)
def test_impossible_surfaces_are_refused_with_a_cure(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.slow
def test_a_case_with_radiation_and_ablation_is_saved_and_solved(tmp_path):
    days = pd.date_range("2031-06-01", periods=5)
    sky = pd.Series(278.15, days)
    sky.attrs["units"] = "K"
    wall = Radiation(0.97, sky, 10.0)
    case = jstefan.Case(wall, material="ice", initial=Initial(1.0), ablation=True)
    loaded = jstefan.Case.load(case.save(tmp_path / "case.toml"))
    assert "Ablation" in repr(loaded) and "surroundings" in repr(loaded)
    heat = 0.97 * 5.670374419e-8 * (278.15**4 - 273.15**4) + 50
    lost = loaded.solve().to_xarray()["ablated"]
    np.testing.assert_allclose(lost, heat * 4 * DAY * TIMES / (916.72 * 333_427), atol=1e-7)
    with pytest.raises(InputError, match="Fit the case"):
        case.replace(wall=None, observations={"ice": jstefan.Front(pd.Series(1.0, days))}).invert()


@pytest.mark.slow
def test_a_case_finds_a_coefficient_from_the_depth_lost():
    times = np.linspace(0, 10 * DAY, 11)
    lost = 12.0 * 4 * times / (916.72 * 333_427) + np.random.default_rng(0).normal(0, 1e-3, 11)
    case = jstefan.Case(
        Convection(jstefan.Unknown(), 4.0),
        material="ice",
        initial=Initial(1.0),
        ablation=True,
        observations={"top": jstefan.Ablated(times, lost)},
    )
    found = case.fit()["wall.coefficient"]
    assert 11.5 < found.lower < 12 < found.upper < 12.5
