"""The time loop of the general path: its steps, its error estimates and its status.

The loop runs in the age √t, and not in t. A layer that starts from nothing, and an initial profile
that does not match its boundaries, are both smooth in √t.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...._algebra.small import contract, mix, safe_sqrt, select
from ...._problem.body import Body
from ...._problem.functions import Function
from ...._problem.heating import law_of
from ...._problem.problem import Problem, has_wrong_sign, stall_status, value_status
from ...._problem.properties import property_status
from ...._problem.pytree import pytree
from ...._problem.status import Status, first_failure
from ...._problem.walls import Condition, Wall
from ...march import march
from ...radau import read_record
from ...scheme import Trajectory
from ..control import FRONT_WEIGHT, PROFILE_WEIGHT, Control, Settings, State, condition_of
from ..holding import beyond_holding
from . import readout
from .equations import (
    Equations,
    Solved,
    Stages,
    Start,
    Step,
    conductivities,
    interface,
    solved,
)
from .mesh import degree_of, diffusion_length
from .newton import differentiable, front_scale, guess, nearness, solve_step
from .start import begin

LASTING = 0.02
"""The share of the heat misplaced by unresolved elements that still counts as an error once the
profile is smooth again. After jumps of the wall, solves with twice the modes show that far less
remains."""


@pytree
class ByAge(Function):
    """A function of the time t, restated as a function of the age √t."""

    inner: Function

    def __call__(self, points: Any) -> Array:
        return self.inner(points * points)

    @property
    def breaks(self) -> Array | None:
        return None if self.inner.breaks is None else safe_sqrt(self.inner.breaks)

    @property
    def opaque(self) -> bool:
        return self.inner.opaque


class Tally(NamedTuple):
    """The errors and totals that the time loop accumulates."""

    error: Float[Array, ""]
    """The largest error of a step so far, as a length."""
    unresolved: Float[Array, ""]
    """The heat that the elements may have misplaced, because their degree is too low."""
    exchanged: Float[Array, ""]
    """The heat through the wall, in either direction. This and `unresolved` are per unit of the
    area of the front or of the wall, whichever is larger."""
    thickest: Float[Array, ""]
    held: Float[Array, ""]
    """For how long the wall stayed at the melting point."""
    extremes: Float[Array, " 2"]
    """The least and the greatest temperature."""


def end_condition(body: Body, values: list[Array]) -> Condition | None:
    """The far end's condition per unit of wall area, from the values of its signals."""
    if body.far is None or body.far.boundary is None:
        return None
    condition = condition_of(body.far.boundary, values)
    if body.far.boundary.fixes_flux:
        return condition
    return condition._replace(on_flux=condition.on_flux / body.geometry.area(body.reach))


@dataclasses.dataclass(frozen=True)
class BodyControl(Control):
    """The step control of the general path. Its times and widths are in √t."""

    wall: Wall
    body: Body
    spread: Any
    equations: Equations

    def undifferentiated(self) -> "BodyControl":
        fixed = lax.stop_gradient(
            {name: getattr(self, name) for name in ("signals", "wall", "body", "spread")}
        )
        return dataclasses.replace(self, **fixed)

    def step(self, start: Start, time: Array, width: Array) -> Step:
        *values, front_flux = self.at_stages(time, width)
        own, ages = len(self.wall.signals), time + width * self.rule.nodes
        wall, end = condition_of(self.wall, values[:own]), end_condition(self.body, values[own:])
        far, spans = self.body.far, 2 * ages * width
        laws = law_of(self.wall, values[:own]), law_of(far.boundary if far else None, values[own:])
        return Step(self.body, self.spread, start, ages, spans, wall, end, front_flux, laws)

    def blank(self, start: Start, time: Array, width: Array) -> tuple[Stages, Array]:
        return guess(self.equations, self.step(start, time, width)), jnp.bool(False)

    def solve(self, start: Start, time: Array, width: Array) -> tuple[Stages, Array, Array]:
        step = self.step(start, time, width)
        stages, converged = solve_step(self.equations, step)
        front = interface(self.body, stages).front
        nodes, last = self.equations.nodes(step, stages), self.rule.to_legendre[-1, 1:]
        first_front, first_nodes = self.first(step, time, front, nodes)
        error = jnp.abs(contract(front - first_front, last))
        if stages.lost is not None:
            error += jnp.abs(contract(stages.lost - start.lost, last))
        error /= front_scale(step, front)
        depths = jnp.append(0, jnp.cumsum(self.equations.elements(step, stages).width[0]))
        profile = jnp.max(jnp.abs(mix(last[None], nodes - first_nodes)) * nearness(step, depths))
        profile /= jnp.max(jnp.abs(nodes)) + 1e-6
        error *= jnp.max(nearness(step, front))
        return stages, converged, FRONT_WEIGHT * error + PROFILE_WEIGHT * profile

    def first(self, step: Step, time: Array, front: Array, nodes: Array) -> tuple[Array, Array]:
        """The front and the nodes' temperatures just after the start of a step.

        A given temperature takes effect at once. So if it jumps, and at t = 0, these values are
        extrapolated back from the stages.
        """
        start, jumps = step.start, jnp.bool(False)
        ends = [(self.wall, 0), (self.body.far.boundary if self.body.far else None, -1)]
        for wall, node in ends:
            if wall is not None and wall.fixes_temperature:
                jump = jnp.abs(contract(nodes[:, node], self.rule.to_start) - start.nodes[node])
                jumps |= jump > 1e-4 * jnp.max(jnp.abs(nodes))
        # The front also shifts at t = 0, if the elements cannot represent the initial profile.
        jolted = (jumps | (time == 0)) & (start.front > 0)
        return (
            jnp.where(jolted, readout.before(self.rule, front), start.front),
            select(jumps | (time == 0), readout.before(self.rule, nodes), start.nodes),
        )


