"""A mixture of Gaussian priors, whose members are weighted by their marginal likelihood.

This is how the regularisation is chosen: Bayesian model averaging over the hyperparameters. A
member of the mixture is the prior

    θ = centre + S·z₀ + a·V·z₁ + E·e,    z₀, z₁ ~ N(0, I),    e ~ N(means, diag(sds²)).

All members share S (`Mixture.shared`). They differ in the variation V and its amplitude a
(`Variations`), and in the prior of the few effects e, such as a trend (`Effects`). Each member is a
Gaussian prior with the root R = [S, a·V, E·diag(sds)], and so has the y, B and Q that gaussian.py
defines. With wₘ for the prior weight of member m and θₘ for its posterior mean,

    pₘ ∝ wₘ·exp(ℓ(Qₘ))/√det(I + BₘᵀBₘ),    mean = Σ pₘ·θₘ,

where pₘ is `shares`, and ℓ is `log_likelihood`, which is −Q/2 if the noise level is known.

Q and the determinant both split over blocks of columns. For B = [B₁, B₂], and any W for which
WᵀW = (I + B₁B₁ᵀ)⁻¹,

    Q(B, y) = Q(W·B₂, W·y),    det(I + BᵀB) = det(I + B₁ᵀB₁)·det(I + (W·B₂)ᵀ(W·B₂)).

So the shared block is eliminated once. Each variation and amplitude then costs one Cholesky factor,
and each prior of the effects only a system with a row for each effect. In the arrays, the axis
`member` runs over the variations and amplitudes, and `choice` over the priors of the effects.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._algebra.linalg import qr_factor, solve_lower
from .._algebra.small import invert_small, total
from .gaussian import Dense, Gaussian, Root, System, absorb


class Variations(NamedTuple):
    """A stack of covariance roots V of one rank, each of which is tried at every amplitude."""

    roots: Root
    amplitudes: np.ndarray


class Effects(NamedTuple):
    """The columns E, and the means and standard deviations of each prior of their coefficients."""

    columns: Float[Array, "unknown effect"]
    means: Float[Array, "choice effect"]
    sds: Float[Array, "choice effect"]


class Mixture(NamedTuple):
    shared: Gaussian
    variations: tuple[Variations, ...]
    effects: Effects
    log_weights: Float[Array, "member choice"]
    """The log prior weights. A row is a variation and amplitude, and the last has no variation."""


class Weighed(NamedTuple):
    """What the data say under a mixture of priors."""

    mean: Float[Array, " unknown"]
    """The average of the members' posterior means, weighted by their posterior probabilities."""
    average: Gaussian
    """One Gaussian prior that stands in for the mixture.

    It has the members' average covariance, and the centre that gives the same posterior mean.
    """
    log_evidence: Float[Array, ""]
    """The log marginal likelihood of the whole mixture."""
    misfit: Float[Array, ""]
    """The average of Q = |residuals|² + |z|² over the members."""
    calm: Float[Array, ""]
    """The posterior probability that there is no variation."""


def weigh(
    system: System, prior: Mixture, log_likelihood: Callable[[Array], Array] = lambda x: -x / 2
) -> Weighed:
    """Weight the members of `prior` by their marginal likelihood on `system`, and average them.

    `log_likelihood` is a function of the misfit Q. The default is for a known level of noise.
    """
    (centre, shared), effects = prior.shared, prior.effects
    free = jnp.column_stack([system.design, system.data(centre)])
    free, shared_fit, shared_volume = _eliminate(shared, system.design, free)
    sides = jnp.column_stack([free[:, :-1] @ effects.columns, free[:, -1]])
    products, explained, volumes, reference = _fit_members(prior.variations, free[:, :-1], sides)

    # Solve for the effects of each member and choice. A rough fit of them, `reference`, has been
    # taken off the data, so it is taken off their prior means too.
    products = jnp.moveaxis(products, 0, -1)[..., None]
    sds, means = effects.sds.T[:, None], effects.means.T[:, None] - reference.T[..., None]
    gram, load = products[:-1, :-1], products[:-1, -1]
    rounding = 16 * np.finfo(gram.dtype).eps * gram
    precision = gram + np.eye(len(sds))[..., None, None] * (1 / sds**2 + rounding)
    covariance = invert_small(precision)
    fitted = jnp.sum(covariance * (load + means / sds**2), axis=1)
    gain = 2 * load - jnp.sum(gram * fitted, axis=1)
    misfit = products[-1, -1] + jnp.sum(((fitted - means) / sds) ** 2 - fitted * gain, axis=0)
    volume = volumes[:, None] + _log_determinant(precision) / 2 + jnp.sum(jnp.log(sds), axis=0)

    evidence = prior.log_weights + log_likelihood(misfit) - volume
    log_evidence = jax.nn.logsumexp(evidence)
    shares = jnp.exp(evidence - log_evidence)
    by_member, by_choice = jnp.sum(shares, axis=1), jnp.sum(shares, axis=0)
    sizes = jnp.sum(fitted * shares, axis=-1).T + by_member[:, None] * reference
    own = by_member @ explained[:, -1] - jnp.einsum("me,men->n", sizes, explained[:, :-1])
    own += effects.columns @ jnp.sum(sizes, axis=0)
    mean = centre + own + shared_fit(own)

    width = by_choice @ jnp.hypot(effects.sds, effects.means - by_choice @ effects.means + 1e-12)
    root = shared.with_variation(_average(prior.variations, by_member), effects.columns * width)
    pull = root.apply((system.data(mean) @ root.after(system.design))[None])[0]
    return Weighed(
        mean,
        Gaussian(mean - pull, root),
        log_evidence - shared_volume,
        jnp.sum(shares * jnp.maximum(misfit, 0)),
        by_member[-1],
    )


