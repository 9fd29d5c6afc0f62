"""One implicit step of the planar path: its equations and their approximate Jacobian.

The Landau transformation ξ = x/s immobilises the front at ξ = 1. With Z = s², the heat equation uₜ
= uₓₓ becomes

    ∂(Z·u)/∂t = u_ξξ + Ż·(u + ξ·u_ξ/2).

Galerkin's method with u = Σ aₖ·φₖ(ξ), for the modes φ and eigenvalues λ of `basis.py`, gives

    d(Z·a)/dt = −λ·a + Ż·(a @ stretching) + s·h·φ(0),

where a is `amplitudes` and h is the wall's flux. With the front flux q, the front obeys one of

    d/dt [s + ∫u dx] = h − q                (the energy balance), or
    d/dt [Z/2 + ∫x·u dx] = u(0) − s·q       (its first moment, for a given wall temperature).

`size` is s in the first form and Z in the second (`squared`), and `inflow` is h and s·h. Those are
the quantities that stay smooth when the layer starts from nothing. Unless h is given, the wall's
condition is a third equation. Radau IIA collocation (`radau.py`) turns all three into the algebraic
equations of `Collocation.residual`.

The Jacobian keeps only the diagonal of `stretching`, which is 3/4. The modes then decouple, and
with Radau's matrix D each has its own small block over the stages,

    D·diag(Z) − ¾·diag(Δt·Ż) + Δt·λₖ·I.

The blocks are bordered by the rows and columns of `size` and `inflow`, and a Schur complement
solves for that border.

An axis named `lane` runs over the members of a batch, and comes last.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...._algebra.small import (
    HIGHEST,
    contract,
    invert_shifted,
    invert_small,
    matmul,
    mix,
    safe_sqrt,
    stored,
    total,
)
from ...._problem.walls import Condition
from ...basis import Basis, basis, similar_profiles
from ...radau import Tableau, tableau

UNROLLED = 12
"""Up to this many modes, a batch's sums over the modes are written out term by term."""


class SlabLayer(NamedTuple):
    """The state between two steps."""

    amplitudes: Float[Array, "mode *lane"]
    size: Float[Array, " *lane"]


class SlabStep(NamedTuple):
    """The inputs of one step: its start, its length, and the signals at its stages."""

    start: SlabLayer
    width: Float[Array, " *lane"]
    wall: Condition
    front_flux: Float[Array, "stage *lane"]


class SlabStages(NamedTuple):
    """The unknowns of one step, or the residuals of their equations.

    `inflow` is None if the wall's flux is given.
    """

    amplitudes: Float[Array, "stage mode *lane"]
    size: Float[Array, "stage *lane"]
    inflow: Float[Array, "stage *lane"] | None


class SlabFactors(NamedTuple):
    """The factorised approximate Jacobian of a step. The border is `size` and `inflow`."""

    resolvent: Float[Array, "stage stage mode *lane"]
    """The inverse of each mode's block."""
    response: Float[Array, "stage border mode *lane"]
    """`resolvent` times the border's columns."""
    schur_inverse: Float[Array, "border border *lane"]
    size: Float[Array, "stage *lane"]


