"""One implicit step for any body, in conservation form.

With the sensible heat e(u), the area A and the volume V, each shape φ of a moving element obeys

    d/dt ∫ e·φ dV + ∫ (A·k·uₓ + e·V̇)·φ_ξ dξ = what enters at its ends.

The node at the front also takes up the latent heat, V̇(s). All shapes add up to 1, so the energy
balances exactly. The unknowns are slopes, which stay finite in an element of no width.

One unknown, the `level`, stands for the front. Below 0 there is no layer, and it is the wall's
temperature. Beyond the far end the layer fills the body, and the excess is the temperature there.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._algebra.small import matmul, mix
from ...._problem.body import Body
from ...._problem.walls import Condition
from ...radau import Tableau, tableau
from .mesh import Elements, Shapes, layer_shares, shapes, widths

HOLD_MARGIN = 1e6
"""A weight so large that only a wall at or past the melting point is held, whatever its flux."""


class Stages(NamedTuple):
    """All that a step solves for, or its equations: one for each node, and each inner shape."""

    outline: Float[Array, "*stage node"]
    """The mean slope of each element, and last the `level` that stands for the front."""
    detail: Float[Array, "*stage element inner"]

    @property
    def level(self) -> Array:
        return self.outline[..., -1]


class Start(NamedTuple):
    """The state between two steps. The last three only guide the next step."""

    heat: Float[Array, "element shape"]
    """∫ e·φ dV."""
    points: Float[Array, "element point"]
    front: Float[Array, ""]
    depth: Float[Array, ""]
    """The depth of the last node."""
    last: Stages
    rate: Float[Array, ""]
    """How much the level changed in the last step, for each unit of time."""
    nodes: Float[Array, " node"]
    """The temperatures, for the error estimate."""


class Step(NamedTuple):
    """All that one step is given."""

    body: Body
    spread: Any
    start: Start
    ages: Float[Array, " stage"]
    """The square root of the time at each stage."""
    spans: Float[Array, " stage"]
    """dt for each unit of the step."""
    wall: Condition
    end: Condition | None
    """The far end's condition, per unit of wall area."""
    front_flux: Float[Array, " stage"]


class Interface(NamedTuple):
    front: Array
    temperature: Array


def interface(body: Body, level: Array) -> Interface:
    front = level if body.far is None else jnp.where(level > 0, level, 0)
    if body.reach is not None:
        front = jnp.where(level < body.reach, front, body.reach)
    return Interface(front, level - front)


def film(step: Step) -> Float[Array, " stage"]:
    """The least resistance behind a given wall temperature.

    A wall that jumps past the melting point on a bare body would else pass heat in no time at all.
    """
    return (1e-6 if step.ages.dtype == np.float64 else 1e-4) * step.ages


def by_phase(body: Body, name: str, u: Float[Array, "*stage element point"]) -> Array:
    """Apply the method `name` of each element's `Phase` to its temperatures."""
    count = len(layer_shares(body))
    layer = getattr(body.layer, name)(u[..., :count, :])
    if body.far is None:
        return layer
    return jnp.concatenate([layer, getattr(body.far.phase, name)(u[..., count:, :])], axis=-2)


