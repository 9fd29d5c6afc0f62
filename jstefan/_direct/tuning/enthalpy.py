"""The search for the cheapest `Enthalpy` scheme that solves a problem to a tolerance.

Each grid costs a compilation, so few are tried, and each is predicted from the model

    error = a/cellsᵖ + b/stepsᵖ,    with p = `ORDER`.

For a given error, the work (cells times steps) is least when the two terms are equal. The first
grid is predicted from the error estimate of the original solve. Each later grid is predicted from
the excess (see `__init__.py`) that the last trial really had.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._compile.compiled import Compiled
from ..._problem.problem import Setup
from ..._problem.status import Status
from ..enthalpy.scheme import REFINED_WORK, Enthalpy
from ..solve import _integrate
from .request import TuningRequest, depths

MARGIN, ROOM = 1.25, 1.5
"""The factors by which the true error and its estimate must stay below their bounds, so that
similar problems meet them too."""
AIM = 0.7
"""The share of what is allowed that a prediction aims at, since errors on a grid are erratic."""
ORDER = 1.6
"""The assumed order of convergence. At a sharp front the scheme falls short of second order."""
FEWEST_CELLS, FEWEST_STEPS, FEWEST_TIMES = 16, 8, 10
TRIALS, MOST_TRIALS = 3, 6
"""The most grids to try if one of them has passed, and the most to try in any case."""
WORTHWHILE = 0.55
"""Another grid is compiled only if it would cut the work to this share of the best so far."""
MOST_WORK = REFINED_WORK // 4
"""The most cells times steps of a tuned grid. Its reference, with twice as many of each, is then as
large as the largest grid to which `solve` refines."""
FINER = 1.5
"""A reference needs this many times the cells and the steps of the grid that it is compared
with."""
BRIEF_WORK = 2**19
"""Cells times steps, up to which a march is so short that its code need not be optimised."""

_brief_program = Compiled(_integrate.function, brief=True)


class Size(NamedTuple):
    cells: int
    steps: int

    @property
    def work(self) -> int:
        return self.cells * self.steps


class GridTrial(NamedTuple):
    """The solves of all problems on one grid, with their worst error estimate and status."""

    scheme: Enthalpy
    fronts: list[np.ndarray]
    estimate: float
    status: Status

    @property
    def size(self) -> Size:
        return Size(sum(self.scheme._cells), self.scheme._steps)


def tuned_enthalpy(scheme: Enthalpy, request: TuningRequest) -> Enthalpy:
    """Try a few grids, and return the scheme with the least work among those that pass."""
    search = GridSearch(scheme, request)
    allowed = min(request.tolerance / MARGIN, search.limit / ROOM)
    size = search.predicted(search.reference.size, search.reference.estimate / allowed)
    excesses: dict[Size, float] = {}
    found: dict[Size, Enthalpy] = {}
    for count in range(1, MOST_TRIALS + 1):
        trial = search.solved(size)
        if trial.status == Status.LONG_STEPS:
            search.fewest_steps = 2 * size.steps
            size = search.predicted(size, AIM)
            continue
        excesses[size] = excess = search.excess(trial)
        if excess <= 1:
            found[size] = trial.scheme
        longer = search.predicted(Size(size.cells, size.steps // 3), AIM)
        if count == 1 and found and longer.work <= WORTHWHILE * size.work:
            # Change only the steps, which shows how much of the error is due to them.
            size = longer
        else:
            share = _share_of_steps(excesses)
            size = search.predicted(size, excess if excess <= 1 else max(excess, 1.1), share)
        least = min((each.work for each in found), default=math.inf)
        if size in excesses or (found and count >= TRIALS) or size.work > WORTHWHILE * least:
            break
    if not found:
        raise request.unreachable(
            f"{trial.size.cells} cells and {trial.size.steps} steps leave an error of "
            f"{max(excesses.get(trial.size, 0) * allowed, trial.estimate):.0e}."
        )
    return found[min(found, key=lambda each: each.work)]


def _share_of_steps(excesses: dict[Size, float]) -> float:
    """The share of the last trial's error that is due to the time steps, by the module's model.

    It is taken as a half until the last two grids differ enough to separate the two terms.
    """
    if len(excesses) < 2:
        return 0.5
    (before, earlier), (last, latest) = list(excesses.items())[-2:]
    by_cells, by_steps = np.divide(last, before) ** ORDER
    if 0.5 < by_steps / by_cells < 2 or not 0 < latest + earlier < math.inf:
        return 0.5
    return float(np.clip((earlier / (latest + 1e-30) - by_cells) / (by_steps - by_cells), 0.1, 0.9))


def _as_solve_does(setup: Setup, scheme: Enthalpy) -> dict[str, Any]:
    """Solve by the program of a plain call of `solve`, which has usually been compiled already."""
    return _integrate(setup, scheme.keeping(False)) | {"course": None}


def _briefly(setup: Setup, scheme: Enthalpy) -> dict[str, Any]:
    """Solve, by a program that is quick to compile if the grid is small."""
    work = sum(scheme._cells) * (scheme._steps + scheme._spin_up_steps)
    return (_brief_program if work <= BRIEF_WORK else _integrate)(setup, scheme)


class GridSearch:
    """The trials of one request, and the reference solve that they are compared with."""

    def __init__(self, scheme: Enthalpy, request: TuningRequest) -> None:
        self.request, self.limit, self.scheme = request, request.limit or request.tolerance, scheme
        self.setups = [_with_enough_times(setup) for setup in request.setups]
        self.intervals, self.fewest_steps = _rough_intervals(self.setups, self.limit), FEWEST_STEPS
        self.reference = self._run(scheme, _as_solve_does)

    def predicted(self, size: Size, excess: float, share: float = 0.5) -> Size:
        """Predict the smallest grid that passes, from the `excess` of a grid of this `size`.

        `share` is the part of that excess which is due to the time steps.
        """
        if excess > 1 and (work := size.work * min(excess, 1e30)) > MOST_WORK:
            raise self.request.unreachable(
                f"even at second order its cells times its steps would be about {work:.0e}."
            )
        factors = (2 * np.array([1 - share, share]) * excess / AIM) ** (1 / ORDER)
        cells, steps = np.clip(factors, 1 / 16, 4) * size
        steps = max(math.ceil(steps), self.fewest_steps)
        if self.intervals:
            # Steps that end at the points of a rough series follow it exactly.
            steps = self.intervals * max(round(steps / self.intervals), 1)
        return Size(max(2 * math.ceil(cells / 2), FEWEST_CELLS), steps)

    def solved(self, size: Size) -> GridTrial:
        return self._run(self._scheme(size))

    def error(self, trial: GridTrial) -> float:
        """The largest true error of the trial's front, relative to how far the front moves.

        If the reference is not fine enough to show that error, it is solved again first.
        """
        ratios = np.divide(self.reference.size, trial.size)
        if ratios.min() < FINER:
            size = Size(*np.maximum(self.reference.size, 2 * np.array(trial.size)).tolist())
            self.reference = self._run(self._scheme(size))
            ratios = np.divide(size, trial.size)
        errors = [
            np.max(np.abs(front - truth))
            / (np.ptp(truth, axis=1).max() + 1e-3 * np.max(truth) + 1e-30)
            for front, truth in zip(trial.fronts, self.reference.fronts, strict=True)
        ]
        # The reference has an error of the same sign, which hides a part of the trial's error.
        # Richardson extrapolation restores that part.
        return float(np.nan_to_num(np.max(errors), nan=np.inf) / (1 - ratios.min() ** -ORDER))

    def excess(self, trial: GridTrial) -> float:
        """The true error or its estimate, over what is allowed. A trial passes at 1 or less."""
        if trial.status not in (Status.OK, Status.COARSE_GRID) or not trial.estimate >= 0:
            return 3.0
        if (estimated := ROOM * trial.estimate / self.limit) > 2:
            return estimated  # That spares a finer reference.
        return max(MARGIN * self.error(trial) / self.request.tolerance, estimated)

    def _scheme(self, size: Size) -> Enthalpy:
        """The scheme of this `size`, with its cells already divided among the layers.

        A traced problem then gets the same division of the cells as the trial had.
        """
        own = self.scheme
        settings: dict[str, Any] = {"cells": size.cells, "step": None, "steps": size.steps}
        settings |= {"tolerance": self.limit, "_counts": (), "_doublings": 0}
        return dataclasses.replace(own, **settings).suited(self.setups[0])[0]

    def _run(self, scheme: Enthalpy, program: Callable[..., Any] = _briefly) -> GridTrial:
        """Solve every problem with `scheme`, and lengthen its spin-up until that is periodic."""
        while True:
            found = [jax.device_get(program(setup, scheme)) for setup in self.setups]
            status = Status(max(int(each["status"]) for each in found))
            if status != Status.NOT_PERIODIC or (longer := scheme.refined(status)) is None:
                estimate = float(np.max([each["error"] for each in found]))
                return GridTrial(
                    scheme,
                    [depths(each["front"], each["ablated"]) for each in found],
                    estimate,
                    status,
                )
            scheme = longer
            self.scheme = dataclasses.replace(self.scheme, _cycles=longer._cycles)


def _with_enough_times(setup: Setup) -> Setup:
    """`setup` with more output times if it has few, since those could miss the front's movement."""
    times = np.asarray(setup.times)
    if times.size >= FEWEST_TIMES:
        return setup
    more = np.linspace(times[0], times[-1], 2 * FEWEST_TIMES, dtype=times.dtype)[1:-1]
    denser: Any = np.sort(np.append(times, more))
    return dataclasses.replace(setup, times=denser)


def _rough_intervals(setups: list[Setup], limit: float) -> int:
    """The number of intervals of the longest rough `Series` at the wall or the far end, or 0.

    A series is rough if steps longer than its intervals could not follow it to within `limit`.
    """
    counts = [0]
    for setup in setups:
        first, last = np.asarray(setup.times)[[0, -1]]
        for wall in filter(None, (setup.wall, setup.far.boundary if setup.far else None)):
            for signal in (each for each in wall.signals if each.breaks is not None):
                points = np.asarray(signal.breaks)
                inside = (points >= first) & (points <= last)
                if inside.sum() > 4 * FEWEST_STEPS:
                    values = np.asarray(signal(points))[inside]
                    if np.std(np.diff(values, 2)) > 2 * limit * np.ptp(values):
                        counts.append(int(inside.sum()) - 1)
    return max(counts)