def _eliminate(
    shared: Root, design: Array, free: Array
) -> tuple[Array, Callable[[Array], Array], Array]:
    """Marginalise out the shared block. `free` is the design, with the data as its last column.

    Returns W·free, a function from the rest of θ − centre to the shared block's fit, and half the
    block's log-determinant.
    """
    columns = shared.after(design)
    if isinstance(shared, Dense):
        left, taken, volume = (part[0, 0].T for part in absorb(columns[None], free, np.ones(1)))
        whitened, lever, basis = jnp.concatenate([left, taken]), taken, jnp.eye(len(taken))
    else:
        factor = qr_factor(columns.T)
        whitened, volume = solve_lower(factor, free), jnp.sum(jnp.log(jnp.abs(jnp.diag(factor))))
        lever, basis = whitened, solve_lower(factor, columns)

    def fit(own: Array) -> Array:
        return shared.apply((lever[:, -1] - lever[:, :-1] @ own)[None] @ basis)[0]

    return whitened, fit, volume


def _fit_members(groups: tuple[Variations, ...], design: Array, sides: Array) -> tuple[Array, ...]:
    """Regress `sides`, which are the effects' columns and then the data, on each variation.

    Returns the Gram matrices of what is left, the θ that each regression gives, half the
    log-determinants, and a rough fit of the effects. That rough fit is taken off the data before
    their products are formed, which keeps the products small and so accurate.
    """
    lefts, explained, volumes = [], [], []
    for roots, amplitudes in groups:
        left, weights, volume = absorb(roots.after(design), sides, amplitudes)
        lefts.append([lax.collapse(part, 0, 2) for part in (left, weights)])
        unknowns = roots.apply(lax.collapse(weights * amplitudes[:, None, None], 1, 3))
        explained.append(unknowns.reshape(volume.size, sides.shape[1], -1))
        volumes.append(volume.ravel())
    lefts.append([sides.T[None]])
    explained.append(jnp.zeros_like(explained[0][:1]))
    volumes.append(jnp.zeros(1))

    products = jnp.concatenate([total(part @ part.mT for part in group) for group in lefts])
    rough = jnp.moveaxis(products[:, :-1, :-1], 0, -1)
    rough += np.eye(len(rough))[..., None] * (1 + 100 * np.finfo(rough.dtype).eps * rough)
    reference = lax.stop_gradient(jnp.sum(invert_small(rough) * products[:, :-1, -1].T, axis=1).T)

    overlaps, first = [], 0
    for group in lefts:
        fit, first = reference[first : first + len(group[0])], first + len(group[0])
        overlaps.append(total(_overlaps(part, fit) for part in group))
    last = jnp.concatenate(overlaps)
    products = products.at[:, -1].set(last).at[:, :, -1].set(last)
    return products, jnp.concatenate(explained), jnp.concatenate(volumes), reference


def _overlaps(left: Float[Array, "member side row"], fit: Float[Array, "member effect"]) -> Array:
    """The inner products of every side with the data, once `fit` is taken off the data."""
    data = left[:, -1] - total(left[:, side] * fit[:, [side]] for side in range(fit.shape[1]))
    with_effects = jnp.sum(left[:, :-1] * data[:, None], axis=-1)
    return jnp.column_stack([with_effects, jnp.sum(data**2, axis=-1)])


def _average(groups: tuple[Variations, ...], shares: Array) -> Array:
    """The covariance of the variation, averaged with `shares`: (Σ p·a)·Σ p·a·V·Vᵀ.

    The amplitudes are averaged, and not their squares. A posterior variance grows more slowly than
    the prior's, so a mean of squares would be dominated by improbable rough members.
    """
    covariance, amplitude, first = jnp.zeros(()), jnp.zeros(()), 0
    for roots, amplitudes in groups:
        count = len(roots[0]) * len(amplitudes)
        weights = shares[first : first + count].reshape(-1, len(amplitudes)) @ amplitudes
        covariance += roots.covariance(weights + 1e-12)
        amplitude, first = amplitude + jnp.sum(weights + 1e-12), first + count
    return covariance * amplitude


def _log_determinant(matrix: Array) -> Array:
    """The log-determinants of small positive definite matrices, held on the first two axes."""
    result = jnp.zeros(())
    for _ in range(len(matrix)):
        result += jnp.log(matrix[0, 0])
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / matrix[0, 0])
    return result
