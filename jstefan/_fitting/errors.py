"""The noise model of `fit`: the size and the correlation of an observation's errors.

The errors at the times tᵢ and tⱼ, in the channels k and l (depths or positions), have the
covariance

    sd²·scaleᵢₖ·scaleⱼₗ · across^|k − l| · ((1 − share)·δᵢⱼ + share·exp(−|tᵢ − tⱼ|/memory)).

`scale` is the noise that was given, if any. The other four names are the fields of `Errors`.
`reestimate` chooses `sd`, `share` and `memory` by marginal likelihood. It allows for the part of
the errors that the unknowns could absorb, as restricted maximum likelihood (REML) does.

The fit itself does not whiten by this covariance. It only weights each residual by

    1/(sd·scale·√n),    n = the sum of the sample's correlations with all samples (`crowd`).

Generalised least squares would trust a record's fastest fluctuations most, and a model of a real
body is at its worst there.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._algebra.linalg import qr_factor, solve_lower, stable_cholesky
from .noise import Whitener, correlation_sums, whiten_in_time
from .observations import Observation

SHARES, MEMORIES = (0.4, 0.8, 0.95, 0.99), 7
"""The correlated shares of the variance that are tried, and how many correlation times for each."""
FEWEST_SPARE, ASSUMED = 3, 0.03
"""With fewer than 3 residual degrees of freedom, the noise is drawn towards 3 % of the values."""


class Errors(NamedTuple):
    """The hyperparameters of one observation's errors, as in the module's equation."""

    sd: Float[Array, ""]
    """A factor on the noise that was given, or else the standard deviation itself."""
    memory: Float[Array, ""]
    """The correlation time."""
    share: Float[Array, ""]
    """The share of the variance that is correlated in time."""
    across: Float[Array, ""]
    """The correlation between neighbouring channels."""


class SampleTable(NamedTuple):
    """An observation's samples as a table of times by channels, with what the noise model needs."""

    times: Float[Array, " time"]
    present: Bool[Array, "time channel"]
    scale: Float[Array, "time channel"]
    """The noise that was given, or else each value's relative noise, which is usually 1."""
    size: Float[Array, ""]
    """The root mean square of the values."""
    given: bool
    """Whether the user gave the noise."""
    least: float = 0.0
    """The discretisation error of the model, as a share of `size`."""
    planar: bool = False
    """Whether the channels are positions along a wall, which show as much detail as the times."""

    @classmethod
    def of(cls, observation: Observation) -> "SampleTable":
        values = jnp.reshape(observation.values, (observation.times.size, -1))
        present, given = ~jnp.isnan(values), observation.noise is not None
        size = jnp.sqrt(jnp.sum(jnp.where(present, values, 0) ** 2) / jnp.sum(present) + 1e-30)
        planar = getattr(observation, "positions", None) is not None
        table = cls(
            observation.times,
            present,
            jnp.ones_like(values),
            size,
            given,
            observation.least_noise,
            planar,
        )
        if observation.noise is None:
            shape = observation.noise_shape
            return table if shape is None else table._replace(scale=shape)
        noise = jnp.where(present, observation.noise.reshape(values.shape), 1)
        return table._replace(scale=jnp.maximum(noise, table.floor))

    @property
    def samples(self) -> Array:
        return jnp.sum(self.present).astype(self.size.dtype)

    @property
    def floor(self) -> Array:
        """The least noise that is assumed, since no solver follows exact data more closely."""
        return self.size * max(self.least, 1e-3 if self.size.dtype == np.float32 else 1e-5)

    @property
    def gap(self) -> Array:
        """The mean time between samples."""
        span = self.times[-1] - self.times[0]
        return jnp.where(span > 0, span, 1) / max(self.times.size - 1, 1)

    def white(self, residuals: Array) -> Errors:
        """White errors as large as the residuals, or as the noise that was given."""
        rms = jnp.sqrt(jnp.sum(residuals**2) / self.samples + self.floor**2)
        return Errors(jnp.ones(()) if self.given else rms, self.gap, jnp.zeros(()), jnp.zeros(()))

    def scatter(self, residuals: Array) -> Errors:
        """White errors, estimated from the residuals' differences from each time to the next."""
        steps = jnp.diff(residuals.reshape(self.present.shape), axis=0)
        pairs = self.present[1:] & self.present[:-1]
        white = self.white(residuals)
        sd = jnp.sqrt(
            jnp.sum(jnp.where(pairs, steps, 0) ** 2) / (2 * jnp.sum(pairs) + 1e-9) + self.floor**2
        )
        return (
            white if self.given else white._replace(sd=jnp.where(jnp.sum(pairs) > 3, sd, white.sd))
        )

    def whiten(self, errors: Errors, columns: Float[Array, "row column"]) -> tuple[Array, Array]:
        """Whiten `columns` by the full covariance, and return that map's log-determinant too."""
        columns = columns.reshape(*self.present.shape, -1) / (errors.sd * self.scale[..., None])
        volume = -self.samples * jnp.log(errors.sd)
        if (channels := self.present.shape[1]) > 1:
            reach = -1 / jnp.log(errors.across + 1e-9)
            places, ones = jnp.arange(channels, dtype=float)[:, None], jnp.ones((channels, 1))
            across = Whitener.of(places, ones, self.present.T, reach)
            volume += across.log_determinant
            across = Whitener(across.own[..., None], across.carried[..., None])
            columns = across(columns.swapaxes(0, 1)).swapaxes(0, 1)
        white, more = whiten_in_time(self.times, self.present, columns, errors.memory, errors.share)
        return white.reshape(-1, white.shape[-1]), volume + more

    def crowd(self, errors: Errors) -> Float[Array, "time channel"]:
        """For each sample, the sum n of its correlations with all samples: n samples count as one.

        Independent errors with n times the variance are at least as large as the correlated errors
        in every direction, so these weights never claim too much.
        """
        present = self.present.astype(self.size.dtype)
        places = np.arange(present.shape[1])
        across = present @ (errors.across + 1e-9) ** np.abs(places[:, None] - places)
        in_time = correlation_sums(self.times, across, errors.memory)
        return jnp.where(self.present, across + errors.share * (in_time - across), 1)

    def weigh(self, errors: Errors, columns: Float[Array, "row column"]) -> Array:
        """Multiply each row by its sample's weight, 1/(sd·scale·√n), which is 0 in a gap."""
        weights = self.present / (errors.sd * self.scale * jnp.sqrt(self.crowd(errors)))
        return columns * weights.reshape(-1, 1)

    def slowest(self, count: int) -> Float[Array, "wave row"]:
        """About `count` orthonormal rows: the slowest cosines in time and across the channels."""
        ranks = jnp.cumsum(jnp.any(self.present, axis=1))
        channels = self.present.shape[1]
        across = min(channels, int((1.5 * count) ** 0.5) if self.planar else 1 + count // 20)
        in_time = jnp.cos(np.pi * np.arange(count // across)[:, None] * (ranks - 0.5) / ranks[-1])
        over = np.cos(np.pi * np.arange(across)[:, None] * (np.arange(channels) + 0.5) / channels)
        waves = in_time[:, None, :, None] * over[:, None] * self.present
        waves = 30 * waves.reshape(-1, self.present.size)
        # Cosines that the samples are too few to tell apart come out as zero rows.
        return solve_lower(qr_factor(waves.T), waves)

    def independent(self, errors: Errors) -> Array:
        """The effective number of independent samples, Σ 1/n."""
        return jnp.sum(self.present / self.crowd(errors))


def reestimate(
    table: SampleTable, now: Errors, residuals: Array, doubt: Array, smooth: float = 0.0
) -> tuple[Errors, Array]:
    """Update the errors, and count the degrees of freedom that the fit takes from the observation.

    `residuals` are those at the posterior mean under the errors `now`, and `doubt` is a square root
    of their posterior covariance. In the coordinates of its columns the posterior precision is I.
    With D for `doubt`, W₀ for the present weights and W for the whitening under other errors, those
    errors change that precision to

        I + (W·D)ᵀ(W·D) − (W₀·D)ᵀ(W₀·D),

    so each candidate's marginal likelihood costs one small Cholesky factor and no solve of the
    model. The candidates are averaged by it. `smooth` is a floor on the size of fully correlated
    errors, as a share of the values' size.
    """
    columns = jnp.column_stack([doubt, residuals])
    white = table.weigh(now, columns)
    before = white.T @ white
    taken = jnp.trace(before[:-1, :-1])
    lacking = jnp.maximum(FEWEST_SPARE - (table.samples - taken), 0)
    across = _across(table, now, columns)

    def score(shape: tuple[Array, Array]) -> tuple[Array, Array]:
        """The log marginal likelihood of one memory and share, and the best ratio of variances."""
        white, volume = table.whiten(Errors(now.sd, *shape, across), columns)
        after = white.T @ white

        def at(ratio: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            """The log marginal likelihood at `ratio` times the variance, and a better ratio."""
            change = after / ratio - before
            factor = stable_cholesky(change[:-1, :-1] + 1e-4 * np.eye(len(change) - 1))
            solved = solve_lower(factor, jnp.column_stack([np.eye(len(factor)), change[:-1, -1]]))
            move = jnp.append(-solved[:, -1] @ solved[:, :-1], 1)
            misfit = change[-1, -1] - solved[:, -1] @ solved[:, -1] + table.samples * jnp.log(ratio)
            evidence = volume - misfit / 2 - jnp.sum(jnp.log(jnp.diag(factor)))
            if table.given:
                return ratio, (evidence, ratio)
            used = jnp.sum(solved[:, :-1] @ after[:-1, :-1] * solved[:, :-1]) / ratio
            squares = move @ after @ move + lacking * (ASSUMED * table.size / now.sd) ** 2
            better = squares / jnp.maximum(table.samples - used + lacking, 1)
            better = jnp.maximum(better, (table.floor / now.sd) ** 2)
            return better, (evidence, better)

        first = jnp.maximum(after[-1, -1] / table.samples, (table.floor / now.sd) ** 2)
        evidence, ratio = lax.scan(at, jnp.ones(()) if table.given else first, length=2)[1]
        return evidence[-1], ratio[-1]

    longest = max(table.times.size / 3, 2)
    memories = table.gap * np.append(1, np.tile(np.geomspace(0.8, longest, MEMORIES), len(SHARES)))
    shares = jnp.asarray(np.append(0, np.repeat(SHARES, MEMORIES)))
    together = int(np.clip(4e6 // columns.size, 1, shares.size))
    evidence, ratios = lax.map(score, (memories, shares), batch_size=together)
    # A priori, white errors are as likely as all the correlated candidates together.
    evidence = jnp.nan_to_num(evidence, nan=-jnp.inf).at[0].add(np.log(shares.size - 1))
    weights = jnp.exp(evidence - jnp.max(evidence))
    weights /= jnp.sum(weights)
    correlated = weights * shares + 1e-12
    errors = Errors(
        now.sd * jnp.exp(weights @ jnp.log(jnp.nan_to_num(ratios, nan=1)) / 2),
        jnp.exp(correlated @ jnp.log(memories) / jnp.sum(correlated)),
        weights @ shares,
        across,
    )
    # Errors that are smoother than this model allows would be estimated too small, so the standard
    # deviation is at least the residuals' root mean square.
    left = jnp.sqrt(jnp.sum(residuals**2) / table.samples + 1e-36)
    least = 0 if table.given else jnp.maximum(left, smooth * table.size * errors.share**2)
    return errors._replace(sd=jnp.maximum(errors.sd, least)), taken


def _across(table: SampleTable, now: Errors, columns: Array) -> Array:
    """The correlation between neighbouring channels that is left after whitening in time."""
    if table.present.shape[1] == 1:
        return now.across
    white = table.whiten(now._replace(across=0 * now.across), columns[:, -1:])[0]
    white = white.reshape(table.present.shape)
    pairs = jnp.where(
        table.present[:, 1:] & table.present[:, :-1], jnp.stack([white[:, 1:], white[:, :-1]]), 0
    )
    return jnp.clip(2 * jnp.sum(pairs[0] * pairs[1]) / (jnp.sum(pairs**2) + 1e-30), 0, 0.98)
