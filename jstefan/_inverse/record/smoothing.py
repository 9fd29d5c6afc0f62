"""The noise model of `invert`, estimated from a smoothing spline that uses no physics.

Because the spline is free of the physical model, a misfit of that model cannot pass for noise. The
samples are taken to be

    yᵢ = line(tᵢ) + ratio·σ·w(tᵢ) + σ·relative_sdᵢ·eᵢ,    corr(eᵢ, eⱼ) = exp(−|tᵢ − tⱼ|/memory),

where w is a Gaussian process (`_wiggles`), and the errors e have unit variance. The `ratio`, the
noise level σ and the `memory` are those of the highest marginal likelihood. `relative_sd` lies
between constant and proportional to the thickness. Outliers are left out between passes. If the
noise was given, it takes the place of σ·relative_sd.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._algebra.linalg import solve_grams
from ..._fitting.noise import Whitener, previous
from ..._problem.arrays import table
from ..flux.kernels import matern52, shape
from ..grid import grid
from .samples import Samples, inliers, normal_equations, rounding, spread

MEMORIES = 8
FEWEST_SAMPLES, ASSUMED_NOISE = 4, 0.03
"""With fewer samples than this, the noise is assumed to be this share of the greatest thickness."""


class Smoothed(NamedTuple):
    """The smooth front at the mesh's nodes, and the noise of the samples about it."""

    front: Float[Array, " node"]
    sd: Float[Array, " sample"]
    """The standard deviation of each sample, which is no less than `floor`."""
    memory: Float[Array, ""]
    """The correlation time of the errors, or 0 if they are white."""
    kept: Bool[Array, " sample"]
    """False for outliers and for padding."""
    floor: Float[Array, ""]
    """The discretisation error, which remains however exact the data are."""
    dof: Float[Array, ""]
    """The degrees of freedom of the prior on the noise level, for the fit of the flux."""
    assumed: Bool[Array, ""]


class SmoothFront(NamedTuple):
    coefficients: Float[Array, "*trial spline"]
    sd: Float[Array, " *trial"]
    evidence: Float[Array, " *trial"]


@table
def _wiggles(resolution: int) -> np.ndarray:
    """A square root of the covariance of w, in spline coefficients.

    It is Matérn 5/2 in time, plus a term in log time for the fast growth of a thin layer.
    """
    anchors = grid(resolution).anchors
    covariance = matern52((anchors[:, None] - anchors) / 0.7)
    log_time = np.log(anchors + 1e-5)
    early = np.sqrt(anchors) * (1 - anchors) ** 2
    covariance += 0.003 * np.outer(early, early) * matern52((log_time[:, None] - log_time) / 5)
    return shape(resolution, covariance, len(anchors))


