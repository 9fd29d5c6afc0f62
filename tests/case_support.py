"""Synthetic records for the tests of cases, from exact series and independent solvers."""

import io

import numpy as np
import pandas as pd

import jstefan
from jstefan._case import synthetic

DAY = 86_400.0
SOIL = {
    name: jstefan.Material.named(name, ice_content=0.4)
    for name in ("thawing-soil", "freezing-soil")
}


def station():
    """Ice under snow, with a snow conductivity of 0.22 and 4 W/m² from the water."""
    return jstefan.read_dataset(io.StringIO(synthetic.station_text(0)))


def station_case(data, **changes):
    keywords = {
        "wall": jstefan.Snow(data["snow"], data["surface"], jstefan.Unknown()),
        "material": "ice",
        "front_flux": jstefan.Unknown(),
        "observations": {"ice": jstefan.Front(data["ice"]), "T0": jstefan.Sensor(0.0, data["T0"])},
    }
    return jstefan.Case(**keywords | changes)


def labelled(values, index, units=None, name=None):
    series = pd.Series(values, index, name=name, dtype=float)
    series.attrs = {"units": units} if units else {}
    return series


def ground(top, depths, length, bottom, thawed, cells=50):
    """Daily temperatures of `SOIL` by plain explicit enthalpy steps.

    It starts a hair below 0 °C, and is wet down to `thawed`.
    """
    wet, dry = SOIL.values()
    latent, heats = wet.density * wet.latent_heat, [m.density * m.specific_heat for m in (dry, wet)]
    width = length / cells
    x = (np.arange(cells) + 0.5) * width
    heat = np.where(x < thawed, latent, -0.05 * heats[0])
    steps = int(DAY / (0.3 * width**2 * heats[0] / dry.conductivity)) + 1
    rows = []
    for day in range(len(top)):
        for step in range(steps):
            u = np.minimum(heat, 0) / heats[0] + np.maximum(heat - latent, 0) / heats[1]
            wall = np.interp(day + step / steps, np.arange(len(top)), top)
            if step == 0:
                rows.append(np.interp(depths, [0, *x, length], [wall, *u, bottom]))
            full = np.concatenate([[wall], u, [bottom]])
            potential = full * np.where(full > 0, wet.conductivity, dry.conductivity)
            flows = -np.diff(potential) / np.diff([0, *x, length])
            heat = heat - np.diff(flows) * DAY / steps / width
    return np.array(rows)
