"""Control: a bounded flux that makes the front follow a target."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.ml.training import SCHEME, train
from experiments.references.reference import reference

TIMES = np.linspace(0, 1, 13)
FRONT, LIMIT = 0.2, 1.1
# Fast at first, which takes nearly all the power there is, and then a creep.
TARGET = FRONT + 0.45 * np.tanh(2 * TIMES)


def main(quick: bool = False) -> dict[str, Any]:
    def schedule(logits: jax.Array) -> jax.Array:
        return LIMIT * jax.nn.sigmoid(logits)

    def solve(logits: jax.Array) -> jstefan.Solution:
        wall = jstefan.Flux(jstefan.Series(TIMES, schedule(logits)))
        return jstefan.solve(wall, TIMES, initial=jstefan.Initial(FRONT), scheme=SCHEME)

    def loss(logits: jax.Array, key: jax.Array) -> jax.Array:
        front = solve(logits).front
        return jnp.sum((front - TARGET) ** 2) + 1e-4 * jnp.sum(jnp.diff(schedule(logits)) ** 2)

    logits = train(loss, jnp.zeros(TIMES.size), 300 if quick else 1500, 0.2)
    flux = np.asarray(schedule(logits))
    # The independent solver plays the real apparatus.
    front = reference(lambda t: np.interp(t, TIMES, flux), TIMES, FRONT, breaks=TIMES).front
    return {
        "largest miss": float(np.abs(front - TARGET).max()),
        "largest flux": float(flux.max()),
        "ok": bool(solve(logits).ok),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main())
