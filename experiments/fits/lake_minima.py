"""How often the band of a lake's snow covers the truth, although the loss has several minima.

Each synthetic lake has its own weather, depth and share of snow. Its record comes from the
independent solver. The restarts' constants were set on the seeds below 60, so they are scored from
seed 100.
"""

import functools
from typing import Any

import jax
import numpy as np
import pandas as pd

import jstefan
from experiments.harness.context import Context
from experiments.references.lake_reference import DAY, march, synthetic_weather

YEARS, START, BED, NOISE = 3, 18.0, 3.0, 0.02
TIMES = DAY * np.arange(round(365.25 * YEARS) + 1)
DRILLED = slice(0, None, 21)
# The independent solver stores no heat in the ice.
ICE = jstefan.Material.named("ice", specific_heat=1e-3)


def record(seed: int) -> tuple[dict[str, float], dict[str, np.ndarray], np.ndarray]:
    """The true unknowns, the weather, and the drilled thicknesses, NaN on thin ice."""
    random, weather = np.random.default_rng([1, seed]), synthetic_weather(YEARS, seed)
    share, depth = random.uniform(0.2, 1.5), 8 * np.exp(random.normal(0, 0.4))
    staying = weather | {"snowfall": share * weather["snowfall"]}
    ice = march(np.column_stack(list(staying.values())), 48, depth, START, BED)[DRILLED, 0]
    drilled = np.where(ice > 0.1, ice + random.normal(0, NOISE, ice.size), np.nan)
    return {"share": share, "depth": depth}, weather, drilled


def fitted(weather: dict[str, Any], drilled: Any, noise: float | None, **more: Any) -> jstefan.Fit:
    """Fit the share of snow and the depth, with the priors that a `Case` would give them."""
    series = {name: jstefan.Series(TIMES, values) for name, values in weather.items()}

    def model(share: Any, depth: Any) -> jstefan.Solution:
        wall, water = jstefan.Weather(**series, snow_share=share), jstefan.Water(depth, START)
        return jstefan.solve(wall, TIMES, material=ICE, far=water, front_flux=BED)

    unknowns = {
        "share": jstefan.Unknown(0.8, sd=0.25, positive=True),
        "depth": jstefan.Unknown(8.0, sd=4.8, positive=True),
    }
    seen = {"ice": jstefan.Front(TIMES[DRILLED], drilled, noise)}
    return jstefan.fit(model, unknowns, seen, **more)


@functools.partial(jax.jit, static_argnums=2)
def estimate(weather: dict[str, Any], drilled: Any, noise: float | None) -> tuple[Any, Any]:
    result = fitted(weather, drilled, noise)
    return result["share"], result.ok


def score(noise: float | None, seed: int) -> dict[str, Any]:
    truth, weather, drilled = record(seed)
    (value, lower, upper), ok = jax.device_get(estimate(weather, drilled, noise))
    return {
        "noise": "estimated" if noise is None else "given",
        "ok": bool(ok),
        "covered": bool(lower <= truth["share"] <= upper),
        "error": float(abs(value - truth["share"])),
        "width": float(upper - lower),
    }


def run(context: Context) -> None:
    seeds = range(100, 110 if context.quick else 200)
    rows = pd.DataFrame(context.sweep(score, [(n, seed) for n in (NOISE, None) for seed in seeds]))
    table = rows.groupby("noise").agg(
        {"ok": "mean", "covered": "mean", "error": "median", "width": "median"}
    )
    context.table("coverage", table.reset_index(), f"{len(seeds)} synthetic lakes, three winters.")
    context.check(
        table["covered"].min() >= 0.85, "The 95 % band covers at least 85 % of the lakes."
    )
