"""The other inversions, their options, and `invert` under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jstefan
from experiments.inverse import cases
from experiments.paper import paper_system
from jstefan import GaussNewton, GradientFit, Series, Tikhonov, invert

NAMES = ("Example 1", "Example 2", "Example 3")


def start(case):
    """The initial profile as a series, so that all cases share one compilation."""
    x = case.initial.front * np.linspace(0, 1, 200) ** 2
    return jstefan.Initial(case.initial.front, Series(x, case.initial.temperature(x)))


def run(name, level, method, seed=0):
    case = cases.standard(name)
    estimate = invert(case.times, case.measure(level, seed), initial=start(case), method=method)
    return case, jax.device_get(estimate)


@pytest.mark.parametrize("method", [Tikhonov(), GradientFit()], ids=["linear", "gradient"])
@pytest.mark.slow
def test_exact_data_and_agreement(method):
    for name in NAMES:
        case, estimate = run(name, 0, method)
        assert estimate.ok
        assert case.error(estimate.flux) < 0.2
    off = cases.simulated("", lambda t: 2.0 * (t < 0.5), case.times, front=0.05, breaks=[0.5])
    estimate = invert(off.times, off.measure(0.001, 0), initial=start(off), method=method)
    np.testing.assert_allclose(estimate.jump_times, [0.5], atol=0.005)
    for name in "Pulse", "Step":
        (_, estimate), (_, default) = run(name, 0.01, method), run(name, 0.01, GaussNewton())
        # `GradientFit` only samples the curvature, so it too has a point of its own.
        assert np.all(np.abs(estimate.flux - default.flux) < 0.25 * (default.upper - default.lower))
        assert np.max(np.abs(estimate.flux - default.flux)) > 1e-4
        np.testing.assert_allclose(estimate.wall_temperature, default.wall_temperature, atol=0.05)


@pytest.mark.slow
def test_adam_converges_and_keeps_its_losses():
    adam = GradientFit(optax.adam(0.05), jumps=False, band=False)
    case, estimate = run("Two bumps", 0.01, adam)
    assert estimate.ok
    assert case.error(estimate.flux) < 1.5 * case.error(run("Two bumps", 0.01, None)[1].flux)
    assert np.all(np.isinf(estimate.upper))
    case, estimate = run("Sine", 0.01, adam)
    assert estimate.ok
    assert case.error(estimate.flux) < 3
    assert estimate.losses.size == estimate.iterations > 20
    assert estimate.losses[0] > 5 * estimate.losses[-1]


@pytest.mark.slow
def test_an_unconverged_fit_warns_and_jumps_can_be_forced():
    with pytest.warns(jstefan.AccuracyWarning):
        _, estimate = run("Sine", 0.01, GaussNewton(jumps=True, rounds=1))
    assert "not converged" in estimate.messages[0]
    assert estimate.jump_probability == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals are far")
@pytest.mark.parametrize(("ours", "theirs"), [("midpoint",) * 2, ("gauss-legendre", "gauss")])
def test_a_fixed_lambda_solves_the_papers_system(ours, theirs):
    case = cases.standard("Example 3")
    system = paper_system.assemble(
        case.times, case.front, 0.5, case.initial.temperature, rule=theirs
    )
    for strength, prior in (1e-3, 0.0), (1e-2, 1.0):
        estimate = run("Example 3", 0, Tikhonov(strength, prior, ours))[1]
        dense = paper_system.tikhonov(system, strength, prior)
        difference = np.interp(system.times, case.times, estimate.flux) - dense
        assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(dense)


@pytest.mark.parametrize("rule", ["discrepancy", "gcv", "l-curve"])
@pytest.mark.slow
def test_rules_for_lambda(rule):
    case, estimate = run("Sine", 0.01, Tikhonov(rule))
    assert case.error(estimate.flux) < 8
    assert np.mean((estimate.lower <= case.flux) & (case.flux <= estimate.upper)) > 0.8


@pytest.mark.slow
def test_float32():
    case = cases.standard("Pulse")
    initial, front = start(case), case.measure(0.01, 0)
    with jax.enable_x64(False):
        estimate = invert(case.times, front, initial=initial)
        exact = invert(case.times, case.front, initial=initial)
    assert case.error(exact.flux) < 1
    assert estimate.flux.dtype == np.float32
    assert case.error(estimate.flux) < 1.2 * case.error(run("Pulse", 0.01, GaussNewton())[1].flux)


@pytest.mark.slow
def test_jit_vmap_and_gradient():
    case = cases.standard("Sine", 101)
    front, direction = case.measure(0.01, 0), np.random.default_rng(1).standard_normal(101)

    def summary(front):
        estimate = invert(case.times, front, initial=case.initial)
        return jnp.mean(estimate.flux) + estimate.upper[30], estimate.ok

    fronts = front + np.array([[0], [1e-6], [-1e-6], [np.nan]]) * direction
    (values, ok), gradients = jax.jit(jax.vmap(jax.value_and_grad(summary, has_aux=True)))(fronts)
    assert ok.tolist() == [True, True, True, False]
    assert gradients[0] @ direction == pytest.approx(float(values[1] - values[2]) / 2e-6, rel=1e-3)