def integrate_body(
    settings: Settings, problem: Problem, times: Float[Array, " time"], profiles: bool
) -> Trajectory:
    """Solve a dimensionless problem in any body, and report it at `times`."""
    body, wall = problem.body, problem.wall
    assert body is not None
    equations = Equations(
        degree_of(settings.modes),
        settings.stages,
        settings.newton_tolerance,
        wall.fixes_temperature,
    )
    spread = 1.0 if body.far is None else diffusion_length(body, problem.front)
    probed = Control.probed(settings, tuple(ByAge(signal) for signal in problem.signals))
    control, rule = BodyControl(*probed, wall, body, spread, equations), equations.rule
    beginning = begin(equations, problem, spread)

    def advance(state: State) -> tuple[State, Array]:
        now, attempt, following = control.plan(state)
        width, tally = following.time - now, state.tally
        step = control.step(state.start, now, width)
        result = solved(equations, step, differentiable(equations, attempt.stages, step))
        first = control.first(step, now, result.front, result.nodes)[0]
        record = readout.record_step(rule, step, result, first, width, profiles)
        start = result.following
        start = start._replace(
            **lax.stop_gradient({n: getattr(start, n) for n in ("last", "rate", "nodes")})
        )

        step, result = lax.stop_gradient((step, result))
        thickest = jnp.maximum(tally.thickest, jnp.max(result.front))
        area = jnp.maximum(step.body.geometry.area(result.front), 1)
        misplaced = _unresolved(equations, step, attempt.stages, result)
        tally = Tally(
            jnp.maximum(tally.error, attempt.error * front_scale(step, result.front)),
            tally.unresolved + misplaced,
            tally.exchanged + contract(jnp.abs(result.inflow) / area, rule.integral[-1]),
            thickest,
            tally.held + contract(result.held * step.spans, rule.integral[-1]),
            jnp.stack(
                [
                    jnp.minimum(tally.extremes[0], jnp.min(result.nodes)),
                    jnp.maximum(tally.extremes[1], jnp.max(result.nodes)),
                ]
            ),
        )
        ongoing = misplaced * step.ages[-1] / lax.stop_gradient(width)
        record = jnp.vstack(
            [record, jnp.full_like(record[:1], jnp.minimum(ongoing, tally.unresolved))]
        )
        stalled = first_failure((~attempt.converged, stall_status(problem)))
        status = _step_status(step, stalled, result, thickest, tally.extremes)
        return state.after(following._replace(start=start, tally=tally), status), record

    fixed, given = lax.stop_gradient((problem, beginning))
    zero, ages = jnp.zeros((), times.dtype), safe_sqrt(times)
    invalid = value_status(fixed, control.grid**2, given.layer, either_sign=True)
    invalid = first_failure(
        (invalid != Status.OK, invalid),
        (~jnp.isfinite(jnp.sum(given.far)), Status.NOT_FINITE),
        (has_wrong_sign(-given.far), Status.WRONG_FAR),
    )
    imposed = fixed.wall.at(control.grid**2).drive if wall.fixes_temperature else given.layer
    extremes = jnp.stack([jnp.min(given.far), jnp.max(jnp.append(given.layer, imposed))])
    tally = Tally(zero, zero, zero, fixed.front, zero, extremes)
    state, output = march(
        advance,
        lambda records, fractions: read_record(rule, records, fractions),
        State.first(beginning.start, tally, invalid, zero),
        ages,
        settings.max_steps,
        exact_count=settings.steps is not None,
    )
    tally = state.tally
    values = readout.wall_values(problem, times, ages, output[:-1])

    last = lax.stop_gradient(control.step(state.start, zero, zero + 1))
    scale = front_scale(last, tally.thickest)
    step_error, start_error = tally.error / scale, given.error / scale
    seen = lax.stop_gradient(jnp.max(jnp.where(times > 0, output[-1], 0)))
    mode_error = jnp.maximum(seen, LASTING * tally.unresolved) / (scale + tally.exchanged)
    verdict = control.verdict(state, start_error, step_error)
    faulty = property_status(last.body, tally.extremes, state.time < 1, settings.limit)
    status = first_failure(
        (invalid != Status.OK, invalid),
        (faulty != Status.OK, faulty),
        (beyond_holding(problem, control.grid**2, tally.held > 0), Status.WRONG_SIGN),
        (verdict != Status.OK, verdict),
        (~(mode_error <= settings.limit), Status.TOO_FEW_MODES),
    )
    return Trajectory(
        values.front,
        values.speed,
        values.wall_flux,
        values.wall_temperature,
        values.profiles if profiles else None,
        step_error + start_error + mode_error + control.rounding(state),
        state.steps,
        status,
        values.held,
        tally.held,
        ablated=values.ablated,
    )


