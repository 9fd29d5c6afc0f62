"""The same work on every kind of device that JAX finds: the CPU/GPU table."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, seconds
from experiments.inverse import cases
from experiments.speed.benchmark import FIXED, traceable
from experiments.speed.peers.problem import EXAMPLE_3


def platforms() -> list[str]:
    return list(dict.fromkeys(["cpu", jax.default_backend()]))


def timed(platform: str, work: str, size: int) -> dict[str, Any]:
    case, solve = cases.standard("Example 3"), traceable(EXAMPLE_3, FIXED, [6, 4, 10, 1])
    fronts = np.array([case.measure(0.01, seed) for seed in range(size * (work == "invert"))])
    function, inputs = {
        "solve": (solve, np.linspace(1, 1.1, size)),
        "gradient": (jax.grad(lambda stretch: jnp.sum(solve(stretch))), np.linspace(1, 1.1, size)),
        "invert": (lambda s: jstefan.invert(case.times, s, initial=case.initial).flux, fronts),
    }[work]
    with jax.default_device(jax.devices(platform)[0]):
        call, compiling, _ = compiled(jax.vmap(function), inputs)
        return {
            "work": work,
            "batch": size,
            "device": next(iter(call().devices())).platform,
            "ms each": 1e3 * seconds(call) / size,
            "compile s": compiling,
            "finite": bool(np.isfinite(call()).all()),
        }


def run(context: Context) -> None:
    jobs = [("solve", 1), ("solve", 1000)]
    if not context.quick:
        jobs += [("solve", 100_000), ("gradient", 1000), ("invert", 1), ("invert", 64)]
    rows = context.sweep(timed, [(platform, *job) for job in jobs for platform in platforms()])
    context.table("devices", rows, "Example 3, in float64.")
    context.check(all(row["finite"] for row in rows), "Every device gives finite results.")
