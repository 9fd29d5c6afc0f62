"""What a user waits for, each in a new process and against the time of the imports.

python -m experiments.speed.waiting [BUOY]

BUOY is 2019T66_icethick.tab of docs/sea-ice.md. Without it, the fit is that of `demo --fit`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

IMPORTS = "import jax, optax, pandas, matplotlib.pyplot"
BUOY = [
    *("--material", "sea-ice", "--from", "2019-11-01", "--until", "2020-04-15"),
    *("--front", "EsEs [m]", "--temperature", "T atm/snow IF", "--snow-depth", "Snow thick [m]"),
    *("--sensor", "T snow/ice IF@0", "--unknown", "snow-conductivity,ocean-heat"),
]
# It prints the seconds that each of the calls in its arguments takes.
CALLS = """
import sys, time, warnings, jax, numpy as np, jstefan
jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jstefan.AccuracyWarning)
times = np.linspace(0, 1, 101)
fronts = np.sqrt(times + 0.25) + np.random.default_rng(0).normal(0, 0.005, (64, times.size))
invert = lambda front: jstefan.invert(times, front).flux
middle = lambda front: invert(front)[50]
{given}
for call in sys.argv[1:]:
    start = time.perf_counter()
    jax.block_until_ready(eval(call))
    print(time.perf_counter() - start)
"""
# Small synthetic problems, for the first and the second call of each kind.
PROBLEMS = """
from jstefan import *
days = 86400 * np.arange(61.0)
noise = np.random.default_rng(0).normal(0, 0.002, (61, 8))
ice = np.sqrt(0.01 + 1.4e-7 * days) + noise[:, 0]
water, box, along = FarPhase(None, 2.0, 2.0), Box((0.5, 2.0)), np.linspace(0.1, 1.9, 8)
fronts = np.abs(np.outer(days, 1 + 0.2 * along) * 4e-8 + noise)
air = Convection(Unknown(), -15.0)
case = Case(air, material="ice", observations={"ice": Front(days, ice)})
"""
KINDS = {
    "solve": "solve(Temperature(-10.0), days, material='ice')",
    "solve with a far phase": "solve(Temperature(-10.0), days, material='ice', far=water)",
    "solve by Enthalpy": "solve(Flux(20.0), days, material='ice', far=water, scheme=Enthalpy())",
    "solve in a box": "solve(Flux(20.0), days, material='ice', geometry=box)",
    "invert": "invert(days, ice, material='ice')",
    "invert with a far phase": "invert(days, ice, material='ice', far=water)",
    "invert in a box": "invert(days, fronts, material='ice', geometry=box, positions=along)",
    "fit": "case.fit()",
}
# It prints the seconds that its own imports take, and then those of its first `invert`.
CACHED = """
import time
start = time.perf_counter()
import jax, numpy as np
from jstefan import enable_cache, invert
imported = time.perf_counter()
jax.config.update("jax_enable_x64", True)
enable_cache()
times = np.linspace(0, 1, 101)
assert invert(times, np.sqrt(times + 0.25) + np.random.default_rng(0).normal(0, 0.005, 101)).ok
print(imported - start, time.perf_counter() - imported)
"""


def python(folder: Path, *arguments: object) -> tuple[float, float, str]:
    """The seconds that a process takes, its peak memory in GB on Linux, and what it prints."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["JSTEFAN_CACHE"] = str(folder / "cache")
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with (folder / "log").open("w+") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        printed = (folder / "log").read_text()
    if os.waitstatus_to_exitcode(status) != 2 * ("--mistyped" in command):
        raise SystemExit(printed)
    return seconds, usage.ru_maxrss * 1024 / 1e9, printed


def write_record(path: Path, rows: int) -> None:
    """Ten weeks of synthetic lake ice under a wall at about −10 °C, with 2 mm of noise."""
    seconds = np.arange(rows) * (70 * 86_400 // (rows - 1))
    front = np.sqrt(0.01 + 1.4e-7 * seconds) + np.random.default_rng(0).normal(0, 0.002, rows)
    dates = pd.Timestamp("2030-12-01") + pd.to_timedelta(seconds, "s")
    pd.DataFrame({"date": dates, "thickness [m]": front.round(5)}).to_csv(path, index=False)


def commands(folder: Path, buoy: str | None) -> None:
    out, jobs = ["--out", folder / "out", "--overwrite"], {}
    for rows in 11, 1_000_000:
        write_record(path := folder / f"{rows}.csv", rows)
        jobs[f"invert, {rows} rows"] = ["invert", path, "--material", "ice", *out]
    jobs["fit"] = ["fit", buoy, *BUOY, *out] if buoy else ["demo", "--fit", *out]
    jobs |= {"--help": ["--help"], "a mistyped flag": ["invert", "--mistyped"]}
    for name, arguments in jobs.items():
        # The machine's speed drifts, so the imports are timed before, between and after.
        imports, runs = [python(folder, "-c", IMPORTS)[0]], []
        for _ in range(2):
            runs.append(python(folder, "-m", "jstefan", *arguments))
            imports.append(python(folder, "-c", IMPORTS)[0])
        unit = np.median(imports)
        figures = (f"{run[0]:.1f} s = {run[0] / unit:.2f} imports, {run[1]:.2f} GB" for run in runs)
        print(f"{name}: first {', second '.join(figures)}; imports {unit:.1f} s", flush=True)
        for entry in (folder / "cache").glob("*"):
            entry.unlink()


def cached(folder: Path) -> None:
    """The first `invert` of a script that has turned on the cache, in six processes."""
    for run in range(6):
        unit = python(folder, "-c", IMPORTS)[0]
        whole, _, printed = python(folder, "-c", CACHED)
        imports, call = map(float, printed.splitlines()[-1].split())
        print(
            f"enable_cache, process {run + 1}: invert {call:.2f} s = {call / imports:.2f} times "
            f"its own imports of {imports:.2f} s; the whole process {whole / unit:.2f} imports",
            flush=True,
        )


def calls(folder: Path, *texts: str, given: str = "") -> list[float]:
    printed = python(folder, "-c", CALLS.format(given=given), *texts)[2]
    return [float(line) for line in printed.splitlines()[-len(texts) :]]


def first_calls(folder: Path) -> None:
    for name, call in KINDS.items():
        first, second = calls(folder, call, call, given=PROBLEMS)
        print(f"{name}: first call {first:.1f} s, second {second:.2g} s", flush=True)


def library(folder: Path) -> None:
    pair = "[invert(front) for front in fronts]", "jstefan.batch(invert)(fronts)"
    first, _, *warm = calls(folder, "invert(fronts[0])", pair[1], *pair * 2)
    loop, batch = 1e3 / 64 * np.min(np.reshape(warm, (2, 2)), axis=0)
    print(f"64 inversions: each {loop:.0f} ms in a loop, {batch:.0f} ms in a batch", flush=True)
    (jitted,) = calls(folder, "jax.jit(middle)(fronts[0])")
    for name, base in ("jax.grad(middle)", first), ("jax.jit(jax.grad(middle))", jitted):
        (gradient,) = calls(folder, f"{name}(fronts[0])")
        print(
            f"first {name}: {gradient:.0f} s = {gradient / base:.1f} times {base:.0f} s", flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        commands(Path(scratch), sys.argv[1] if sys.argv[1:] else None)
        cached(Path(scratch))
        first_calls(Path(scratch))
        library(Path(scratch))
