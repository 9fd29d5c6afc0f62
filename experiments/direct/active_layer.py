"""How smooth the yearly thaw or frost depth is on the coarse grids of a fit. Synthetic climates."""

import functools
import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jstefan

from ..harness.context import Context

DAY = 86_400.0
YEAR = 365.25 * DAY
GROUNDS = "thaw", "frost", "peat on soil", "unfrozen water", "melting range"
SHIFTS = np.linspace(0, 4, 41)
"""In K: warming for a thaw, and cooling for a frost."""


def layers_of(ground: str, ice: Any) -> list[jstefan.Layer]:
    name = "freezing-soil" if ground == "frost" else "thawing-soil"
    curve = {
        "unfrozen water": jstefan.Melting.unfrozen_water(0.1 * ice, -0.4, ice),
        "melting range": jstefan.Melting.between(-0.5, 0),
    }.get(ground)
    soil = jstefan.Layer(jstefan.Material.named(name, ice_content=ice), melting=curve)
    peat = jstefan.Layer(jstefan.Material.named(name, ice_content=0.8), 0.25)
    return [peat, soil] if "peat" in ground else [soil]


def depths(ground: str, cells: int, site: Any, shift: Any) -> Any:
    """`deepest` in each of two years, and the first of `fronts` at the height of each season."""
    (mean, swing, ice, depth), side = site, -1 if ground == "frost" else 1
    found = jstefan.solve(
        jstefan.Temperature(
            lambda t: side * (mean + shift - swing * jnp.cos(2 * np.pi * t / YEAR))
        ),
        np.array([0, 2 * YEAR]),
        material=layers_of(ground, ice),
        far=jstefan.FarPhase(None, side * mean, depth),
        scheme=jstefan.Enthalpy(cells, step=DAY),
    )
    return jnp.append(found.deepest(), found.fronts(np.array([0.6, 1.6]) * YEAR)[:, 0])


@functools.partial(jax.jit, static_argnums=(0, 1))
def with_slopes(ground: str, cells: int, site: Any, shifts: Any) -> tuple[Any, Any]:
    at = functools.partial(depths, ground, cells, site)
    return jax.lax.map(lambda shift: jax.jvp(at, (shift,), (jnp.ones_like(shift),)), shifts)


def site_of(seed: int) -> np.ndarray:
    """The wall's mean and swing, the ice content and the depth. Seed 0 is a typical tundra."""
    if seed == 0:
        return np.array([-6, 16, 0.4, 15])
    mean, above, ice, depth = np.random.default_rng(seed).uniform(
        [-12, 4, 0.1, 5], [-5, 14, 0.6, 30]
    )
    return np.array([mean, above - mean, ice, depth])


def ripples(values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """How far each slope is from that of a cubic through the values, as a share of the latter."""
    cubic = np.polynomial.polynomial.polyfit(SHIFTS, values, 3)
    smooth = np.polynomial.polynomial.polyval(SHIFTS, np.polynomial.polynomial.polyder(cubic)).T
    return np.abs(slopes / smooth - 1)


def smoothness(ground: str, cells: int, seed: int) -> dict[str, Any]:
    values, slopes = map(np.asarray, with_slopes(ground, cells, site_of(seed), SHIFTS))
    strays, few = ripples(values, slopes), np.s_[::20]
    truth = finely(ground, site_of(seed), SHIFTS[few])
    return {
        "ground": ground,
        "cells": cells,
        "deepest, share within a fifth": np.mean(strays[:, :2] <= 0.2),
        "fronts, share within a fifth": np.mean(strays[:, 2:] <= 0.2),
        "deepest, share of the right sign": np.mean(slopes[:, :2] > 0),
        "deepest, worst slope": np.max(strays[:, :2]),
        "deepest, worst value": np.max(np.abs(values[few] / truth - 1)[:, :2]),
    }


@functools.partial(jax.jit, static_argnums=0)
def finely(ground: str, site: Any, shifts: Any) -> Any:
    return jax.lax.map(functools.partial(depths, ground, 384, site), shifts)


def run(context: Context) -> None:
    cases = itertools.product(GROUNDS, (32, 48), (0, *range(100, 104)))
    rows = pd.DataFrame(context.sweep(smoothness, [("thaw", 48, 0)] if context.quick else cases))
    shares = {name: "mean" if "share" in name else "max" for name in rows.columns[2:]}
    summary = rows.groupby(["ground", "cells"], sort=False).agg(shares).reset_index()
    context.table("slopes", summary, "Slopes against a smooth curve, values against 384 cells.")
    for row in summary.itertuples(index=False):
        context.check(row[2] >= 0.98, f"With {row.ground} on {row.cells} cells it is smooth.")
