"""Many soil columns for many years, through `jstefan.batch`, under synthetic weather.

python -m experiments.speed.columns [COLUMNS [YEARS]]
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jstefan

DAY = 86_400.0
YEAR = 365 * DAY


def column(years: int, cells: int = 32) -> Callable[..., Any]:
    """From a mean air temperature and an ice content to each summer's thaw, and `ok`."""
    late_summers = YEAR * np.append(0, np.arange(years) + 0.7)
    times = np.append(late_summers, years * YEAR)
    scheme = jstefan.Enthalpy(cells, step=2 * DAY, tolerance=0.05)

    def thaw(mean: Any, ice_content: Any) -> tuple[Any, Any]:
        air = jstefan.Temperature(lambda t: mean - 15 * jnp.cos(2 * np.pi * t / YEAR))
        soil = jstefan.Material.named("thawing-soil", ice_content=ice_content)
        far = jstefan.FarPhase(None, mean, 15.0)
        solution = jstefan.solve(air, times, material=soil, far=far, scheme=scheme)
        return solution.front[1:-1], solution.ok

    return thaw


def sites(count: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    return random.uniform(-10, -4, count), random.uniform(0.2, 0.6, count)


def main(count: int = 10_000, years: int = 10) -> dict[str, float]:
    start = time.perf_counter()
    thaw, ok = jax.block_until_ready(jstefan.batch(column(years), chunk=64)(*sites(count)))
    return {
        "seconds": round(time.perf_counter() - start, 1),
        "ok": float(np.mean(ok)),
        "median thaw in the last year, m": float(np.median(thaw[:, -1])),
        "peak memory, GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main(*map(int, sys.argv[1:])))
