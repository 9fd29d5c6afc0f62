"""Lake ice from the air and the measured snow, fitted to some winters and scored on others.

    python -m experiments.field.lake_ice Pyhajarvi_cc.txt Pyhajarvi_cv.txt

The files are those of Fregona et al. (github.com/spiccolroaz/air2water-ice): a row for each day
with the year, month, day, air and water in °C, and total ice, black ice, white ice and snow in m.
"""

import sys
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jstefan
from jstefan.extend import Observation, pytree

DAY, LONGEST = 86_400.0, 140
SCHEME = jstefan.Spectral(10, 1e-4, stages=3)


class Winter(NamedTuple):
    """Daily from the first measured ice. After 31 March the last values are repeated."""

    days: Any
    air: Any
    snow: Any
    ice: Any


def winters(path: str) -> Winter:
    table, found = np.loadtxt(path), []
    table[table == -999] = np.nan
    # A lake that has broken up has no front to measure.
    table[table[:, 5] == 0, 5] = np.nan
    seasons = np.where(table[:, 1] > 7, table[:, 0] + 1, np.where(table[:, 1] < 4, table[:, 0], 0))
    for season in np.unique(seasons[(seasons > 0) & (table[:, 5] > 0)]):
        rows = table[seasons == season]
        rows = rows[np.argmax(rows[:, 5] > 0) :]
        known, days = np.flatnonzero(rows[:, 8] >= 0), np.arange(LONGEST)
        snow = np.interp(days, known, rows[known, 8]) if known.size else 0.0 * days
        ice = np.pad(rows[:, 5], (0, LONGEST - len(rows)), constant_values=np.nan)
        found.append(Winter(len(rows) - 1, rows[np.minimum(days, len(rows) - 1), 3], snow, ice))
    return Winter(*map(np.array, zip(*found, strict=True)))


def solutions(all_winters: Winter, coefficient: Any, snow_conductivity: Any, water: Any) -> Any:
    days = DAY * np.arange(LONGEST)

    def one(winter: Winter) -> tuple[Any, ...]:
        through = jstefan.Series(days, 1 / (1 / coefficient + winter.snow / snow_conductivity))
        wall = jstefan.Convection(through, jstefan.Series(days, winter.air))
        solution = jstefan.solve(
            wall,
            jnp.minimum(days, DAY * winter.days),
            initial=jstefan.Initial(winter.ice[0]),
            material="ice",
            front_flux=water,
            scheme=SCHEME,
        )
        return solution.front[1:], solution.ok, solution.time_held / (DAY * winter.days)

    return jax.lax.map(one, all_winters)


@pytree
class Thicknesses(Observation):
    """Of all winters, end to end."""

    times: Any
    values: Any
    noise: Any = None
    experiment: None = None

    def predict(self, readings: Any) -> Any:
        return readings


def main(training: str, scoring: str) -> dict[str, Any]:
    fitted = winters(training)
    measured = fitted.ice[:, 1:].ravel()
    result = jstefan.fit(
        lambda **unknowns: solutions(fitted, **unknowns)[0].ravel(),
        {
            "coefficient": jstefan.Unknown(10.0, sd=10.0, positive=True),
            "snow_conductivity": jstefan.Unknown(0.3, sd=0.15, positive=True),
            "water": jstefan.Unknown(2.0, sd=5.0),
        },
        {"ice": Thicknesses(DAY * np.arange(measured.size), measured)},
    )
    found: dict[str, Any] = {name: np.round(result[name], 3).tolist() for name in result.names}
    values = {name: result[name].value for name in result.names}
    for label, each in ("fitted", fitted), ("scored", winters(scoring)):
        front, ok, held = jax.jit(solutions)(each, **values)
        found[label] = {
            "winters": len(ok),
            "ok": int(ok.sum()),
            "cm RMS": float(100 * np.sqrt(np.nanmean((front - each.ice[:, 1:]) ** 2))),
            "share of the time held": np.round([held.min(), held.mean(), held.max()], 2).tolist(),
        }
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(main(*sys.argv[1:]))
