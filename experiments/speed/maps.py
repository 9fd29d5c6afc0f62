"""The speed and the peak memory of `Case.map`, beside a plain `batch` of the same solves.

    python -m experiments.speed.maps [CELLS] [dask]

The grid is synthetic: a year of daily surface temperatures over frozen ground, 100,000 cells by
default. With `dask`, it is mapped in chunks on Dask's threads.
"""

import resource
import sys
import time
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray

import jstefan

DAY, DAYS, COLUMNS, SAMPLE = 86_400.0, 365, 250, 3072
GROUND: dict[str, Any] = {
    "material": jstefan.Material.named("thawing-soil", ice_content=0.4),
    "far": jstefan.FarPhase(None, -6.0, length=10.0),
    "scheme": jstefan.Enthalpy(cells=32, step=DAY, tolerance=0.05),
}


def surface(cells: int) -> xarray.DataArray:
    rng, shape = np.random.default_rng(0), (cells // COLUMNS, COLUMNS)
    season = np.cos(2 * np.pi * np.arange(DAYS) / DAYS)[:, None, None]
    values = -rng.uniform(14, 20, shape) * season
    values += rng.uniform(-8, -4, shape)
    days = pd.date_range("2030-01-01", periods=DAYS)
    return xarray.DataArray(values, {"time": days}, ("time", "y", "x"), attrs={"units": "degC"})


def outputs(solution: jstefan.Solution) -> dict[str, Any]:
    return {"front": solution.front}


def column(temperatures: Any) -> tuple[Any, Any]:
    times = DAY * np.arange(DAYS)
    wall = jstefan.Temperature(jstefan.Series(times, temperatures))
    solution = jstefan.solve(wall, times, **GROUND)
    return outputs(solution), solution.status


def main(cells: int, dask: bool) -> None:
    grid, batched = surface(cells), jstefan.batch(column)
    sample = grid.values.reshape(DAYS, -1)[:, :SAMPLE].T.copy()

    def batch_rate() -> float:
        start = time.perf_counter()
        jax.block_until_ready(batched(sample))
        return len(sample) / (time.perf_counter() - start)

    expected = np.asarray(batched(sample)[0]["front"])
    case = jstefan.Case(jstefan.Temperature(grid.chunk(y=20) if dask else grid), **GROUND)
    # The machine's speed drifts, so the batch is timed before and after.
    before, start = batch_rate(), time.perf_counter()
    found = case.map(outputs).compute()
    rate, after = grid[0].size / (time.perf_counter() - start), batch_rate()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    np.testing.assert_allclose(found["front"].values.reshape(DAYS, -1)[:, :SAMPLE].T, expected)
    print(
        f"{grid[0].size} cells, {int(found['ok'].sum())} ok: {rate:.0f} cells/s with compiling, "
        f"against {before:.0f} and {after:.0f} in a warm batch, or "
        f"{200 * rate / (before + after):.0f} %. Peak memory on Linux {peak:.2f} GB."
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000, "dask" in sys.argv[2:])
