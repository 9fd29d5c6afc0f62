"""The model from flux to front for a plain slab, with its Jacobian.

It runs the planar path of the spectral scheme, by three-stage Radau IIA, on the inversion's fixed
mesh. A state is the thickness, followed by the amplitudes of the temperature's modes.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._algebra.linalg import solve_general
from .._compile.kernel import one_kernel
from .._direct.basis import basis
from .._direct.radau import tableau
from .._direct.spectral.planar.collocation import Collocation, SlabLayer, SlabStages, SlabStep
from .._direct.spectral.planar.newton import differentiable, solve_step
from .._problem.pytree import pytree
from .._problem.walls import Condition
from .grid import STAGES, TimeGrid
from .task import MODES, Task


class Response(NamedTuple):
    """The front and the wall temperature at the nodes, and their Jacobian in the drivers."""

    values: Float[Array, "2 node"]
    jacobian: Float[Array, "2 node driver"]


class FrontModel:
    """A map from the drivers, which are the flux and the initial state, to a `Response`."""

    def respond(self, task: Task, drivers: Float[Array, " driver"]) -> Response:
        raise NotImplementedError

    def values(self, task: Task, drivers: Float[Array, " driver"]) -> Float[Array, "2 node"]:
        return self.respond(task, drivers).values


def _collocation(dtype: np.dtype) -> Collocation:
    return Collocation(MODES, STAGES, max(1e-8, 16 * float(np.finfo(dtype).eps)))


def _step(state: Array, width: Array, flux: Array, front_flux: Array) -> SlabStep:
    return SlabStep(
        SlabLayer(state[1:], state[0]),
        width,
        Condition(jnp.zeros_like(flux), jnp.ones_like(flux), flux),
        front_flux,
    )


def _observed() -> np.ndarray:
    """The matrix from a state to the front and the wall temperature."""
    return np.stack([np.eye(MODES + 1)[0], np.append(0, basis(MODES).at_wall)])


def _pack(stages: SlabStages) -> Float[Array, "stage state"]:
    return jnp.concatenate([stages.size[:, None], stages.amplitudes], axis=1)


@pytree
class SolverModel(FrontModel):
    def values(self, task: Task, drivers: Float[Array, " driver"]) -> Float[Array, "2 node"]:
        states, _, deficit = march_mesh(task.grid, task.front_flux, drivers)
        return (states @ _observed().T).T.at[0].add(deficit)

    def respond(self, task: Task, drivers: Float[Array, " driver"]) -> Response:
        """Linearise all the steps at once, by the implicit function theorem, and chain them."""
        collocation = dataclasses.replace(_collocation(drivers.dtype), large=True)
        states, inputs, deficit = march_mesh(task.grid, task.front_flux, drivers)
        size, samples = MODES + 1, len(task.grid.samples)

        def linearise(
            packed: Array, state: Array, width: Array, flux: Array, drain: Array
        ) -> Array:
            def residual(variables: Array) -> Array:
                rows = variables[: STAGES * size].reshape(STAGES, size)
                step = _step(variables[-size - STAGES : -STAGES], width, variables[-STAGES:], drain)
                stages = SlabStages(rows[:, 1:], rows[:, 0], None)
                return _pack(collocation.residual(stages, step)).ravel()

            jacobian = jax.jacfwd(residual)(jnp.concatenate([packed.ravel(), state, flux]))
            return -solve_general(jacobian[:, : STAGES * size], jacobian[:, STAGES * size :])

        local = jax.vmap(linearise)(
            states[1:].reshape(-1, STAGES, size), states[:-1:STAGES], *inputs
        ).reshape(-1, STAGES, size, size + STAGES)
        observe = _observed()
        maps = jnp.concatenate(
            [
                local[:, -1],
                jnp.einsum("os,nisv->niov", observe, local).reshape(-1, 2 * STAGES, size + STAGES),
            ],
            axis=1,
        )
        start = jnp.eye(size, drivers.size, samples)
        values = (states @ observe.T).T.at[0].add(deficit)
        return Response(values, chained(maps, start, observe @ start))


def chained(maps: Array, start: Array, first: Array) -> Float[Array, "2 node driver"]:
    """The Jacobian of a whole march with respect to the drivers, by the chain rule.

    `maps` holds each step's Jacobian: from its state and its stages' fluxes, to the next state and
    its stages' values. `start` and `first` are the Jacobians of the first state and the first
    values.
    """
    size, samples = len(start), STAGES * len(maps)

    def chain(tangent: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        by_state, by_samples, column = step
        result = lax.dynamic_update_slice(by_state @ tangent, by_samples, (0, column))
        return result[:size], result[size:]

    own = maps[..., size:] @ tableau(STAGES).from_samples
    _, rows = lax.scan(chain, start, (maps[..., :size], own, jnp.arange(0, samples, STAGES)))
    return jnp.concatenate([first[None], rows.reshape(samples, 2, -1)]).swapaxes(0, 1)


def march_mesh(
    mesh: TimeGrid, front_flux: Array, drivers: Array
) -> tuple[Array, tuple[Array, ...], Array]:
    """Return the states at the nodes, each step's inputs, and the first front's negative part."""
    collocation, samples = _collocation(drivers.dtype), len(mesh.samples)
    to_stages = collocation.tableau.from_samples.T
    inputs = (
        jnp.asarray(mesh.widths),
        drivers[:samples].reshape(-1, STAGES) @ to_stages,
        front_flux.reshape(-1, STAGES) @ to_stages,
    )

    def advance(state: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        step = _step(state, *given)
        stages, converged = solve_step(collocation, lax.stop_gradient(step))
        packed = _pack(differentiable(collocation, stages, step))
        packed += jnp.where(converged, 0, jnp.nan)
        return packed[-1], packed

    # Noise may put the estimate of a zero initial thickness just below zero.
    deficit = jnp.where(drivers[samples] < 0, drivers[samples], 0)
    start = drivers[samples:].at[0].add(-deficit)
    stages = one_kernel(functools.partial(lax.scan, advance))(start, inputs)[1]
    return jnp.concatenate([start[None], stages.reshape(samples, -1)]), inputs, deficit
