"""The equations of one implicit step on the general path, in conservation form.

The body is cut into elements that move with the front (`mesh.py`). On each, the temperature u is a
polynomial in a local coordinate ξ from 0 to 1. Let e(u) be the sensible heat by volume, k(u) the
conductivity, A(x) the area, and V(x) the volume from the wall to x. For each shape function φ(ξ) of
an element, Galerkin's method gives

    d/dt ∫ e·φ dV + ∫ (A·k·uₓ + e·V̇)·φ_ξ dξ = the heat that enters at the ends, weighted by φ,

where V̇ is the rate at which a point of fixed ξ sweeps up volume. The two integrals are
`Equations.terms`, and the left side is `Equations.rows`. The ends of the elements are the nodes. At
a node between two elements, what leaves one enters the other. The node at the front also takes up
the latent heat, V̇(s), and the front flux. The two shape functions of an element's ends add up to
1, so energy is conserved exactly. Radau IIA (`radau.py`) discretises d/dt.

The unknowns are slopes of u, since those stay finite in an element of zero width. One more unknown,
the `level`, covers three states of the body with no events to locate:

    level < 0            There is no layer. The level is the wall's temperature.
    0 ≤ level ≤ reach    There are two phases. The level is the front.
    level > reach        The layer fills the body. The excess is the far end's temperature.

Here `reach` is the depth of the far end.

With ablation the wall has receded to the depth `lost`, and takes up latent heat as it moves. The
wall either rests or is at the melting point. That is a complementarity condition,

    min(the rate of ablation, the wall's margin from the melting point) = 0.

If the solid that ablates is the far phase, the layer never has a width. The front is then the wall,
and the level is the wall's temperature.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...._algebra.small import matmul, mix
from ...._problem.body import Body
from ...._problem.heating import Law
from ...._problem.walls import Condition
from ...radau import Tableau, tableau
from .mesh import Elements, Shapes, layer_shares, shapes, widths

HOLD_MARGIN = 1e6
"""The weight of the temperature in the wall's complementarity condition (`../holding.py`). It is so
large that only a wall at or past the melting point is held there, whatever its flux."""


class Stages(NamedTuple):
    """The unknowns of a step, or the residuals of their equations.

    There is one for each node, and one for each inner shape function, which vanishes at both ends
    of its element.
    """

    outline: Float[Array, "*stage node"]
    """The mean slope of each element, and last the `level` that stands for the front."""
    detail: Float[Array, "*stage element inner"]
    """The higher Legendre coefficients of each element's slope, one for each inner shape."""
    lost: Float[Array, "*stage"] | None = None
    """With ablation, the depth of the wall."""

    @property
    def level(self) -> Array:
        return self.outline[..., -1]


class Marks(NamedTuple):
    """The quantities of the whole body on which every element's equations depend.

    Apart from these, an element depends on the others only through the temperatures at its ends.
    """

    level: Float[Array, " stage"]
    lost: Float[Array, " stage"] | None
    stirred: Float[Array, " stage"] | None = None
    """The factor that buoyancy puts on the layer's conductivity."""


class Start(NamedTuple):
    """The state between two steps. `last`, `rate` and `nodes` only guide the next step."""

    heat: Float[Array, "element shape"]
    """∫ e·φ dV."""
    points: Float[Array, "element point"]
    """The depths of the quadrature points."""
    front: Float[Array, ""]
    depth: Float[Array, ""]
    """The depth of the last node."""
    last: Stages
    """The unknowns at the end of the last step, for the first guess."""
    rate: Float[Array, ""]
    """The rate of change of the level at the end of the last step."""
    nodes: Float[Array, " node"]
    """The temperatures, for the error estimate."""
    lost: Any = None
    """With ablation, the depth of the wall."""


class Step(NamedTuple):
    """The inputs of one step: the body, the start, and the conditions at each stage."""

    body: Body
    spread: Any
    """√α of the far phase, which sets the widths of its elements."""
    start: Start
    ages: Float[Array, " stage"]
    """The square root of the time at each stage."""
    spans: Float[Array, " stage"]
    """dt/dτ at each stage, where τ runs from 0 to 1 over the step."""
    wall: Condition
    end: Condition | None
    """The far end's condition, per unit of wall area."""
    front_flux: Float[Array, " stage"]
    laws: tuple[Law | None, Law | None] = None, None
    """The nonlinear laws at the wall and at the far end, if any. They replace the linear conditions
    `wall` and `end`, which are then only their tangents."""

    def lacking(self, end: int, u: Array) -> Array:
        """The terms of a boundary's condition other than the flux: on_temperature·u − drive.

        `end` is 0 for the wall, and 1 for the far end.
        """
        condition, law = (self.wall, self.end)[end], self.laws[end]
        if law is not None:
            return -law.wall.flux(u, *law.values)
        assert condition is not None
        return condition.on_temperature * u - condition.drive


