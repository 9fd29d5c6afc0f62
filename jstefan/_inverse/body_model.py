"""The model from flux to front for a far phase, a curved wall or properties that vary.

It runs the general path of the spectral scheme on the inversion's fixed mesh. solver_model.py is
the faster counterpart for a plain slab.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .._direct.spectral.general import readout
from .._direct.spectral.general.equations import Equations, Solved, Stages, Start, Step, solved
from .._direct.spectral.general.mesh import Elements, degree_of, diffusion_length, widths
from .._direct.spectral.general.newton import differentiable, solve_step
from .._direct.spectral.general.run import end_condition
from .._direct.spectral.general.start import begin
from .._direct.spectral.scheme import Spectral
from .._problem.body import Body
from .._problem.functions import Constant, Function
from .._problem.heating import law_of
from .._problem.problem import Problem
from .._problem.pytree import pytree
from .._problem.walls import Condition, Flux
from .grid import LOCAL_NODES, STAGES, TimeGrid
from .solver_model import FrontModel, Response, chained
from .task import Task

MODES = 18


@pytree
class Polynomial(Function):
    """The initial temperature that the drivers' amplitudes describe.

    It is a polynomial in the thermal resistance from the wall, in which steady conduction is
    linear.
    """

    amplitudes: Array
    front: Array
    body: Body

    def __call__(self, points: Any) -> Array:
        resistance = self.body.geometry.resistance
        share = resistance(points) / jnp.where(self.front > 0, resistance(self.front), 1)
        return Spectral().temperature(self.amplitudes, share)


@dataclasses.dataclass(frozen=True)
class Steered(Equations):
    """Equations in which the wall's `drive` prescribes the front, and the flux follows."""

    def at_wall(self, step: Step, stages: Stages, supplies: Array) -> tuple[Array, Array]:
        return stages.level - step.wall.drive, jnp.zeros(STAGES, bool)


def _equations(kind: type[Equations] = Equations, modes: int = MODES) -> Equations:
    eps = float(jnp.finfo(jnp.zeros(()).dtype).eps)
    return kind(degree_of(modes), STAGES, max(1e-8, 64 * eps), holds=False)


@pytree
class BodyCourse:
    """Marches a body through the mesh of an inversion, for any flux and initial state."""

    body: Body
    temperature: Function | None
    front_flux: Float[Array, " sample"]

    def problem(self, state: Array) -> Problem:
        """The problem that starts from `state`: the thickness, then the profile's amplitudes."""
        front, nothing = jnp.where(state[0] > 0, state[0], 0), Constant(jnp.zeros(()))
        if self.body.reach is not None:
            front = jnp.minimum(front, self.body.reach)
        profile = self.temperature or Polynomial(state[1:], front, self.body)
        return Problem(Flux(nothing), nothing, front, profile, jnp.ones(()), self.body)

    def spread(self, front: Array) -> Any:
        """The diffusion length in the far phase, which scales that phase's elements."""
        return 1.0 if self.body.far is None else diffusion_length(self.body, front)

    def first(self, equations: Equations, state: Array) -> tuple[Start, Array]:
        """The solver's first state, and an offset of 0 or less to add to every computed front."""
        problem = self.problem(state)
        start = begin(equations, problem, self.spread(problem.front)).start
        # Noise may put the estimate of a zero initial thickness just below zero. That much heat is
        # then taken from the far phase if there is one, and otherwise from the front.
        deficit = jnp.where(state[0] > 0, 0, state[0])
        if self.body.far is None:
            return start, deficit
        return start._replace(front=start.front + deficit), 0 * deficit

    def given(self, mesh: TimeGrid, equations: Equations) -> tuple[Any, ...]:
        """At the stages of each step: √t, the width, the far end's values and the front flux."""

        def at_stages(values: Array) -> Array:
            return values.reshape(-1, STAGES) @ equations.rule.from_samples.T

        end = self.body.far and self.body.far.boundary
        signals = [at_stages(mesh.project(signal)) for signal in (end.signals if end else ())]
        ages = np.sqrt(mesh.edges[:-1, None] + mesh.widths[:, None] * LOCAL_NODES[1:])
        spans = np.repeat(mesh.widths[:, None], STAGES, axis=1)
        return jnp.asarray(ages), jnp.asarray(spans), signals, at_stages(self.front_flux)

    def step(self, spread: Any, start: Start, drive: Array, given: tuple[Any, ...]) -> Step:
        ages, spans, signals, front_flux = given
        wall = Condition(jnp.zeros_like(drive), jnp.ones_like(drive), drive)
        end = end_condition(self.body, signals)
        laws = None, law_of(self.body.far.boundary if self.body.far else None, signals)
        return Step(self.body, spread, start, ages, spans, wall, end, front_flux, laws)

    def march(
        self, mesh: TimeGrid, equations: Equations, start: Start, drives: Array
    ) -> tuple[Start, Stages, Solved]:
        """Return each step's start, stages and results. A step that does not converge gives NaN."""
        spread = self.spread(jnp.maximum(start.front, 0))

        def advance(start: Start, inputs: Any) -> tuple[Start, Any]:
            step = self.step(spread, start, *inputs)
            stages, converged = solve_step(equations, lax.stop_gradient(step))
            stages = jax.tree.map(lambda leaf: jnp.where(converged, leaf, jnp.nan), stages)
            result = solved(equations, step, differentiable(equations, stages, step))
            return result.following, (start, stages, result)

        return lax.scan(advance, start, (drives, self.given(mesh, equations)))[1]

    def run(self, mesh: TimeGrid, drivers: Array) -> tuple[Start, Stages, Solved]:
        equations, samples = _equations(), len(mesh.samples)
        flux = drivers[:samples].reshape(-1, STAGES) @ equations.rule.from_samples.T
        return self.march(mesh, equations, self.first(equations, drivers[samples:])[0], flux)

    def observed(self, state: Array, result: Solved) -> Float[Array, "2 node"]:
        """The front and the wall temperature at the nodes of the mesh."""
        rows = jnp.stack([result.front.ravel(), result.nodes[..., 0].ravel()])
        deficit = self.first(_equations(), state)[1]
        return jnp.concatenate([self.at_start(state)[:, None], rows.at[0].add(deficit)], axis=1)

    def at_start(self, state: Array) -> Float[Array, " 2"]:
        return jnp.stack([state[0], self.problem(state).initial_field(jnp.zeros(()))])

    def temperature_at(self, mesh: TimeGrid, drivers: Array, x: Array, t: Array) -> Array:
        result, problem = self.run(mesh, drivers)[2], self.problem(drivers[len(mesh.samples) :])
        profiles = jax.vmap(readout.profile_of)(result, jnp.zeros(result.front.shape))
        profiles = profiles.reshape(len(mesh.samples), -1)
        profiles = mesh.node_rows(t.ravel())(jnp.vstack([profiles[:1], profiles]).T).T
        profiles = profiles.at[:, 1].set(jnp.sqrt(t.ravel())).reshape(*t.shape, -1)
        later = readout.field(problem, MODES, profiles, x)
        return jnp.where(t > 0, later, problem.initial_field(x))


