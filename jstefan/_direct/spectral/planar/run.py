"""The time loop of the planar path: its steps, its error estimates and its status."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...._algebra.small import contract, select, total
from ...._problem.problem import Problem, value_status
from ...._problem.status import Status, first_failure
from ...._problem.walls import Condition, Wall
from ...march import march
from ...radau import read_record
from ...scheme import Trajectory
from ..control import FRONT_WEIGHT, PROFILE_WEIGHT, Control, Settings, State, condition_of
from ..holding import beyond_holding
from .collocation import Collocation, SlabLayer, SlabStages, SlabStep
from .coupled import CoupledCollocation
from .newton import differentiable, solve_step
from .readout import first_layer, record_step, wall_values
from .start import project_start

LARGE_STEFAN = 500
"""Above this Stefan number, running out of steps is put down to the approximate Jacobian."""


class SlabTally(NamedTuple):
    """The errors and totals that the time loop accumulates."""

    error: Float[Array, ""]
    """The largest error of a step so far, as a length."""
    drift: Float[Array, ""]
    """The front error that jumps of the wall temperature have left behind, as a length."""
    thickest: Float[Array, ""]
    held: Float[Array, ""]
    """For how long the wall stayed at the melting point. This path cannot keep a `Flux` wall there,
    so for such a wall it is the time for which that was needed."""


@dataclasses.dataclass(frozen=True)
class SlabControl(Control):
    """The step control of a plain slab.

    The stages of an `Attempt` are here a pair: the `SlabStages`, and for each stage whether the
    wall is `held` at the melting point (see `../holding.py`).
    """

    wall: Wall
    collocation: Collocation

    def step(self, start: SlabLayer, time: Array, width: Array) -> SlabStep:
        *wall, front_flux = self.at_stages(time, width)
        return SlabStep(start, width, condition_of(self.wall, wall), front_flux)

    def holding(self, step: SlabStep, held: Array) -> SlabStep:
        """`step` with the wall's condition replaced by u(0) = 0 at the stages that are `held`."""
        if self.collocation.fixes_flux:
            return step
        # A tiny weight on the flux keeps the condition solvable where there is no layer yet.
        faint = 0.0 if self.collocation.squared else self.settings.eps
        return step._replace(wall=select(held, Condition(1.0, faint, jnp.zeros(())), step.wall))

    def solve(self, start: SlabLayer, time: Array, width: Array) -> tuple[tuple, Array, Array]:
        step, collocation = self.step(start, time, width), self.collocation
        held = step.wall.drive < 0
        if collocation.fixes_flux or collocation.squared:
            stages, converged = solve_step(collocation, self.holding(step, held))
        else:
            stages, held, converged = self._solve_weather(step)
        return (stages, held), converged, _truncation(collocation, start, stages)

    def _solve_weather(self, step: SlabStep) -> tuple[SlabStages, Array, Array]:
        """Solve a step under a Robin condition, and find the stages at which the wall is held.

        This is an active-set iteration. A stage becomes held if its wall would pass the melting
        point. It is released if staying at that point would take more heat from the layer than the
        wall's condition does. Returns the stages, which of them are held, and whether all
        converged.
        """
        collocation, (_, on_flux, drive) = self.collocation, step.wall

        def again(carry: tuple) -> tuple:
            _, held, _, _, rounds = carry
            stages, converged = solve_step(collocation, self.holding(step, held))
            past = contract(stages.amplitudes, collocation.basis.at_wall) < 0
            past |= stages.size < 0
            wanted = (drive < 0) & jnp.where(held, on_flux * stages.inflow >= drive, past)
            return stages, wanted, converged, jnp.all(wanted == held), rounds + 1

        cooled = contract(step.start.amplitudes, collocation.basis.at_wall) <= 1e-9
        no, blank = jnp.bool(False), jax.tree.map(jnp.zeros_like, collocation.guess(step))
        stages, held, converged, settled, _ = lax.while_loop(
            lambda carry: ~carry[3] & (carry[4] <= collocation.stages),
            again,
            (blank, (drive < 0) & cooled, no, no, jnp.int32(0)),
        )
        return stages, held, converged & settled

    def blank(self, start: SlabLayer, time: Array, width: Array) -> tuple[tuple, Array]:
        step = self.step(start, time, width)
        held = step.wall.drive < 0
        stages = self.collocation.guess(self.holding(step, held))
        # Growth from nothing is self-similar, so a shorter step does not help Newton's method. The
        # guess is accurate enough for the shortest step, and gives the next a layer to start from.
        return (stages, held), ((start.size == 0) | (time == 0)) & jnp.isfinite(stages.size[-1])


