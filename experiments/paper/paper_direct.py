"""Tables 1 and 2 of Ghanmi, Mani-Aouadi and Triki: the explicit scheme on u = exp(t − x) − 1.

The printed start (b = 0.1) contradicts s = t, and the scheme cannot start from no layer. We start
from the exact state at t = 0.02 and compare at t = 0.1, where the printed exact values lie.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jstefan
from experiments.harness.context import Context
from jstefan.examples import direct_example

START, END = 0.02, 0.1
CELLS = (10, 20, 40, 80)
XI = np.arange(1, 10) / 10

# Published values. A row is one ξ: U at each of CELLS, then the printed error.
TABLE_1 = np.array(
    [
        [0.094193, 0.094187, 0.094177, 0.094175, 0.11326e-3],
        [0.083340, 0.083299, 0.083289, 0.083287, 0.26014e-3],
        [0.072554, 0.072518, 0.072510, 0.072508, 0.25743e-3],
        [0.061875, 0.061845, 0.061838, 0.061837, 0.25335e-3],
        [0.051303, 0.051278, 0.051272, 0.051271, 0.26013e-3],
        [0.040836, 0.040816, 0.040812, 0.040811, 0.25318e-3],
        [0.030473, 0.030458, 0.030455, 0.030454, 0.24079e-3],
        [0.020213, 0.020204, 0.020202, 0.020201, 0.26401e-3],
        [0.010056, 0.010051, 0.010050, 0.010050, 0.23217e-3],
    ]
)
# The front at N = 10 is misprinted: it repeats N = 80, and its error implies 0.1000617.
TABLE_2 = {
    "front": (0.10000080, 0.10001384, 0.10000328, 0.10000080),
    "front error": (0.61673e-3, 0.13847e-3, 0.32871e-4, 0.80114e-5),
    "speed": (0.99934974, 0.99985316, 0.99996504, 0.99999146),
    "speed error": (0.65025e-3, 0.14683e-3, 0.34958e-4, 0.85327e-5),
}


def explicit_scheme(cells: int) -> dict[str, Any]:
    exact = direct_example()
    solution = jstefan.solve(
        jstefan.Flux(exact.flux),
        [START, END],
        initial=exact.state(START),
        scheme=jstefan.ExplicitEuler(cells=cells),
    )
    front, speed = float(solution.front[-1]), float(solution.speed[-1])
    # The nodes of the finest grid hold those of every other.
    xi = np.arange(max(CELLS)) / max(CELLS)
    profile = np.asarray(solution.temperature(xi * front, END))
    errors = np.abs(1 - profile / np.asarray(exact.temperature(xi * exact.front(END), END)))
    return {
        "front": front,
        "front error": abs(1 - front / exact.front(END)),
        "speed": speed,
        "speed error": abs(1 - speed / exact.speed(END)),
        "temperature": np.interp(XI, xi, profile),
        "temperature error": errors[:: max(CELLS) // cells].mean(),
    }


def run(context: Context) -> None:
    # Each N is a compilation, which is most of the time.
    kept = slice(2 if context.quick else 0, None)
    grids = CELLS[kept]
    results = context.sweep(explicit_scheme, grids)
    ours = {key: np.array([result[key] for result in results]) for key in results[0]}
    exact = np.asarray(direct_example().temperature(XI * END, END))
    pointwise = np.abs(1 - ours["temperature"] / exact)

    first: dict[str, Any] = {"ξ": XI, "exact": exact}
    for index, cells in enumerate(grids):
        first[f"N = {cells}, paper"] = TABLE_1[:, CELLS.index(cells)]
        first[f"N = {cells}, ours"] = ours["temperature"][index]
    first["error, paper"] = TABLE_1[:, -1]
    first["error, ours, N = 80"] = pointwise[-1]
    caption = "Table 1: temperature at t = 0.1. The paper does not say which N its error is for."
    context.table("table_1", first, caption, digits=5)

    second: dict[str, Any] = {"N": grids}
    for key, published in TABLE_2.items():
        second |= {f"{key}, paper": published[kept], f"{key}, ours": ours[key]}
    caption = "Table 2: front and speed at t = 0.1. The paper's front at N = 10 is a misprint."
    context.table("table_2", second, caption, digits=8)

    errors = {key: ours[key] for key in ("temperature error", "front error", "speed error")}
    orders = {key: np.log2(error[:-1] / error[1:]) for key, error in errors.items()}
    convergence: dict[str, Any] = {"N": grids}
    for key, order in orders.items():
        convergence |= {key: errors[key], key.replace("error", "order"): [np.nan, *order]}
        context.check(np.all(np.abs(order - 2) < 0.2), f"{key} has order 2: {order.round(2)}")
    context.table("convergence", convergence, "Our relative errors, and their observed order.")
    context.figure("convergence", draw(grids, errors))

    for key in "front error", "speed error":
        mine, published = ours[key][-1], TABLE_2[key][-1]
        context.check(mine <= published, f"{key} at N = 80: {mine:.3g} ≤ paper's {published:.3g}")
    context.check(
        np.all(pointwise[-1] <= TABLE_1[:, -1]), "temperature errors at N = 80 ≤ the paper's"
    )
    # Sharper than the printed errors: one unit of the last printed digit, plus its rounding.
    gap = np.max(np.abs(ours["temperature"][-1] - TABLE_1[:, -2]))
    context.check(gap <= 1.5e-6, f"temperatures at N = 80 match the paper's: {gap:.2g} ≤ 1.5e-6")


def draw(grids: tuple[int, ...], errors: dict[str, np.ndarray]) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for key, error in errors.items():
        # Temperature and front errors all but coincide, so one gets a larger marker.
        size = 6 if key in TABLE_2 else 11
        (line,) = axes.loglog(grids, error, "o-", markersize=size, label=f"{key}, ours")
        if key in TABLE_2:
            axes.loglog(CELLS, TABLE_2[key], "x--", color=line.get_color(), label=f"{key}, paper")
    axes.set_xticks(CELLS, map(str, CELLS))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="cells N", ylabel="relative error at t = 0.1", title="The explicit scheme")
    axes.legend()
    return figure
