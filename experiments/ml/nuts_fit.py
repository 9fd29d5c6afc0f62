"""NUTS on one of the problems that `fit` is scored on: an independent check of its bands."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.fits import fit_problems
from experiments.ml.sampling import sample


def correlations(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kinds of error that `fit` allows, as dense whitening matrices and log weights."""
    gaps = np.abs(times[:, None] - times) / np.diff(fit_problems.TIMES)[0]
    memories = np.geomspace(0.8, fit_problems.TIMES.size / 3, 7)
    kinds = [(0, 1), *((share, each) for share in (0.4, 0.8, 0.95, 0.99) for each in memories)]
    whiteners = np.linalg.inv(
        [np.linalg.cholesky(s * np.exp(-gaps / m) + (1 - s) * (gaps == 0)) for s, m in kinds]
    )
    odds = np.append(len(kinds) - 1, np.ones(len(kinds) - 1))
    return whiteners, np.log(odds) + np.linalg.slogdet(whiteners)[1]


def main(quick: bool = False) -> dict[str, Any]:
    problem = fit_problems.cooled(0, correlated=False, varying=False)
    ours = jstefan.fit(problem.model, problem.unknowns, problem.observations)
    forecast = ours.predict(fit_problems.last_front)
    # Twenty fixed steps end on the points of the air's series.
    scheme = jstefan.Spectral(6, 1e-3, steps=20, stages=3) if quick else fit_problems.SCHEME
    model = functools.partial(problem.model, scheme=scheme)
    observed = [each.values for each in problem.observations.values()]
    noises = [correlations(fit_problems.TIMES[~np.isnan(data)]) for data in observed]

    def values(position: jax.Array) -> dict[str, Any]:
        return {"coefficient": jnp.exp(position[0]), "drain": position[1], "start": position[2]}

    def log_density(position: jax.Array) -> jax.Array:
        """The priors are those of the unknowns. Each noise's size and kind are summed over."""
        solution = model(**values(position))
        offsets = (position - np.array([np.log(2), 0.2, 0.3])) / np.array([2.5, 20, 0.1])
        density = -offsets @ offsets / 2
        fitted = solution.front, solution.wall_temperature
        for data, curve, (whiteners, weights) in zip(observed, fitted, noises, strict=True):
            seen = ~np.isnan(data)
            squares = jnp.sum((whiteners @ (data[seen] - curve[seen])) ** 2, axis=1)
            density += jax.nn.logsumexp(weights - seen.sum() / 2 * jnp.log(squares))
        return density

    start = jnp.array(
        [jnp.log(ours["coefficient"].value), ours["drain"].value, ours["start"].value]
    )
    positions, divergences = sample(log_density, start, 300 if quick else 1000)
    draws = jax.vmap(values)(positions)
    draws["forecast"] = jax.lax.map(lambda each: model(**each).front[-1], draws)
    result: dict[str, Any] = {"divergences": divergences, "ok": bool(ours.ok)}
    for name, band in (ours.unknowns | {"forecast": forecast}).items():
        lower, median, upper = np.quantile(draws[name], [0.025, 0.5, 0.975])
        result[name] = {
            "our width over NUTS's": float((band.upper - band.lower) / (upper - lower)),
            "offset in sd": float((band.value - median) / np.std(draws[name])),
        }
    return result


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main())