def _unresolved(equations: Equations, step: Step, stages: Stages, result: Solved) -> Array:
    """Estimate the heat that a step misplaces because the degree of the elements is too low.

    The error of Galerkin's method in an integral quantity goes as the square of its error in the
    slope. The last Legendre coefficient of each element's slope stands for that error.
    """
    elements, marks = equations.elements(step, stages), equations.marks(step, stages)
    area = step.body.geometry.area(elements.left + elements.width / 2)
    conducts = conductivities(step.body, result.nodes[:, :-1, None], marks)[..., 0]
    tail = jnp.abs(result.amplitudes[..., -1] * stages.detail[..., -1]) / (2 * equations.degree)
    share = jnp.minimum(area / jnp.maximum(step.body.geometry.area(result.front), 1)[:, None], 1)
    flux = jnp.sum(share * conducts * tail, axis=1) / (jnp.max(jnp.abs(result.nodes)) + 1e-30)
    return contract(flux * step.spans, equations.rule.integral[-1])


def _step_status(
    step: Step, stalled: Array, result: Solved, thickest: Array, extremes: Array
) -> Array:
    """The status after a step, which may stall, use up the solid or the layer, or add a front."""
    body, eps = step.body, np.finfo(thickest.dtype).eps
    shrunk = (jnp.min(result.front) < 0) | (result.front[-1] < eps**0.5 * thickest)
    vanished = shrunk & (jnp.max(step.front_flux) > 0) & (body.far is None)
    second = False
    if step.end is not None:
        warm = result.nodes[-1, -1] > 1e-4 * (extremes[1] - extremes[0])
        second = warm & (step.end.drive[-1] > 0) & (result.front[-1] < body.reach)
    gone: Any = False
    if result.lost is not None and (body.ablates == "layer" or body.reach is not None):
        own = body.ablates == "layer"
        solid, before = (result.front, step.start.front) if own else (body.reach, body.reach)
        # The last sliver of solid is too stiff to step through, so a stall there also counts as
        # ablated away.
        gone = jnp.where(
            stalled != Status.OK,
            before - step.start.lost < 0.02 * step.start.lost,
            jnp.any(solid - result.lost < 1e-3 * result.lost),
        ) & (step.start.lost + jnp.max(jnp.nan_to_num(result.lost)) > 0)
    return first_failure(
        (gone, Status.ABLATED_AWAY),
        (stalled != Status.OK, stalled),
        (vanished, Status.VANISHED),
        (second, Status.SECOND_FRONT),
    )
