"""Whether a fit finds far-side heat that rises, pulses or stays constant, with the default priors.

The records are synthetic sea ice under snow, from the independent solver. Half are smoothed, as
published thicknesses often are. The snow's conductivity and the first thickness are unknown too.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import jstefan

from ..harness.context import Context
from ..references.reference import reference

DAY, MARGIN = 86_400.0, 40
ICE = jstefan.Material.named("sea-ice")
SHAPES = {
    "rises": lambda x: 1 / (1 + np.exp(-2 * x)),
    "pulses": lambda x: np.exp(-(x**2) / 2),
    "constant": lambda x: 0 * x,
}


def score(seed: int, with_sensor: bool, tuning: bool = False) -> dict[str, Any]:
    """The constants of the noise and the prior were set on the seeds with `tuning`."""
    rng = np.random.default_rng([31, seed, tuning])
    kind, smoothed = list(SHAPES)[seed % 3], bool(seed // 3 % 2)
    x = np.linspace(0, 1, rng.integers(130, 250))
    seconds = DAY * np.arange(x.size)
    base, size, middle, width = (
        rng.uniform(*ends) for ends in ((0, 8), (8, 50), (0.3, 0.75), (0.05, 0.15))
    )

    def heat(x: Any) -> Any:
        return base + size * SHAPES[kind]((x - middle) / width)

    knots = np.linspace(0, 1, 13)
    top = -6 - rng.uniform(10, 22) * np.sin(np.pi * (0.15 + 0.75 * knots)) + rng.uniform(-3, 3, 13)
    snow, conductivity, start = (
        rng.uniform(0.08, 0.3),
        rng.lognormal(np.log(0.3), 0.25),
        rng.uniform(1, 1.8),
    )
    length, degrees = np.sqrt(ICE.diffusivity * seconds[-1]), ICE.latent_heat / ICE.specific_heat
    biot = conductivity / snow * length / ICE.conductivity
    try:
        truth = reference(
            lambda x: biot * (ICE.melting_temperature - np.interp(x, knots, top)) / degrees,
            x,
            start / length,
            on_temperature=biot,
            front_flux=lambda x: heat(x) * length / (ICE.conductivity * degrees),
            breaks=knots,
            degree=10,
            tolerance=1e-7,
        )
    except (ValueError, RuntimeError):
        # The ice has melted away, which the independent solver cannot follow.
        return {}
    errors = np.exp(rng.uniform(np.log(0.002), np.log(0.02))) * rng.standard_normal(x.size)
    ice, days = truth.front * length + errors, rng.uniform(1, 8)
    if smoothed:
        ice = np.pad(truth.front * length, MARGIN, "reflect", reflect_type="odd")
        ice += np.pad(errors, MARGIN, "reflect")
        ice = (
            gaussian_filter1d(ice, days)
            if seed % 2
            else uniform_filter1d(ice, 2 * int(1.5 * days) + 1)
        )
        ice = ice[MARGIN:-MARGIN]
    observations: dict[str, Any] = {"ice": jstefan.Front(seconds, ice)}
    if with_sensor:
        wall = ICE.melting_temperature - degrees * truth.wall_temperature
        observations["top"] = jstefan.Sensor(0.0, seconds, rng.normal(wall, 0.2))
    case = jstefan.Case(
        jstefan.Snow(snow, jstefan.Series(knots * seconds[-1], top), jstefan.Unknown()),
        material="sea-ice",
        front_flux=jstefan.UnknownSeries(),
        observations=observations,
    )
    with warnings.catch_warnings(action="ignore", category=jstefan.AccuracyWarning):
        result = case.fit()
    found, true = result["front_flux"], heat(x)
    value, lower, upper = (
        np.interp(seconds, found.times, each) for each in (found.value, found.lower, found.upper)
    )
    return {
        "heat": kind,
        "record": "smoothed" if smoothed else "raw",
        "covered": 100 * np.mean((lower <= true) & (true <= upper)),
        "error": np.sqrt(np.mean((value - true) ** 2)),
        "half-width": np.median(upper - lower) / 2,
        "change": np.ptp(true),
        "ok": 100 * bool(result.ok),
    }


def run(context: Context) -> None:
    count = 12 if context.quick else 120
    found = pd.DataFrame(context.sweep(score, [(seed, seed >= count / 2) for seed in range(count)]))
    found = found.dropna(subset="heat")
    found["share"] = 100 * (found["error"] / found["change"]).where(found["change"] > 20)
    figures = dict.fromkeys(("covered", "error", "half-width", "ok"), "mean") | {"share": "max"}
    table = found.groupby(["heat", "record"], sort=False).agg(figures).reset_index()
    context.table(
        "far_side",
        table.rename(columns={"share": "worst error over a change above 20 W/m², %"}),
        "Per cent of the true heat inside the band, and errors in W/m², "
        f"in {len(found)} of {count} "
        f"synthetic seasons. In all, the band holds {found['covered'].mean():.1f} %.",
    )
    context.check(len(found) >= 0.9 * count, "Few seasons were left out.")
    context.check(found["covered"].mean() >= 90, "The band holds 90 % of the truth.")
    context.check(found["share"].max() <= 25, "A large change is found within a quarter of itself.")
