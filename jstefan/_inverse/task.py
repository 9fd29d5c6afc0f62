"""The data of one inversion, reduced to a size that does not depend on the number of samples.

The front at the sample times is N·s, where s holds its values at the mesh's nodes and N
interpolates. With W the whitening of the noise, y the samples and s̃ the `smooth` front,

    χ² = |W·(y − N·s)|² = |target − whitener·(s − s̃)|² + rest,

where `whitener` is the upper Cholesky factor of (W·N)ᵀ(W·N), and `rest` is the part that no s can
fit. So the fit never touches the samples again.

The level of the noise is itself uncertain, and is integrated out. For n samples (`count`) and the
misfit Q at the nodes, that gives the log likelihood of Student's t,

    −(ν/2)·log(1 + (rest + Q − n)/ν),    ν = n + noise_dof.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._algebra.linalg import cholesky, solve_lower
from .._direct.basis import basis
from .._direct.spectral.planar.start import project_start
from .._fitting.noise import Whitener
from .._problem.body import Body
from .._problem.functions import Constant, Function
from .._problem.geometry import Geometry, Slab
from .._problem.problem import Problem
from .._problem.pytree import pytree, static
from .._problem.walls import Flux
from .flux.ties import Ties, ties
from .flux.unknowns import Unknowns, not_spline
from .grid import TimeGrid, grid
from .record.samples import Samples, normal_equations
from .record.smoothing import Smoothed

MODES = 10


@pytree
class Task:
    """The reduced record, and all that is known of the problem, in dimensionless form."""

    whitener: Float[Array, "node node"]
    target: Float[Array, " node"]
    rest: Float[Array, ""]
    count: Float[Array, ""]
    noise_dof: Float[Array, ""]
    """The degrees of freedom of the prior on the noise level: 2 if it was estimated, else huge."""
    smooth: Float[Array, " node"]
    front_flux: Float[Array, " sample"]
    front: Float[Array, ""] | None
    """The initial thickness, or None if it is to be estimated."""
    temperature: Function | None
    """The initial temperature, or None if it is to be estimated."""
    front_sd: Float[Array, ""]
    """The typical noise of a sample."""
    correlated: Bool[Array, ""]
    ties: Ties
    body: Body | None
    drain: Float[Array, " sample"]
    """`front_flux` plus roughly what a far phase draws. Only first guesses and checks use it."""
    resolution: int = static()

    @classmethod
    def of(
        cls,
        samples: Samples,
        smoothed: Smoothed,
        front: Array | None,
        temperature: Function | None,
        front_flux: Function,
        resolution: int,
        body: Body | None = None,
        far_drain: Array | float = 0.0,
    ) -> "Task":
        mesh = grid(resolution)
        rows, size = mesh.node_rows(samples.times), len(mesh.nodes)
        whiten = Whitener.of(samples.times, smoothed.sd, smoothed.kept, smoothed.memory)
        left = samples.front - rows(smoothed.front)
        gram, load = normal_equations(whiten, rows, left, size)
        # A negligible weight on each node keeps the matrix positive definite where no sample is
        # near.
        faint = 1e-5 if gram.dtype == np.float32 else 1e-12
        factor = cholesky(gram + faint * jnp.max(gram) * np.eye(size))
        target = solve_lower(factor, load)
        count = jnp.sum(smoothed.kept).astype(gram.dtype)
        mesh_error = count * jnp.min(smoothed.floor / smoothed.sd) ** 2
        opposing = mesh.project(front_flux)
        task = cls(
            factor.T,
            target,
            jnp.maximum(jnp.sum(whiten(left) ** 2) - target @ target, 0) + mesh_error,
            count,
            smoothed.dof,
            smoothed.front,
            opposing,
            front,
            temperature,
            jnp.sum(jnp.where(smoothed.kept, smoothed.sd, 0)) / count,
            smoothed.memory > 0,
            Ties(jnp.zeros(2), jnp.zeros(2)),
            body,
            opposing + far_drain,
            resolution,
        )
        tied = ties(temperature, task.first_front, task.mean_flux)
        if body is not None and temperature is not None:
            # The condition on the flux's rate holds only for a plain slab, so it is dropped.
            conducts = body.layer.conducts(temperature(jnp.zeros(())))
            tied = Ties(tied.values + jnp.log(conducts), tied.weights * np.array([1, 0]))
        return dataclasses.replace(task, ties=tied)

    @property
    def geometry(self) -> Geometry:
        return Slab() if self.body is None else self.body.geometry

    @property
    def melted(self) -> Float[Array, " node"]:
        """The volume behind the smoothed front."""
        return self.geometry.volume(self.smooth)

    @property
    def grid(self) -> TimeGrid:
        return grid(self.resolution)

    @property
    def first_front(self) -> Array:
        return jnp.maximum(self.smooth[0], 0) if self.front is None else self.front

    @property
    def age(self) -> Array:
        """How long before the start a layer that grows as √t would have begun."""
        first, last = self.first_front**2, self.smooth[-1] ** 2
        return 1e-7 + first / jnp.maximum(last - first, 0.2 * first + 1e-30)

    def residual(self, front: Float[Array, " node"]) -> Float[Array, " node"]:
        """The whitened residuals at the nodes, for this front."""
        return self.target - self.whitener @ (front - self.smooth)

    def misfit(self, front: Float[Array, " node"]) -> Array:
        """The mean square of the residuals, in units of the noise."""
        return (self.rest + jnp.sum(self.residual(front) ** 2)) / self.count

    def log_likelihood(self, reduced: Array) -> Array:
        """The log likelihood of the misfit Q = `reduced`, as in the module's equation."""
        dof = self.count + self.noise_dof
        return -dof / 2 * jnp.log1p((self.rest + jnp.maximum(reduced, 0) - self.count) / dof)

    def noise_scale(self, reduced: Array) -> Array:
        """The posterior mean of the noise variance, as a factor on the assumed variance."""
        return 1 + (self.rest + reduced - self.count + 2) / (self.count + self.noise_dof - 2)

    def flux(self, unknowns: Unknowns) -> Float[Array, " sample"]:
        """The flux at the mesh's samples: exp(spline), times the jumps' factor, less the offset."""
        level = unknowns.level(self.grid.switch(unknowns.jump_times))
        return jnp.exp(self.grid.spline_at_samples @ unknowns.spline) * level - unknowns.offset

    def start(self, unknowns: Unknowns) -> Float[Array, " state"]:
        """The initial thickness, followed by the amplitudes of the initial temperature."""
        front = unknowns.front[0] if self.front is None else self.front
        thickness = jnp.where(front > 0, front, 0)
        if self.temperature is None:
            # Departures from the linear profile that keep its slope at the wall.
            profile = basis(MODES).linear + unknowns.profile @ _slow_modes()
            flux = jnp.exp(unknowns.spline[0]) * unknowns.first_level - unknowns.offset
            if self.body is not None and self.body.reach is not None:
                thickness = jnp.minimum(thickness, self.body.reach)
            return jnp.append(front, flux * self.geometry.resistance(thickness) * profile)
        problem = Problem(
            Flux(Constant(thickness)), Constant(thickness), thickness, self.temperature, thickness
        )
        return jnp.append(front, project_start(problem, MODES)[0])

    def drivers(self, vector: Array) -> Float[Array, " driver"]:
        """All that a model needs: the flux at the samples, then the initial state."""
        unknowns = Unknowns.split(vector)
        return jnp.concatenate([self.flux(unknowns), self.start(unknowns)])

    def start_changes(self, vector: Array, changes: Array) -> Float[Array, "state change"]:
        """The change of the initial state for each column of `changes` of the unknowns."""

        def along(change: Array) -> Array:
            return jax.jvp(lambda at: self.start(Unknowns.split(at)), (vector,), (change,))[1]

        return jax.vmap(along, 1, 1)(changes)

    def driver_jacobian(self, vector: Array) -> Float[Array, "driver unknown"]:
        """The Jacobian of `drivers`. The many spline columns are written out, which is faster."""
        unknowns, splines = Unknowns.split(vector), len(self.grid.anchors)
        others = jax.jacfwd(lambda free: self.drivers(vector.at[not_spline(splines)].set(free)))(
            vector[not_spline(splines)]
        )
        by_spline = jnp.concatenate(
            [
                (self.flux(unknowns) + unknowns.offset)[:, None] * self.grid.spline_at_samples,
                others[-MODES - 1 :, :1] * np.eye(1, splines),
            ]
        )
        return jnp.concatenate([by_spline, others[:, 1:]], axis=1)

    @property
    def quantile(self) -> Array:
        """The 97.5 % point of Student's t, for the degrees of freedom of the noise."""
        dof = self.noise_dof + jnp.maximum(self.count - 4, 1)
        return 1.96 + 2.4 / dof + 3 / dof**2

    @property
    def mean_flux(self) -> Array:
        """A rough mean flux: the latent heat, and the sensible heat of a travelling wave."""
        growth = self.smooth[-1] - self.first_front
        heat = (
            self.geometry.volume(self.smooth[-1], self.first_front) + self.drain @ self.grid.weights
        )
        latent = jnp.maximum(heat, 2 * self.front_sd / jnp.sqrt(self.count))
        peclet = jnp.clip(growth * (self.smooth[-1] + self.first_front) / 2, 0, 10)
        # A curved layer stores less than a plane one.
        peclet /= 1 + self.geometry.curved_axes / 2
        return latent * jnp.exp(peclet)

    def guess(self) -> Float[Array, " spline"]:
        """The first guess of log h: `mean_flux`, shaped like the smoothed speed of the front."""
        mesh = self.grid
        window = np.exp(-(((mesh.anchors[:, None] - mesh.samples) / 0.12) ** 2))
        window /= (window @ mesh.weights)[:, None]
        gains = jnp.diff(self.melted) + self.drain * mesh.weights
        rate = window @ gains
        rate = jnp.maximum(rate, 0.1 * jnp.max(jnp.abs(rate)) + 1e-30)
        mean = mesh.weights @ mesh.spline_at_samples @ rate
        return jnp.log(self.mean_flux * rate / mean)


def _slow_modes() -> np.ndarray:
    """The two slowest modes of diffusion, each scaled as the first mode of a linear profile is."""
    modes = basis(MODES)
    return np.eye(2, MODES) * np.sign(modes.at_wall) * abs(modes.linear[0])
