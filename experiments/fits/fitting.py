"""Whether the bands of `fit` hold, on problems that set none of its constants."""

import warnings
from typing import Any

import pandas as pd

import jstefan
from experiments.fits import fit_problems
from experiments.harness.context import Context

KINDS = {
    "Three numbers": lambda seed, correlated: fit_problems.cooled(seed, correlated, False),
    "Two numbers and a function": lambda seed, correlated: fit_problems.cooled(
        seed, correlated, True
    ),
    "The wall flux": fit_problems.heated,
}


def score(kind: str, correlated: bool, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jstefan.AccuracyWarning)
        row = fit_problems.score(KINDS[kind](seed, correlated))
    return {"unknowns": kind, "noise": "correlated" if correlated else "white"} | row


def run(context: Context) -> None:
    kinds, seeds = (list(KINDS)[:1], 10) if context.quick else (KINDS, 40)
    jobs = [(kind, slow, seed) for kind in kinds for slow in (False, True) for seed in range(seeds)]
    found = pd.DataFrame(context.sweep(score, jobs))
    bands = [name for name in ("numbers", "function", "forecast") if name in found]
    each = found.groupby(["unknowns", "noise"], sort=False).mean().reset_index()
    overall = found.groupby("noise", sort=False)[[*bands, "ok"]].mean()
    table = pd.concat([each, overall.reset_index().assign(unknowns="All")])
    context.table("coverage", table, "Per cent of the truth inside each band. Synthetic data.")
    context.check((overall[bands] >= (80 if context.quick else 90)).all(axis=None), "Bands hold.")
    if not context.quick:
        context.check((overall[bands] <= 98).all(axis=None), "No band covers more than 98 %.")
