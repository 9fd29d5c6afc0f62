"""A synthetic winter of lake ice for the demo. Its flux is known exactly, without any solver.

The front s(t) is a polynomial, and the flux and the temperatures follow from it as series. Below, α
is the diffusivity of ice, k its conductivity, and ρL its latent heat per volume.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev

from .._files import csv_text
from .._problem.material import Material

DAY = 86_400.0
DAYS, SAMPLES, NOISE = 90, 361, 0.002
SNOW_CONDUCTIVITY, WATER_HEAT, SENSOR_NOISE = 0.22, 4.0, 0.1
ICE = Material.named("ice")


def true_front() -> Chebyshev:
    """The thickness in m as a polynomial in days: growth from 10 cm, with two cold spells."""

    def speed(day: np.ndarray) -> np.ndarray:
        return 0.007 * (1 + 0.45 * np.sin(2 * np.pi * (day - 8) / 48)) * np.exp(-day / 200)

    return Chebyshev.interpolate(speed, 14, domain=[0, DAYS]).integ(k=0.1, lbnd=0)


def true_flux(seconds: np.ndarray) -> np.ndarray:
    """The wall's flux h that drives the front, in W/m², by Stefan's series.

    h = ρL Σ α¹⁻ⁿ (d/dt)ⁿ s²ⁿ⁻¹ / (2n − 1)!,    n = 1, 2, …
    """
    front, diffusivity = true_front(), ICE.diffusivity * DAY
    terms = (
        (front ** (2 * n - 1)).deriv(n)(seconds / DAY)
        / (diffusivity ** (n - 1) * math.factorial(2 * n - 1))
        for n in range(1, 7)
    )
    return ICE.density * ICE.latent_heat * sum(terms) / DAY


def true_cooling(seconds: np.ndarray, depth: float, order: int = 0) -> np.ndarray:
    """How far the ice at `depth` x is below its melting point, θ in K.

    The front flux q is `WATER_HEAT`. With `order` 1, the result is −∂θ/∂x: the flux divided by k.

        k θ = Σ α⁻ⁿ (d/dt)ⁿ [(ρL ṡ + q) yᵐ] / m!,    y = s − x,    m = 2n + 1,    n = 0, 1, …
    """
    front, diffusivity = true_front(), ICE.diffusivity * DAY
    supply = ICE.density * ICE.latent_heat * front.deriv() / DAY + WATER_HEAT
    terms = (
        (supply * (front - depth) ** (2 * n + 1 - order)).deriv(n)(seconds / DAY)
        / (diffusivity**n * math.factorial(2 * n + 1 - order))
        for n in range(6)
    )
    return np.where(front(seconds / DAY) > depth, sum(terms) / ICE.conductivity, 0)


def station_text(seed: int) -> str:
    """The CSV text of the same ice under snow and over warmer water, as a buoy would record it."""
    days, random = np.linspace(0, DAYS, SAMPLES), np.random.default_rng(seed)
    seconds, snow = days * DAY, np.interp(days, [0, 25, 28, 60, 62, 90], [4, 5, 10, 9, 13, 12])
    flux = ICE.conductivity * true_cooling(seconds, 0.0, order=1)
    top = true_cooling(seconds, 0.0) + flux * snow / 100 / SNOW_CONDUCTIVITY
    columns: dict[str, Any] = {
        "date": pd.Timestamp("2023-12-01") + pd.to_timedelta(days, unit="D"),
        "ice [cm]": np.round(100 * random.normal(true_front()(days), NOISE), 2),
        "snow [cm]": np.round(snow, 3),
        "surface [C]": np.round(-top, 3),
    }
    for index in range(4):
        cooling = true_cooling(seconds, 0.1 * index)
        columns[f"T{index} [C]"] = np.round(random.normal(-cooling, SENSOR_NOISE), 2)
    label = "# Synthetic lake ice under snow, not a measurement: an exact solution plus noise"
    return f"{label}\n{csv_text(columns)}"


def record_text(seed: int) -> str:
    """The CSV text of the noisy thickness, beside the true flux."""
    days = np.linspace(0, DAYS, SAMPLES)
    measured = true_front()(days) + np.random.default_rng(seed).normal(0, NOISE, SAMPLES)
    columns: dict[str, Any] = {
        "date": pd.Timestamp("2023-12-01") + pd.to_timedelta(days, unit="D"),
        "thickness [cm]": np.round(100 * measured, 2),
        "true flux [W/m2]": np.round(true_flux(days * DAY), 4),
    }
    label = f"# Synthetic lake ice, not a measurement: an exact solution plus {NOISE:g} m of noise"
    return f"{label}\n{csv_text(columns)}"
