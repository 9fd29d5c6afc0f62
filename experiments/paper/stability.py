"""The paper's theory on synthetic data: the direct problem is stable, and the inverse is not."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jstefan
from experiments.harness.context import Context
from experiments.inverse.cases import EXACT
from experiments.paper.paper_system import assemble
from jstefan import theory

TIMES = np.linspace(0, 1, 4097)
HARMONICS = np.arange(1, 5)
AMPLITUDE, THICKNESS = 0.5, 1.0


def singular_values(name: str, steps: int) -> np.ndarray:
    """Of the paper's matrix A, as fractions of the largest."""
    example, times = EXACT[name](), np.linspace(0, 1, steps + 1)
    front = np.asarray(example.front(times))
    # A does not depend on u₀.
    values = np.linalg.svdvals(assemble(times, front, front[0], np.zeros_like).matrix)
    return values / values[0]


def solve(
    level: float, sizes: np.ndarray, rates: np.ndarray, front: float, slope: float
) -> jstefan.Solution:
    """With h = level + Σ size·sin(rate·t) and u₀ = slope·(b − x). One form compiles once."""
    solution = jstefan.solve(
        jstefan.Flux(lambda t: level + jnp.sin(t[..., None] * rates) @ sizes),
        TIMES,
        initial=jstefan.Initial(front, lambda x: slope * (front - x)),
        scheme=jstefan.Spectral(tolerance=1e-10),
    )
    if not solution.ok:
        raise RuntimeError(solution.messages[0])
    return solution


def random_pair(seed: int) -> dict[str, Any]:
    """Both sides of Theorem 2.2, for two problems whose data differ by a random amount."""
    random = np.random.default_rng(seed)
    # Level, the sizes of four sines, b and the slope of u₀. Within these bounds 0 < h ≤ M = 2.6.
    low, high = np.array([1, *[-0.15] * 4, 0.1, 0.2]), np.array([2, *[0.15] * 4, 1, 2])
    first, other = random.uniform(low, high, (2, low.size))
    varied = ("flux", "start", "both")[seed % 3]
    mask = np.append(np.full(5, varied != "start"), np.full(2, varied != "flux"))
    second = first + mask * 10 ** random.uniform(-4, 0) * (other - first)
    one, two = (solve(p[0], p[1:5], np.pi * HARMONICS, p[5], p[6]) for p in (first, second))

    # Extended by 0, the two integrals of u₀ in the theorem are one.
    x = np.union1d(TIMES, [first[5], second[5]])
    u1, u2 = (p[6] * np.maximum(p[5] - x, 0) for p in (first, second))
    gap = np.abs(np.asarray(one.wall_flux) - np.asarray(two.wall_flux))
    supplied = np.append(0, np.cumsum((gap[1:] + gap[:-1]) / 2 * np.diff(TIMES)))
    data = abs(first[5] - second[5]) + np.trapezoid(np.abs(u1 - u2), x) + supplied
    front = np.abs(np.asarray(one.front) - np.asarray(two.front))
    ratio = front[1:] / data[1:]
    worst = 1 + int(np.argmax(ratio))
    return {
        "seed": seed,
        "varied": varied,
        "data distance": data[-1],
        "front distance": front.max(),
        "least C": ratio.max(),
        "at time": TIMES[worst],
    }


def oscillation(cycles: int) -> dict[str, Any]:
    """The distances between h = 1 and h = 1 + 0.5·sin(2π·cycles·t), from the same start."""
    rates = 2.0 * np.pi * cycles * HARMONICS
    steady, wavy = (
        solve(1.0, size * (HARMONICS == 1), rates, THICKNESS, 1.0) for size in (0.0, AMPLITUDE)
    )
    flux = wavy.wall_flux - steady.wall_flux
    return {
        "cycles": cycles,
        "flux, L2": theory.norm(TIMES, flux, 0),
        "flux, X(-1/2)": theory.norm(TIMES, flux),
        "Abel image, L2": theory.norm(TIMES, theory.abel(TIMES, flux), 0),
        "front, W(1,inf)": max(
            np.max(np.abs(wavy.front - steady.front)), np.max(np.abs(wavy.speed - steady.speed))
        ),
    }


