"""Step size control, which both paths of the spectral scheme share.

Time runs from 0 to 1, and the `width` of a step is its length Δt. Within a step of n stages, each
unknown is a polynomial of degree n in time. Its last Legendre coefficient cₙ, relative to the size
of the unknown, gives the estimate of the step's error:

    error = FRONT_WEIGHT·|cₙ of the front| + PROFILE_WEIGHT·|cₙ of the profile| + misfit.

The misfit measures how badly the step's samples represent the signals, which are the problem's
functions of time, such as the wall's flux. A step is accepted if error ≤ tolerance. Accepted or
not, the next width to try is

    Δt·clip(0.85·(tolerance/error)^(1/n), 0.1, 8),

or Δt/4 if Newton's method failed, rounded to a power of 2^¼. Steps end on the points of a `Series`.
A callable is `opaque`: it shows no such points, so its jumps are located by bisection, and steps
end on those too. The search for a width is not differentiated.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._algebra.knots import count_up_to
from ..._algebra.small import horner, mix, select, stored
from ..._problem.functions import Function
from ..._problem.status import Status, first_failure
from ..._problem.walls import Condition, Wall
from ..radau import Tableau, tableau

# The last Legendre coefficient is the error of a polynomial one degree lower. These factors,
# measured on exact solutions, turn it into the error of the polynomial in use.
FRONT_WEIGHT = 0.1
PROFILE_WEIGHT = 1e-3
PROBES = 4096
"""The number of even times at which a callable is sampled, to find pulses between stages."""
LONGEST_STEP = 1 / 8
"""The longest adaptive step, as a share of the span, when a signal is probed `PROBES` times."""
ALLOWANCE = 100
"""The factor by which the error estimate may exceed the tolerance before `ok` is false."""


class Dials(NamedTuple):
    """The settings that do not affect array shapes, so one compiled program can try many values."""

    steps: Any
    grading: Any
    tolerance: Any


class Settings(NamedTuple):
    """The settings of `Spectral`, with every default filled in."""

    modes: int
    stages: int
    tolerance: float
    limit: float
    """The largest error that is `ok`."""
    steps: int | None
    grading: float
    max_steps: int
    probes: int
    eps: float
    dials: Dials | None = None
    """Traced values that replace `steps`, `grading` and `tolerance` in the choice of steps."""

    @property
    def newton_tolerance(self) -> float:
        return max(min(0.3 * self.tolerance, 3e-9), 16 * self.eps)


class Attempt(NamedTuple):
    """One try at a step: its stages, its width, its error estimate, and whether it converged."""

    stages: Any
    width: Float[Array, ""]
    error: Float[Array, ""]
    converged: Bool[Array, ""]
    guessed: Bool[Array, ""]
    """Whether `stages` are only the first guess, and do not solve the step."""


class Jumps(NamedTuple):
    """The jumps found in callables so far: their number, the latest time, and the least gap."""

    number: Float[Array, ""]
    latest: Float[Array, ""]
    least_gap: Float[Array, ""]

    def add(self, time: Array) -> "Jumps":
        # Rounding can make one jump seem two.
        gap = jnp.where(time - self.latest > 16 * shortest_step(time), time - self.latest, 1)
        return Jumps(self.number + 1, time, jnp.minimum(self.least_gap, gap))


def shortest_step(time: Array) -> Array:
    """The shortest step from `time` that floating-point arithmetic resolves well."""
    eps = np.finfo(time.dtype).eps
    return jnp.where(time > 0, 8 * eps * time, 1e-16 if eps < 1e-10 else 1e-11)


class State(NamedTuple):
    """The state of the time loop between two steps."""

    time: Float[Array, ""]
    next_width: Float[Array, ""]
    jumps: Jumps
    steps: Int[Array, ""]
    status: Int[Array, ""]
    start: Any
    """What the next step starts from."""
    tally: Any
    """The errors and totals that the planar or the general path keeps from step to step."""

    @classmethod
    def first(cls, start: Any, tally: Any, status: Array, zero: Array) -> "State":
        none = Jumps(zero, zero - 1, zero + 1)
        return cls(zero, zero + 1 / 32, none, jnp.int32(0), status.astype(jnp.int32), start, tally)

    @property
    def running(self) -> Array:
        return (self.time < 1) & (self.status == Status.OK)

    def after(self, following: "State", status: Array) -> "State":
        """The next state, which is `following` if the step succeeded.

        If the loop had finished, this state stays as it is. If the step failed, this state takes on
        its `status`.
        """
        stopped = self._replace(status=jnp.where(self.running, status, self.status))
        return select(self.running & (status == Status.OK), following, stopped)


@dataclasses.dataclass(frozen=True)
class Control:
    """Chooses and solves the steps from t = 0 to 1. Each path subclasses it.

    A subclass supplies `solve` and `blank`. A callable may have a pulse between the times that a
    step samples. So each step is also compared with `probes`, the values of each signal on a fine,
    even `grid`. A signal that needs no such check has None there.
    """

    settings: Settings
    signals: tuple[Function, ...]
    grid: Float[Array, " probe"]
    probes: tuple[Float[Array, " probe"] | None, ...]

    @staticmethod
    def probed(settings: Settings, signals: tuple[Function, ...]) -> tuple[Any, Any, Any, Any]:
        """The four fields of this class, with each signal probed if steps could miss a part of it.

        That is so for a callable, and under fixed steps for a `Series` too.
        """
        count, steps = settings.probes, settings.steps
        if steps:
            knots = [signal.breaks.size for signal in signals if signal.breaks is not None]
            count = max([count, 16 * steps, *(2 * size for size in knots)])
        grid = (jnp.arange(count, dtype=float) + 0.5) / count
        probes = tuple(
            signal(grid) if signal.opaque or (steps and signal.breaks is not None) else None
            for signal in lax.stop_gradient(signals)
        )
        return settings, signals, grid, probes

    @property
    def rule(self) -> Tableau:
        return tableau(self.settings.stages)

    @property
    def window(self) -> int:
        """The most probes that one step spans."""
        settings, longest = self.settings, LONGEST_STEP * PROBES / self.settings.probes
        if settings.steps:
            longest = 1 - (1 - 1 / settings.steps) ** settings.grading
        return min(int(longest * self.grid.size) + 1, self.grid.size)

    def solve(self, start: Any, time: Array, width: Array) -> tuple[Any, Array, Array]:
        """Solve one step. Returns its stages, whether they converged, and their relative error."""
        raise NotImplementedError

    def blank(self, start: Any, time: Array, width: Array) -> tuple[Any, Array]:
        """A first guess of the stages, and whether to accept it if even the shortest step fails."""
        raise NotImplementedError

    def at_stages(self, time: Array, width: Array) -> list[Float[Array, " stage"]]:
        """The values of each signal at the stages, interpolated from the step's Gauss points."""
        rule = self.rule
        return [mix(rule.from_samples, each(time + width * rule.samples)) for each in self.signals]

    def plan(self, state: State) -> tuple[Array, Attempt, State]:
        """Choose and solve the next step, without derivatives.

        Returns the time at which the step begins, the accepted attempt, and `state` with its clock
        moved to the end of the step.
        """
        settings = self.settings
        start, time = lax.stop_gradient((state.start, state.time))
        # Under `vmap`, a member that has finished still takes steps, whose results are dropped.
        # Give it a time inside the span, so that those steps stay harmless.
        time, now = jnp.where(time < 1, time, 0.5), jnp.where(time < 1, state.time, 0.5)
        fixed, steps = self.undifferentiated(), state.steps + 1
        dials = settings.dials or Dials(settings.steps, settings.grading, settings.tolerance)
        if settings.steps:
            share = (steps.astype(time.dtype) / dials.steps) ** dials.grading
            end = jnp.where(steps < dials.steps, share, 1)
            return (
                now,
                fixed.attempt(start, time, end - time),
                state._replace(time=end, steps=steps),
            )
        limit, probed = self._next_break(now), any(each is not None for each in self.probes)
        longest = (self.window - 1) / self.grid.size if probed else 1
        attempt, next_width, at_jump = fixed.search(
            start,
            time,
            jnp.minimum(state.next_width, longest),
            lax.stop_gradient(limit),
            jnp.where(state.running, dials.tolerance, jnp.inf),
        )
        end = jnp.where(attempt.width >= limit - now, limit, now + attempt.width)
        jumps = select(at_jump, state.jumps.add(lax.stop_gradient(end)), state.jumps)
        following = state._replace(time=end, next_width=next_width, jumps=jumps, steps=steps)
        return now, attempt, following

    def undifferentiated(self) -> "Control":
        """A copy through whose inputs no gradient flows."""
        return dataclasses.replace(self, signals=lax.stop_gradient(self.signals))

    def rounding(self, state: State) -> Array:
        """The relative error that comes from rounding the time of each jump."""
        return self.settings.eps * state.jumps.number

    def verdict(self, state: State, start_error: Array, step_error: Array) -> Int[Array, ""]:
        """The status of a finished time loop, given the errors of its initial profile and steps."""
        limit = self.settings.limit
        return first_failure(
            (state.status != Status.OK, state.status),
            (state.jumps.least_gap < 1 / self.grid.size, Status.NARROW_PULSES),
            (state.time < 1, Status.OUT_OF_STEPS),
            (self.rounding(state) > limit / 2, Status.COARSE_CLOCK),
            (~(start_error <= limit), Status.ROUGH_START),
            (~(step_error + self.settings.eps <= limit), Status.TOO_FEW_STEPS),
        )

    def attempt(self, start: Any, time: Array, width: Array) -> Attempt:
        """Solve one step of the given width, and add the misfit of the signals to its error."""
        stages, converged, error = self.solve(start, time, width)
        for signal, probes in zip(self.signals, self.probes, strict=True):
            if probes is not None:
                error += self._misfit(signal, probes, time, width)
        converged &= jnp.isfinite(error)
        error = jnp.where(converged, error, jnp.inf)
        return Attempt(stages, width, error, converged, jnp.bool(False))

    def search(
        self, start: Any, time: Array, width: Array, limit: Array, tolerance: Array
    ) -> tuple[Attempt, Array, Array]:
        """Shorten the step from `width` until it meets `tolerance`. It ends by the time `limit`.

        Returns the last attempt, a width for the next step, and whether this step ends at a jump of
        a callable.
        """
        shortest = shortest_step(time)

        def rejected(carry: tuple[Attempt, Array, Array]) -> Array:
            return (carry[0].error > tolerance) & (carry[0].width > 2 * shortest)

        def retry(carry: tuple[Attempt, Array, Array]) -> tuple[Attempt, Array, Array]:
            previous, width, room = carry
            if any(signal.opaque for signal in self.signals):
                room = self._room_before_jump(time, previous.width, room)
            width = jnp.maximum(width, shortest)
            width = jnp.where(
                width >= room - shortest, room, (time + jnp.minimum(width, room / 2)) - time
            )
            attempt = self.attempt(start, time, width)
            factor = 0.85 * (tolerance / (attempt.error + 1e-30)) ** (1 / self.settings.stages)
            factor = jnp.where(attempt.converged, jnp.clip(factor, 0.1, 8), 0.25)
            # Widths are rounded to powers of 2^¼. A small change of the input then leaves the steps
            # as they are, and finite differences agree with the gradient.
            following = jnp.exp2(jnp.floor(4 * jnp.log2(width * factor) + 0.3) / 4)
            return attempt, following, room

        blank, will_do = self.blank(start, time, shortest)
        infinite = jnp.full_like(time, jnp.inf)
        untried = Attempt(blank, infinite, infinite, jnp.bool(False), jnp.bool(False))
        attempt, following, room = lax.while_loop(rejected, retry, (untried, width, limit - time))
        guessed = Attempt(blank, shortest, jnp.ones_like(time), jnp.bool(True), jnp.bool(True))
        at_jump = (room < limit - time) & (attempt.width >= room)
        return select(~attempt.converged & will_do, guessed, attempt), following, at_jump

    def _next_break(self, time: Array) -> Array:
        """Where the step from `time` must end at the latest: the next point of a series, or 1."""
        limit, margin = jnp.ones_like(time), lax.stop_gradient(shortest_step(time))
        for signal in self.signals:
            if (breaks := signal.breaks) is not None:
                after = time + margin
                index = count_up_to(jnp.asarray(breaks), after)
                point = breaks[jnp.minimum(index, breaks.size - 1)]
                usable = (point > after) & (point < limit - shortest_step(limit))
                limit = jnp.where(usable, point, limit)
        return limit

    def _room_before_jump(self, time: Array, width: Array, room: Array) -> Array:
        """The distance to a jump of a callable, if there is one within the rejected `width`.

        The jump is located by bisection. Without one, this returns `room`, which is the longest
        that the step may be.
        """
        eps = np.finfo(time.dtype).eps
        for signal in (signal for signal in self.signals if signal.opaque):

            def halve(carry: tuple[Array, Array], signal: Function = signal) -> tuple[Array, Array]:
                (low, high), _ = carry
                points = jnp.stack([low, (low + high) / 2, high])
                left, right = jnp.abs(jnp.diff(signal(points)))
                bracket = jnp.where(left > right, points[:2], points[1:])
                # Each half of the bracket has about half of a smooth signal's change, but one half
                # has the whole of a jump.
                return bracket, jnp.maximum(left, right) > 0.7 * (left + right)

            def narrowing(carry: tuple[Array, Array]) -> Array:
                (low, high), steep = carry
                return steep & (high - low > 2 * eps * (high + eps))

            bracket = jnp.stack([time + 4 * shortest_step(time), time + width])
            (low, high), steep = lax.while_loop(narrowing, halve, (bracket, width < 1))
            distance = high * (1 + 2 * eps) - time
            found = steep & (low > bracket[0]) & (distance < room - shortest_step(time + room))
            room = jnp.where(found, distance, room)
        return room

    def _misfit(self, signal: Function, probes: Array, time: Array, width: Array) -> Array:
        """The error that a step makes by replacing a signal with a polynomial.

        The polynomial through the step's samples is compared with the probes inside the step, and
        with the signal just inside both its ends. The largest relative miss is weighted by the
        step's share of the time so far, to estimate the relative error of the signal's integral.
        """
        rule, count = self.rule, probes.size
        edge = 1e-7 if time.dtype == np.float64 else 1e-3
        local = np.concatenate([rule.samples, [edge, 1 - edge]])
        values = signal(time + width * local)
        # Fit a polynomial in the step's own coordinate, which runs from −1 to 1. Subtracting the
        # first value keeps the rounding small.
        inverse = np.linalg.inv(np.vander(2 * rule.samples - 1))
        coefficients = stored(mix(inverse, values[:-2] - values[0]))

        def worst(places: Any, seen: Array) -> Array:
            misses = jnp.abs(horner(coefficients, places) - (seen - values[0]))
            return jnp.max(jnp.where(jnp.abs(places) < 1, misses, 0))

        first = jnp.clip((time * count).astype(jnp.int32), 0, count - self.window)
        offsets = np.arange(self.window, dtype=time.dtype) + (
            first.astype(time.dtype) + 0.5 - time * count
        )
        misfit = jnp.maximum(
            worst(
                offsets * (2 / (count * width)) - 1,
                lax.dynamic_slice_in_dim(probes, first, self.window),
            ),
            worst((2 * local[-2:] - 1).astype(time.dtype), values[-2:]),
        )
        # Rounding in the signal itself is no reason to shorten a step.
        level = jnp.max(jnp.abs(values)) + 1e-3 * jnp.max(jnp.abs(probes[:: -(-count // 32)]))
        misfit = jnp.maximum(
            misfit / (level + np.finfo(time.dtype).tiny) - 30 * np.finfo(time.dtype).eps, 0
        )
        return FRONT_WEIGHT * 0.2 * misfit * width / (time + width)


def condition_of(wall: Wall, values: list[Array]) -> Condition:
    """The wall's condition at each stage, given the `values` of its signals there."""
    like = values[0]
    parts = wall.condition(*values)
    return Condition(*(jnp.broadcast_to(jnp.asarray(p, like.dtype), like.shape) for p in parts))
