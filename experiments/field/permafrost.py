"""Layered permafrost, fitted to one year of temperatures and scored on the next.

    python -m experiments.field.permafrost FOLDER [PICTURE.png]

The folder holds `mesres.txt` and `mineral.txt` of the GIPL model (Jafarov et al. 2012,
github.com/Elchin/GIPL).
"""

import functools
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jstefan

DAY, YEAR, DENSITY, LATENT = 86_400.0, 365, 1000.0, 333_427.0
DEPTHS = np.array([0, 0.087, 0.137, 0.213, 0.289, 0.363, 0.44, 0.517, 0.594, 0.745, 0.89, 1.11])
LAYERS = 4
"""Those that the sensors reach."""


def ground(soils: np.ndarray, latent: bool, thawed: Any, frozen: Any, water: Any) -> list[Any]:
    """`thawed` and `frozen` are the conductivities, and `water` the water contents."""
    layers = []
    for index, (_, a, b, thawed_heat, frozen_heat, _, _, thickness) in enumerate(soils):
        curve = jstefan.Melting.unfrozen_water(a, b, water[index])
        layers.append(
            jstefan.Layer(
                jstefan.Material(
                    thawed[index], DENSITY, thawed_heat / DENSITY, LATENT * water[index]
                ),
                thickness if index < LAYERS - 1 else np.inf,
                other=jstefan.Material(frozen[index], DENSITY, frozen_heat / DENSITY, LATENT),
                melting=curve if latent else jstefan.Melting.none(),
            )
        )
    return layers


def model(record: np.ndarray, soils: np.ndarray, latent: bool, **unknowns: Any) -> jstefan.Solution:
    times = DAY * np.arange(len(record))
    top, bottom = (jstefan.Temperature(jstefan.Series(times, record[:, i])) for i in (0, -1))
    return jstefan.solve(
        top,
        times,
        material=ground(soils, latent, **{"water": soils[:, 0]} | unknowns),
        far=jstefan.FarPhase(None, jstefan.Series(DEPTHS, record[0]), DEPTHS[-1], bottom),
        scheme=jstefan.Enthalpy(cells=48, step=DAY / 2, tolerance=0.03),
    )


def main(folder: str, picture: str | None = None) -> dict[str, Any]:
    record = np.loadtxt(Path(folder) / "mesres.txt")
    soils = np.loadtxt(Path(folder) / "mineral.txt", skiprows=2)[:LAYERS]
    times, found = DAY * np.arange(len(record)), {}
    for latent in False, True:
        given = {"thawed": soils[:, 5], "frozen": soils[:, 6]} | (
            {"water": soils[:, 0]} if latent else {}
        )
        result = jstefan.fit(
            functools.partial(model, record[: YEAR + 1], soils, latent),
            {
                name: jstefan.Unknown(each, sd=each / 2, positive=True)
                for name, each in given.items()
            },
            {"string": jstefan.Sensor(DEPTHS[1:-1], times[:YEAR], record[:YEAR, 1:-1])},
        )
        fitted = {name: np.asarray(result[name].value) for name in given}
        row: dict[str, Any] = {
            "ok": bool(result.ok),
            "first year": float(result.comparisons["string"].rms),
        }
        for label, values in ("as given", given), ("fitted", fitted):
            solution = model(record, soils, latent, **values)
            misses = solution.temperature(DEPTHS[1:-1], times[YEAR:, None]) - record[YEAR:, 1:-1]
            row[f"later, {label}"] = float(np.sqrt(np.mean(misses**2)))
        row |= {name: np.round(values, 2).tolist() for name, values in fitted.items()}
        found["with latent heat" if latent else "with none"] = row | {
            "thaw": solution.deepest().tolist()
        }
    if picture:
        solution.plot(title="Permafrost, fitted to its first year").savefig(picture, dpi=80)
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main(*sys.argv[1:]))