def integrate_slab(
    settings: Settings,
    problem: Problem,
    times: Float[Array, " time"],
    profiles: bool,
    coupled: bool,
    may_couple: bool,
) -> Trajectory:
    """Solve a dimensionless one-phase slab, and report it at `times`.

    `coupled` selects the whole Jacobian. `may_couple` says that a later solve could select it.
    """
    collocation = (CoupledCollocation if coupled else Collocation)(
        settings.modes,
        settings.stages,
        settings.newton_tolerance,
        problem.wall.fixes_flux,
        problem.wall.fixes_temperature,
        large=settings.modes > 16,
    )
    control = SlabControl(*Control.probed(settings, problem.signals), problem.wall, collocation)
    amplitudes, values, start_error = project_start(problem, collocation.modes)
    start = SlabLayer(amplitudes, problem.front**2 if collocation.squared else problem.front)

    def advance(state: State) -> tuple[State, Array]:
        now, attempt, following = control.plan(state)
        (solved, held), tally, width = attempt.stages, state.tally, following.time - now
        step = control.holding(control.step(state.start, now, width), held)
        stages = differentiable(collocation, solved, step)
        if not settings.steps:
            stages = select(attempt.guessed, _carried(solved, state.start), stages)

        thickness = collocation.thickness(solved.size)
        thickest = jnp.maximum(tally.thickest, jnp.max(thickness))
        shrunk = (jnp.min(solved.size) < 0) | (thickness[-1] < settings.eps**0.5 * thickest)
        vanished = shrunk & (jnp.max(lax.stop_gradient(step.front_flux)) > 0)
        status = first_failure((~attempt.converged, Status.STALLED), (vanished, Status.VANISHED))
        if collocation.fixes_flux:
            past = (contract(solved.amplitudes, collocation.basis.at_wall) < 0) | (solved.size < 0)
            held &= past & ~vanished
        tally = SlabTally(
            jnp.maximum(tally.error, attempt.error * jnp.abs(thickness[-1])),
            tally.drift + _drift(collocation, lax.stop_gradient(state.start), solved),
            thickest,
            tally.held + lax.stop_gradient(width) * contract(held, control.rule.integral[-1]),
        )
        layer = SlabLayer(stages.amplitudes[-1], stages.size[-1])
        following = state.after(following._replace(start=layer, tally=tally), status)
        return following, record_step(collocation, step, stages, profiles)

    zero, fixed = jnp.zeros((), times.dtype), lax.stop_gradient(problem)
    invalid = value_status(fixed, control.grid, lax.stop_gradient(values), either_sign=True)
    unusable = jnp.where(invalid == Status.NOT_FINITE, invalid, Status.OK)
    state, output = march(
        advance,
        lambda records, fractions: read_record(control.rule, records, fractions),
        State.first(start, SlabTally(zero, zero, fixed.front, zero), unusable, zero),
        times,
        settings.max_steps,
        exact_count=settings.steps is not None,
    )
    readout, tally = wall_values(collocation, problem, start, times, output), state.tally

    thickest = jnp.where(tally.thickest > 0, tally.thickest, 1)
    step_error, mode_error = tally.error / thickest, readout.mode_error + tally.drift / thickest
    start_error = lax.stop_gradient(start_error)
    verdict = control.verdict(state, start_error, step_error)
    # At a large Stefan number only tiny steps converge, so the loop runs out of steps. That is
    # reported as `STALLED`, for which `Spectral.refined` turns to the whole Jacobian.
    stefan = jnp.abs(contract(state.start.amplitudes, collocation.basis.at_wall))
    crawled = (stefan > LARGE_STEFAN) & (verdict == Status.OUT_OF_STEPS) & may_couple
    # Rounding can make a flux that has been switched off slightly negative.
    held = tally.held > (1e-9 if collocation.fixes_flux else 0)
    status = first_failure(
        (invalid != Status.OK, invalid),
        (beyond_holding(problem, control.grid, held), Status.WRONG_SIGN),
        (held & collocation.fixes_flux, Status.NEEDS_HOLDING),
        (crawled, Status.STALLED),
        (verdict != Status.OK, verdict),
        (~(mode_error <= settings.limit) | ~readout.resolved, Status.TOO_FEW_MODES),
    )
    return Trajectory(
        readout.front,
        readout.speed,
        readout.wall_flux,
        readout.wall_temperature,
        readout.amplitudes if profiles else None,
        step_error + start_error + mode_error + control.rounding(state),
        state.steps,
        status,
        readout.held,
        jnp.where(held, tally.held, 0),
    )


def _truncation(collocation: Collocation, start: SlabLayer, stages: SlabStages) -> Array:
    """The error estimate of a step, from its last Legendre coefficients in time."""
    last = collocation.tableau.to_legendre[-1, 1:]
    tiny = np.finfo(start.size.dtype).tiny
    start = first_layer(collocation, start, stages)
    front = jnp.abs(contract(stages.size - start.size, last))
    front /= jnp.max(jnp.abs(stages.size)) + tiny
    change = stages.amplitudes - start.amplitudes
    profile = jnp.max(
        jnp.abs(total(row * weight for row, weight in zip(change, last, strict=True)))
    )
    # A layer that has cooled to the melting point needs no relative accuracy.
    profile /= jnp.max(jnp.abs(stages.amplitudes)) + 1e-6
    return FRONT_WEIGHT * front + PROFILE_WEIGHT * profile


def _carried(stages: SlabStages, start: SlabLayer) -> SlabStages:
    """`stages` with the derivative of `start`, for a guessed step too short to change `start`."""
    change = jax.tree.map(lambda leaf: leaf - lax.stop_gradient(leaf), start)
    return SlabStages(
        stages.amplitudes + change.amplitudes, stages.size + change.size, stages.inflow
    )


def _drift(collocation: Collocation, start: SlabLayer, stages: SlabStages) -> Array:
    """The lasting error of the front after a jump of the wall temperature, as a length.

    The polynomial profile takes up the jump at once, which shifts the front. The error that lasts
    is the square of that shift over the thickness.
    """
    before = collocation.thickness(start.size)
    jolt = collocation.thickness(first_layer(collocation, start, stages).size) - before
    return jolt**2 / jnp.where(before > 0, before, 1)
