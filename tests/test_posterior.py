"""The numerical parts of the fitting core, against dense formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import jstefan
from jstefan._algebra.cosines import cosine_count, cosine_sum
from jstefan._fitting import derivative, gaussian
from jstefan._fitting.errors import Errors, SampleTable, reestimate
from jstefan._fitting.gaussian import Dense, Diagonal, Gaussian, System
from jstefan._fitting.mixture import Effects, Mixture, Variations, weigh
from jstefan._fitting.noise import Whitener, whiten_in_time


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def dense(root):
    return np.asarray(root.after(np.eye(root[0].shape[-2 if isinstance(root, Dense) else -1])))


@pytest.mark.parametrize("rows", [4, 30])
@pytest.mark.parametrize("kind", [Dense, Diagonal])
def test_a_mixture_of_priors(kind, rows):
    size, amplitudes = 12, np.array([0.3, 2.0])
    shared, roots = (
        (Dense(normal(0, size, 2)), Dense(normal(1, 3, size, 10)))
        if kind is Dense
        else (Diagonal(np.exp(normal(0, size))), Diagonal(np.exp(normal(1, 3, size))))
    )
    effects = Effects(normal(2, size, 2), normal(3, 3, 2), np.exp(normal(4, 3, 2)))
    centre, log_weights = normal(5, size), normal(6, 7, 3)
    system = System(normal(7, size), 3 * normal(8, rows), 0.3 * normal(9, rows, size))
    prior = Mixture(
        Gaussian(centre, shared), (Variations(roots, amplitudes),), effects, log_weights
    )
    weighed = jax.jit(weigh)(system, jax.tree.map(jnp.asarray, prior))

    design, evidence, means = system.design, [], []
    variations = [a**2 * root @ root.T for root in dense(roots) for a in amplitudes] + [0]
    for variation in variations:
        for mean, sd in zip(effects.means, effects.sds, strict=True):
            middle = centre + effects.columns @ mean
            covariance = variation + dense(shared) @ dense(shared).T
            covariance = covariance + effects.columns * sd**2 @ effects.columns.T
            expected, data = design @ covariance @ design.T + np.eye(rows), system.data(middle)
            evidence.append(multivariate_normal(cov=expected).logpdf(data))
            means.append(middle + covariance @ design.T @ np.linalg.solve(expected, data))
    evidence = np.array(evidence) + log_weights.ravel() + rows / 2 * np.log(2 * np.pi)
    shares = np.exp(evidence - logsumexp(evidence))
    assert weighed.log_evidence == pytest.approx(logsumexp(evidence), abs=1e-8)
    assert weighed.calm == pytest.approx(shares[-3:].sum(), rel=1e-7)
    np.testing.assert_allclose(weighed.mean, shares @ np.array(means), atol=1e-8)
    np.testing.assert_allclose(gaussian.mean(system, weighed.average), weighed.mean, atol=1e-8)

    root, spread = dense(weighed.average.root), gaussian.spread(design, weighed.average.root)
    precision = np.linalg.inv(root @ root.T) + design.T @ design
    np.testing.assert_allclose(spread @ spread.T, np.linalg.inv(precision), atol=1e-8)


TIMES = np.sort(np.random.default_rng(0).uniform(size=25))
PRESENT = np.arange(25) % 7 != 3


def correlation(memory, share):
    times = TIMES[PRESENT]
    return share * np.exp(-np.abs(times[:, None] - times) / memory) + (1 - share) * np.eye(21)


def test_whitening_with_gaps():
    white, volume = whiten_in_time(TIMES, PRESENT[:, None], jnp.eye(25)[:, None], 0.2, 0.7)
    matrix = np.asarray(white)[PRESENT, 0][:, PRESENT]
    np.testing.assert_allclose(matrix.T @ matrix, np.linalg.inv(correlation(0.2, 0.7)), atol=1e-10)
    assert volume == pytest.approx(-np.linalg.slogdet(correlation(0.2, 0.7))[1] / 2)


def test_the_closed_form_is_the_case_with_no_white_part():
    kept, errors = np.ones(25, bool), normal(1, 25)
    general = whiten_in_time(TIMES, kept[:, None], errors[:, None, None], 0.02, 1.0)
    closed = Whitener.of(TIMES, np.ones(25), kept, 0.02)
    np.testing.assert_allclose(closed(errors), general[0].ravel(), atol=1e-10)
    assert closed.log_determinant == pytest.approx(float(general[1]))


def test_the_weights_never_claim_more_than_the_correlation_allows():
    table = SampleTable.of(jstefan.Front(TIMES, np.where(PRESENT, 1.0, np.nan)))
    crowd = np.asarray(table.crowd(Errors(1.0, 0.2, 0.7, 0.0)))[PRESENT, 0]
    np.testing.assert_allclose(crowd, correlation(0.2, 0.7).sum(axis=1))
    assert np.linalg.eigvalsh(np.diag(crowd) - correlation(0.2, 0.7)).min() > -1e-10


def test_correlated_errors_of_a_string_are_recovered():
    times, places = np.arange(600.0), np.arange(5)
    in_time = 0.8 * np.exp(-np.abs(times[:, None] - times) / 6) + 0.2 * np.eye(600)
    roots = map(np.linalg.cholesky, (in_time, 0.7 ** np.abs(places[:, None] - places)))
    values = 0.3 * next(roots) @ normal(2, 600, 5) @ next(roots).T
    table = SampleTable.of(jstefan.Sensor(places, times, values))
    errors = table.white(values.ravel())
    for _ in range(2):
        errors, _ = reestimate(table, errors, values.ravel(), np.zeros((3000, 1)))
    np.testing.assert_allclose([errors.sd, errors.share, errors.across], [0.3, 0.8, 0.7], rtol=0.1)
    # The memories that are tried lie a factor of 2.5 apart.
    assert 6 / 1.6 < errors.memory < 6 * 1.6


@pytest.mark.parametrize("points", [3, 10, 57, 200])
def test_cosine_sums(points):
    count = cosine_count(points)
    cosines = np.cos(np.pi * np.outer(range(points), range(count)) / (count - 1))
    assert points <= count <= points + np.sqrt(points)
    np.testing.assert_allclose(
        cosine_sum(normal(0, count), points), cosines @ normal(0, count), atol=1e-11
    )


def test_sampled_curvature_keeps_the_loss_and_its_gradient():
    design, data = normal(0, 200, 3), normal(1, 200)
    method = jstefan.GradientFit(probes=4000)
    system, _ = method.linearise(lambda x: (data - design @ x, None), jnp.zeros(3))
    assert system.residual @ system.residual == pytest.approx(data @ data)
    np.testing.assert_allclose(system.residual @ system.design, data @ design)
    np.testing.assert_allclose(system.design.T @ system.design, design.T @ design, atol=15)


def test_a_derivative_that_does_not_converge_is_nan():
    easy, target = np.eye(200) + 0.02 * normal(0, 200, 200), jnp.asarray(normal(1, 200))
    solved = derivative.krylov(lambda x: easy @ x, target)
    np.testing.assert_allclose(solved, np.linalg.solve(easy, target), atol=1e-5)
    assert np.isnan(derivative.krylov(lambda x: jnp.roll(x, 1) + 0.01 * x, target)).all()