def far_drain(body: Body, mesh: TimeGrid, front: Float[Array, " node"]) -> Float[Array, " sample"]:
    """Estimate the heat flux that the far phase draws from a front that moves as given.

    The layer is taken to store no heat, which makes finding the flux from the front well-posed.
    """
    body, front = lax.stop_gradient((body, front))
    layer = dataclasses.replace(body.layer, capacity=Constant(jnp.zeros(())))
    body, equations = dataclasses.replace(body, layer=layer), _equations(Steered, 9)
    front = jnp.maximum(front, 1e-3 * jnp.max(front))
    if body.reach is not None:
        front = jnp.minimum(front, 0.97 * body.reach)
    course = BodyCourse(body, Constant(jnp.zeros(())), jnp.zeros(len(mesh.samples)))
    start = course.first(equations, front[:1])[0]
    inflow = course.march(mesh, equations, start, front[1:].reshape(-1, STAGES))[2].inflow
    ends = body.geometry.volume(front[::STAGES])
    drawn = (inflow @ equations.rule.integral[-1] - jnp.diff(ends)) / mesh.widths
    return jnp.repeat(jnp.nan_to_num(drawn), STAGES)


@pytree
class BodyModel(FrontModel):
    def values(self, task: Task, drivers: Float[Array, " driver"]) -> Float[Array, "2 node"]:
        course = course_of(task)
        return course.observed(drivers[len(task.grid.samples) :], course.run(task.grid, drivers)[2])

    def respond(self, task: Task, drivers: Float[Array, " driver"]) -> Response:
        """Linearise each step in its starting heat, front and flux, and chain these Jacobians."""
        mesh, course, equations = task.grid, course_of(task), _equations()
        samples, body = len(mesh.samples), course.body
        state, (starts, stages, result) = drivers[samples:], course.run(mesh, drivers)
        spread = course.spread(course.problem(state).front)

        def packed(start: Start) -> Array:
            return ravel_pytree((start.heat, start.front))[0]

        def linearise(start: Start, stages: Stages, age: Array, flux: Array, given: Any) -> Array:
            def following(variables: Array) -> Array:
                heat, front = ravel_pytree((start.heat, start.front))[1](variables[:-STAGES])
                thickness = front if body.far is None else jnp.where(front >= 0, front, 0)
                elements = Elements.of(body, widths(body, spread, thickness, age))
                points, depth = elements.place(equations.shapes.points)[0], elements.depth
                moved = start._replace(heat=heat, front=front, points=points, depth=depth)
                step = course.step(spread, moved, variables[-STAGES:], given)
                after = solved(equations, step, differentiable(equations, stages, step))
                observed = jnp.stack([after.front, after.nodes[:, 0]], axis=1)
                return jnp.concatenate([packed(after.following), observed.ravel()])

            return jax.jacfwd(following)(jnp.concatenate([packed(start), flux]))

        def beginning(state: Array) -> tuple[Array, Array, Array]:
            start, deficit = course.first(equations, state)
            return packed(start), course.at_start(state), deficit

        flux = drivers[:samples].reshape(-1, STAGES) @ equations.rule.from_samples.T
        steps = starts, stages, np.sqrt(mesh.edges[:-1]), flux, course.given(mesh, equations)
        maps = lax.map(lambda step: linearise(*step), steps)
        tangent, first, deficit = (
            jnp.pad(part, [(0, 0)] * (part.ndim - 1) + [(samples, 0)])
            for part in jax.jacfwd(beginning)(state)
        )
        jacobian = chained(maps, tangent, first).at[0, 1:].add(deficit)
        return Response(course.observed(state, result), jacobian)


def course_of(task: Task) -> BodyCourse:
    assert task.body is not None
    return BodyCourse(task.body, task.temperature, task.front_flux)
