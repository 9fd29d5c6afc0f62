"""The search for the cheapest `Spectral` scheme that solves a problem to a tolerance.

The numbers of modes and stages fix the shapes of arrays, so each pair costs a compilation. They are
therefore predicted: the modes from a reference solve (`modes.py`), and the stages from the
tolerance. The number of steps, their grading and the adaptive tolerance are traced, so one program
can try many values. For each grading, bisection finds the fewest fixed steps whose excess (see
`__init__.py`) is at most 1. Adaptive steps are tried too if fixed steps fail or are many.

The candidates are ranked by

    cost = steps·(stages² + 8)·(modes + 4),    times `ADAPTING` for adaptive steps.

The cheapest that passes a last check, by the program that `solve` runs, is returned.
"""

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._messages import InputError
from ..._problem.status import Status
from ..solve import _integrate
from ..spectral.control import ALLOWANCE, Dials
from ..spectral.scheme import MOST_GENERAL_MODES, MOST_MODES, Spectral
from .modes import ModeForecast
from .request import TuningRequest
from .survey import Dialled, Reference, front_error, survey

MARGIN = 2
"""The true error must be this factor below the tolerance, so that similar problems meet it too."""
ROOM, LOOSEST = 6, 60
"""The tuned scheme is `ok` up to `ROOM` times this problem's error estimate, but never above
`LOOSEST` times the tolerance."""
GRADINGS = 1.0, 1.5, 2.0, 3.0
ADAPTIVE = 0.6, 0.2, 0.06, 0.02
"""The tolerances that adaptive steps try, as shares of the one asked for."""
ADAPTING = 1.5
"""The cost of an adaptive step with its rejected tries, in units of a fixed step."""
TRIALS = 3
"""The most programs that are compiled for fixed steps, and then for adaptive ones."""
PROBES = 512
"""The fewest times at which a tuned scheme with fixed steps samples a callable, so that it notices
a pulse in another problem."""
WIDE_WINDOW = 48.0
"""The static `grading` of a trial, which sets no step. It only makes `Control.window` large enough
for steps about this many times as long as the trial's shortest even steps."""


class TrialOutcome(NamedTuple):
    excess: float
    """The true error or its estimate, divided by what is allowed. A trial passes at 1 or less."""
    estimate: float
    status: Status
    steps: int


class Candidate(NamedTuple):
    """A scheme that has passed its trial, and the number of steps that it took."""

    scheme: Spectral
    steps: int

    @property
    def cost(self) -> float:
        """The relative run time, by a rough fit to timings of single solves and of batches."""
        scheme = self.scheme
        assert scheme.modes is not None
        step = (scheme.stages**2 + 8) * (scheme.modes + 4)
        return self.steps * step * (1 if scheme.steps else ADAPTING)


def tuned_spectral(scheme: Spectral, request: TuningRequest) -> Spectral:
    """The cheapest scheme that is confirmed, or else the scheme of the reference solve."""
    search = StepSearch(scheme, request)
    found = search.candidates(fixed=True)
    # An adaptive scheme would take at most as many steps as the reference. So try one only if fixed
    # steps cost more than that many adaptive steps.
    if not found or min(each.steps for each in found) > ADAPTING * search.reference.steps:
        found += search.candidates(fixed=False)
    for candidate in sorted(found, key=lambda each: each.cost):
        if search.confirms(candidate.scheme):
            return candidate.scheme
    reference = search.reference
    if (error := max(each.estimate for each in reference.surveys)) > request.tolerance:
        raise request.unreachable(f"the finest solve has an estimated error of {error:.0e}.")
    return reference.scheme


