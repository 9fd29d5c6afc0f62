"""The cost of gradients and inversions, and how it grows with samples and batch size."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from experiments.harness.context import Context
from experiments.harness.timing import compiled, once, seconds
from experiments.inverse import cases
from experiments.paper import paper_system

METHODS = {
    "GaussNewton": jstefan.GaussNewton(),
    "GradientFit": jstefan.GradientFit(),
    "Tikhonov": jstefan.Tikhonov(),
    "Tikhonov, midpoint, λ = 1e-3": jstefan.Tikhonov(1e-3, quadrature="midpoint"),
}
SCHEMES = {"Spectral": jstefan.Spectral(), "ExplicitEuler": jstefan.ExplicitEuler(10)}
TIMES = np.linspace(0, 1, 11)


def gradient(form: str) -> dict[str, Any]:
    """Value and gradient for 1000 flux parameters, against one solve."""
    points = np.linspace(0, 1, 1000)

    def loss(values: Any) -> Any:
        if form == "Series":
            flux = jstefan.Series(points, values)
        else:

            def flux(t: Any) -> Any:
                return jnp.mean(values * jnp.exp(-((t[..., None] - points) ** 2) / 0.02), -1) * 5

        return jnp.sum(jstefan.solve(jstefan.Flux(flux), TIMES, initial=jstefan.Initial(0.3)).front)

    values = 1 + 0.5 * np.sin(2 * np.pi * points)
    alone, both = (seconds(compiled(f, values)[0]) for f in (loss, jax.value_and_grad(loss)))
    return {
        "flux": form,
        "solve ms": 1e3 * alone,
        "with gradient ms": 1e3 * both,
        "ratio": both / alone,
    }


def gradient_memory(steps: int) -> dict[str, Any]:
    def loss(flux: Any) -> Any:
        scheme = jstefan.Spectral(8, steps=steps, stages=3)
        return jstefan.solve(jstefan.Flux(flux), TIMES, scheme=scheme).front[-1]

    return {"steps": steps, "kB": compiled(jax.grad(loss), 1.0)[2] / 1e3}


def inversion(name: str) -> dict[str, Any]:
    """Plain calls of `invert`, as a user makes them, in turn with the paper's dense method."""
    case = cases.standard(name)
    front, initial = case.measure(0.01, 0), case.initial

    def dense() -> Any:
        system = paper_system.assemble(case.times, front, initial.front, initial.temperature)
        return paper_system.tikhonov(system, 1e-3)

    row = {"case": name, "NumPy dense": 1e3 * seconds(dense, 1)}
    for label, method in METHODS.items():
        row[label] = 1e3 * seconds(
            lambda method=method: jstefan.invert(case.times, front, initial=initial, method=method),
            1,
        )
    return row


def growth(
    label: str, small: tuple[Any, ...], large: tuple[Any, ...], timer: Any = seconds
) -> dict[str, Any]:
    (few, few_bytes), (many, many_bytes) = (
        (timer(call), size) for call, _, size in (compiled(*small), compiled(*large))
    )
    return {
        "what": label,
        "small s": few,
        "large s": many,
        "time ratio": many / few,
        "large MB": many_bytes / 1e6,
        "memory ratio": many_bytes / few_bytes,
    }


def by_samples(label: str) -> dict[str, Any]:
    def job(samples: int) -> tuple[Any, ...]:
        case = cases.standard("Example 3", samples)

        def flux(times: Any, front: Any) -> Any:
            return jstefan.invert(times, front, initial=case.initial, method=METHODS[label])

        return flux, case.times, case.measure(0.01, 0)

    return growth(f"{label}: 10,000 → 100,000 samples", job(10_000), job(100_000))


def by_batch(label: str) -> dict[str, Any]:
    """Each size is timed once, since 10,000 inversions take minutes."""
    case = cases.standard("Example 3", 101)

    def solved(flux: Any) -> Any:
        wall, scheme = jstefan.Flux(flux), SCHEMES[label]
        return jstefan.solve(wall, TIMES, initial=jstefan.Initial(0.3), scheme=scheme).front

    def inverted(front: Any) -> Any:
        # The coarsest mesh keeps this short. It changes the cost of a member, and not the growth.
        method = dataclasses.replace(METHODS[label], resolution=16)
        return jstefan.invert(case.times, front, initial=case.initial, method=method).flux

    def job(count: int) -> tuple[Any, ...]:
        if label in SCHEMES:
            return jstefan.batch(solved), np.linspace(0.5, 1.5, count)
        fronts = np.array([case.measure(0.01, seed) for seed in range(count)])
        return jstefan.batch(inverted, chunk=25), fronts

    return growth(f"{label}: batch of 1000 → 10,000", job(1000), job(10_000), once)


def run(context: Context) -> None:
    memory = context.sweep(gradient_memory, (1000, 100_000))
    context.table("gradient_memory", memory)
    context.check(memory[1]["kB"] < 12 * memory[0]["kB"], "Gradient memory grows as √steps.")
    if context.quick:
        return
    context.table("gradient", context.sweep(gradient, ("Series", "function")))
    context.table("inversion", context.sweep(inversion, ["Example 3"]), "Milliseconds.")
    rows = context.sweep(by_samples, list(METHODS)[:3])
    context.table("growth", rows + context.sweep(by_batch, [*SCHEMES, "GaussNewton", "Tikhonov"]))