def show_spectrum(context: Context) -> None:
    steps = 200 if context.quick else 1000
    spectra = context.sweep(singular_values, [(name, steps) for name in EXACT])
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes, rows = figure.subplots(), []
    for name, values in zip(EXACT, map(np.array, spectra), strict=True):
        axes.semilogy(np.arange(1, steps + 1), values, label=name)
        counts = {f"above 1e-{n}": int(np.sum(values > 10.0**-n)) for n in (2, 4, 8)}
        rows.append({"example": name, "steps": steps} | counts)
        context.check(
            2 <= counts["above 1e-2"] <= 30 and values[-1] < 1e-12,
            f"{name}: A has {counts['above 1e-2']} singular values above 1 %, and is singular",
        )
    axes.set(xlabel="index", ylabel="singular value / largest", ylim=(1e-17, 3))
    axes.set_title(f"The kernel matrix, midpoint rule, N = {steps}")
    axes.legend()
    context.table("singular_values", rows, "How many singular values exceed a share of the first.")
    context.figure("singular_values", figure)


def show_direct(context: Context) -> None:
    pairs = pd.DataFrame(context.sweep(random_pair, range(9 if context.quick else 300)))
    context.table("direct_stability", pairs, "Theorem 2.2 on synthetic random pairs.")
    # The L¹ distance of two enthalpies grows only by the flux distance, so C = 1 will do.
    constant = pairs["least C"].max()
    context.check(0.1 < constant <= 1.001, f"Theorem 2.2 holds with C = {constant:.4f} ≤ 1")

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for varied, group in pairs.groupby("varied"):
        axes.loglog(group["data distance"], group["front distance"], ".", label=f"{varied} varied")
    span = pairs["data distance"].agg(["min", "max"])
    axes.loglog(span, span, "k-", linewidth=1, label="C = 1")
    axes.set(xlabel="distance of the data at t = 1", ylabel="largest distance of the fronts")
    axes.set_title(f"Theorem 2.2 on {len(pairs)} synthetic pairs")
    axes.legend()
    context.figure("direct_stability", figure)


def show_inverse(context: Context) -> None:
    cycles = [1, 4, 16] if context.quick else [1, 2, 4, 8, 16, 32, 64, 128]
    table = pd.DataFrame(context.sweep(oscillation, cycles))
    front, weak = table["front, W(1,inf)"].to_numpy(), table["flux, X(-1/2)"].to_numpy()
    context.check(np.all(front < 1 / np.e), "the fronts are within 1/e, as Theorem 3.1 assumes")
    # The theorem gives no value for C. This is the least that these pairs allow, so the bound
    # holds by construction and is not checked.
    constant = np.max(weak * np.log(-np.log(front)))
    table["bound, C fitted"] = constant / np.log(-np.log(front))
    caption = f"Synthetic. The theorem's C is unknown; {constant:.3g} is the least that fits."
    context.table("inverse_stability", table, caption)
    context.check(
        np.allclose(table["flux, L2"], AMPLITUDE / np.sqrt(2), rtol=0.01),
        "the L2 distance of the fluxes stays at 0.5/√2",
    )
    context.check(
        np.allclose(weak, AMPLITUDE / np.sqrt(4 * np.pi * np.array(cycles)), rtol=0.01),
        "the X(-1/2) distance is that of a sine, 0.5/√(4π·cycles)",
    )
    context.check(
        np.all(np.diff(weak / front) > 0), "the front distance falls faster than the flux distance"
    )

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.loglog(front, table["flux, L2"], "s-", label="L²")
    axes.loglog(front, weak, "o-", label="$X_{-1/2}$")
    for count, x, y in zip(cycles, front, weak, strict=True):
        axes.annotate(str(count), (x, y), xytext=(5, -10), textcoords="offset points")
    distance = np.geomspace(front.min(), front.max())
    bound = constant / np.log(-np.log(distance))
    axes.loglog(distance, bound, "k--", label=f"C / ln|ln δ|, C = {constant:.2f} fitted")
    axes.margins(0.1)
    axes.set(xlabel=r"front distance δ in $W^{1,\infty}$", ylabel="flux distance")
    axes.set_title("Theorem 3.1, synthetic; numbers are cycles of the flux")
    axes.legend(loc="lower right")
    context.figure("inverse_stability", figure)


def run(context: Context) -> None:
    show_spectrum(context)
    show_direct(context)
    show_inverse(context)
