"""One conductivity, fitted jointly to synthetic freezing runs at several wall temperatures."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.ml.training import SCHEME, train

TIMES = np.linspace(0, 86400, 25)
WALLS = np.array([-5.0, -10.0, -20.0, -40.0])
ICE = jstefan.Material.named("ice")


def main(quick: bool = False) -> dict[str, Any]:
    exact = [
        jstefan.examples.neumann(-wall * ICE.specific_heat / ICE.latent_heat) for wall in WALLS
    ]
    measured = np.array([solution.front(ICE.diffusivity * TIMES) for solution in exact])
    measured += 0.001 * np.random.default_rng(0).standard_normal(measured.shape)

    def solve(log_conductivity: jax.Array) -> jstefan.Solution:
        material = dataclasses.replace(ICE, conductivity=jnp.exp(log_conductivity))

        def run(wall: jax.Array) -> jstefan.Solution:
            return jstefan.solve(jstefan.Temperature(wall), TIMES, material=material, scheme=SCHEME)

        return jax.vmap(run)(WALLS)

    def loss(log_conductivity: jax.Array, key: jax.Array) -> jax.Array:
        return jnp.mean(((solve(log_conductivity).front - measured) / 0.001) ** 2)

    fitted = train(loss, jnp.zeros(()), 150 if quick else 400, 0.1)
    return {
        "fitted, W/m/K": float(jnp.exp(fitted)),
        "true, W/m/K": float(ICE.conductivity),
        "ok": bool(solve(fitted).ok.all()),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main())