@dataclasses.dataclass(frozen=True)
class Equations:
    degree: int
    stages: int
    tolerance: float
    fixes_temperature: bool = False
    holds: bool = True

    @property
    def shapes(self) -> Shapes:
        return shapes(self.degree)

    @property
    def rule(self) -> Tableau:
        return tableau(self.stages)

    def elements(self, step: Step, level: Array) -> Elements:
        front = interface(step.body, level).front
        return Elements.of(step.body, widths(step.body, step.spread, front, step.ages))

    def nodes(self, step: Step, outline: Array) -> Float[Array, "stage node"]:
        """The temperatures, summed outwards from the front."""
        level, count = outline[:, -1], outline.shape[1]
        before = np.tri(count, count - 1, -1)
        signs = before - before[len(layer_shares(step.body))]
        rises = self.elements(step, level).width * outline[:, :-1]
        return interface(step.body, level).temperature[:, None] + matmul(rises, signs.T)

    def coefficients(self, step: Step, stages: Stages) -> Float[Array, "stage element shape"]:
        """Each element's temperature at its left end, and the Legendre series of its slope."""
        ends = jnp.stack([self.nodes(step, stages.outline)[:, :-1], stages.outline[:, :-1]], -1)
        return jnp.concatenate([ends, stages.detail], axis=-1)

    def terms(self, step: Step, level: Array, coefficients: Array) -> tuple[Array, Array]:
        """For each shape of each element: its heat, and what flows out of it in the step."""
        body, table, elements = step.body, self.shapes, self.elements(step, level)
        x, stretch = elements.place(table.points)
        width, area = elements.width[..., None], body.geometry.area(x)
        u = coefficients[..., :1] + width * matmul(coefficients[..., 1:], table.values[:, 1:].T)
        slope = matmul(coefficients[..., 1:], table.slopes[:, 1:].T) / stretch
        heat = by_phase(body, "heat", u)
        swept = mix(self.rule.derivative, body.geometry.volume(x, step.start.points))
        flow = step.spans[:, None, None] * area * by_phase(body, "conducts", u) * slope
        return (
            matmul(heat * area * width * stretch, table.weights[:, None] * table.values),
            matmul(flow + heat * swept, table.weights[:, None] * table.slopes),
        )

    def rows(self, step: Step, level: Array, coefficients: Array) -> Array:
        heat, outflow = self.terms(step, level, coefficients)
        return mix(self.rule.derivative, heat - step.start.heat) + outflow

    def supplies(self, step: Step, level: Array, ends: Float[Array, "stage element 2"]) -> Array:
        """The heat that each node needs from outside, given the `rows` of the elements' ends."""
        body = step.body
        needs = jnp.pad(ends[..., 0], ((0, 0), (0, 1))) + jnp.pad(ends[..., 1], ((0, 0), (1, 0)))
        melted = body.geometry.volume(interface(body, level).front, step.start.front)
        latent = mix(self.rule.derivative, melted) + step.spans * step.front_flux
        return needs + latent[:, None] * np.eye(needs.shape[1])[len(layer_shares(body))]

    def at_wall(self, step: Step, outline: Array, supplies: Array) -> tuple[Array, Array]:
        """The wall's equation, and whether it is held: of its two conditions, the lesser is 0."""
        on_temperature, on_flux, drive = step.wall
        temperature, shares = self.nodes(step, outline)[:, 0], layer_shares(step.body)
        if self.fixes_temperature:
            lacking = film(step) - interface(step.body, outline[:, -1]).front
            on_flux = jnp.where((drive > 0) & (lacking > 0), lacking, 0)
        given = on_flux * supplies[:, 0] + step.spans * (on_temperature * temperature - drive)
        if not self.holds:
            return given, jnp.zeros(given.shape, bool)
        level_layer = -step.spans * jnp.sum(outline[:, : len(shares)] * shares, axis=1)
        # A body with no layer may be as cold as it likes.
        layered = (step.start.front > 0) | (step.body.far is None)
        held = layered & (drive <= 0) & (HOLD_MARGIN * level_layer <= given)
        if self.fixes_temperature:
            held = layered & (drive <= 0)
        return jnp.where(held, level_layer, given), held

    def balances(self, step: Step, outline: Array, ends: Array) -> tuple[Array, Array]:
        """The equation of each stage and node, and whether the wall is held."""
        supplies, far = self.supplies(step, outline[:, -1], ends), step.body.far
        last, temperature = supplies[:, -1], self.nodes(step, outline)[:, -1]
        if step.end is not None:
            on_temperature, on_flux, drive = step.end
            last = on_flux * last + step.spans * (on_temperature * temperature - drive)
        elif far is not None and step.body.reach is None:
            # The last node moves on through a body that the front has not disturbed.
            depth = jnp.sum(self.elements(step, outline[:, -1]).width, axis=1)
            u, slope = jax.jvp(far.temperature, (depth,), (jnp.ones_like(depth),))
            geometry = step.body.geometry
            swept = mix(self.rule.derivative, geometry.volume(depth, step.start.depth))
            last -= far.phase.heat(u) * swept
            last -= step.spans * geometry.area(depth) * far.phase.conducts(u) * slope
        first, held = self.at_wall(step, outline, supplies)
        return jnp.concatenate([first[:, None], supplies[:, 1:-1], last[:, None]], axis=1), held

    def residual(self, stages: Stages, step: Step) -> Stages:
        return self.residual_and_held(stages, step)[0]

    def residual_and_held(self, stages: Stages, step: Step) -> tuple[Stages, Array]:
        rows = self.rows(step, stages.level, self.coefficients(step, stages))
        balances, held = self.balances(step, stages.outline, rows[..., :2])
        return Stages(balances, rows[..., 2:]), held


class Solved(NamedTuple):
    """What follows from a step's stages."""

    front: Float[Array, " stage"]
    nodes: Float[Array, "stage node"]
    amplitudes: Float[Array, "stage element inner"]
    """The amplitudes of the inner shapes, in degrees."""
    inflow: Float[Array, " stage"]
    """The heat through the wall, for each unit of the step."""
    held: Array
    following: Start


def solved(equations: Equations, step: Step, stages: Stages) -> Solved:
    level, rule = stages.level, equations.rule
    heat, outflow = equations.terms(step, level, equations.coefficients(step, stages))
    rows = mix(rule.derivative, heat - step.start.heat) + outflow
    supplies = equations.supplies(step, level, rows[..., :2])
    elements, nodes = equations.elements(step, level), equations.nodes(step, stages.outline)
    front = interface(step.body, level).front
    following = Start(
        heat[-1],
        elements.place(equations.shapes.points)[0][-1],
        front[-1],
        jnp.sum(elements.width[-1]),
        Stages(stages.outline[-1], stages.detail[-1]),
        (level[-1] - level[-2]) / ((1 - rule.nodes[-2]) * step.spans[-1]),
        nodes[-1],
    )
    held = equations.at_wall(step, stages.outline, supplies)[1] & (step.wall.drive < 0)
    amplitudes = elements.width[..., None] * stages.detail
    return Solved(front, nodes, amplitudes, supplies[:, 0], held, following)
