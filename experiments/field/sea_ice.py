"""The buoy 2019T66 from its front alone, and how often `invert`'s second range holds the truth.

python -m experiments.field.sea_ice 2019T66_icethick.tab T66_string.csv
"""

import argparse
import dataclasses
import warnings
from pathlib import Path

import jax
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

import jstefan
from experiments.references.reference import reference
from jstefan._files.channels import seconds_on
from jstefan._problem.catalogue import CATALOGUE

WINTER = {"start": "2019-11-01", "until": "2020-03-31"}
CASES = ("ice", 0.0), ("sea-ice", 0.0), ("sea-ice", 2.0), ("sea-ice", 5.0)
SENSORS = {"T049": "black", "T046": "#999999"}
DRAWN = "sea-ice", 2.0


def coverage(name: str, count: int) -> dict[str, float]:
    """The shares of synthetic seasons in which each range holds the true mean.

    Each has its own material and far side, drawn from the catalogue's spreads, and is inverted
    with the catalogue's values and no far side.
    """
    entry, random = CATALOGUE[name], np.random.default_rng(0)
    content = 0.4 if entry.needs_ice_content else None
    assumed, sd = jstefan.Material.named(name, ice_content=content), entry.spreads
    times, sign, held = np.linspace(0, 120 * 86_400, 121), -1 if entry.freezing else 1, []
    for _ in range(count):
        true = jstefan.Material.named(
            name, ice_content=content and random.normal(content, sd.ice_content)
        )
        factors = {field: random.lognormal(0, getattr(sd, field)) for field in sd._fields[:4]}
        true = dataclasses.replace(true, **{f: getattr(true, f) * x for f, x in factors.items()})
        melting = random.normal(true.melting_temperature, sd.melting_temperature)
        # The reference solver is dimensionless: its length is 1 m, and its temperature L/c.
        degrees, seconds = true.latent_heat / true.specific_heat, 1 / true.diffusivity
        watts = true.conductivity * degrees
        far_side = random.normal(entry.front_flux, sd.front_flux) / watts
        size, phase = random.uniform(8, 16) / degrees, random.uniform(0, 2 * np.pi)
        pace = 4 * np.pi * seconds / times[-1]
        exact = reference(
            lambda t, a=size, w=pace, p=phase: a * (1 + 0.3 * np.sin(w * t + p)),
            times / seconds,
            0.3,
            on_temperature=1.0,
            on_flux=0.0,
            front_flux=lambda t, q=far_side: q,
            degree=12,
            tolerance=1e-7,
        )
        flux = watts * np.trapezoid(exact.wall_flux, times)
        wall = melting + sign * degrees * np.trapezoid(exact.wall_temperature, times) / times[-1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jstefan.AccuracyWarning)
            measured = random.normal(exact.front, 0.003)
            estimate = jax.device_get(jstefan.invert(times, measured, material=assumed))
        found = estimate.second_range
        first = estimate.energy_lower[-1], estimate.energy_upper[-1]
        energy, mean_wall = (found[name].values() for name in ("energy", "mean_wall_temperature"))
        pairs = (flux, energy), (wall, mean_wall), (flux, first)
        held.append([lower <= truth <= upper for truth, (lower, upper) in pairs])
    shares = np.mean(held, axis=0).tolist()
    return dict(zip(("flux", "wall", "flux, first band"), shares, strict=True))


def buoy(thickness: Path, string: Path, picture: Path) -> None:
    record = jstefan.read(thickness, front="EsEs [m]", **WINTER)
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes, measured = figure.add_subplot(), {}
    for name, color in SENSORS.items():
        sensor = jstefan.read(string, quantity="temperature", column=name, **WINTER)
        measured[name] = np.interp(record.times, seconds_on(record, sensor), sensor.values)
        axes.plot(record.labels(), measured[name], color=color, linewidth=1, label=name)
        print(f"{name} averages {measured[name].mean():.1f} °C")
    print("\n| Material | Ocean | Flux | Wall | Second range | Bias | RMS | Bias to T046 | ok |")
    print("|---" * 9 + "|")
    for name, ocean in CASES:
        estimate = jax.device_get(
            jstefan.invert(record.times, record.front, material=name, front_flux=ocean)
        )
        lower, upper = estimate.second_range["mean_wall_temperature"].values()
        wall = estimate.wall_temperature
        miss, published = (wall - measured[sensor] for sensor in SENSORS)
        print(
            f"| `{name}` | {ocean:g} | {estimate.energy[-1] / record.times[-1]:.1f} "
            f"| {wall.mean():.1f} | {lower:.1f} to {upper:.1f} | {miss.mean():+.1f} "
            f"| {np.sqrt(np.mean(miss**2)):.1f} | {published.mean():+.1f} | {estimate.ok} |"
        )
        if (name, ocean) == DRAWN:
            seen = record.times <= estimate.resolved_until
            days, label = record.labels()[seen], f"from the front: {name}, {ocean:g} W/m²"
            band = estimate.wall_temperature_lower[seen], estimate.wall_temperature_upper[seen]
            axes.plot(days, wall[seen], color="#0b63a8", label=label)
            axes.fill_between(days, *band, color="#0b63a8", alpha=0.2, linewidth=0)
    axes.xaxis.set_major_locator(dates.MonthLocator())
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y"))
    axes.set_ylabel("Top of the ice (°C)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(picture, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?", help="the buoy's table")
    parser.add_argument("string", type=Path, nargs="?", help="its thermistors")
    parser.add_argument("--picture", type=Path, default=Path("sea_ice.png"))
    parser.add_argument("--seasons", type=int, default=200, help="synthetic ones per material")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if arguments.file:
        string = arguments.string or arguments.file.with_name("T66_string.csv")
        buoy(arguments.file, string, arguments.picture)
    for name in ("sea-ice", "thawing-soil") if arguments.seasons else ():
        print(name, coverage(name, arguments.seasons))


if __name__ == "__main__":
    main()
