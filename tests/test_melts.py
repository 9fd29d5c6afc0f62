"""Melts that convect, and the inert moulds and shells round them."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from test_enthalpy_layers import COPPER, schwarz
from test_export import assert_fit_for_a_gpu

import jstefan
from experiments.field import melting_cell
from jstefan import (
    Buoyancy,
    Cylinder,
    Enthalpy,
    FarPhase,
    Inert,
    InputError,
    Layer,
    Material,
    Series,
    Sphere,
    Temperature,
    solve,
)
from jstefan._direct.melted import front_at_fraction
from jstefan._direct.solve import prepared

TIMES = np.linspace(0, 1, 6)
SLOW = Material(0.2, 800.0, 20.0, 2e5, 30.0)
"""A melt that stores next to no heat, so that its profile is steady."""


@pytest.mark.slow
def test_the_lauric_acid_cell_melts_as_measured():
    assert melting_cell.miss(1.0) < 0.08
    for wall, due in zip(melting_cell.WALLS, melting_cell.ALL_MOLTEN["side"], strict=True):
        assert melting_cell.minutes(wall, "side") == pytest.approx(due, rel=0.15)
    spectral, grid = (melting_cell.cell(70.0, "side", scheme=s) for s in (None, Enthalpy()))
    np.testing.assert_allclose(grid.melt_fraction, spectral.melt_fraction, atol=5e-3)
    assert any("shape of the front" in note for note in spectral.notes)
    assert not any("outside" in note or "may convect" in note for note in spectral.notes)


@pytest.mark.slow
def test_a_kinematic_viscosity_is_pointed_out():
    def notes(viscosity):
        stirred = Buoyancy(0.12, viscosity)
        return solve(Temperature(70.0), 600 * TIMES, material="lauric-acid", buoyancy=stirred).notes

    assert "kinematic" in str(notes(6.7e-6)) and "kinematic" not in str(notes(5.9e-3))


def published_ratio(shape, front, lift, prandtl):
    """k_eff/k as textbooks write it, with `lift` for gβΔT/(να)."""
    if shape is None:
        return 0.069 * (lift * front**3) ** (1 / 3) * prandtl**0.074
    inner, outer = sorted([2 * shape.radius, 2 * (shape.radius + front * (1 - 2 * shape.inward))])
    fluid = prandtl / (0.861 + prandtl) * lift
    if isinstance(shape, Cylinder):
        return (
            0.386 * (fluid * np.log(outer / inner) ** 4 / (inner**-0.6 + outer**-0.6) ** 5) ** 0.25
        )
    spread = (inner * outer) ** 4 * (inner**-1.4 + outer**-1.4) ** 5
    return 0.74 * (fluid * front**4 / spread) ** 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "heated"), [(None, "below"), (Cylinder(0.01), "around"), (Sphere(0.1, True), "side")]
)
def test_each_correlation_is_the_published_one(shape, heated):
    kinematic, diffusivity = 0.004 / 800, SLOW.diffusivity
    lift = 9.81 * 1e-3 * 20 / (kinematic * diffusivity)

    def speed(t, front):
        ratio = 5 * published_ratio(shape, front[0], lift, kinematic / diffusivity)
        path = front if shape is None else shape.area(front) * shape.resistance(front)
        return ratio * 0.2 * 20 / (800 * 2e5 * path)

    exact = solve_ivp(speed, (0, 2000), [0.01], t_eval=2000 * TIMES, rtol=1e-8).y[0]
    buoyancy = Buoyancy(None, 0.004, 1e-3, heated, strength=5.0)
    keywords = {"geometry": shape, "initial": jstefan.Initial(0.01), "buoyancy": buoyancy}
    found = solve(Temperature(50.0), 2000 * TIMES, material=SLOW, **keywords)
    np.testing.assert_allclose(found.front, exact, rtol=2e-3)


def test_water_lies_still_on_a_floor_below_four_degrees():
    def melted(wall, strength):
        buoyancy = Buoyancy(heated="below", strength=strength)
        return solve(Temperature(wall), 36_000 * TIMES, material="water", buoyancy=buoyancy)

    np.testing.assert_allclose(melted(3.9, 1.0).front, melted(3.9, 0.0).front, rtol=1e-7)
    assert melted(20.0, 1.0).front[-1] > 2 * melted(20.0, 0.0).front[-1]
    assert any("4 °C" in note for note in melted(6.0, 1.0).notes)
    assert any("outside" in note for note in melted(4.5, 1.0).notes)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [jstefan.Spectral(16), Enthalpy(48, steps=64, tolerance=0.1)])
def test_a_batch_of_gradients_by_the_strength(scheme):
    def molten(strength):
        buoyancy, solid = Buoyancy(0.1, strength=strength), FarPhase(None, 20.0, 0.03)
        keywords = {"far": solid, "buoyancy": buoyancy, "scheme": scheme}
        found = solve(jstefan.Flux(1500.0), 3000 * TIMES, material="octadecane", **keywords)
        return found.wall_temperature[-1], found.status

    slopes = jax.vmap(jax.value_and_grad(molten, has_aux=True))
    points = np.array([1 - 1e-4, 1, 1 + 1e-4, -1])
    (walls, status), gradients = jax.jit(slopes)(points)
    assert status.tolist() == [0, 0, 0, jstefan.Status.BAD_BUOYANCY]
    assert gradients[1] == pytest.approx(float(walls[2] - walls[0]) / 2e-4, rel=1e-3)
    assert_fit_for_a_gpu(slopes, points)


def wax(**keywords):
    return solve(Temperature(50.0), TIMES, **{"material": "octadecane"} | keywords)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Buoyancy(-0.1), "above 0"),
        (lambda: Buoyancy(0.1, expansion=8.0), "such as 8e-4"),
        (lambda: Buoyancy(0.1, heated="above"), "only conducts"),
        (lambda: wax(buoyancy=Buoyancy()), "needs the wall's height"),
        (lambda: wax(buoyancy=True), "jstefan.Buoyancy"),
        (lambda: wax(buoyancy=Buoyancy(0.1), material=SLOW), "are not known"),
        (lambda: wax(buoyancy=Buoyancy(0.1), material=None), "Give `material`"),
        (lambda: wax(buoyancy=Buoyancy(0.1), material="ice"), "grows by freezing"),
        (lambda: wax(buoyancy=Buoyancy(0.1), ablation=True), "runs off"),
        (lambda: wax(buoyancy=Buoyancy(heated="below"), geometry=Sphere(1.0)), "no correlation"),
        (lambda: Inert(0.0, 1.0, 1.0), "W/m/K"),
        (lambda: Layer(Inert(*COPPER), 0.1, melting=jstefan.Melting.none()), "never melts"),
        (lambda: wax(material=Inert(*COPPER)), "All of the body is inert"),
    ],
)
def test_impossible_melts_are_refused_with_a_cure(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.slow
def test_a_casting_on_an_inert_mould_follows_schwarz():
    body = [
        Layer(Inert(*COPPER), 0.5),
        Layer(Material(50.0, 7000.0, 700.0, 3e5, 1200.0, freezing=True), 0.03),
    ]
    far, due = FarPhase(None, Series([0, 0.5, 0.5, 0.53], [20, 20, 1200, 1200])), schwarz(COPPER)
    found = solve(Temperature(20.0), 1.5 * due * TIMES, material=body, far=far)
    solid = 0.03 * np.sqrt(np.minimum(1.5 * TIMES, 1))
    np.testing.assert_allclose(found.front, solid, atol=1.5e-4)
    np.testing.assert_allclose(found.melt_fraction, 1 - solid / 0.03, atol=5e-3)
    np.testing.assert_allclose(found.time_to([0.015, 0.03]), [due / 4, due], rtol=0.01)
    first, second = found.fronts()[2, :2]
    assert first == pytest.approx(0.5 + solid[2], abs=1.5e-4) and np.isnan(second)


@pytest.mark.slow
def test_a_shell_that_is_hotter_than_the_melting_point_is_no_part_of_the_front(tmp_path):
    """A good conductor that is thin leaves the capsule as it would be bare."""
    path = tmp_path / "capsule.toml"
    path.write_text(
        "[[layer]]\nthickness = 1e-4\ninert = true\nconductivity = 400\ndensity = 100\n"
        'specific_heat = 100\n[[layer]]\nbase = "octadecane"\n'
    )
    shared = {"far": FarPhase(None, 25.0), "buoyancy": Buoyancy(), "duration": 1500, "points": 6}
    wall = Temperature(45.0)
    case = jstefan.Case(
        wall, material=Layer.from_toml(path), geometry=Sphere(0.0301, True), **shared
    )
    loaded = jstefan.Case.load(case.save(tmp_path / "case.toml"))
    assert "inert" in repr(loaded) and "all round" in repr(loaded)
    bare = jstefan.Case(wall, material="octadecane", geometry=Sphere(0.03, True), **shared).solve()
    np.testing.assert_allclose(loaded.solve().front, bare.front, rtol=0.01, atol=1e-6)


@pytest.mark.slow
def test_the_derivative_by_a_shell_is_that_of_differences():
    def melted(conductivity):
        body = [Layer(Inert(conductivity, 950.0, 1900.0), 1e-3), Layer("octadecane")]
        keywords = {"far": FarPhase(None, 22.0), "scheme": Enthalpy(48, steps=64, tolerance=0.1)}
        return solve(Temperature(45.0), 900 * TIMES, material=body, **keywords).front[-1]

    both = jax.jit(lambda at: jax.jvp(melted, (at,), (1.0,)))
    difference = (both(0.4 + 1e-6)[0] - both(0.4 - 1e-6)[0]) / 2e-6
    assert both(0.4)[1] == pytest.approx(float(difference), rel=1e-4) and difference > 0


@pytest.mark.slow
@pytest.mark.parametrize("inert", [False, True])
def test_the_time_to_a_melt_fraction(inert):
    plastic = Inert(0.4, 950.0, 1900.0)
    layers = [Layer(plastic, 0.002), Layer("ice", 0.02), Layer(plastic)]

    def ball(coefficient):
        return jstefan.solve(
            jstefan.Convection(coefficient, -7.0),
            np.linspace(0, 7200, 1441),
            material=layers if inert else "ice",
            far=FarPhase(None, 6.0),
            geometry=Sphere(0.03, True),
            scheme=Enthalpy(64, steps=128, tolerance=0.1) if inert else None,
        )

    solution, wanted = ball(200.0), np.array([0.7, 0.1])
    found = solution.time_to(melt_fraction=wanted)
    reached = np.interp(found, solution.times, solution.melt_fraction)
    np.testing.assert_allclose(reached, wanted, atol=2e-3 if inert else 1e-5)
    with pytest.raises(jstefan.InputError, match="melt fraction does not get to 90"):
        solution.time_to(melt_fraction=90)


def test_a_melt_fraction_that_has_no_one_front_is_refused():
    layers = [Layer("octadecane", 0.01), Layer("lauric-acid", 0.01)]
    _, setup = prepared(Temperature(60.0), [0, 60], material=layers)
    with pytest.raises(jstefan.InputError, match="interpolate `melt_fraction`"):
        front_at_fraction(setup, np.array(0.5))