@dataclasses.dataclass(frozen=True)
class Collocation:
    """The equations of a step, for a number of modes and stages and a kind of wall."""

    modes: int
    stages: int
    tolerance: float
    fixes_flux: bool = True
    squared: bool = False
    """Whether `size` is s² and not s."""
    large: bool = False
    """Whether the arrays are so large that arithmetic costs more than starting a kernel."""
    lanes: int = 0
    """The number of batch axes at the end of every array. The processor's vector (SIMD)
    instructions then run along the batch, and not along the modes."""
    takes_lanes: ClassVar[bool] = True

    @property
    def basis(self) -> Basis:
        return basis(self.modes)

    @property
    def tableau(self) -> Tableau:
        return tableau(self.stages)

    def thickness(self, size: Array) -> Array:
        return safe_sqrt(size) if self.squared else size

    def square(self, size: Array) -> Array:
        return size if self.squared else size * size

    def _wide(self, constant: np.ndarray) -> Any:
        """`constant` with an axis of length 1 for each batch axis."""
        return constant.reshape(constant.shape + (1,) * self.lanes)

    def _mix(self, matrix: Any, rows: Array) -> Array:
        if not (self.lanes or (self.large and rows.ndim > 1)):
            return mix(matrix, rows)
        matrix = matrix.reshape(matrix.shape + (1,) * (rows.ndim + 1 - matrix.ndim))
        return total(matrix[:, index] * row for index, row in enumerate(self._stored(rows)))

    def _stored(self, array: Array) -> Array:
        return stored(array) if self.lanes else array

    def _contract(self, amplitudes: Array, weights: np.ndarray) -> Array:
        if not self.lanes:
            return matmul(amplitudes, weights) if self.large else contract(amplitudes, weights)
        axis = amplitudes.ndim - 1 - self.lanes
        if self.modes > UNROLLED:
            return jnp.sum(amplitudes * self._wide(weights), axis)
        return total(
            a * w for a, w in zip(jnp.unstack(amplitudes, axis=axis), weights, strict=True)
        )

    def capacity(self, amplitudes: Array) -> Array:
        """The conserved quantity, s + ∫u dx or Z/2 + ∫x·u dx, divided by `size`."""
        latent = 0.5 if self.squared else 1.0
        return latent + self._contract(amplitudes, self.basis.moments[int(self.squared)])

    def inflow(self, step: SlabStep, stages: SlabStages) -> Array:
        return step.wall.drive if stages.inflow is None else stages.inflow

    def stretched(self, amplitudes: Array) -> Array:
        """`amplitudes @ stretching` at each stage, in the form that is fastest for these shapes."""
        stretching = self.basis.stretching
        if self.large and not self.lanes:
            # XLA can put a matrix–vector product inside a kernel, but calls a library for a product
            # of two matrices.
            return jnp.stack([matmul(stretching.T, row) for row in amplitudes])
        if self.modes > UNROLLED and self.lanes:
            return jnp.einsum("sj...,jk->sk...", amplitudes, stretching, precision=HIGHEST)
        if self.lanes:
            return total(
                amplitudes[:, j, None] * self._wide(row) for j, row in enumerate(stretching)
            )
        return mix(amplitudes, jnp.asarray(stretching, amplitudes.dtype))

    def residual(self, stages: SlabStages, step: SlabStep) -> SlabStages:
        """The residuals of the heat equation, the front's balance and the wall's condition."""
        modes, rule = self.basis, self.tableau
        amplitudes, size, inflow = stages.amplitudes, stages.size, self.inflow(step, stages)
        square, square_before = self.square(size), self.square(step.start.size)
        load = inflow if self.squared else size * inflow
        gain = square[:, None] * amplitudes - (square_before * step.start.amplitudes)[None]
        growth = self._stored(self._mix(rule.derivative, square - square_before))
        loss = self._wide(modes.eigenvalues) * amplitudes - load[:, None] * self._wide(
            modes.at_wall
        )
        heat = (
            self._mix(rule.derivative, gain)
            - growth[:, None] * self.stretched(amplitudes)
            + step.width * loss
        )
        if self.squared:
            source = step.wall.drive - self.thickness(size) * step.front_flux
        else:
            source = inflow - step.front_flux
        balance = (
            size * self.capacity(amplitudes)
            - step.start.size * self.capacity(step.start.amplitudes)
            - step.width * self._mix(rule.integral, source)
        )
        if self.fixes_flux:
            return SlabStages(heat, balance, None)
        on_temperature, on_flux, drive = step.wall
        wall = on_temperature * self._contract(amplitudes, modes.at_wall) + on_flux * inflow - drive
        return SlabStages(heat, balance, wall)

    def border_rows(self, amplitudes: Array, size: Array, step: SlabStep) -> Array:
        """The Jacobian of the balance and wall equations by the amplitudes, times `amplitudes`.

        `amplitudes` may have a second axis, of several columns.
        """
        columns = (slice(None), None) if amplitudes.ndim > size.ndim + 1 else slice(None)
        moment = self.basis.moments[int(self.squared)]
        balance = size[columns] * self._contract(amplitudes, moment)
        if self.fixes_flux:
            return balance
        weight = step.wall.on_temperature[columns]
        return jnp.concatenate([balance, weight * self._contract(amplitudes, self.basis.at_wall)])

    def factorise(self, stages: SlabStages, step: SlabStep) -> Any:
        """Factorise the approximate Jacobian at `stages`, for use in `correction`."""
        modes, rule = self.basis, self.tableau
        amplitudes, size, width = stages.amplitudes, stages.size, step.width
        eye, derivative, integral = map(
            self._wide, (np.eye(self.stages), rule.derivative, rule.integral)
        )
        square = self.square(size)
        growth = self._mix(rule.derivative, square - self.square(step.start.size))
        # Every diagonal entry of `stretching` is 3/4. Its skew-symmetric rest is left out.
        shared = derivative * square - 0.75 * eye * growth
        shifts = width * self._wide(modes.eigenvalues)
        if self.lanes or self.large:
            scale = jnp.abs(square[-1]) + self.square(step.start.size) + np.finfo(size.dtype).tiny
            resolvent = invert_shifted(shared, shifts, scale)
        else:
            resolvent = invert_small(shared[:, :, None] + eye[:, :, None] * shifts)

        wall_load = -width * (eye[:, :, None] * self._wide(modes.at_wall))
        columns = derivative[:, :, None] * (
            amplitudes - self._stored(self.stretched(amplitudes))[:, None]
        )
        corner = eye * self.capacity(amplitudes)
        if self.squared:
            thickness = self.thickness(size)
            drag = step.front_flux / jnp.where(thickness > 0, 2 * thickness, jnp.inf)
            corner += width * integral * drag
        else:
            columns = 2 * size[:, None] * columns + self.inflow(step, stages)[:, None] * wall_load
        if not self.fixes_flux:
            by_inflow = wall_load if self.squared else size[:, None] * wall_load
            columns = jnp.concatenate([columns, by_inflow], axis=1)
            zero = jnp.zeros_like(corner)
            supply = zero if self.squared else -width * integral
            rows = (corner, supply), (zero, eye * step.wall.on_flux)
            corner = jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])
        if self.lanes or self.large:
            columns = self._stored(columns)
            response = total(resolvent[:, j, None] * column for j, column in enumerate(columns))
        else:
            response = mix(resolvent[:, :, None], columns)
        schur = corner - self.border_rows(response, size, step)
        return SlabFactors(resolvent, response, invert_small(schur), size)

    def correction(self, factors: SlabFactors, residual: SlabStages, step: SlabStep) -> SlabStages:
        """The factorised Jacobian's inverse applied to `residual`."""
        free = self._stored(self._mix(factors.resolvent, residual.amplitudes))
        border = residual.size
        if residual.inflow is not None:
            border = jnp.concatenate([border, residual.inflow])
        border = self._mix(
            factors.schur_inverse, border - self.border_rows(free, factors.size, step)
        )
        amplitudes = free - self._mix(factors.response, border[:, None])
        inflow = None if self.fixes_flux else border[self.stages :]
        return SlabStages(amplitudes, border[: self.stages], inflow)

    def guess(self, step: SlabStep) -> SlabStages:
        """A first guess for Newton's method: quasi-steady growth, which works from s = 0 too."""
        modes, (amplitudes, size) = self.basis, step.start
        on_temperature, on_flux, drive = step.wall
        if self.squared:
            inflow, mismatch = drive, drive - self._contract(amplitudes, modes.at_wall)
            shape = jnp.where(size > 0, self._wide(modes.linear), self._first_shape(drive[-1]))
            profiles = amplitudes + mismatch[:, None] * shape
            source = drive - self.thickness(size) * step.front_flux
            capacity = self.capacity(profiles)
        else:
            inflow = drive / (on_temperature * size + on_flux)
            profiles = jnp.broadcast_to(amplitudes, (self.stages, *amplitudes.shape))
            source = inflow - step.front_flux
            capacity = 2 * self.capacity(amplitudes) - 1
        size = size + step.width * self._mix(self.tableau.integral, source) / capacity
        return SlabStages(profiles, size, None if self.fixes_flux else inflow)

    def _first_shape(self, temperature: Array) -> Array:
        """The amplitudes of a layer that grows from nothing, per unit of the wall's `temperature`.

        At a large Stefan number that profile is far from linear. From a linear guess, Newton's
        method would fail or find a root that is not the physical one.
        """
        stefan, shapes = similar_profiles(self.modes)
        index = jnp.sum(temperature > self._wide(stefan), axis=0)
        return jnp.moveaxis(jnp.asarray(shapes)[index], -1, 0)
