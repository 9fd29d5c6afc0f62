"""A small physics-informed network, after inverse problem I of Wang and Perdikaris (2020).

We opened their abstract and their code (github.com/PredictiveIntelligenceLab/DeepStefan), not the
body of the paper. As there: tanh layers with Glorot weights on standardised (x, t), Adam with a
decaying rate on batches of 128, and equal weights on the heat equation, u₀ and both conditions on
the front. They train 3 × 100 units for 40,000 steps on an exact front. To fit in seconds, ours is
smaller, samples only the layer behind a smoothed front, and follows a short Adam run with L-BFGS.
"""

import functools
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from experiments.inverse.baselines.smoothing import smooth_front

WIDTHS = (2, 20, 20, 20, 1)
BATCH, FIXED, POINTS = 128, 256, 1024
Layers = list[tuple[Array, Array]]


def network(layers: Layers, box: Array, x: Array, t: Array) -> Array:
    """u(x, t), where `box` holds the largest x and t."""
    hidden = np.sqrt(12).item() * (jnp.stack([x, t], axis=-1) / box - 0.5)
    for weights, bias in layers[:-1]:
        hidden = jnp.tanh(hidden @ weights + bias)
    weights, bias = layers[-1]
    return (hidden @ weights + bias)[..., 0]


def with_slope(function: Callable[[Array], Array], at: Array) -> tuple[Array, Array]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))


def loss(layers: Layers, box: Array, batch: Array) -> Array:
    u = functools.partial(network, layers, box)
    x, t, front, speed, x0, u0 = batch
    u_t = with_slope(lambda t: u(x, t), t)[1]
    u_xx = with_slope(lambda x: with_slope(lambda x: u(x, t), x)[1], x)[1]
    on_front, slope = with_slope(lambda x: u(x, t), front)
    residuals = u_t - u_xx, on_front, slope + speed, u(x0, jnp.zeros_like(x0)) - u0
    return jnp.sum(jnp.mean(jnp.stack(residuals) ** 2, axis=1))


@jax.jit
def train(layers: Layers, box: Array, points: Array, key: Array, iterations: int) -> Layers:
    """Compiled once: no shape depends on the record, and `iterations` is traced."""
    start, unflatten = ravel_pytree(layers)
    adam = optax.adam(lambda step: 1e-2 * 0.1 ** (step / iterations))
    lbfgs = optax.lbfgs(memory_size=50)

    def objective(weights: Array, batch: Array = points[:, :: POINTS // FIXED]) -> Array:
        return loss(unflatten(weights), box, batch)

    def explore(step: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        weights, state = carry
        chosen = jax.random.randint(jax.random.fold_in(key, step), (BATCH,), 0, POINTS)
        update, state = adam.update(jax.grad(objective)(weights, points[:, chosen]), state)
        return weights + update, state

    def polish(step: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        weights, state = carry
        value, gradient = optax.value_and_grad_from_state(objective)(weights, state=state)
        update, state = lbfgs.update(
            gradient, state, weights, value=value, grad=gradient, value_fn=objective
        )
        return weights + update, state

    weights = jax.lax.fori_loop(0, iterations // 4, explore, (start, adam.init(start)))[0]
    return unflatten(jax.lax.fori_loop(0, iterations, polish, (weights, lbfgs.init(weights)))[0])


@jax.jit
def wall_flux(layers: Layers, box: Array, t: Array) -> Array:
    return -with_slope(lambda x: network(layers, box, x, t), jnp.zeros_like(t))[1]


def estimate(
    times: np.ndarray,
    front: np.ndarray,
    initial_front: float,
    initial_temperature: Callable[[Any], Any],
    *,
    iterations: int = 4000,
    seed: int = 0,
) -> np.ndarray:
    """`iterations` of L-BFGS follow a quarter as many of Adam. Stopping there regularises."""
    smooth = smooth_front(times, front, initial_front)
    t, x = np.linspace(times[0], times[-1], POINTS), np.linspace(0, initial_front, POINTS)
    initial = np.broadcast_to(initial_temperature(x), x.shape)
    # A golden-ratio lattice covers the layer evenly, and so does every fourth point of it.
    depth = np.arange(POINTS) * (np.sqrt(5) - 1) / 2 % 1
    points = np.stack([depth * smooth(t), t - t[0], smooth(t), smooth(t, 1), x, initial])
    box, random = points[[2, 1]].max(axis=1), np.random.default_rng(seed)
    layers = [
        (random.normal(0, np.sqrt(2 / sum(shape)), shape), np.zeros(shape[1]))
        for shape in pairwise(WIDTHS)
    ]
    layers = train(layers, box, points, jax.random.key(seed), iterations)
    return np.asarray(wall_flux(layers, box, np.asarray(times, float) - t[0]))
