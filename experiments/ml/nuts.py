"""NUTS through the solver, with a prior of its own: an independent check of `invert`'s band."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.inverse import cases
from experiments.ml.sampling import sample
from experiments.ml.training import SCHEME

NOISE, WAVES = 0.02, np.arange(10)


def main(quick: bool = False) -> dict[str, Any]:
    case = cases.standard("Sine", 101)
    measured = case.measure(NOISE, seed=0)

    def flux(amplitudes: jax.Array, t: Any) -> jax.Array:
        spectrum = 0.6 / (1 + (WAVES / 2.5) ** 2) ** 1.5
        return jnp.exp(jnp.cos(np.pi * WAVES * t[..., None]) @ (spectrum * amplitudes))

    def solve(amplitudes: jax.Array) -> jstefan.Solution:
        wall = jstefan.Flux(lambda t: flux(amplitudes, t))
        return jstefan.solve(wall, case.times, initial=case.initial, scheme=SCHEME)

    def log_density(amplitudes: jax.Array) -> jax.Array:
        front = solve(amplitudes).front
        misfit = jnp.sum(((front - measured) / (NOISE * measured)) ** 2)
        return -(misfit + amplitudes @ amplitudes) / 2

    positions, divergences = sample(log_density, jnp.zeros(WAVES.size), 100 if quick else 1000)
    samples = jax.vmap(flux, (0, None))(positions, case.times)
    lower, median, upper = np.quantile(samples, [0.025, 0.5, 0.975], axis=0)
    ours = jax.device_get(jstefan.invert(case.times, measured, initial=case.initial))
    seen = case.times <= ours.resolved_until
    return {
        "our width over NUTS's": float(
            np.median(((ours.upper - ours.lower) / (upper - lower))[seen])
        ),
        "NUTS median in our band": float(
            np.mean(((ours.lower < median) & (median < ours.upper))[seen])
        ),
        "truth in NUTS's band": float(np.mean(((lower < case.flux) & (case.flux < upper))[seen])),
        "truth in our band": float(
            np.mean(((ours.lower < case.flux) & (case.flux < ours.upper))[seen])
        ),
        "divergences": divergences,
        "ok": bool(ours.ok and jax.vmap(solve)(positions).ok.all()),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main())