class Interface(NamedTuple):
    front: Array
    temperature: Array


def interface(body: Body, marks: Marks | Stages) -> Interface:
    """The position and the temperature of the front's node, decoded from the `level`."""
    level = marks.level
    if body.ablates == "far":
        assert marks.lost is not None
        return Interface(marks.lost, level)
    front = level if body.far is None else jnp.where(level > 0, level, 0)
    if body.reach is not None:
        front = jnp.where(level < body.reach, front, body.reach)
    return Interface(front, level - front)


def film(step: Step) -> Float[Array, " stage"]:
    """The least thermal resistance between a given wall temperature and the front.

    Without it, a wall that jumps past the melting point where there is no layer yet would pass an
    infinite flux.
    """
    return (1e-6 if step.ages.dtype == np.float64 else 1e-4) * step.ages


def stirred(body: Body, front: Array, wall_temperature: Array) -> Array | None:
    """The factor on the layer's conductivity, if it convects."""
    if body.stirring is None:
        return None
    volume = body.geometry.volume
    molten = 0.0 if body.reach is None else volume(front) / volume(body.extent)
    return body.stirring.factor(body.geometry, 0.0, front, molten, wall_temperature)


def conductivities(body: Body, u: Float[Array, "stage element point"], marks: Marks) -> Array:
    """The conductivity at the temperatures `u`, with the factor of buoyancy in the layer."""
    own = by_phase(body, "conducts", u)
    if marks.stirred is None:
        return own
    in_layer = np.arange(u.shape[1])[:, None] < len(layer_shares(body))
    return own * jnp.where(in_layer, marks.stirred[:, None, None], 1)


def by_phase(body: Body, name: str, u: Float[Array, "*stage element point"]) -> Array:
    """Apply the method `name` of each element's `Phase` to its temperatures."""
    count = len(layer_shares(body))
    layer = getattr(body.layer, name)(u[..., :count, :])
    if body.far is None:
        return layer
    return jnp.concatenate([layer, getattr(body.far.phase, name)(u[..., count:, :])], axis=-2)


def datum(body: Body) -> Any:
    """The sensible heat e₀ by volume from which the far phase's is counted.

    Outside a pipe or a sphere, a far phase with an end may have a million times the layer's volume.
    The errors of rounding and quadrature in all that heat would swamp the balance at the front. So
    e₀ is the first heat at the far end there, and in any other body 0. The front takes up −e₀ along
    with the latent heat, so the exact solution does not depend on e₀.
    """
    geometry = body.geometry
    if body.far is None or body.reach is None or geometry.inward or not geometry.curved_axes:
        return 0.0
    return lax.stop_gradient(body.far.phase.heat(body.far.temperature(body.reach)))


def counted_heat(body: Body, u: Float[Array, "*stage element point"]) -> Array:
    """The sensible heat by volume at the temperatures `u`, less the `datum` in the far phase."""
    beyond = np.arange(u.shape[-2])[:, None] >= len(layer_shares(body))
    return by_phase(body, "heat", u) - jnp.asarray(datum(body) * beyond, u.dtype)