class StepSearch:
    """The trials of one request, and the reference solves that they are compared with."""

    def __init__(self, scheme: Spectral, request: TuningRequest) -> None:
        self.request, self.limit = request, request.limit or LOOSEST * request.tolerance
        self.reference = Reference.of(scheme, request, max(scheme._modes, scheme.modes or 0))
        self.intervals = self.reference.breaks.size + 1
        self.period = even_period(self.reference.breaks)
        # With more fixed steps than this, adaptive steps are cheaper.
        self.most_steps = _rounded_up(2 * self.reference.steps + 16, self.period)
        # Whether the points of a `Series`, more than the accuracy, set the number of steps.
        self.follows_series = self.intervals > max(self.reference.steps / 4, 32)

    def candidates(self, fixed: bool) -> list[Candidate]:
        """The schemes that meet the request, either with `fixed` steps or with adaptive steps."""
        forecast = ModeForecast(self.reference, self.request.tolerance / MARGIN, self.limit / ROOM)
        modes, stages = forecast.first(), self._stages(fixed)
        found: list[Candidate] = []
        for _ in range(TRIALS):
            if not self._can_judge(modes):
                break
            trial = self._trial(modes, stages, fixed)
            candidate, floor = self._fixed(trial) if fixed else self._adaptive(trial)
            if candidate is None:
                if found or floor is None:
                    break
                modes = forecast.after(modes, floor)
                continue
            found.append(candidate)
            if floor is not None and (fewer := forecast.after(modes, floor)) <= 0.7 * modes:
                modes = fewer
            elif len(found) == 1 and self._splits_intervals(candidate.scheme):
                stages += 1
            else:
                break
        return found

    def confirms(self, scheme: Spectral) -> bool:
        """Whether `scheme` meets the request when it is run by the program that `solve` uses."""
        for setup, truth in zip(self.request.setups, self.reference.surveys, strict=True):
            found = jax.device_get(_integrate(setup, scheme))
            error = front_error(found["front"], found["ablated"], truth)
            if not found["ok"] or error > self.request.tolerance:
                return False
        return True

    def _stages(self, fixed: bool) -> int:
        """Predict the number of stages from the tolerance.

        More stages need fewer steps, but the cost of a step grows as their square. If each step
        spans one interval of a dense `Series`, each stage gains about two digits.
        """
        digits = -math.log10(self.request.tolerance)
        # Adaptive steps that already split the intervals would only get shorter with fewer stages.
        if self.follows_series and (fixed or self.reference.steps < 1.5 * self.intervals):
            return int(np.clip(math.ceil(digits / 2 - 0.01), 2 if fixed else 3, 5))
        return int(np.clip(round(2.3 + 0.38 * digits), 3, 6))

    def _splits_intervals(self, scheme: Spectral) -> bool:
        """Whether `scheme` takes two or more steps in each interval of a `Series`.

        With one more stage, a single step might then be enough.
        """
        return self.follows_series and (scheme.steps or 0) >= 2 * self.intervals

    def _can_judge(self, modes: int) -> bool:
        """Whether the reference has enough modes to show the error of a trial with `modes`.

        It needs a third more. If it has too few, it is solved again with twice as many.
        """
        scheme = self.reference.scheme
        if 4 * modes <= 3 * scheme._modes:
            return True
        if 2 * scheme._modes > (MOST_GENERAL_MODES if scheme.general else MOST_MODES):
            return False
        try:
            self.reference = Reference.of(scheme, self.request, 2 * scheme._modes)
        except InputError:
            return False
        return self._can_judge(modes)

    def _trial(self, modes: int, stages: int, fixed: bool) -> Dialled:
        settings: dict[str, Any] = vars(self.reference.scheme) | {"modes": modes, "stages": stages}
        settings |= {"tolerance": self.limit / ALLOWANCE, "_modes": Spectral._modes}
        if fixed:
            settings |= {"steps": self.most_steps, "grading": WIDE_WINDOW, "_fixed_probes": PROBES}
        return Dialled(**settings)

    def _outcome(self, trial: Dialled, *dials: float) -> TrialOutcome:
        """Run `trial` with these `Dials` on every problem, and return the worst outcome."""
        scheme, outcomes = dataclasses.replace(trial, dials=Dials(*map(np.float64, dials))), []
        for setup, truth in zip(self.request.setups, self.reference.surveys, strict=True):
            found = survey(setup, scheme)
            status, estimate = Status(int(found.status)), float(found.estimate)
            error = front_error(found.front, found.ablated, truth)
            excess = max(MARGIN * error / self.request.tolerance, ROOM * estimate / self.limit)
            excess = excess if status == Status.OK else max(excess, 2.0)
            excess = excess if estimate >= 0 else math.inf
            outcomes.append(TrialOutcome(excess, estimate, status, int(found.steps)))
        return max(outcomes)._replace(estimate=max(each.estimate for each in outcomes))

    def _limit_for(self, outcome: TrialOutcome) -> float:
        """The largest error estimate that the tuned scheme is to call `ok`."""
        fitting = np.clip(ROOM * outcome.estimate, self.limit / 20, self.limit)
        return self.request.limit or float(fitting)

    def _fixed(self, trial: Dialled) -> tuple[Candidate | None, float | None]:
        """Search for the fewest fixed steps, and their grading, that meet the request.

        Returns the candidate, or None if no number of steps is enough. The second result is the
        least excess of any run, which is the part that is due to the modes. It is None if the
        steps, and not the modes, are the cause of a failure.
        """
        seen: dict[tuple[int, float], TrialOutcome] = {}

        def outcome(steps: int, grading: float) -> TrialOutcome:
            if (steps, grading) not in seen:
                seen[steps, grading] = self._outcome(trial, steps, grading, 0)
            return seen[steps, grading]

        def passes(grading: float, steps: int) -> bool:
            return outcome(steps, grading).excess <= 1

        best: tuple[int, float] | None = None
        for grading in GRADINGS:
            counts = ladder(self.most_steps, self.period if grading == 1 else 1)
            counts = [each for each in counts if best is None or each < best[0]]
            if steps := _fewest(counts, functools.partial(passes, grading), not best):
                best = steps, grading
        if best is not None:
            outcome(self.most_steps, best[1])
        (steps, grading), finest = min(seen.items(), key=lambda item: item[1].excess)
        if best is not None:
            tolerance = self._limit_for(seen[best]) / ALLOWANCE
            chosen = {"steps": best[0], "grading": best[1], "tolerance": tolerance}
            return _candidate(trial, best[0], **chosen), finest.excess
        if finest.status not in (Status.OK, Status.TOO_FEW_MODES):
            return None, None
        fewer = _rounded_up(steps // 2, self.period if grading == 1 else 1)
        stalls = finest.status != Status.OK or outcome(fewer, grading).excess < 2 * finest.excess
        return None, finest.excess if stalls else None

    def _adaptive(self, trial: Dialled) -> tuple[Candidate | None, float | None]:
        """As `_fixed`, but search for the loosest adaptive tolerance that meets the request."""
        eps = np.finfo(self.reference.surveys[0].front.dtype).eps
        for share in ADAPTIVE:
            tolerance = share * self.request.tolerance
            outcome = self._outcome(trial, 0, 1, max(tolerance, 16 * eps))
            if outcome.excess <= 1:
                allowance = self._limit_for(outcome) / tolerance
                chosen = {"tolerance": tolerance, "_allowance": float(f"{allowance:.1e}")}
                return _candidate(trial, outcome.steps, **chosen), outcome.excess
        return None, max(outcome.excess, 2.0)


def _fewest(counts: list[int], passes: Callable[[int], bool], early: bool) -> int | None:
    """The least of the sorted `counts` of steps that `passes`, by bisection, or None.

    With `early`, a quarter and a half of the highest count are tried before the highest. They are
    cheaper to try, and over very many steps the errors of Newton's method add up.
    """
    shares = (4, 2, 1) if early else (1,)
    for top in (
        bisect.bisect(counts, count / share) - 1 for count in counts[-1:] for share in shares
    ):
        if top >= 0 and passes(counts[top]):
            return counts[bisect.bisect(counts, False, hi=top, key=passes)]
    return None


def _candidate(trial: Dialled, count: int, *, tolerance: float, **chosen: Any) -> Candidate:
    settings = {name: each for name, each in vars(trial).items() if name != "dials"}
    settings.update(chosen, tolerance=float(f"{tolerance:.1e}"))
    return Candidate(Spectral(**settings), count)


def even_period(breaks: np.ndarray) -> int:
    """The fewest even steps that end at each of the `breaks`, or 1 if no moderate number does."""
    first = round(1 / np.min(np.diff(breaks, prepend=0, append=1)))
    for count in range(first, min(20 * first, 4 * breaks.size + 20) + 1):
        if np.all(np.abs(breaks * count - np.round(breaks * count)) < 1e-6 * count):
            return count
    return 1


def ladder(most: int, period: int) -> list[int]:
    """Numbers of steps to try, about 10 % apart, up to `most`.

    From `period` on they are its multiples, so that the steps end on the points of a `Series`.
    """
    counts = np.geomspace(1, most, math.ceil(10 * math.log(most))).round().astype(int).tolist()
    counts = [each if each < period else _rounded_up(each, period) for each in counts]
    return sorted({*counts, period})


def _rounded_up(count: int, period: int) -> int:
    return -(-count // period) * period