def smooth_samples(samples: Samples, resolution: int) -> Smoothed:
    """Fit the smoothing spline, and estimate the noise, its correlation and the outliers."""
    mesh, times, count = grid(resolution), samples.times, samples.length
    rows, size = mesh.spline_rows(times), len(mesh.anchors)
    single = times.dtype == np.float32
    scale = jnp.sum(jnp.where(samples.present, jnp.abs(samples.front), 0)) / count + 1e-30
    floor = scale * (5e-4 if single else 1e-5) * jnp.sqrt(jnp.maximum(count / 1000, 1))
    step_sd, step_memory = rounding(samples)
    assumed = (count < FEWEST_SAMPLES) & (samples.noise is None)
    least_sd = jnp.where(
        assumed, ASSUMED_NOISE * jnp.max(samples.front), jnp.maximum(floor, step_sd)
    )
    line = mesh.from_anchors @ np.stack([np.ones(size), mesh.anchors - 0.5], axis=1)
    # The ratios of the size of w to that of the noise. The line's prior is all but flat.
    ratios = np.geomspace(0.03, 3e3 if single else 3e5, 12)
    columns = np.hstack([line, _wiggles(resolution)])
    scalings = jnp.where(np.arange(size + 2) < 2, 1e3 if single else 1e6, ratios[:, None])
    given = None if samples.noise is None else jnp.maximum(samples.noise, floor)
    if given is not None:
        scalings *= jnp.sum(jnp.where(samples.present, given, 0)) / count

    def fit(base: Array, relative_sd: Array, kept: Array, memory: Array) -> SmoothFront:
        """The penalised spline of highest marginal likelihood."""
        whiten = Whitener.of(times, relative_sd, kept, memory)
        left = samples.front - rows(base)
        gram, load = normal_equations(whiten, rows, left, size)
        whitened_gram = columns.T @ gram @ columns
        # Working from `base` keeps the sums of squares small, and so accurate.
        full_load = (load + gram @ base) @ columns
        dof = jnp.sum(kept) - 2

        matrices = scalings[..., None] * whitened_gram * scalings[:, None]
        solved, volumes = solve_grams(matrices, (scalings * full_load)[..., None])

        def candidate(scaling: Array, weights: Array, volume: Array) -> tuple[Array, Array, Array]:
            change = columns @ (scaling * weights) - base
            misfit = jnp.sum(whiten(left) ** 2) - change @ (2 * load - gram @ change)
            total = jnp.maximum(misfit, 0) + jnp.sum(weights[2:] ** 2)
            variance = jnp.maximum(jnp.where(assumed, 0, total / jnp.maximum(dof, 1)), least_sd**2)
            variance = variance if given is None else jnp.ones(())
            cost = dof * jnp.log(variance) + total / variance
            evidence = whiten.log_determinant - volume - cost / 2
            return base + change, jnp.sqrt(variance), evidence

        curves = SmoothFront(*jax.vmap(candidate)(scalings, solved[..., 0], volumes))
        # With few samples, a wiggly curve explains them as well as noise does. Noise is the safer
        # assumption, so large ratios are penalised.
        return best(curves._replace(evidence=curves.evidence - 0.45 * np.log(ratios)))[0]

    def refine(
        carry: tuple[SmoothFront, Array, Array], first: Array
    ) -> tuple[tuple[SmoothFront, Array, Array], None]:
        """Find the outliers and the relative noise from the last fit, and fit again."""
        curve, relative_sd, kept = carry
        fitted = rows(curve.coefficients)
        residuals = lax.stop_gradient(samples.front - fitted)
        least = least_sd if given is None else 1.0
        kept = jnp.where(
            first, kept, inliers(samples.front, fitted, relative_sd, samples.present, least)
        )
        if given is None:
            relative_sd = jnp.where(first | assumed, 1, spread(fitted, residuals, kept))
        return (fit(curve.coefficients, relative_sd, kept, step_memory), relative_sd, kept), None

    start = (
        SmoothFront(jnp.full(size, scale), scale, scale),
        jnp.ones_like(times) if given is None else given,
        samples.present,
    )
    (curve, relative_sd, kept), _ = lax.scan(refine, start, jnp.arange(3) == 0)

    def with_memory() -> tuple[SmoothFront, Array]:
        memories = (0.5 / count) * (count / 6) ** (jnp.arange(MEMORIES) / (MEMORIES - 1))
        memories = jnp.maximum(memories, step_memory)
        curves = lax.map(
            lambda memory: fit(curve.coefficients, relative_sd, kept, memory), memories
        )
        correlated, index = best(curves)
        better = correlated.evidence > curve.evidence + 2
        chosen = jax.tree.map(lambda a, b: jnp.where(better, a, b), correlated, curve)
        return chosen, jnp.where(better, memories[index], step_memory)

    errors = jnp.where(kept, (samples.front - rows(curve.coefficients)) / relative_sd, 0)
    lagged = jnp.sum(jnp.where(times > previous(times), errors * previous(errors), 0))
    suspect = (lagged * jnp.sqrt(count) > jnp.sum(errors**2)) & (count >= 30)
    suspect &= jnp.sum(errors**2) > count * (0.5 * floor / jnp.max(relative_sd)) ** 2
    curve, memory = lax.cond(suspect, with_memory, lambda: (curve, step_memory))
    sd = jnp.maximum(curve.sd * relative_sd, floor)
    dof = jnp.where(assumed | (given is not None), 1e9, 2).astype(times.dtype)
    return Smoothed(
        mesh.spline_at_nodes @ curve.coefficients, sd, memory, kept, floor, dof, assumed
    )


def best(curves: SmoothFront) -> tuple[SmoothFront, Array]:
    """The trial of highest marginal likelihood, and its index."""
    index = jnp.argmax(jnp.where(jnp.isnan(curves.evidence), -jnp.inf, curves.evidence))
    return jax.tree.map(lambda leaf: leaf[index], curves), index
