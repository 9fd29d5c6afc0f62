"""Far phases, curved walls, properties that vary and walls that work against the front."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jstefan
from experiments.direct.body_problems import Kind, problem
from experiments.references.body_reference import Case, reference_front
from jstefan import (
    Convection,
    Cylinder,
    FarPhase,
    Flux,
    Initial,
    Material,
    Series,
    Spectral,
    Sphere,
    Status,
    Temperature,
    examples,
    solve,
)
from jstefan._problem.catalogue import CATALOGUE

TIMES, DAY = np.linspace(0, 1, 11), 86400.0
UNIT = Material(1.0, 1.0, 1.0, 1.0)


def integral(function, edges, order=40):
    points, weights = np.polynomial.legendre.leggauss(order)
    spans = np.diff(edges)[:, None] / 2
    x = np.asarray(edges)[:-1, None] + spans * (points + 1)
    return float(np.sum(function(x.ravel()) * (spans * weights).ravel()))


@pytest.mark.parametrize("ratio", [0.1, 1, 10])
@pytest.mark.parametrize("far_stefan", [0.01, 1, 10])
@pytest.mark.parametrize("stefan", [0.01, 1, 10])
def test_two_phase_neumann(stefan, far_stefan, ratio):
    exact = examples.two_phase_neumann(stefan, far_stefan, ratio, capacity_ratio=0.7)
    found = solve(Temperature(stefan), TIMES, **exact.setting)
    np.testing.assert_allclose(found.front, exact.front(TIMES), rtol=1e-6)
    np.testing.assert_allclose(found.wall_flux, exact.flux(TIMES), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("late", [0.09, 0.42])
def test_a_wall_that_jumps_past_the_melting_point_later_on(late):
    exact = examples.two_phase_neumann(0.3, 0.2, 0.5)
    wall = Temperature(Series([0, late, late, 1], [-0.2, -0.2, 0.3, 0.3]))
    found = solve(wall, TIMES, **exact.setting)
    np.testing.assert_allclose(found.front, exact.front(np.maximum(TIMES - late, 0)), atol=1e-6)


@pytest.mark.slow
def test_kurylyks_benchmark():
    exact, times = examples.kurylyk(), 20 * DAY * TIMES
    found = solve(Temperature(5.0), times, **exact.setting)
    assert found.front[-1] == pytest.approx(0.374483, abs=5e-7)
    x = np.linspace(0, 12, 49)
    np.testing.assert_allclose(found.temperature(x, DAY), exact.temperature(x, DAY), atol=2e-4)
    wanted = np.array([0.01, 0.2, 0.37])
    np.testing.assert_allclose(exact.front(found.time_to(wanted)), wanted, rtol=1e-6)


@pytest.mark.slow
def test_wang_and_perdikaris():
    exact, x = examples.wang_perdikaris(), np.linspace(0, 2, 21)
    found = solve(
        Temperature(exact.wall_temperature), TIMES, initial=exact.initial, **exact.setting
    )
    np.testing.assert_allclose(found.front, TIMES + 0.5, rtol=1e-7)
    np.testing.assert_allclose(found.speed, 1, rtol=1e-5)
    np.testing.assert_allclose(found.wall_flux, exact.flux(TIMES), rtol=1e-5)
    field = found.temperature(x, TIMES[:, None])
    np.testing.assert_allclose(field, exact.temperature(x, TIMES[:, None]), atol=1e-6)
    with pytest.raises(ValueError, match="beyond the far end"):
        found.temperature(2.1, 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(("strength", "far_stefan"), [(5, 0), (5, 1), (50, 1)])
def test_line_sink(strength, far_stefan):
    exact = examples.line_sink(strength, far_stefan)
    found = solve(Flux(exact.flux(0.0)), TIMES, **exact.setting)
    np.testing.assert_allclose(found.front, exact.front(TIMES), rtol=1e-6)


@pytest.mark.slow
def test_a_conductivity_that_varies():
    exact = examples.varying_conductivity()
    assert exact.front(1.0) / 2 == pytest.approx(0.6848733531, abs=1e-9)
    found = solve(Temperature(1.0), TIMES, **exact.setting)
    np.testing.assert_allclose(found.front, exact.front(TIMES), rtol=1e-7)
    with pytest.raises(ValueError, match="not positive at a temperature"):
        solve(Temperature(3.0), TIMES, material=Material(lambda u: 1 + -0.5 * u, 1.0, 1.0, 1.0))


@pytest.mark.parametrize(
    ("shape", "stefan", "time"),
    [
        (Cylinder, 0.1, 2.668244),
        (Cylinder, 1, 0.380526),
        (Sphere, 0.1, 1.807779),
        (Sphere, 1, 0.275069),
    ],
)
@pytest.mark.slow
def test_freezing_to_the_centre_and_on(shape, stefan, time):
    found = solve(Temperature(stefan), 10 * time * TIMES, geometry=shape(1.0, inward=True))
    assert found.time_to(1.0) == pytest.approx(time, rel=1e-4)
    np.testing.assert_allclose(found.front[2:], 1, rtol=1e-12)
    assert found.wall_flux[-1] == pytest.approx(0, abs=1e-4)


def capsule(numbers):
    flux, cold, radius, conductivity = numbers
    far = FarPhase(Material(conductivity, 1.0, 2.0, 1.0), cold)
    return solve(Flux(flux), TIMES, far=far, geometry=Sphere(radius, inward=True))


@pytest.mark.slow
def test_a_cold_capsule_warms_up_first_and_keeps_its_energy():
    found = capsule([0.8, -0.4, 2.0, 1.5])
    assert found.front[1] == 0 and found.wall_temperature[1] < 0 < found.front[-1]
    front = float(found.front[-1])

    def heat(x):
        u = found.temperature(x, 1.0)
        return (np.where(x < front, 1 + u, 2 * u) + 0.8) * (1 - x / 2) ** 2

    assert integral(
        heat, np.r_[np.linspace(0, front, 4), np.linspace(front, 2, 9)[1:]]
    ) == pytest.approx(0.8, rel=1e-7)


@pytest.mark.slow
def test_gradients_through_the_warming_and_of_the_time_to_a_thickness():
    def outcome(numbers):
        return capsule(numbers).time_to(0.1)

    numbers = np.array([0.8, -0.4, 2.0, 1.5])
    differences = [(outcome(numbers + d) - outcome(numbers - d)) / 2e-4 for d in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(outcome)(numbers), differences, rtol=1e-4)


def between_plates(wall, end, front=0.0, times=40 * TIMES):
    far = FarPhase(None, -0.5, 1.0, Convection(*end))
    return solve(Convection(*wall), times, initial=Initial(front), far=far)


@pytest.mark.slow
def test_a_front_settles_retreats_to_nothing_or_reaches_the_far_end():
    # In the steady state the profile is one straight line, through resistances of 1/2, 1 and 1.
    assert between_plates((2.0, 1.0), (1.0, -1.0)).front[-1] == pytest.approx(0.75, abs=1e-4)
    gone = between_plates((2.0, 0.1), (1.0, -1.0), front=0.5)
    assert gone.front[-1] == 0
    assert gone.wall_temperature[-1] == pytest.approx(0.1 - 1.1 / 5, abs=1e-6)
    through = between_plates((2.0, 3.0), (1.0, -1.0))
    assert through.front[-1] == pytest.approx(1, abs=1e-12)
    assert through.temperature(1.0, 40.0) == pytest.approx(0.6, abs=1e-6)
    with pytest.raises(ValueError, match=r"second front.*Enthalpy"):
        between_plates((2.0, 0.1), (5.0, 3.0))


@pytest.mark.parametrize(
    "kind",
    [
        Kind("slab", "profile", "convection", False),
        Kind("cylinder", "held end", "temperature", False),
        Kind("inward sphere", "endless", "flux", True),
    ],
    ids=lambda kind: kind.shape,
)
@pytest.mark.slow
def test_against_the_independent_solver(kind):
    for seed in 10, 11:
        arguments, case = problem(kind, seed)
        found, truth = solve(**arguments), reference_front(case, TIMES)
        assert np.isfinite(truth).sum() > 3
        assert np.nanmax(np.abs(found.front - truth)) < 1e-5 * np.nanmax(truth)


@pytest.mark.slow
def test_brine_holds_the_heat_that_its_formula_gives():
    ice = Material.named("sea-ice", salinity=5.0)
    assert ice.conductivity(-10.0) == pytest.approx(2.03 - 0.065)
    assert ice.specific_heat(-2.0) == pytest.approx(2106 + 334000 * 0.054 * 5 / 4)
    found = solve(Flux(40.0), 60 * DAY * TIMES, material=ice)
    front = float(found.front[-1])

    def drawn(x):
        degrees = found.temperature(x, 60 * DAY)
        return 917 * (2106 * (-1.8 - degrees) + 334000 * (1 + 0.054 * 5 / degrees))

    assert integral(drawn, np.linspace(0, front, 5)) == pytest.approx(40 * 60 * DAY, rel=1e-6)
    assert Material.named("sea-ice").latent_heat == 301_900


@pytest.mark.slow
def test_a_layer_may_give_heat_back():
    def flux(t, numbers=jnp):
        return 1 + 1.5 * numbers.sin(8 * np.pi * t)

    found = solve(Flux(flux), TIMES, initial=Initial(0.4))
    case = Case(lambda t: (0, 1, flux(t, np)), front=0.4, start=lambda x: 0.4 - x)
    np.testing.assert_allclose(found.front, reference_front(case, TIMES), rtol=1e-6)
    assert found.wall_flux.min() < 0 and found.time_held == 0


SPELL = Series([0, 0.4, 0.4, 0.6, 0.6, 1], [1, 1, -0.2, -0.2, 1, 1])


@pytest.mark.slow
def test_a_mild_spell_holds_the_wall_at_the_melting_point():
    times = np.linspace(0, 1, 101)
    level = Series(SPELL.points, np.maximum(SPELL.values, 0))
    clipped, held = (
        solve(Temperature(each), times, scheme=Spectral(tolerance=1e-6)) for each in (level, SPELL)
    )
    np.testing.assert_allclose(held.front, clipped.front, rtol=1e-9)
    assert held.time_held == pytest.approx(0.2) and held.held[45] and not held.held[65]
    fast, general = (
        solve(Convection(3.0, SPELL), times, scheme=Spectral(general=g)) for g in (False, True)
    )
    np.testing.assert_allclose(fast.front, general.front, atol=2e-7)
    np.testing.assert_allclose(fast.wall_flux[55], general.wall_flux[55], atol=1e-4)
    assert fast.wall_temperature.min() >= 0 and fast.held[55] and general.held[55]
    # The layer's own heat keeps the wall warm at first.
    assert 0 < fast.time_held < 0.2 and fast.time_held == pytest.approx(
        float(general.time_held), abs=2e-3
    )
    assert "held at the melting point" in repr(fast)


@pytest.mark.slow
def test_a_flux_is_held_by_the_general_path():
    found = solve(Flux(SPELL), TIMES)
    assert found.scheme.general and found.time_held > 0 and found.wall_temperature.min() > -1e-12
    traced = jax.jit(lambda wall: solve(wall, TIMES).status)(Flux(SPELL))
    assert traced == Status.NEEDS_HOLDING


@pytest.mark.slow
def test_a_long_or_strong_spell_is_refused_and_names_the_scheme_for_it():
    swing = Series(SPELL.points, [1, 1, -4, -4, 1, 1])
    with pytest.raises(ValueError, match="Enthalpy"):
        solve(Temperature(swing), np.linspace(0, 1, 101), scheme=Spectral(tolerance=1e-6))
    year = Series(365 * DAY * SPELL.points, [-20, -20, 1, 1, -20, -20])
    with pytest.raises(ValueError, match=r"for a season.*Enthalpy"):
        solve(Convection(10.0, year), 365 * DAY * TIMES, material="ice")


def test_materials_come_in_pairs():
    for name, entry in CATALOGUE.items():
        one = Material.named(name, ice_content=0.3 if entry.needs_ice_content else None)
        other = one.other_phase()
        assert other.freezing != one.freezing and other.other_phase().name == name
        assert other.melting_temperature == one.melting_temperature
        assert other.latent_heat == pytest.approx(one.latent_heat)


WALL = Temperature(1.0)
COLD = FarPhase(UNIT, -1.0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Cylinder(-1.0), "wall's radius"),
        (lambda: FarPhase(None, -1.0, 0.0), "above 0"),
        (lambda: FarPhase(None, -1.0, boundary=Temperature(-1.0)), "Give `FarPhase.length`"),
        (lambda: Material.named("ice", salinity=4), "has no salinity"),
        (lambda: Material.named("sea-ice", salinity=34), "not of the water"),
        (lambda: solve(WALL, TIMES, geometry="sphere"), "jstefan.Cylinder"),
        (lambda: solve(WALL, TIMES, material=UNIT, far=FarPhase(None, -1)), "no known other"),
        (lambda: solve(WALL, TIMES, material=UNIT, far=FarPhase(UNIT, 1.0)), "wrong side"),
        (lambda: solve(WALL, TIMES, initial=Initial(2), geometry=Sphere(1, True)), "the centre"),
        (lambda: solve(WALL, TIMES, far=COLD, scheme=jstefan.ExplicitEuler()), "use `Spectral"),
        (lambda: solve(WALL, TIMES, material=UNIT, far=COLD).time_to(9), "Solve for longer"),
        (lambda: jstefan.invert(TIMES, TIMES, far=COLD, method=jstefan.Tikhonov()), "GaussNewton"),
        (lambda: jstefan.invert(TIMES, TIMES, geometry=Sphere(0.5, True)), "not a radius"),
    ],
)
def test_impossible_set_ups(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
def test_a_batch_in_float32():
    exact = examples.two_phase_neumann(1.0, 1.0)
    with jax.enable_x64(False):
        found = jax.vmap(lambda g: solve(Temperature(g), TIMES, **exact.setting))(
            jnp.array([1.0, 2.0])
        )
    assert found.front.dtype == np.float32 and np.all(found.ok)
    np.testing.assert_allclose(np.asarray(found.front)[0], exact.front(TIMES), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("x64", "error"), [(True, 1e-7), (False, 1e-4)])
def test_a_far_end_that_heat_never_reaches_changes_nothing_outside_a_sphere(x64, error):
    def grown(length):
        far, times = FarPhase("water", 8.0, length), 30 * DAY * TIMES
        return solve(Temperature(-15.0), times, material="ice", far=far, geometry=Sphere(0.02))

    endless = grown(np.inf).front
    with jax.enable_x64(x64):
        found = jax.jit(jax.vmap(grown))(jnp.array([7.0, 12.0, 20.0]))
    assert np.all(found.ok)
    np.testing.assert_allclose(found.front, np.tile(endless, (3, 1)), atol=error * endless[-1])


@pytest.mark.slow
def test_a_body_that_ends_is_solved_in_float32():
    # Rounding in the heat of the far phase keeps Newton's corrections above their tolerance.
    exact = examples.two_phase_neumann(0.3, 0.25)
    far, wall = exact.setting["far"], float(exact.wall_temperature(1.0))

    def front(length):
        body = {**exact.setting, "far": dataclasses.replace(far, length=length)}
        found = solve(Temperature(wall), TIMES, **body)
        return found.front, found.ok

    with jax.enable_x64(False):
        fronts, ok = jax.vmap(front)(jnp.array([8.0, 15.0, 40.0, 200.0]))
    assert np.all(ok)
    np.testing.assert_allclose(fronts, np.tile(exact.front(TIMES), (4, 1)), rtol=2e-4)