@dataclasses.dataclass(frozen=True)
class Equations:
    """The equations of a step, for elements of one polynomial degree and a number of stages."""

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

    def elements(self, step: Step, marks: Marks | Stages) -> Elements:
        body, front = step.body, interface(step.body, marks).front
        return Elements.of(
            body, widths(body, step.spread, front, step.ages, marks.lost), marks.lost
        )

    def nodes(self, step: Step, stages: Stages) -> Float[Array, "stage node"]:
        """The temperatures at the nodes, from the mean slopes, summed outwards from the front."""
        count = stages.outline.shape[1]
        before = np.tri(count, count - 1, -1)
        signs = before - before[len(layer_shares(step.body))]
        rises = self.elements(step, stages).width * stages.outline[:, :-1]
        return interface(step.body, stages).temperature[:, None] + matmul(rises, signs.T)

    def marks(self, step: Step, stages: Stages) -> Marks:
        if step.body.stirring is None:
            return Marks(stages.level, stages.lost)
        front, wall = interface(step.body, stages).front, self.nodes(step, stages)[:, 0]
        return Marks(stages.level, stages.lost, stirred(step.body, front, wall))

    def coefficients(self, step: Step, stages: Stages) -> Float[Array, "stage element shape"]:
        """Each element's temperature at its left end, and the Legendre series of its slope."""
        ends = jnp.stack([self.nodes(step, stages)[:, :-1], stages.outline[:, :-1]], -1)
        return jnp.concatenate([ends, stages.detail], axis=-1)

    def terms(self, step: Step, marks: Marks, coefficients: Array) -> tuple[Array, Array]:
        """The two integrals of the Galerkin equation, for each stage, element and shape function.

        The first is the heat. The second is its outflow, per unit of the step's own time τ.
        """
        body, table, elements = step.body, self.shapes, self.elements(step, marks)
        x, stretch = elements.place(table.points)
        width, area = elements.width[..., None], body.geometry.area(x)
        u = coefficients[..., :1] + width * matmul(coefficients[..., 1:], table.values[:, 1:].T)
        slope = matmul(coefficients[..., 1:], table.slopes[:, 1:].T) / stretch
        heat = counted_heat(body, u)
        swept = mix(self.rule.derivative, body.geometry.volume(x, step.start.points))
        flow = step.spans[:, None, None] * area * conductivities(body, u, marks) * slope
        return (
            matmul(heat * area * width * stretch, table.weights[:, None] * table.values),
            matmul(flow + heat * swept, table.weights[:, None] * table.slopes),
        )

    def rows(self, step: Step, marks: Marks, coefficients: Array) -> Array:
        """The left side of the Galerkin equation, for each stage, element and shape function."""
        heat, outflow = self.terms(step, marks, coefficients)
        return mix(self.rule.derivative, heat - step.start.heat) + outflow

    def removal(self, step: Step, lost: Array) -> Array:
        """The rate at which volume ablates, per unit of the step's own time τ."""
        return mix(self.rule.derivative, step.body.geometry.volume(lost, step.start.lost))

    def supplies(self, step: Step, stages: Stages, ends: Float[Array, "stage element 2"]) -> Array:
        """The heat that must reach each node from outside the body, for that node to balance.

        `ends` are the `rows` of the two shape functions at the ends of each element.
        """
        body = step.body
        needs = jnp.pad(ends[..., 0], ((0, 0), (0, 1))) + jnp.pad(ends[..., 1], ((0, 0), (1, 0)))
        melted = body.geometry.volume(interface(body, stages).front, step.start.front)
        latent = (1 - datum(body)) * mix(self.rule.derivative, melted)
        nodes = np.eye(needs.shape[1])
        if body.ablates == "layer":
            assert stages.lost is not None
            needs -= self.removal(step, stages.lost)[:, None] * nodes[0]
        latent += step.spans * step.front_flux
        return needs + latent[:, None] * nodes[len(layer_shares(body))]

    def margin(self, step: Step, stages: Stages) -> Array:
        """How far the wall's temperature is from the melting point, on the side that is allowed.

        It is scaled to the heat that this difference conducts in a step, so that it can be compared
        with the heats in a complementarity condition.
        """
        body, shares = step.body, layer_shares(step.body)
        if body.ablates == "far":
            return -step.spans * stages.level / (step.spread * step.ages[-1])
        slope = -jnp.sum(stages.outline[:, : len(shares)] * shares, axis=1)
        if body.reach is not None:
            # Once the layer fills the body, its far end is no longer at the melting point.
            whole = body.reach if stages.lost is None else body.reach - stages.lost
            slope += jnp.where(stages.level > body.reach, (stages.level - body.reach) / whole, 0)
        return step.spans * slope

    def at_wall(self, step: Step, stages: Stages, supplies: Array) -> tuple[Array, Array]:
        """The residual of the wall's equation, and whether the wall is held at the melting point.

        The equation is the complementarity condition of `../holding.py`: the lesser of the wall's
        margin and the residual of its given condition is 0.
        """
        body, (_, on_flux, drive) = step.body, step.wall
        if self.fixes_temperature:
            lacking = film(step) - interface(body, stages).front
            on_flux = jnp.where((drive > 0) & (lacking > 0), lacking, 0)
        if stages.lost is not None:
            on_flux = on_flux / body.geometry.area(stages.lost)
        temperature = self.nodes(step, stages)[:, 0]
        given = on_flux * supplies[:, 0] + step.spans * step.lacking(0, temperature)
        if not self.holds or (body.ablates and body.far is not None):
            return given, jnp.zeros(given.shape, bool)
        margin = self.margin(step, stages)
        # Without a layer the wall touches the far phase, where u < 0 is allowed.
        layered = (step.start.front > 0) | (body.far is None)
        if body.ablates:
            # With ablation, the wall is held only while there is no layer to ablate.
            layered = step.start.front == 0
        held = layered & (drive <= 0) & (HOLD_MARGIN * margin <= given)
        if self.fixes_temperature:
            held = layered & (drive <= 0)
        return jnp.where(held, margin, given), held

    def receding(self, step: Step, stages: Stages) -> tuple[Array, Array]:
        """The residual of the complementarity condition of ablation, and whether the wall moves."""
        assert stages.lost is not None
        removal, margin = self.removal(step, stages.lost), self.margin(step, stages)
        melts = step.wall.drive > 0
        if step.body.ablates == "layer":
            melts = (step.wall.drive < 0) & (step.start.front > 0)
        moves = melts & (margin <= removal)
        return jnp.where(moves, margin, removal), moves

    def balances(self, step: Step, stages: Stages, ends: Array) -> tuple[Stages, Array]:
        """The residuals for `outline` and `lost`, and whether the wall is at the melting point."""
        supplies, far = self.supplies(step, stages, ends), step.body.far
        last = supplies[:, -1]
        if step.end is not None:
            temperature = self.nodes(step, stages)[:, -1]
            last = step.end.on_flux * last + step.spans * step.lacking(1, temperature)
        elif far is not None and step.body.reach is None:
            # With no far end, the last node moves on into the undisturbed initial profile.
            depth = self.elements(step, stages).depth
            u, slope = jax.jvp(far.temperature, (depth,), (jnp.ones_like(depth),))
            geometry = step.body.geometry
            swept = mix(self.rule.derivative, geometry.volume(depth, step.start.depth))
            last -= far.phase.heat(u) * swept
            last -= step.spans * geometry.area(depth) * far.phase.conducts(u) * slope
        (first, held), lost = self.at_wall(step, stages, supplies), None
        if stages.lost is not None:
            lost, moves = self.receding(step, stages)
            held |= moves
        outline = jnp.concatenate([first[:, None], supplies[:, 1:-1], last[:, None]], axis=1)
        return Stages(outline, stages.detail, lost), held

    def residual(self, stages: Stages, step: Step) -> Stages:
        return self.residual_and_held(stages, step)[0]

    def residual_and_held(self, stages: Stages, step: Step) -> tuple[Stages, Array]:
        rows = self.rows(step, self.marks(step, stages), self.coefficients(step, stages))
        balances, held = self.balances(step, stages, rows[..., :2])
        return balances._replace(detail=rows[..., 2:]), held


