"""A network from noisy front to flux, trained on batches simulated on the fly."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.inverse import cases
from experiments.ml.training import SCHEME, train

TIMES = np.linspace(0, 1, 51)
FRONT, NOISE, WAVES = 0.3, 0.01, np.arange(6)


def flux(amplitudes: Any, t: Any, xp: Any = jnp) -> Any:
    return xp.exp(
        xp.cos(np.pi * WAVES * xp.asarray(t)[..., None]) @ (0.3 * amplitudes / (1 + WAVES))
    )


def features(front: Any) -> Any:
    return 10 * (front - FRONT - 0.65 * TIMES)


def simulate(key: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    for_flux, for_noise = jax.random.split(key)
    amplitudes = jax.random.normal(for_flux, WAVES.shape)
    wall = jstefan.Flux(lambda t: flux(amplitudes, t))
    solution = jstefan.solve(wall, TIMES, initial=jstefan.Initial(FRONT), scheme=SCHEME)
    noisy = solution.front * (1 + NOISE * jax.random.normal(for_noise, TIMES.shape))
    return features(noisy), jnp.log(solution.wall_flux), solution.ok


def main(quick: bool = False) -> dict[str, Any]:
    network = eqx.nn.MLP(TIMES.size, TIMES.size, 96, 2, jax.nn.gelu, key=jax.random.key(0))
    weights, structure = eqx.partition(network, eqx.is_array)

    def loss(weights: Any, key: jax.Array) -> jax.Array:
        fronts, targets, _ = jax.vmap(simulate)(jax.random.split(key, 64))
        return jnp.mean((jax.vmap(eqx.combine(weights, structure))(fronts) - targets) ** 2)

    network = eqx.combine(train(loss, weights, 200 if quick else 3000, 0.004), structure)

    # Test fronts come from the independent solver: of the training family, and one outside it.
    draws = np.random.default_rng(0).standard_normal((3 if quick else 30, WAVES.size))
    familiar = [cases.simulated("", lambda t, a=a: flux(a, t, np), TIMES, FRONT) for a in draws]
    ok = jax.vmap(simulate)(jax.random.split(jax.random.key(1), 1000))[2]
    scores = {"simulations ok": float(ok.mean())}
    for name, tests in ("familiar", familiar), ("step", [cases.standard("Step", 51)] * len(draws)):
        errors = []
        for seed, case in enumerate(tests):
            front = case.measure(NOISE, seed)
            estimate = jstefan.invert(TIMES, front, initial=case.initial)
            errors.append(
                [case.error(jnp.exp(network(features(front)))), case.error(estimate.flux)]
            )
        scores[f"network, {name}, %"], scores[f"invert, {name}, %"] = np.median(errors, 0).tolist()
    return scores


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main())
