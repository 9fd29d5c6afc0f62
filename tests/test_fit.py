"""`fit`. Measurements come from exact solutions or the independent solver."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jstefan
from experiments.fits import fit_problems
from experiments.references.reference import reference
from jstefan import Finding, Flux, Front, Initial, Sensor, Unknown, UnknownSeries, WallFlux, fit

TIMES = np.linspace(0, 1, 41)
SCHEME = jstefan.Spectral(8, 1e-4, stages=3)
doubtful = pytest.mark.filterwarnings("ignore::jstefan.AccuracyWarning")


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or TIMES.shape)


def solved(wall, start=0.3, **options):
    # Only the ends are reported: observations must not depend on the model's own times.
    return jstefan.solve(wall, [0.0, 1.0], initial=Initial(start), scheme=SCHEME, **options)


def steady(flux=1.0, seed=0):
    return reference(lambda t: flux + 0 * t, TIMES, 0.3).front + 0.003 * noise(seed)


def pair(front, guesses=(0.5, 0.25), weights=(1.0, 0.0, 1.0, 0.0), times=TIMES):
    """Two unknowns that the `weights` mix into the flux and the start. It compiles once."""
    flux, start = np.reshape(weights, (2, 2))

    def model(a, b):
        return solved(Flux(flux[0] * a + flux[1] * b), start[0] * b + start[1])

    unknowns = {"a": Unknown(guesses[0]), "b": Unknown(guesses[1])}
    return fit(model, unknowns, {"ice": Front(times, front)})


def test_numbers_with_gaps_and_a_forecast(compilations):
    front = np.where((TIMES < 0.7) & (np.arange(41) % 5 != 3), steady(), np.nan)
    result = pair(front)
    assert result.ok
    assert result["a"].lower < 1 < result["a"].upper < 1.03
    assert result["b"].value == pytest.approx(0.3, abs=0.003)
    assert result.comparisons["ice"].noise == pytest.approx(0.003, rel=0.3)
    value, lower, upper = result.predict(lambda solution: {"end": solution.front[-1]})
    assert lower["end"] < reference(np.ones_like, TIMES, 0.3).front[-1] < upper["end"]
    assert value["end"] == pytest.approx(float(result.solution.front[-1]))
    assert "95 % band" in repr(result)
    compilations.clear()
    assert pair(steady(2.0), (0.1, 0.6))["a"].value == pytest.approx(2, rel=0.02)
    assert compilations == []


def test_exact_data():
    result = pair(reference(np.ones_like, TIMES, 0.3).front)
    assert result.ok
    assert result["a"].value == pytest.approx(1, rel=1e-4)


def test_it_says_which_two_unknowns_cannot_be_told_apart():
    with pytest.warns(jstefan.AccuracyWarning, match="cannot tell 'a' and 'b' apart"):
        result = pair(steady(), weights=(1.0, 1.0, 0.0, 0.3))
    assert Finding(int(result.findings)) == Finding.CONFOUNDED
    assert result["a"].upper - result["a"].lower > 10


def test_a_model_that_cannot_explain_the_data_is_doubtful():
    with pytest.warns(jstefan.AccuracyWarning, match="does not explain the observation 'ice'"):
        pair(0.5 + 0.1 * TIMES + 0.1 * np.sin(4 * np.pi * TIMES) + 0.003 * noise(0))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": (1.0, 0.0, 0.0, 0.3)}, "No observation depends on the unknown 'b'"),
        ({"times": 1.2 * TIMES}, "'ice' has times outside the span"),
        ({"guesses": (-1.0, 0.3)}, "fails at the first guess. The flux is negative"),
    ],
)
def test_what_only_the_model_can_reveal(options, cause):
    with pytest.raises(ValueError, match=cause):
        pair(steady(), **options)


def flux_model(flux):
    return solved(Flux(flux))


ONE, ICE = {"flux": Unknown(1.0)}, {"ice": Front(TIMES, 0.3 + TIMES)}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit(flux_model, {"heat": Unknown(1.0)}, ICE), "do not match the model's keywords"),
        (lambda: fit(flux_model, {"flux": 1.0}, ICE), "jstefan.Unknown"),
        (lambda: fit(flux_model, ONE, {}), "at least one entry"),
        (lambda: fit(flux_model, ONE, {"ice": TIMES}), "jstefan.Front"),
        (lambda: fit(flux_model, ONE, ICE, method=jstefan.Tikhonov()), "for `invert` alone"),
        (lambda: fit(lambda flux: flux_model(float(flux)), ONE, ICE), "cannot be traced"),
        (lambda: fit(lambda flux: flux_model(flux).front, ONE, ICE), "returns no solution"),
        (
            lambda: fit(lambda flux: dict.fromkeys("ab", flux_model(flux)), ONE, ICE),
            "Give each observation the `experiment`",
        ),
        (lambda: Unknown(0.0, positive=True), "above 0"),
        (lambda: Unknown(1.0, sd=0), "positive spread"),
        (lambda: Unknown(np.nan), "is nan"),
        (lambda: UnknownSeries(1.0, 1, 0), "End it later"),
        (lambda: Front(TIMES, TIMES[1:]), "one row for each time"),
        (lambda: Front(TIMES[::-1], TIMES), "must be sorted"),
        (lambda: Front(TIMES, np.nan * TIMES), "holds no number"),
        (lambda: Front(TIMES, TIMES, -1), "noise is negative"),
        (lambda: Sensor(-0.1, TIMES, TIMES), "outside the layer"),
        (lambda: Sensor([0, 0.1], TIMES, np.ones((2, 41))), r"shape \(41, 2\)"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.slow
def test_thermocouples_alone_give_the_flux_and_the_front():
    exact, times = jstefan.examples.example_1(), np.linspace(0, 1, 81)
    depths = float(exact.initial.front) * np.array([0.1, 0.4, 0.8])
    readings = exact.temperature(depths, times[:, None]) + 0.01 * noise(1, 81, 3)

    def model(flux):
        return jstefan.solve(Flux(flux), times, initial=exact.initial, scheme=SCHEME)

    def run(depths):
        unknowns = {"flux": UnknownSeries(1.0, 0, 1, 21, positive=True)}
        return fit(model, unknowns, {"string": Sensor(depths, times, readings)})

    result = run(depths)
    value, lower, upper = result["flux"].at(times)
    np.testing.assert_allclose(value[:-4], exact.flux(times)[:-4], rtol=0.04)
    assert np.mean((lower < exact.flux(times)) & (exact.flux(times) < upper)) > 0.85
    np.testing.assert_allclose(result.solution.front, exact.front(times), rtol=0.01)
    with pytest.raises(ValueError, match="outside this function's span"):
        result["flux"].at([1.5])
    with pytest.raises(ValueError, match="'string' has a depth that the fitted layer never"):
        run(depths * [1, 1, 100])
    assert len(result.plot(figure=Figure()).axes) == 3


@pytest.mark.slow
def test_experiments_share_an_unknown():
    def model(coefficient):
        return {name: solved(jstefan.Convection(coefficient, air)) for name, air in airs.items()}

    airs = {"mild": 0.5, "hot": 2.0}
    mild, hot = (
        reference(lambda t, air=air: 3 * air + 0 * t, TIMES, 0.3, on_temperature=3.0)
        for air in airs.values()
    )
    observations = {
        "mild": Front(TIMES, mild.front + 0.003 * noise(0)),
        "hot": {"meter": WallFlux(TIMES[1::2], hot.wall_flux[1::2] + 0.02 * noise(1, 20), 0.02)},
    }
    result = fit(model, {"coefficient": Unknown(0.3, positive=True)}, observations)
    assert 2.9 < result["coefficient"].lower < 3 < result["coefficient"].upper < 3.1
    assert list(result.observations) == ["mild", "hot/meter"]
    assert result.comparisons["hot/meter"].noise == pytest.approx(0.02)


@doubtful
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.slow
def test_bands_cover(correlated):
    rows = [fit_problems.score(fit_problems.cooled(seed, correlated, True)) for seed in range(15)]
    for kind in "numbers", "function", "forecast":
        assert np.mean([row[kind] for row in rows]) > 85
    assert np.median([row["half-width"] for row in rows]) < 60


@jstefan.extend.pytree
class Line(jstefan.extend.Observation):
    """A new observation, of a model that is no Stefan problem and so compiles fast."""

    times: np.ndarray
    values: np.ndarray
    noise: np.ndarray | None = None
    experiment: str | None = jstefan.extend.static(None)

    def predict(self, readings):
        return readings(self.times)


def line(level, slope):
    return jstefan.Series([0.0, 1.0], jnp.stack([level, level + slope]))


def fit_line(values, times=TIMES, method=None):
    unknowns = {"level": Unknown(1.0), "slope": Unknown(1.0, positive=True)}
    return fit(line, unknowns, {"line": Line(times, values)}, method=method)


def test_smooth_residuals_are_not_independent_facts():
    times = np.linspace(0, 1, 700)
    white = fit_line(2 * times + 0.014 * noise(0, 700), times)
    smooth = fit_line(2 * times + 0.02 * np.sin(17 * times), times)
    assert white.comparisons["line"].independent > 600
    assert smooth.comparisons["line"].independent < 20
    assert smooth["slope"].upper - smooth["slope"].lower > 6 * (
        white["slope"].upper - white["slope"].lower
    )


@pytest.mark.parametrize("method", [jstefan.GaussNewton(), jstefan.GradientFit()], ids=["gn", "gf"])
@pytest.mark.slow
def test_jit_vmap_and_gradient(method):
    method = dataclasses.replace(method, tolerance=1e-6)

    def summary(values):
        result = fit_line(values, method=method)
        return result["slope"].value + result["level"].upper, result.ok

    values, direction = 2 * TIMES + 0.05 * noise(3), noise(4)
    batch = values + np.array([[0], [1e-4], [-1e-4], [np.inf]]) * direction
    (sums, ok), gradients = jax.jit(jax.vmap(jax.value_and_grad(summary, has_aux=True)))(batch)
    assert ok.tolist() == [True, True, True, False]
    assert gradients[0] @ direction == pytest.approx(float(sums[1] - sums[2]) / 2e-4, rel=0.02)


@pytest.mark.slow
def test_the_gradient_through_the_solver():
    def flux(front):
        return fit(flux_model, ONE, {"ice": Front(TIMES, front)})["flux"].value

    # A front that rises by what a flux of 1.01 adds must raise the fitted flux by 0.01.
    assert jax.grad(flux)(steady()) @ (steady(1.01) - steady()) == pytest.approx(0.01, rel=0.02)


@pytest.mark.slow
def test_float32():
    with jax.enable_x64(False):
        row = fit_problems.score(fit_problems.heated(1, False))
    assert row["ok"]
    assert row["error"] < 15
    assert row["function"] > 80


@pytest.mark.slow
def test_gradient_fit_takes_no_forward_derivative_and_can_skip_the_band():
    @jax.custom_vjp
    def reverse_only(values):
        return values

    reverse_only.defvjp(lambda values: (values, None), lambda _, cotangent: (cotangent,))

    def model(curve):
        return jstefan.Series(curve.points, reverse_only(curve.values))

    times = np.linspace(0, 1, 300)
    truth, unknowns = np.sin(5 * times), {"curve": UnknownSeries(0.0, 0, 1, 500, sd=1.0)}
    observations = {"line": Line(times, truth + 0.1 * noise(0, 300))}
    result = fit(model, unknowns, observations, method=jstefan.GradientFit(band=False))
    value, lower, upper = result["curve"].at(times)
    assert result.ok
    assert np.std(value - truth) < 0.03
    assert np.all((lower == -np.inf) & (upper == np.inf))


@pytest.mark.slow
def test_both_diffusivities_of_wang_and_perdikaris():
    exact = jstefan.examples.wang_perdikaris()
    far, wall = exact.setting["far"], jstefan.Temperature(exact.wall_temperature)
    times, depths = np.linspace(0.05, 1, 20), np.linspace(0.1, 1.9, 10)

    def model(near, beyond):
        layer, other = (jstefan.Material(each, 1.0, 1.0, 1.0) for each in (near, beyond))
        given = {"initial": exact.initial, "material": layer, "far": far.changed(other)}
        return jstefan.solve(wall, [0, 1], **given, scheme=jstefan.Spectral(18, 1e-6, stages=4))

    unknowns = {name: jstefan.Unknown(1.4, positive=True) for name in ("near", "beyond")}
    sensor = jstefan.Sensor(depths, times, exact.temperature(depths, times[:, None]))
    result = jstefan.fit(model, unknowns, {"string": sensor})
    np.testing.assert_allclose([result[name].value for name in unknowns], [2, 1], rtol=1e-3)