class Solved(NamedTuple):
    """The physical quantities that follow from a step's stages, and the start of the next step."""

    front: Float[Array, " stage"]
    nodes: Float[Array, "stage node"]
    amplitudes: Float[Array, "stage element inner"]
    """The amplitudes of the inner shape functions, as temperatures and not as slopes."""
    inflow: Float[Array, " stage"]
    """The heat flow through the wall, per unit of the step's own time τ."""
    held: Array
    following: Start
    lost: Float[Array, " stage"] | None


def solved(equations: Equations, step: Step, stages: Stages) -> Solved:
    level, rule, marks = stages.level, equations.rule, equations.marks(step, stages)
    heat, outflow = equations.terms(step, marks, equations.coefficients(step, stages))
    rows = mix(rule.derivative, heat - step.start.heat) + outflow
    supplies = equations.supplies(step, stages, rows[..., :2])
    elements, nodes = equations.elements(step, stages), equations.nodes(step, stages)
    front = interface(step.body, stages).front
    following = Start(
        heat[-1],
        elements.place(equations.shapes.points)[0][-1],
        front[-1],
        elements.depth[-1],
        Stages(stages.outline[-1], stages.detail[-1]),
        (level[-1] - level[-2]) / ((1 - rule.nodes[-2]) * step.spans[-1]),
        nodes[-1],
        None if stages.lost is None else stages.lost[-1],
    )
    held = equations.at_wall(step, stages, supplies)[1] & (step.wall.drive < 0)
    amplitudes = elements.width[..., None] * stages.detail
    return Solved(front, nodes, amplitudes, supplies[:, 0], held, following, stages.lost)
