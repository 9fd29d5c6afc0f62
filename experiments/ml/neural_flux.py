"""A neural flux, trained through the solver in float32 on a synthetic noisy front."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

import jstefan
from experiments.inverse import cases
from experiments.ml.training import SCHEME, train


def main(quick: bool = False) -> dict[str, Any]:
    case = cases.standard("Sine", 201)
    measured = case.measure(0.01, seed=0)
    with jax.enable_x64(False):
        network = eqx.nn.MLP("scalar", "scalar", 16, 1, jnp.tanh, key=jax.random.key(0))
        weights, structure = eqx.partition(network, eqx.is_array)

        def solve(weights: Any) -> jstefan.Solution:
            network = jax.vmap(eqx.combine(weights, structure))
            wall = jstefan.Flux(lambda t: jnp.exp(network(6 * t - 3)))
            return jstefan.solve(wall, case.times, initial=case.initial, scheme=SCHEME)

        def loss(weights: Any, key: jax.Array) -> jax.Array:
            return jnp.mean((solve(weights).front / measured.astype("float32") - 1) ** 2)

        solution = solve(train(loss, weights, 500 if quick else 2000, 0.02))
    return {"flux error, %": case.error(solution.wall_flux), "ok": bool(solution.ok)}


if __name__ == "__main__":
    print(main())
