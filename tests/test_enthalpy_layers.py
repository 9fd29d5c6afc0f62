"""The enthalpy scheme where a front starts at an interface, its yearly depth, and its limits."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

import jstefan
from experiments.direct import active_layer, layers
from jstefan import (
    AccuracyWarning,
    Enthalpy,
    FarPhase,
    Layer,
    Material,
    Melting,
    Series,
    Temperature,
    solve,
)
from jstefan._messages import InputError
from jstefan._problem.status import Status

TIMES, DAY, UNIT = np.linspace(0, 1, 11), 86400.0, Material(1.0, 1.0, 1.0, 1.0)
COPPER, SAND = (350.0, 8900.0, 400.0), (0.8, 1600.0, 1100.0)


def casting(mould, thickness, duration, scheme=None):
    """30 mm of metal, poured at its melting point on a mould at 20 °C."""
    body = [
        Layer(Material(*mould, 3e5, 1200.0, freezing=True), thickness, melting=Melting.none()),
        Layer(Material(50.0, 7000.0, 700.0, 3e5, 1200.0, freezing=True), 0.03),
    ]
    start = Series(jnp.array([0, thickness, thickness, thickness + 0.03]), [20, 20, 1200, 1200])
    far = FarPhase(None, start)
    return solve(Temperature(20.0), duration * TIMES, material=body, far=far, scheme=scheme)


def schwarz(mould):
    """The time at which that casting is solid, if its mould has no end."""
    ratio, stefan = math.sqrt(50 * 7000 * 700 / math.prod(mould)), 700 * 1180 / 3e5
    root = brentq(
        lambda x: x * math.exp(x * x) * (math.erf(x) + ratio) - stefan / math.pi**0.5, 0, 3
    )
    return (0.03 / (2 * root)) ** 2 * 7000 * 700 / 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mould", "thickness", "length"),
    [(COPPER, 0.5, 2), (COPPER, 3.0, 2), (COPPER, 0.5, 30), (SAND, 0.3, 1.2), (SAND, 3.0, 3)],
)
def test_a_casting_follows_schwarz_however_thick_its_mould_and_long_the_run(
    mould, thickness, length
):
    due = schwarz(mould)
    found = casting(mould, thickness, length * due)
    assert found.front[0] == pytest.approx(thickness, abs=1e-9)
    solid = 0.03 * np.sqrt(np.minimum(length * TIMES, 1))
    np.testing.assert_allclose(found.front - thickness, solid, atol=1.5e-4)
    shares = np.array([0.25, 0.5, 1])
    np.testing.assert_allclose(found.time_to(thickness + 0.03 * shares), due * shares**2, rtol=0.01)


@pytest.mark.slow
def test_a_thick_mould_does_not_hide_the_error_of_a_coarse_grid():
    due = schwarz(SAND)
    with pytest.warns(AccuracyWarning):
        found = casting(SAND, 3.0, due / 2, Enthalpy(cells=24, steps=64))
    miss = abs((found.front[-1] - 3.0) / (0.03 * 0.5**0.5) - 1)
    assert found.error > miss > 0.01


@pytest.mark.slow
def test_a_casting_with_traced_numbers_in_float32():
    def solid(conductivity, thickness):
        found = casting((conductivity, *COPPER[1:]), thickness, 20.0)
        return found.front[-1] - thickness, found.ok

    with jax.enable_x64(False):
        slopes = jax.jit(jax.vmap(jax.value_and_grad(solid, (0, 1), has_aux=True), (None, 0)))
        (grown, ok), (by_conductivity, by_thickness) = slopes(350.0, jnp.array([0.3, 1.0]))
    less, exact, more = (0.03 * (20 / schwarz((k, *COPPER[1:]))) ** 0.5 for k in (349, 350, 351))
    assert grown.dtype == np.float32 and np.all(ok)
    np.testing.assert_allclose(grown, exact, rtol=5e-3)
    # In float32 this slope scatters by a tenth from one conductivity to the next.
    np.testing.assert_allclose(by_conductivity, (more - less) / 2, rtol=0.2)
    np.testing.assert_allclose(by_thickness, 0, atol=2e-3)


@pytest.mark.parametrize(
    ("points", "degrees", "stretches"),
    [([0, 2], [-1, -2], 1), ([0, 1, 1, 2], [-1, -1, -2, -2], 2), ([0, 2], [1, -1], 2)],
    ids=["smooth", "jump", "melting point"],
)
def test_the_grid_starts_anew_only_where_a_front_can(points, degrees, stretches):
    far, body = FarPhase(None, Series(points, degrees)), [Layer(UNIT, 1.0)] * 2
    found = jax.eval_shape(lambda: solve(Temperature(1.0), TIMES, material=body, far=far))
    assert len(found.scheme._counts) == stretches


@pytest.mark.parametrize("seed", [1003, 1005, 1006, 1008])
@pytest.mark.slow
def test_layered_bodies_against_an_independent_solver(seed):
    pytest.importorskip("numba")
    row = layers.score(seed, "defaults")
    assert row["ok"] and row["front"] < 0.01 and row["time_to"] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ground", "cells"),
    [
        ("thaw", 48),
        *(pytest.param(n, 32, marks=pytest.mark.slow) for n in active_layer.GROUNDS[:3]),
    ],
)
def test_the_deepest_thaw_is_smooth_on_a_coarse_grid(ground, cells):
    found = active_layer.with_slopes(ground, cells, active_layer.site_of(0), active_layer.SHIFTS)
    assert active_layer.ripples(*map(np.asarray, found)).max() < 0.2


@pytest.mark.slow
def test_the_deepest_thaw_in_a_melting_curve_is_accurate_and_smooth():
    row = active_layer.smoothness("unfrozen water", 32, 0)
    assert row["deepest, worst value"] < 0.025 and row["deepest, worst slope"] < 0.2


@pytest.mark.slow
def test_the_derivative_in_ground_that_rests_at_its_melting_point_follows_the_trend():
    times = 86_400.0 * np.arange(0, 1100, 2)
    season = np.sin(2 * np.pi * times / times[182])
    wall = Temperature(
        jstefan.Series(times, np.maximum(20 * season - 15, 0.9 * season.clip(-1, 0)))
    )
    far = FarPhase(None, jstefan.Series([0, 7], [0.03, -0.03]), 7.0)

    @jax.jit
    def field(ice):
        soil = jstefan.Material.named("thawing-soil", ice_content=ice)
        found = solve(wall, times, material=soil, far=far, scheme=Enthalpy(48, tolerance=0.03))
        return found.temperature(np.array([0.3, 0.8, 1.2, 2, 3]), times[:, None]).ravel()

    for ice in 0.08, 0.15, 0.27:
        slope = jax.jvp(field, (ice,), (ice,))[1]
        trend = (field(1.02 * ice) - field(0.98 * ice)) / 0.04
        assert np.linalg.norm(slope - trend) < 0.5 * np.linalg.norm(trend)


@pytest.mark.parametrize("start", [0.0, -1.0])
def test_a_wall_at_the_melting_point_is_ok_with_no_refinement(start):
    found = solve(Temperature(0.0), TIMES, far=FarPhase(None, start), scheme=Enthalpy(cells=48))
    assert found.ok and found.steps < 600 and np.max(found.front) < 1e-5


@pytest.mark.parametrize("given", [{}, {"cells": 48}, {"steps": 100}, {"spin_up": 1.0}])
@pytest.mark.parametrize("status", [Status.COARSE_GRID, Status.LONG_STEPS, Status.NOT_PERIODIC])
def test_refinement_ends_within_its_budget(given, status):
    scheme = jax.eval_shape(lambda: solve(Temperature(1.0), TIMES, scheme=Enthalpy(**given))).scheme
    rounds = 0
    while (finer := scheme.refined(status)) is not None:
        scheme, rounds = finer, rounds + 1
    assert rounds <= (3 if status == Status.COARSE_GRID else 4)
    assert sum(scheme._cells) * (scheme._steps + scheme._spin_up_steps) <= 2**27


@pytest.mark.slow
def test_refinement_stops_once_it_does_not_lower_the_error(monkeypatch):
    tried = []

    def no_finer(scheme, status):
        tried.append(status)
        return scheme if len(tried) < 5 else None

    monkeypatch.setattr(Enthalpy, "refined", no_finer)
    with pytest.warns(AccuracyWarning):
        casting(SAND, 3.0, schwarz(SAND) / 2, Enthalpy(cells=24, steps=64))
    assert tried == [Status.COARSE_GRID]


def solving(**settings):
    return solve(
        Temperature(1.0), 3000 * DAY * TIMES, material="water", scheme=Enthalpy(**settings)
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solving(step=0.001), "`step` is 0.001.*at least 52"),
        (lambda: solving(step=1e-320), "`step` is"),
        (lambda: solving(cells=10**8), "`cells` is 100,000,000.*100,000"),
        (lambda: solving(steps=10**9), "`steps` is"),
        (lambda: solving(cycles=10**9), "`cycles` is"),
        (lambda: solving(cells=10**5, steps=10**6), "fewer `cells`"),
        (lambda: solving(cycles=10**4, spin_up=3000 * DAY), "Fewer `cycles`"),
        (lambda: jax.eval_shape(lambda: solving(cells=1000, steps=10**6).fronts()), "in memory"),
        (lambda: solve(Temperature(1.0), TIMES, material=[Layer(UNIT, 1)] * 201), "at most 200"),
    ],
)
def test_what_is_too_large_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_file_of_too_many_layers_is_refused_before_any_is_read(tmp_path):
    (tmp_path / "many.toml").write_text("[[layer]]\nunknown = 1\n" * 20_000)
    with pytest.raises(InputError, match="20,000 layers are too many"):
        Layer.from_toml(tmp_path / "many.toml")
